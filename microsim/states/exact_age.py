"""Reasoning about values that read the age itself, as `exp(0.09 * age)` and `age < p.oldest` do."""

from math import inf
from typing import NamedTuple

from microsim.expressions.algebra import CLOCK, Product, substitute
from microsim.expressions.functions import maximum, minimum, where
from microsim.expressions.symbols import (
    BAND,
    COMPARISONS,
    NUMBER,
    Expr,
    JustAbove,
    Quantity,
    apply,
    is_constant,
    node,
    varies,
    walk,
)
from microsim.expressions.timing import SAME_INSTANT, straight_lines
from microsim.states.path_effects import AGE

EXACT_AGE = node("number", (), AGE)


def at_birth(value: Quantity) -> Quantity:
    """The value for someone of age 0."""
    if not varies(value) & (BAND | NUMBER):
        return value
    known: dict[Expr, Quantity] = {EXACT_AGE: 0.0}
    for each in walk([value]):
        if each.op == "band" and each.data.number == AGE:
            passed = sum(
                edge < (-SAME_INSTANT if type(edge) is JustAbove else SAME_INSTANT) for edge in each.data.edges
            )
            known[each] = substitute(each.args[passed], known, BAND | NUMBER)
        elif each.op == "curve":  # `substitute` would leave it whole.
            known[each] = substitute(each.args[0], known, BAND | NUMBER)
    return substitute(value, known, BAND | NUMBER)


def with_age_changing(value: Product) -> Product:
    """The same product, with the factors that read the age among those that change as the model runs."""
    constant = value.constant
    if not isinstance(constant, Expr) or not constant.varies & NUMBER:
        return value
    if constant.op != "multiply":
        return Product(1.0, constant * value.changing)
    first, second = (with_age_changing(Product(arg)) for arg in constant.args)
    return first.times(second).times(Product(1.0, value.changing))


class Plane(NamedTuple):
    """`level + by_age * age + by_time * time`, where all three are constant in a draw."""

    level: Quantity
    by_age: Quantity
    by_time: Quantity

    @property
    def ignores_time(self) -> bool:
        return is_constant(self.by_time, 0)

    @property
    def ignores_age(self) -> bool:
        return is_constant(self.by_age, 0)

    @property
    def follows_birth_date(self) -> bool:
        """Whether it is a straight line in `time - age`, and so stays the same all through a life."""
        return is_constant(self.by_age + self.by_time, 0)

    @property
    def root(self) -> Quantity:
        """The one age, time or date of birth at which it is 0."""
        return apply("divide", -self.level, self.by_age if self.ignores_time else self.by_time)


def gap_planes(operation: Expr) -> list[Plane]:
    """The planes that the gap between two sides is pieced together from; none unless each has a `root`."""
    planes = []
    for line in straight_lines(apply("subtract", *operation.args)):
        in_age = straight_lines(substitute(line.level, {EXACT_AGE: CLOCK}, NUMBER))
        if not in_age or varies(line.slope) & NUMBER:
            return []
        planes += [Plane(level=each.level, by_age=each.slope, by_time=line.slope) for each in in_age]
    return planes if all(each.ignores_time or each.ignores_age or each.follows_birth_date for each in planes) else []


def ages_as_written(value: Quantity, known: dict[Expr, Quantity]) -> Quantity:
    """The value with each comparison of the age made proof against rounding, since an age is a difference of dates."""
    for each in walk([value] if varies(value) & NUMBER and value not in known else []):
        if each.varies & NUMBER and each not in known:
            args = tuple(known.get(arg, arg) if isinstance(arg, Expr) else arg for arg in each.args)
            planes = gap_planes(each) if each.op in COMPARISONS else []
            known[each] = _within(each.op, args, _margin(planes)) if planes else node(each.op, args, each.data)
    return known.get(value, value) if isinstance(value, Expr) else value


def _margin(planes: list[Plane]) -> Quantity:
    slopes = [maximum(abs(each.by_age), abs(each.by_time)) for each in planes]
    gentlest = minimum(*(where(slope == 0, inf, slope) for slope in slopes))
    return where(gentlest < inf, gentlest * SAME_INSTANT, 0.0)


def _within(op: str, sides: tuple[Quantity, ...], margin: Quantity) -> Quantity:
    """A comparison in which values within a margin are equal."""
    a, b = sides
    if op == "equal":
        return _within("less_equal", (a, b), margin) * _within("less_equal", (b, a), margin)
    return node(op, (a, b + margin if op == "less_equal" else b - margin))
