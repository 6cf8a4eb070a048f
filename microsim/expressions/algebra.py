"""Reasoning about expressions without evaluating them."""

from collections.abc import Callable, Mapping
from itertools import product
from math import inf
from typing import NamedTuple

from microsim.expressions.functions import maximum, minimum, where
from microsim.expressions.symbols import (
    COMPARISONS,
    DYNAMIC,
    OPERATIONS,
    POPULATION,
    TIME,
    Expr,
    Quantity,
    apply,
    is_constant,
    node,
    varies,
)

CLOCK = node("time")


def substitute(value: Quantity, known: dict[Expr, Quantity], flags: int) -> Quantity:
    """The value with leaves replaced, and simplified. `flags` says what those leaves vary with. `known` grows."""
    if not isinstance(value, Expr) or not value.varies & flags:
        return value
    if value not in known:
        args = [substitute(arg, known, flags) for arg in value.args]
        if value.op == "curve":  # It stays a curve, with its knots, until the time itself is replaced.
            changed = bool(flags & TIME)
        else:
            changed = value.op in OPERATIONS and any(new is not old for new, old in zip(args, value.args))
        known[value] = apply(value.op, *args) if changed else value
    return known[value]


def at_time(value: Quantity, time: Quantity) -> Quantity:
    return substitute(value, {CLOCK: time}, TIME)


class Product(NamedTuple):
    """A value as what is constant in a draw, times what changes as the model runs."""

    constant: Quantity
    changing: Quantity = 1.0

    def times(self, other: "Product") -> "Product":
        return Product(_times(self.constant, other.constant), _times(self.changing, other.changing))


def _times(a: Quantity, b: Quantity) -> Quantity:
    if is_constant(a, 1):
        return b
    return a if is_constant(b, 1) else a * b


def factored(value: Quantity) -> Product:
    if not isinstance(value, Expr) or not value.varies & DYNAMIC:
        return Product(value)
    if value.op == "multiply":
        return factored(value.args[0]).times(factored(value.args[1]))
    if value.op == "divide" and not varies(value.args[1]) & DYNAMIC:
        return factored(value.args[0]).times(Product(apply("divide", 1.0, value.args[1])))
    return Product(1.0, value)


def extremes(value: Quantity, sums: Mapping[str, Quantity]) -> tuple[Quantity, Quantity]:
    """Bounds on a value that hold whatever the population, given the most that each of its sums can be."""
    return hull(value, POPULATION, lambda leaf: (0.0, sums[leaf.data]))


def hull(
    value: Quantity, over: int, range_of: Callable[[Expr], tuple[Quantity, Quantity]]
) -> tuple[Quantity, Quantity]:
    """Bounds on a value as whatever it varies `over` takes any level, given the range of each such leaf."""
    if not isinstance(value, Expr) or not value.varies & over:
        return value, value
    if not value.args:
        return range_of(value)
    if value.op in COMPARISONS:
        return 0.0, 1.0
    ranges = [hull(arg, over, range_of) for arg in (value.data.values if value.op == "curve" else value.args)]
    if value.op in ("where", "band", "curve"):
        lows, highs = zip(*ranges[value.op == "where" :])
        return minimum(inf, *lows), maximum(-inf, *highs)
    # Every other operation is monotone in each argument, as long as a divisor or a base keeps its sign.
    corners = [apply(value.op, *corner) for corner in product(*ranges)]
    low, high = minimum(*corners), maximum(*corners)
    if value.op == "divide":
        divisor_crosses = _crosses_zero(*ranges[1])
        return where(divisor_crosses, -inf, low), where(divisor_crosses, inf, high)
    if value.op == "power":
        base_crosses = _crosses_zero(*ranges[0])
        has_pole = apply("multiply", base_crosses, apply("less", ranges[1][0], 0.0))
        low = where(base_crosses, minimum(low, 0.0), low)
        return where(has_pole, -inf, low), where(has_pole, inf, high)
    return low, high


def _crosses_zero(low: Quantity, high: Quantity) -> Quantity:
    return apply("less", low * high, 0.0)
