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
        two = np.full_like(a.low, 2)
        return bounds_of("power", [a, Bounds(two, two)])
    if op == "where":
        return _chosen(*args)
    if op == "equal":
        overlap = (a.low <= b.high) & (b.low <= a.high)
        return Bounds(1.0 * (overlap & (a.low == a.high) & (b.low == b.high)), 1.0 * overlap)
    function = OPERATIONS[op]
    if op in ("power", "log"):  # They turn, or end, at 0.
        nearest_zero = np.clip(0.0, a.low, a.high)
        ends = [(x,) if op == "log" else (x, y) for x in (*a, nearest_zero) for y in b]
        return _hull([function(*each) for each in ends])
    if len(args) == 1:  # The others of one argument all rise.
        return Bounds(function(a.low), function(a.high))
    corners = _hull([function(x, y) for x in a for y in b])
    if op != "divide":
        return corners
    unbounded = (b.low <= 0) & (b.high >= 0) & (b.low < b.high) & ((a.low != 0) | (a.high != 0))
    return Bounds(np.where(unbounded, -np.inf, corners.low), np.where(unbounded, np.inf, corners.high))


def _chosen(condition: Bounds, yes: Bounds, no: Bounds) -> Bounds:
    always = (condition.low > 0) | (condition.high < 0)
    never = (condition.low == 0) & (condition.high == 0)
    either = _hull([*yes, *no])
    return Bounds(
        low=np.where(always, yes.low, np.where(never, no.low, either.low)),
        high=np.where(always, yes.high, np.where(never, no.high, either.high)),
    )


def _hull(values: list[Array]) -> Bounds:
    """Missing values are passed over."""
    return Bounds(reduce(np.fmin, values), reduce(np.fmax, values))
