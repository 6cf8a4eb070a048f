"""Rates that are infinite at some time and yet add up to a finite hazard, as a falling Weibull's does at 0.

No step of an integrator is short enough for them: of `time ** -0.9`, a tenth lies within the first 1e-10 years. So for
half a minute on each side of such a pole, the rate is replaced by its mean there. The mean is worked out in the
distance from the pole, which can be far smaller than the rounding of a date.
"""

from math import exp, inf

import numpy as np

from microsim.expressions.algebra import CLOCK, at_time, factored
from microsim.expressions.functions import where
from microsim.expressions.symbols import COMPARISONS, POPULATION, TIME, Expr, Value, apply, is_constant, walk
from microsim.expressions.timing import SAME_INSTANT, straight_lines

WIDTH = 1e-6
_STEP = 0.25
_GRID = np.arange(-3.25, 6.6, _STEP)
_DEPTHS = np.exp(_GRID - np.exp(-_GRID))
"""The distances from a pole are `WIDTH * exp(-depth)`: Takahasi and Mori's double exponential rule, down to 1e-294."""
_WEIGHTS = _STEP * _DEPTHS * (1 + np.exp(-_GRID)) * np.exp(-_DEPTHS)


def without_poles(rate: Value) -> Value:
    """A bounded rate with the same integral. Where there is no finite integral, it is infinite, and so is refused."""
    constant, changing = factored(rate)
    bounded = _bounded(changing, constant)
    return rate if bounded is changing else constant * bounded


def _bounded(value: Value, scale: Value) -> Value:
    if not isinstance(value, Expr) or not value.varies & TIME:
        return value
    if value.varies & POPULATION:
        return apply(value.op, *(_bounded(arg, scale) for arg in value.args))
    result: Value = value
    for pole in _poles(value):
        before, after = (_mean_beside(value, pole, side, scale) for side in (-1, 1))
        near = (pole - WIDTH <= CLOCK) & (pole + WIDTH > CLOCK)
        result = where(near, where(pole > CLOCK, before, after), result)
    return result


def _poles(value: Expr) -> list[Value]:
    found: list[Value] = []
    for each in walk([value]):
        if each.op == "divide":
            found += _zeros(each.args[1])
        elif each.op == "log" or (each.op == "power" and (isinstance(each.args[1], Expr) or each.args[1] < 0)):
            found += _zeros(each.args[0])
    return list(dict.fromkeys(found))


def _zeros(value: Value) -> list[Value]:
    """The times at which a straight line is 0, or something that is 0 whenever one is."""
    if not isinstance(value, Expr) or not value.varies & TIME:
        return []
    lines = straight_lines(value)
    if len(lines) == 1:
        return [apply("divide", -lines[0][0], lines[0][1])]
    if value.op in ("divide", "power", "expm1"):
        return _zeros(value.args[0])
    if value.op in ("multiply", "minimum", "maximum", "where") or (
        value.op == "subtract" and is_constant(value.args[0], 0)
    ):
        return [zero for arg in value.args for zero in _zeros(arg)]
    return []


def _mean_beside(value: Expr, pole: Value, side: int, scale: Value) -> Value:
    values = [_beside(value, pole, side * WIDTH * exp(-depth)) for depth in _DEPTHS]
    mean = sum(float(weight) * each for weight, each in zip(_WEIGHTS, values))
    diverges = abs(values[-1]) * exp(-_DEPTHS[-1]) > 1e-7 * abs(mean)
    # Before a deadline, as in 1 / (end - time), the event has happened to all but a millionth by now.
    spares_nobody = side < 0 and scale * values[0] * WIDTH > 0.999
    unbounded = where(spares_nobody, values[0], inf)
    return where(abs(mean) < inf, where(diverges, unbounded, mean), where(mean == mean, unbounded, values[0]))


def _beside(value: Value, pole: Value, distance: float) -> Value:
    """The value at a distance from a pole, which is never added to the date, where rounding would lose it."""
    known: dict[Expr, Value] = {}
    for each in walk([value]):
        if not each.varies & TIME:
            known[each] = each
        elif each.op in COMPARISONS:
            known[each] = at_time(each, pole + np.sign(distance) * WIDTH / 2)
        elif len(lines := straight_lines(each)) == 1:
            level, slope = lines[0]
            at_pole = level + slope * pole
            known[each] = where(abs(at_pole) > abs(slope) * SAME_INSTANT, at_pole, 0.0) + slope * distance
        else:
            known[each] = apply(each.op, *(known[arg] if isinstance(arg, Expr) else arg for arg in each.args))
    return known[value] if isinstance(value, Expr) else value
