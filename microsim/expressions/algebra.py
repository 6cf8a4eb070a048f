"""Reasoning about expressions without evaluating them."""

from collections.abc import Mapping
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
        changed = value.op in OPERATIONS and (value.op == "curve" or any(a is not b for a, b in zip(args, value.args)))
        known[value] = apply(value.op, *args) if changed and (value.op != "curve" or flags & TIME) else value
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
    return b if is_constant(a, 1) else a if is_constant(b, 1) else a * b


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
    if not isinstance(value, Expr) or not value.varies & POPULATION:
        return value, value
    if value.op == "sum":
        return 0.0, sums[value.data]
    if value.op in COMPARISONS:
        return 0.0, 1.0
    ranges = [extremes(arg, sums) for arg in value.args]
    if value.op == "where":
        return minimum(ranges[1][0], ranges[2][0]), maximum(ranges[1][1], ranges[2][1])
    # Every other operation is monotone in each argument, as long as a divisor or a base keeps its sign.
    corners = [apply(value.op, a, b) for a in ranges[0] for b in ranges[-1]] if len(ranges) == 2 else [
        apply(value.op, a) for a in ranges[0]
    ]  # fmt: skip
    low, high = minimum(*corners), maximum(*corners)
    if value.op in ("divide", "power"):
        ends = ranges[1] if value.op == "divide" else ranges[0]
        crosses = apply("less", ends[0] * ends[1], 0.0)
        return where(crosses, -inf if value.op == "divide" else minimum(low, 0.0), low), (
            where(crosses, inf, high) if value.op == "divide" else high
        )
    return low, high
