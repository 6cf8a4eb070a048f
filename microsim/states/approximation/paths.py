"""Following one path of an exact trace, for someone who is known only by band and level.

The exact trace's forks are met again, with values in place of the numbers. There are new forks too: for the stretch of
their band that someone is in, if the trace tells stretches apart; for the level of a draw; and for the band or level
that a new value goes to.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate
from typing import Generic, TypeVar, cast

from microsim.expressions.functions import ratio
from microsim.expressions.symbols import DYNAMIC, Banding, Expr, Quantity, is_constant, varies
from microsim.stages.setup import amount_of
from microsim.states.approximation.formulas import (
    PERSONAL,
    NoApproximationError,
    bandings,
    draw,
    draws_in,
    number,
    numbers_in,
    with_values,
)
from microsim.states.approximation.person import BandedPerson
from microsim.states.approximation.scales import EqualLevels, Level, shares_of
from microsim.states.approximation.spreads import Spread, equal_shares, mean
from microsim.states.traced_model import TracedAmount
from microsim.tracing.forks import Fork, Leaf, Result, Trace

T = TypeVar("T", bound=Hashable)
Numbers = tuple[tuple[str, Quantity], ...]

_NOBODY = 1e-12


class Path(Generic[Result]):
    """`assigned` gives the numbers that a leaf sets. `cause` is the rate of the event whose effect this is."""

    def __init__(
        self,
        person: BandedPerson,
        trace: Trace[Result],
        assigned: Callable[[Leaf[Result]], Numbers],
        cause: TracedAmount | None = None,
    ) -> None:
        self.person = person
        self.trace = trace
        self._scheme = person.scheme
        self._assigned, self._values = _contents(trace, assigned)
        self._cause = cause
        self._counts = dict(self._scheme.draws)
        """By draw, its number of levels."""
        for name, value in self._assigned:
            if isinstance(scale := self._scheme.scales.get(name), EqualLevels):
                self._counts = dict.fromkeys(draws_in(value), scale.count) | self._counts
        self.given: dict[Expr, Quantity] = {}
        """The numbers and conditions that this path has settled."""
        self._levels: dict[str, Spread] = {}
        self._unnamed: list[str] = []
        """Each use so far of a draw that has no levels."""
        self._summed_out: list[str] = []

    def choose(self, name: str, weights: Mapping[T, Quantity]) -> T:
        def make() -> Fork:
            kept = {label: each for label, each in weights.items() if isinstance(each, Expr) or each > _NOBODY}
            shares = tuple(kept.values())
            return Fork("chance", name, bounds=tuple(accumulate(shares))[:-1], weights=shares, labels=tuple(kept))

        return cast(T, self.person.call.branch(name, make))

    def leaf(self) -> Leaf[Result]:
        """Go down the trace."""
        self.person.call.findings.curves.update(self.trace.curves)
        at = self.trace.root
        while isinstance(at, Fork):
            at = at.children[self._branch(at)]
        return at

    def _branch(self, fork: Fork[Result]) -> int:
        if fork.kind == "condition":
            condition = _tested(fork)
            holds = self.person.holds(self.test(fork, condition))
            if self._is_approximated(condition):
                self.given[condition] = float(holds)
            return 0 if holds else 1
        if fork.kind == "chance":
            return self.choose(fork.name, dict(enumerate(map(self.value, fork.weights))))
        if fork.kind == "number":
            self.sample(fork)
            return 0
        return fork.labels.index(self.person.call.branch(fork.name, lambda: replace(fork, children=[])))

    def sample(self, fork: Fork[Result]) -> None:
        """A number from a histogram, which only a new person has."""
        self.person.call.branch(fork.name, lambda: replace(fork, children=[]))

    def test(self, fork: Fork[Result], condition: Expr) -> Quantity:
        """A draw is tested at the median of its level."""
        value = self._with_numbers(condition)
        return with_values(value, {draw(name): level.middle for name, level in self._levels_in(value)})

    def _is_approximated(self, condition: Expr) -> bool:
        by_number = any(name in self._scheme.scales for name in numbers_in(condition))
        return by_number or any(name in self._counts for name in draws_in(condition))

    def value(self, value: Quantity) -> Quantity:
        """A probability, an amount or a number, on this path."""
        value = self._with_numbers(value)
        for name, level in self._levels_in(value):
            value = mean(value, draw(name), level)
        return value

    def _with_numbers(self, value: Quantity) -> Quantity:
        if not varies(value) & PERSONAL:
            return value
        value = self.person.at_levels(with_values(value, self.given))
        for name in self.person.clocks_in(value):
            self.given[number(name)] = self._stretch(name).middle
        return with_values(value, self.given)

    def _stretch(self, name: str) -> Spread:
        """Of their band. An event picks people in proportion to its rate."""
        person = self.person
        when = person.share(self._cause.among) if self._cause else 1.0
        found = bandings([*self._values, when], name)
        shares: dict[Spread, Quantity] = dict(person.band(name, found).pieces(found))
        if self._cause and len(shares) > 1:
            rate = when * amount_of(person.trace(self._cause.tracer))
            rate = person.at_levels(with_values(rate, self.given))
            flows = {piece: share * person.mean(mean(rate, number(name), piece)) for piece, share in shares.items()}
            total = sum(flows.values())
            reached = {piece: flow for piece, flow in flows.items() if not is_constant(flow, 0)}
            shares = {piece: ratio(flow, total, 1 / len(reached)) for piece, flow in reached.items()} or shares
        return self.choose(f"({name} within its band)", shares)

    def bandings(self, name: str) -> list[Banding]:
        return bandings(self._values, name)

    def _levels_in(self, value: Quantity) -> list[tuple[str, Spread]]:
        for name in draws_in(value):
            if name not in self._counts:
                self._unnamed.append(name)
            elif name not in self._levels:
                self._scheme.meet(name)
                count = self._counts[name]
                self._levels[name] = self.choose(name, dict.fromkeys(equal_shares(count), 1 / count))
        return [(name, self._levels[name]) for name in draws_in(value) if name in self._levels]

    def placed(self, numbers: Numbers) -> tuple[tuple[tuple[int, int], ...], Numbers]:
        """New values: as changes of state where they are approximated, and as numbers still where they are not."""
        changes = []
        others = []
        for name, value in numbers:
            if name in self._scheme.scales:
                changes.append((self._scheme.attributes.index[name], self._place(name, value)))
            else:
                others.append((name, self.value(value)))
        return tuple(changes), tuple(others)

    def _place(self, name: str, value: Quantity) -> int:
        scale = self._scheme.scales[name]
        if value is number(name) and value not in self.given:
            return int(self.person[name])
        if isinstance(scale, EqualLevels):
            return self._equal_level(scale, value)
        value = self.value(value)
        self._require_in_range(name, value)
        self._summed_out += draws_in(value)
        return self.choose(f"(the new {name})", shares_of(scale, value))

    def _equal_level(self, scale: EqualLevels, value: Quantity) -> int:
        formula = self._with_numbers(value)
        if scale.name in numbers_in(value) or numbers_in(formula) or varies(formula) & DYNAMIC:
            raise NoApproximationError(
                f"{scale.name} is given a value that reads itself, the time, the population or an exact number, so it "
                "has no equally likely levels. In `approximate`, list its levels"
            )
        index = scale.index(Level(formula, tuple(self._levels_in(formula))))
        self._require_in_range(scale.name, scale.value(index))
        return index

    def _require_in_range(self, name: str, value: Quantity) -> None:
        kind = self._scheme.exact.attributes.kinds[name]
        for share in (0.001, 0.999) if draws_in(value) else (0.5,):
            found = with_values(value, {draw(each): share for each in draws_in(value)})
            self.person.call.guarded(found, kind.low, kind.high, f"the value that {name} is given")

    def finish(self) -> None:
        """Carry over the guards. One that reads what this path has not settled belongs to another path."""
        for name in self._summed_out:
            if self._unnamed.count(name) > 1:
                raise NoApproximationError(
                    f'the draw "{name}" sets an approximated number and is used again. Give it a number of levels in '
                    "`approximate`, under a name that no attribute has"
                )
        for guard in self.trace.guards:
            has_clocks = all(number(name) in self.given for name in self.person.clocks_in(guard.value))
            has_draws = all(name in self._levels or name in self._unnamed for name in draws_in(guard.value))
            if has_clocks and has_draws and self.knows(guard.value):
                self.person.call.guarded(self.value(guard.value), guard.low, guard.high, guard.label)

    def knows(self, value: Quantity) -> bool:
        """Whether the person has the numbers that a value reads."""
        return True


@lru_cache(maxsize=256)
def _contents(trace: Trace[Result], assigned: Callable[[Leaf[Result]], Numbers]) -> tuple[Numbers, list[Quantity]]:
    """The numbers that any path sets, and every expression that reads a person's numbers or draws."""
    numbers = tuple(dict.fromkeys(each for leaf in trace.leaves for each in assigned(leaf)))
    values = [*trace.values, *(value for _, value in numbers)]
    return numbers, list(dict.fromkeys(value for value in values if varies(value) & PERSONAL))


def _tested(fork: Fork) -> Expr:
    """What the function's `if` was given."""
    holds = fork.bounds[0]
    assert isinstance(holds, Expr)
    return cast(Expr, holds.args[0]) if holds.op == "where" else holds
