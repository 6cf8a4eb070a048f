"""Tracing the tree that makes a new person."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from math import prod

from microsim.errors import ModelError, NoOdeError, unknown
from microsim.expressions.symbols import Expr, Limits, Quantity, as_value
from microsim.parameters.distributions import Distribution
from microsim.parameters.values import Scope, Values
from microsim.people.attributes import Attributes, Number, State
from microsim.tracing.chance import Chance
from microsim.tracing.forks import Fork, Histogram, Leaf, Trace, TreeNode
from microsim.tracing.replay import TracedCall
from microsim.tracing.tracer import MAX_PATHS, Tracer

NewPerson = Mapping[str, object]
"""A value, or the shares of its categories, for each attribute."""
Sampler = Callable[[Values, Chance], NewPerson]


class CohortTracer:
    """Gives traces whose leaves hold states, and on whose every path each numeric attribute gets a value."""

    def __init__(self, label: str, sampler: Sampler | NewPerson, *, complete: bool, declared: object = None) -> None:
        """Unless a path must be `complete`, a category that it leaves out takes its first value.

        `declared` is what the modeller wrote, if the sampler only wraps that.
        """
        self.label = label
        self.complete = complete
        function = sampler if callable(sampler) else lambda p, chance: sampler
        self.tracer = Tracer(
            label=label,
            function=lambda person, p, chance: _with_shares_drawn(function(p, chance), p, chance),
            attributes=Attributes({}),
            finish=_as_mapping,
            declared=[declared or sampler],
        )
        self._known: dict[Trace[NewPerson], Trace[State]] = {}
        self._values: NewPerson | None = None if callable(sampler) else sampler

    @property
    def combinations(self) -> int:
        """How many the shares make, if the people are declared by a dict."""
        return prod(len(shares) for shares in (self._values or {}).values() if isinstance(shares, Mapping))

    @cached_property
    def parts(self) -> tuple["CohortTracer", dict[str, "CohortTracer"]]:
        """Of a dict: all but its shares, and then each of those alone. Together they give everyone the same."""
        values = self._values or {}
        shared = {name: shares for name, shares in values.items() if isinstance(shares, Mapping)}
        rest = {name: value for name, value in values.items() if name not in shared}
        alone = {name: CohortTracer(self.label, {name: shares}, complete=False) for name, shares in shared.items()}
        return CohortTracer(self.label, rest, complete=False), alone

    def infer(self, scopes: Iterable[Scope]) -> Attributes:
        """The attributes, from the values that the tree returns."""
        seen: dict[str, dict[object, None]] = {}
        for leaf in (leaf for scope in scopes for leaf in self.tracer((), scope).leaves):
            for name, value in leaf.result.items():
                seen.setdefault(name, {})[float if isinstance(value, Expr | float) else value] = None
        return Attributes({name: _inferred_kind(list(values)) for name, values in seen.items()}, inferred=True)

    def sets(self, scopes: Iterable[Scope]) -> set[str]:
        """The attributes that the tree gives a value on some path."""
        if self._values is not None:
            return set(self._values)
        return {name for scope in scopes for leaf in self.tracer((), scope).leaves for name in leaf.result}

    def __call__(self, attributes: Attributes, scope: Scope) -> Trace[State]:
        if self.combinations > MAX_PATHS:
            raise NoOdeError(
                f"{self.label}: its shares make {self.combinations:,} combinations, which only the people engine can "
                "draw, and only as the starting people of a state model"
            )
        raw = self.tracer((), scope)
        if raw not in self._known:
            try:
                self._known[raw] = Trace(self._convert(raw.root, attributes, frozenset()), raw.guards, raw.reads)
            except ModelError as error:
                raise ModelError(f"{self.label}: {error}") from None
        return self._known[raw]

    def _convert(self, node: TreeNode[NewPerson], attributes: Attributes, drawn: frozenset[str]) -> TreeNode[State]:
        if isinstance(node, Leaf):
            return self._leaf(node.result, attributes, drawn)
        if node.histogram:
            _require_valid(node.name, node.histogram, attributes)
            drawn |= {node.name}
        children = [self._convert(child, attributes, drawn) for child in node.children]
        return Fork(
            kind=node.kind,
            name=node.name,
            bounds=node.bounds,
            weights=node.weights,
            labels=node.labels,
            histogram=node.histogram,
            children=children,
        )

    def _leaf(self, values: NewPerson, attributes: Attributes, drawn: frozenset[str]) -> TreeNode[State]:
        for name in attributes.levels if self.complete else ():
            if name not in values:
                raise ModelError(f"a path gives no {name}")
        state = state_of(values, attributes)
        numbers = {}
        for name, value in numbers_of(values, attributes).items():
            if name not in drawn:
                numbers[name] = value
            elif value is not attributes.default[attributes.index[name]]:
                raise ModelError(f'{name} must be just what chance.number("{name}", ...) gave. Or use chance.draw')
        worked_out = tuple((name, value) for name, value in numbers.items() if isinstance(value, Expr))
        groups = tuple((name, values[name]) for name in attributes.groups if name in values)
        result: TreeNode[State] = Leaf(state, numbers=worked_out, groups=groups)
        for name, fixed in numbers.items():
            if not isinstance(fixed, Expr):
                exact = Histogram.of(edges=[fixed, fixed], weights=[1.0])
                _require_valid(name, exact, attributes)
                fork: Fork[State] = Fork.of_number(name, exact)
                fork.children.append(result)
                result = fork
        return result


def state_of(person: NewPerson, attributes: Attributes) -> State:
    others = (*attributes.numbers, *attributes.groups)
    return attributes.state({name: value for name, value in person.items() if name not in others})


def numbers_of(person: NewPerson, attributes: Attributes) -> dict[str, Quantity]:
    """All the numbers of a new person. A `Clock` that is left out starts at 0."""
    numbers = {}
    for name in attributes.numbers:
        if name not in person and name not in attributes.clocks:
            raise ModelError(f"a path gives no {name}")
        numbers[name] = as_number(name, person.get(name, 0.0))
    return numbers


def as_number(name: str, value: object) -> Quantity:
    """What a function gave for a numeric attribute."""
    if isinstance(value, Distribution):
        raise ModelError(f'{name} needs a number. For a value of its own for each person: chance.draw("{name}", ...)')
    if isinstance(value, str) or value is None:
        raise ModelError(f"{name} is a number, so it cannot be {value!r}")
    return as_value(value)


def _inferred_kind(values: list[object]) -> object:
    """Among the values, `float` stands for any number that is not whole."""
    if float in values:
        return Number()
    return bool if all(type(value) is bool for value in values) else values


def _with_shares_drawn(person: NewPerson, p: Values, chance: Chance) -> NewPerson:
    """A category that is given as shares is one chance of its name, and so is a number given as a distribution.

    A share may be a parameter's name or read `p`.
    """
    if not isinstance(person, Mapping):
        return person

    def share(given: Quantity | str | Callable[[Values], Quantity]) -> Quantity:
        return p[given] if isinstance(given, str) else given(p) if callable(given) else given

    drawn = dict(person)
    for name, shares in person.items():
        if isinstance(shares, Mapping):
            drawn[name] = chance.choose(name, {level: share(each) for level, each in shares.items()})
        elif isinstance(shares, Distribution):
            drawn[name] = chance.draw(name, shares)
    return drawn


def _as_mapping(returned: object, walk: TracedCall) -> NewPerson:
    if not isinstance(returned, Mapping):
        raise ModelError(f"it must return a dict of attributes, but returned {returned!r}")
    return {name: str(value) if isinstance(value, str) else value for name, value in returned.items()}


def _require_valid(name: str, histogram: Histogram, attributes: Attributes) -> None:
    if name not in attributes.numbers:
        raise ModelError(unknown("numeric attribute", name, attributes.numbers))
    kind: Number = attributes.kinds[name]
    low, high = histogram.support
    if low < kind.low or high > kind.high:
        raise ModelError(f"{name} runs from {low:g} to {high:g}, outside its range of {kind.low:g} to {kind.high:g}")


def require_within(cohort: Trace[State], limits: Iterable[tuple[str, Limits]]) -> None:
    """Refuse a cohort with people whom a table does not cover."""
    for name, (low, high, table) in sorted(limits):
        for fork in cohort.forks:
            if fork.histogram and fork.name == name:
                least, most = fork.histogram.support
                if least < low or most >= high:
                    raise ModelError(
                        f"people's {name} runs from {least:g} to {most:g}, "
                        f"but {table} covers only {low:g} up to {high:g}"
                    )
