"""The functions that a model may apply to parameters, numbers and time. Each also takes plain numbers and arrays."""

from bisect import bisect_right
from collections.abc import Iterable, KeysView, Mapping, Sequence, Set
from functools import lru_cache, reduce
from itertools import pairwise
from numbers import Real
from operator import mul
from typing import TypeVar

import numpy as np

from microsim.errors import ModelError
from microsim.expressions.symbol_like import SymbolLike
from microsim.expressions.symbols import (
    DYNAMIC,
    NUMBER,
    OPERATIONS,
    Banding,
    Expr,
    Knots,
    Limits,
    Quantity,
    ShiftedNumber,
    apply,
    as_value,
    node,
    require,
    shifted_number,
    varies,
)

T = TypeVar("T")


def _call(op: str, *args: Quantity) -> Quantity:
    if any(isinstance(arg, np.ndarray) and arg.ndim for arg in args):
        return OPERATIONS[op](*args)
    result = apply(op, *args)
    for arg in args:
        if type(arg) is SymbolLike and not isinstance(result, Expr):
            return SymbolLike.of(result, arg.forgiven)
    return result


def minimum(first: Quantity, *others: Quantity) -> Quantity:
    """The least of the values, draw by draw."""
    return reduce(lambda a, b: _call("minimum", a, b), others, first)


def maximum(first: Quantity, *others: Quantity) -> Quantity:
    """The greatest of the values, draw by draw."""
    return reduce(lambda a, b: _call("maximum", a, b), others, first)


def where(condition: Quantity, yes: Quantity, no: Quantity) -> Quantity:
    """`yes` where the condition holds and `no` elsewhere: an `if` that may differ between draws."""
    return _call("where", condition, yes, no)


def exp(value: Quantity) -> Quantity:
    """The exponential, draw by draw."""
    return _call("exp", value)


def log(value: Quantity) -> Quantity:
    """The natural logarithm, draw by draw."""
    return _call("log", value)


def ratio(numerator: Quantity, denominator: Quantity, if_zero: Quantity) -> Quantity:
    """`numerator / denominator`, or `if_zero` where the denominator is 0. Plain division gives a missing value."""
    return where(denominator == 0, if_zero, _call("divide", numerator, denominator))


def steps(x: Quantity, edges: Iterable[Quantity], values: Iterable[Quantity]) -> Quantity:
    """`values[0]` below `edges[0]`, `values[1]` from there up to `edges[1]`, and so on. `x` is often age or time."""
    return limited_steps(x, edges, values, None)


def limited_steps(
    x: Quantity, edges: Iterable[Quantity], values: Iterable[Quantity], limits: Limits | None
) -> Quantity:
    edges = _in_order(edges, "the edges of steps")
    values = _in_order(values, "the values of steps")
    if len(values) != len(edges) + 1:
        raise ModelError(f"steps needs one more value than edges, but got {len(values)} and {len(edges)}")
    rising = _rising(edges, "the edges of steps")
    if (
        isinstance(x, float)
        and type(x) is not SymbolLike
        and {float, int}.issuperset(map(type, [*edges, *values]))
        and edges
    ):
        return float(values[bisect_right(edges, x)])
    shifted = shifted_number(x)
    if shifted and Expr not in map(type, edges):
        return _bands(shifted, edges, values, limits)
    if limits and varies(x) & NUMBER and (check := require.get()):
        low, high, table = limits
        for margin in (x - low, high - x):
            check(margin, f"how far {x!r:.60} lies within {table}, which covers {low:g} up to {high:g},")
    result = values[-1]
    for edge, value in zip(reversed(edges), reversed(values[:-1])):
        result = where(x < edge, value, result)
    return _missing_unless(rising, result)


def _bands(x: ShiftedNumber, edges: Sequence[Quantity], values: Sequence[Quantity], limits: Limits | None) -> Quantity:
    name, shift = x
    if limits:
        low, high, table = limits
        limits = (low - shift, high - shift, table)
    banding = Banding(number=name, edges=tuple(float(edge) - shift for edge in edges), limits=limits)
    args = tuple(map(as_value, values))
    if not any(varies(arg) & (DYNAMIC | NUMBER) for arg in args):
        return node("band", args, banding)
    # Kernels fold bands into their tables, so what changes with time or by person stays outside the band.
    picks = [node("band", tuple(float(i == j) for j in range(len(args))), banding) for i in range(len(args))]
    if any(varies(arg) & NUMBER for arg in args):  # A formula may be missing outside its own band.
        return sum(where(pick, arg, 0.0) for pick, arg in zip(picks, args))
    return sum(pick * arg for pick, arg in zip(picks, args))


_NO_SLOPE = node("multiply", (node("time", ()), 0.0))


def held_at(time: Quantity) -> Expr:
    """A time that stands still. It is a flat line, since an `if` cannot compare a constant with an uncertain date."""
    return node("add", (_NO_SLOPE, as_value(time)))


def interpolate(x: Quantity, knots: Iterable[Quantity], values: Iterable[Quantity]) -> Quantity:
    """Straight lines through (`knots[i]`, `values[i]`), flat before the first and after the last.

    With `p.time` as `x` this is a curve, such as a scale-up of coverage, that a propensity may be compared with.
    """
    knots = _in_order(knots, "the knots of interpolate")
    values = _in_order(values, "the values of interpolate")
    if len(knots) != len(values) or len(knots) < 2:
        raise ModelError("interpolate needs as many values as knots, and at least two")
    if isinstance(x, Expr) and x.op == "add" and x.args[0] is _NO_SLOPE:
        level = as_value(interpolate(x.args[1], knots, values))
        return node("curve", (held_at(level),), Knots(times=(0.0, 1.0), values=(level, level)))
    rising = _rising(knots, "the knots of interpolate")
    is_plain = isinstance(x, Expr) and {Expr, float, int}.issuperset(map(type, [*knots, *values]))
    result = _missing_unless(rising, (_remembered_lines if is_plain else _lines)(x, tuple(knots), tuple(values)))
    if isinstance(x, Expr) and x.op == "time":
        points = Knots(times=tuple(map(as_value, knots)), values=tuple(map(as_value, values)))
        return node("curve", (as_value(result),), points)
    return result


def _lines(x: Quantity, knots: Sequence[Quantity], values: Sequence[Quantity]) -> Quantity:
    result = values[0]
    for (start, end), (low, high) in zip(pairwise(knots), pairwise(values)):
        result = result + (high - low) * minimum(1, maximum(0, (x - start) / (end - start)))
    return result


_remembered_lines = lru_cache(maxsize=256)(_lines)
"""Every path of a tree works the same curves out again."""


def _in_order(items: Iterable[T], label: str) -> list[T]:
    """A list, since a column of pandas would be indexed by its labels."""
    if isinstance(items, Mapping | Set) and not isinstance(items, KeysView):
        raise ModelError(f"{label} must be in order, so give a list and not a {type(items).__name__}")
    return list(items)


def _rising(points: Sequence[Quantity], label: str) -> Quantity:
    """Where uncertain points are in order. While a function is traced, a draw in which they are not is refused."""
    fixed = [point for point in points if isinstance(point, Real)]
    if not all(a < b for a, b in pairwise(fixed)):
        raise ModelError(f"{label} must rise, but are {points}")
    gaps = [b - a for a, b in pairwise(points) if not (isinstance(a, Real) and isinstance(b, Real))]
    if (check := require.get()) is None or not all(isinstance(gap, Expr) for gap in gaps):
        return reduce(mul, [gap >= 0 for gap in gaps], True)
    for gap in gaps:
        check(gap, f"{label} must rise, so the step from one to the next")
    return True


def _missing_unless(valid: Quantity, result: Quantity) -> Quantity:
    return result if valid is True else where(valid, result, np.nan)
