"""Rates that are infinite at some time, as a falling Weibull's is at 0.

No step of an integrator is short enough for them: of `time ** -0.9`, a tenth lies within the first 1e-10 years. So for
half a minute on each side of such a pole, the rate is replaced by its mean there. The mean is worked out in the
distance from the pole, which can be far smaller than the rounding of a date.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from microsim.arrays import Array
from microsim.expressions.algebra import CLOCK, at_time, factored
from microsim.expressions.functions import maximum, minimum, ratio, where
from microsim.expressions.symbols import (
    COMPARISONS,
    OPERATIONS,
    POPULATION,
    TIME,
    Expr,
    Quantity,
    apply,
    is_constant,
    node,
    varies,
    walk,
)
from microsim.expressions.timing import straight_lines, switches

WIDTH = 1e-6
CERTAIN = 1_000
"""The hazard that stands for an infinite one, where an event can happen only once."""
_STEP = 1 / 64
_GRID = np.arange(-3.25, 6.5, _STEP)
_DEPTHS = np.exp(_GRID - np.exp(-_GRID))
"""The distances from a pole are `WIDTH * exp(-depth)`: Takahasi and Mori's double exponential rule, down to 1e-290."""
_WEIGHTS = _STEP * _DEPTHS * (1 + np.exp(-_GRID))
_SHALLOW = int(np.searchsorted(_DEPTHS, 11.5))
"""A formula that rounding spoils close to its pole is followed this far, to 1e-11 years."""
_DISTANCE = node("time", (), "distance")

Span = tuple[Quantity, Quantity]
"""The start and the end of a stage."""


def without_poles(rate: Quantity, span: Span, *, happens_once: bool) -> Quantity:
    """A bounded rate with the same integral over a stage. An infinite one stays so, unless it happens once."""
    constant, changing = factored(rate)
    bounded = _bounded(changing, span, ratio(CERTAIN / WIDTH, constant, 0.0) if happens_once else inf)
    return rate if bounded is changing else constant * bounded


def has_poles(rate: Quantity, span: Span) -> bool:
    return any(_may_lie_in(pole, span) for pole in _poles(rate))


def _may_lie_in(pole: Quantity, span: Span) -> bool:
    start, end = span
    return not _is_certain(pole < start - WIDTH) and not _is_certain(pole > end + WIDTH)


def _is_certain(condition: Quantity) -> bool:
    """Whether it is known to hold in every draw."""
    return is_constant(condition, 1)


def _bounded(value: Quantity, span: Span, if_infinite: Quantity) -> Quantity:
    if not isinstance(value, Expr) or not value.varies & TIME:
        return value
    if value.varies & POPULATION:
        return apply(value.op, *(_bounded(arg, span, if_infinite) for arg in value.args))
    result: Quantity = value
    for pole in (each for each in _poles(value) if _may_lie_in(each, span)):
        # The rate may begin a little after its pole, as `(time + 1e-8) ** -0.9` does in a run from 0.
        limits = [*span, *switches(each for each in walk([value]) if each.op in COMPARISONS)]
        start = maximum(pole, *(where(abs(time - pole) < WIDTH / 2, time, pole) for time in limits))
        end = minimum(pole, *(where(abs(time - pole) < WIDTH / 2, time, pole) for time in limits))
        for first, anchor, side in ((end - WIDTH, end, -1), (start, start, 1)):
            mean = _mean_beside(value, anchor, side)
            within = (first <= CLOCK) & (first + WIDTH > CLOCK)
            result = where(within, where(mean == inf, if_infinite, mean), result)
    return result


def _poles(value: Quantity) -> list[Quantity]:
    found: list[Quantity] = []
    for each in walk([value]):
        if each.op == "divide":
            found += _zeros(each.args[1])
        elif each.op == "log" or (each.op == "power" and (isinstance(each.args[1], Expr) or each.args[1] < 0)):
            found += _zeros(each.args[0])
    return list(dict.fromkeys(found))


def _zeros(value: Quantity) -> list[Quantity]:
    """The times at which straight lines are 0, or something that is 0 whenever one is."""
    if not isinstance(value, Expr) or not value.varies & TIME or value.varies & POPULATION:
        return []
    lines = straight_lines(value)
    roots = [line.root for line in lines if not line.is_flat]
    if len(lines) == 1:
        return roots
    negated = value.op == "subtract" and is_constant(value.args[0], 0)
    if negated or value.op in ("multiply", "minimum", "maximum", "where"):
        return [zero for arg in value.args for zero in _zeros(arg)]
    if value.op in ("divide", "power", "expm1"):
        return _zeros(value.args[0])
    return [root for root in roots if _is_certain(abs(at_time(value, root)) < 1e-12)]


def _mean_beside(value: Expr, anchor: Quantity, side: int) -> Quantity:
    """The mean over `WIDTH` from a time. The distance is never added to the date, where rounding would lose it."""
    known: dict[Expr, Quantity] = {}
    for each in walk([value]):
        if not each.varies & TIME:
            known[each] = each
        elif each.op in COMPARISONS:
            known[each] = at_time(each, anchor + side * WIDTH / 2)
        elif len(lines := straight_lines(each)) == 1:
            level, slope = lines[0]
            there = level + slope * anchor
            known[each] = where(abs(there) > 2e-15 * abs(level), there, 0.0) + side * slope * _DISTANCE
        else:
            known[each] = apply(each.op, *(known[arg] if isinstance(arg, Expr) else arg for arg in each.args))
    steps = tuple(each for each in walk([known[value]]) if each.varies & TIME)
    if not steps:
        return known[value]
    constants = tuple(dict.fromkeys(arg for each in steps for arg in each.args if not varies(arg) & TIME))
    mean = _Mean(steps, constants)
    return node("call", constants, mean) if any(map(varies, constants)) else float(mean(*constants))


@dataclass(frozen=True, eq=False)
class _Mean:
    """The mean of a function of the distance from a pole, given its constants by draw and cell; or infinity."""

    steps: tuple[Expr, ...]
    constants: tuple[Quantity, ...]

    def __call__(self, *constants: Array | Quantity) -> Array:
        found: dict[Quantity, Array] = {
            key: np.asarray(given)[..., None] for key, given in zip(self.constants, constants)
        }
        found[_DISTANCE] = WIDTH * np.exp(-_DEPTHS)
        with np.errstate(all="ignore"):
            for each in self.steps:
                if each is not _DISTANCE:
                    found[each] = OPERATIONS[each.op](*(found[arg] for arg in each.args))
            terms = found[self.steps[-1]] * np.exp(-_DEPTHS)
            return np.where(np.isfinite(terms).all(axis=-1), _integral(terms), _integral(terms[..., :_SHALLOW]))


def _integral(terms: Array) -> Array:
    """Beyond the last depth, the terms are taken to fall as they did before it, as a power of the distance does."""
    last = terms.shape[-1] - 1
    earlier = last - 16
    decay = np.log(terms[..., earlier] / terms[..., last]) / (_DEPTHS[last] - _DEPTHS[earlier])
    rest = np.where(abs(terms[..., last]) > 0, np.where(decay > 1e-4, terms[..., last] / decay, np.inf), 0.0)
    return terms @ _WEIGHTS[: last + 1] - terms[..., last] * _WEIGHTS[last] / 2 + rest
