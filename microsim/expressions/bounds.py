"""Interval arithmetic: bounds on an operation's result, given bounds on its arguments, for many intervals at once."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.expressions.symbols import OPERATIONS


class Bounds(NamedTuple):
    low: Array
    high: Array


def bounds_of(op: str, args: list[Bounds]) -> Bounds:
    a, b = args[0], args[-1]
    if op == "multiply" and a is b:
        op, b = "power", Bounds(np.full_like(a.low, 2), np.full_like(a.low, 2))
    if op == "where":
        always, never = (a.low > 0) | (a.high < 0), (a.low == 0) & (a.high == 0)
        either = _hull([*args[1], *b])
        return Bounds(*(np.where(always, y, np.where(never, n, e)) for y, n, e in zip(args[1], b, either)))
    if op == "equal":
        overlap = (a.low <= b.high) & (b.low <= a.high)
        return Bounds(1.0 * (overlap & (a.low == a.high) & (b.low == b.high)), 1.0 * overlap)
    function = OPERATIONS[op]
    if op in ("power", "log"):  # They turn, or end, at 0.
        nearest_zero = np.clip(0.0, a.low, a.high)
        ends = [(x,) if op == "log" else (x, y) for x in (*a, nearest_zero) for y in b]
        return _hull([function(*each) for each in ends])
    if len(args) == 1:
        return Bounds(function(a.low), function(a.high))
    corners = _hull([function(x, y) for x in a for y in b])
    if op != "divide":
        return corners
    unbounded = (b.low <= 0) & (b.high >= 0) & (b.low < b.high) & ((a.low != 0) | (a.high != 0))
    return Bounds(np.where(unbounded, -np.inf, corners.low), np.where(unbounded, np.inf, corners.high))


def _hull(values: list[Array]) -> Bounds:
    """Missing values are passed over."""
    return Bounds(reduce(np.fmin, values), reduce(np.fmax, values))
