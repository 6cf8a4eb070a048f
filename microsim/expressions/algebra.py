"""Reasoning about expressions without evaluating them."""

from collections.abc import Iterable, Mapping
from itertools import product
from math import inf, prod
from typing import NamedTuple

from microsim.errors import ModelError
from microsim.expressions.functions import maximum, minimum, where
from microsim.expressions.symbols import (
    BAND,
    COMPARISONS,
    DYNAMIC,
    OPERATIONS,
    POPULATION,
    TIME,
    Expr,
    Value,
    apply,
    is_constant,
    node,
    varies,
    walk,
)

CLOCK = node("time")
Line = tuple[Value, Value]
"""An intercept and a slope."""
_MOST_LINES = 32


def substitute(value: Value, known: dict[Expr, Value], flags: int) -> Value:
    """The value with leaves replaced, and simplified. `flags` says what those leaves vary with. `known` grows."""
    if not isinstance(value, Expr) or not value.varies & flags:
        return value
    if value not in known:
        args = [substitute(arg, known, flags) for arg in value.args]
        changed = value.op in OPERATIONS and (value.op == "curve" or any(a is not b for a, b in zip(args, value.args)))
        known[value] = apply(value.op, *args) if changed and (value.op != "curve" or flags & TIME) else value
    return known[value]


def at_time(value: Value, time: Value) -> Value:
    return substitute(value, {CLOCK: time}, TIME)


class Product(NamedTuple):
    """A value as what is constant in a draw, times what changes as the model runs."""

    constant: Value
    changing: Value = 1.0

    def times(self, other: "Product") -> "Product":
        return Product(_times(self.constant, other.constant), _times(self.changing, other.changing))


def _times(a: Value, b: Value) -> Value:
    return b if is_constant(a, 1) else a if is_constant(b, 1) else a * b


def factored(value: Value) -> Product:
    if not isinstance(value, Expr) or not value.varies & DYNAMIC:
        return Product(value)
    if value.op == "multiply":
        return factored(value.args[0]).times(factored(value.args[1]))
    if value.op == "divide" and not varies(value.args[1]) & DYNAMIC:
        return factored(value.args[0]).times(Product(apply("divide", 1.0, value.args[1])))
    return Product(1.0, value)


def switches(values: Iterable[Value]) -> list[Value]:
    """The times at which a value may jump or bend. A time that is missing in some draw marks no switch there."""
    times: dict[Value, None] = {}
    for each in walk(value for value in values if varies(value) & TIME):
        if each.op == "curve":
            times |= dict.fromkeys(each.data[0])
        elif each.varies & TIME and each.op in (*COMPARISONS, "minimum", "maximum"):
            lines = _lines(apply("subtract", *each.args))
            times |= {apply("divide", -level, slope): None for level, slope in lines if not is_constant(slope, 0)}
            if each.op in COMPARISONS[:2] and not lines and not each.varies & POPULATION:
                raise ModelError(
                    f"cannot tell when {each!r:.200} switches. Compare p.time itself with something that is the same "
                    "for all people and constant in a draw"
                )
    return list(times)


def _lines(value: Value) -> list[Line]:
    """The straight lines in time that a value is pieced together from; none if it is not made so, or of too many."""
    if varies(value) & (BAND | POPULATION):
        return []
    if not isinstance(value, Expr) or not value.varies & TIME:
        return [(value, 0.0)]
    if value.op == "time":
        return [(0.0, 1.0)]
    parts = [_lines(arg) for arg in value.args[value.op == "where" :]]
    if not all(parts) or prod(map(len, parts)) > _MOST_LINES:
        return []
    if value.op in ("minimum", "maximum", "where", "curve"):
        return [line for lines in parts for line in lines]
    joined = [_joined(value.op, *pair) for pair in product(*parts)] if len(parts) == 2 else []
    return [line for line in joined if line] if all(joined) else []


def _joined(op: str, first: Line, second: Line) -> Line | None:
    (a, a_slope), (b, b_slope) = first, second
    if op in ("add", "subtract"):
        return apply(op, a, b), apply(op, a_slope, b_slope)
    if op in ("multiply", "divide") and is_constant(b_slope, 0):
        return apply(op, a, b), apply(op, a_slope, b)
    return (a * b, a * b_slope) if op == "multiply" and is_constant(a_slope, 0) else None


def extremes(value: Value, sums: Mapping[str, Value]) -> tuple[Value, Value]:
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
