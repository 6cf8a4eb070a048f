"""Calling a modeller's function with plain values, and comparing what it does with what was traced."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from math import isclose, isfinite
from numbers import Real
from typing import NamedTuple

import numpy as np

from microsim.errors import OtherDrawsError
from microsim.expressions.plain import Points, SymbolLike
from microsim.expressions.symbols import Expr
from microsim.parameters.values import Scope, Values
from microsim.tracing.probes import SPELLINGS, Slips, for_parameter

RELATIVE_ERROR, ABSOLUTE_ERROR = 1e-6, 1e-12
CAUSES = (
    "Uncertain parameters, age and time are symbols while it is traced, so they cannot be looked for in a set or a "
    "dict (use a tuple, or steps), cached, or used inside `try`. All randomness must come from chance(name, ...)"
)


class DifferenceError(BaseException):
    """The function and its trace disagree. It is no `Exception`, so that the function cannot catch it."""


class NoComparisonError(BaseException):
    """There is nothing to compare at this point, as when a value is missing there."""


@dataclass
class PlainValues:
    """What one call receives at one point, and what it has read. `traced` is where the trace is evaluated."""

    points: Points
    point: int
    traced: Points
    slips: Slips | None = None
    inverted: list[bool] | None = None
    """If it is a list, numbers have a symbol's arithmetic, and it gains an item for each use of `~` on one."""
    read: dict[str, object] = field(default_factory=dict)

    def number(self, value: object) -> object:
        """A symbol's value at the point. Anything else stays as it is."""
        if not isinstance(value, Expr):
            return value
        number = self.points.at(value, self.point)
        if not isfinite(number):
            raise NoComparisonError
        return number if self.inverted is None else SymbolLike.of(number, self.inverted)

    def noted(self, name: str, value: object) -> object:
        if isinstance(value, Expr):
            self.read[name] = value = self.number(value)
        return value

    def p(self, scope: Scope) -> Values:
        def find(name: str) -> object:
            value = scope.find(name)
            if name == "population" and hasattr(value, "names"):
                return _PlainSums(self, value)
            return self.noted(name, value) if isinstance(value, Expr) else for_parameter(value, name, self.slips)

        return Values(find)

    def compare(self, what: str, plain: object, traced: object) -> None:
        """Numbers to within rounding, and dicts, lists and stages part by part. A missing amount is 0."""
        if isinstance(traced, Expr):
            traced = self.traced.at(traced, self.point)
        if type(plain) is type(traced) and type(plain) in (float, bool, int, str) and plain == traced:
            return
        if isinstance(plain, Expr):
            raise DifferenceError(f"{what} is a symbol that it kept from an earlier call")
        if isinstance(plain, complex):
            raise NoComparisonError
        if _is_number(plain) and _is_number(traced):
            self._compare_numbers(what, float(plain), float(traced))  # type: ignore[arg-type]
        elif parts := list(_parts(what, plain, traced)):
            for part in parts:
                self.compare(*part)
        elif not callable(plain) and (_emptied(plain) != _emptied(traced)):
            raise DifferenceError(f"{what} is {plain!r}, but was traced as {traced!r}")

    @staticmethod
    def _compare_numbers(what: str, plain: float, traced: float) -> None:
        """What is not finite is refused elsewhere, if it is ever used."""
        if isfinite(plain - traced) and not isclose(plain, traced, rel_tol=RELATIVE_ERROR, abs_tol=ABSOLUTE_ERROR):
            raise DifferenceError(f"{what} is {plain:.7g}, but was traced as {traced:.7g}")

    def example(self) -> str:
        shown = [f"{n}={value:.6g}" if isinstance(value, float) else f"{n}={value}" for n, value in self.read.items()]
        return f"with {', '.join(shown[:12])}" if shown else "when it is called again"


class _PlainSums(NamedTuple):
    values: PlainValues
    sums: Mapping[str, Expr]

    def __getitem__(self, name: str) -> object:  # type: ignore[override]
        return self.values.noted(f'population["{name}"]', self.sums[name])


def _is_number(value: object) -> bool:
    return isinstance(value, Real | np.bool_) or (isinstance(value, np.ndarray) and value.ndim == 0)


def _emptied(value: object) -> object:
    return str(value) if isinstance(value, str) else None if isinstance(value, Mapping) and not value else value


def _parts(what: str, plain: object, traced: object) -> Iterator[tuple[str, object, object]]:
    if isinstance(plain, Mapping | None) and isinstance(traced, Mapping | None):
        plain, traced = plain or {}, traced or {}
        for name in {**plain, **traced}:
            yield f'"{name}"', plain.get(name, 0), traced.get(name, 0)
    elif isinstance(plain, tuple | list) and isinstance(traced, tuple | list) and len(plain) == len(traced):
        yield from ((what, *pair) for pair in zip(plain, traced))
    elif is_dataclass(plain) and type(plain) is type(traced):
        for each in fields(plain):
            yield f"{each.name} of {type(plain).__name__}", getattr(plain, each.name), getattr(traced, each.name)


Call = Callable[[PlainValues], None]
"""Calls a function with these values, and raises `DifferenceError` if it does not do what was traced."""


class _Outcome(NamedTuple):
    values: PlainValues
    difference: str = ""
    failed: bool = False

    @property
    def agrees(self) -> bool:
        return not self.difference and not self.failed


def _attempt(call: Call, values: PlainValues) -> _Outcome:
    try:
        with np.errstate(all="ignore"):
            call(values)
    except DifferenceError as difference:
        return _Outcome(values, str(difference))
    except OtherDrawsError:
        raise
    except (Exception, NoComparisonError):  # such as an age that a table does not cover
        return _Outcome(values, failed=True)
    return _Outcome(values)


def find_fault(call: Call, points: Points, point: int, doubts: list[str], spelt: set[object]) -> str:
    """What is wrong with a function at one point, in words for the modeller, or nothing. It may add to the `doubts`.

    The first attempt, with stand-ins for the flags, nearly always settles it. Where a flag is looked up in a set or
    a dict, it is tried as each word for yes and no too, once for each place in the code: those in `spelt` are done.
    """
    slips = Slips(doubts=doubts)
    first = _attempt(call, PlainValues(points, point, points, slips))
    for lookup in slips.lookups - spelt:
        spelt.add(lookup)
        for word in SPELLINGS:
            _attempt(call, PlainValues(points, point, points, Slips({lookup: word}, slips.mixed)))
    if slips.mixed:
        return slips.mixed[0]
    if first.agrees:
        return ""
    real = _attempt(call, PlainValues(points, point, points))
    if first.difference and slips.inverted and not real.failed:
        return f"Python's `~` makes -2 of True and -1 of False, so write `not` before {slips.inverted[0]}"
    if real.agrees:
        return ""
    inverted: list[bool] = []
    forgiving = _attempt(call, PlainValues(points, point, points, inverted=inverted))
    found = forgiving if inverted or real.failed else real
    if not found.difference or any(_agrees_with(call, found.values, nearby) for nearby in points.neighbours):
        return ""
    return f"it does not do what was traced: {found.values.example()}, {found.difference}. {CAUSES}"


def _agrees_with(call: Call, values: PlainValues, nearby: Points) -> bool:
    """At the very edge of a band, rounding may put a function on one side and its trace on the other."""
    return _attempt(call, PlainValues(values.points, values.point, nearby, inverted=values.inverted)).agrees
