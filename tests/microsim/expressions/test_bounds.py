"""A bound that is too narrow lets an engine miss events, or step over a shock, and nothing says so."""

from itertools import combinations_with_replacement, product

import numpy as np
import pytest

from microsim import exp, where
from microsim.expressions.algebra import extremes
from microsim.expressions.bounds import Bounds, bounds_of
from microsim.expressions.symbols import OPERATIONS, node

ENDS = [-2.0, -1.0, 0.0, 0.5, 1.0, 3.0]
INTERVALS = list(combinations_with_replacement(ENDS, 2))
SUM = node("sum", (), "sum")


def every_case(arguments, intervals=INTERVALS):
    """The bounds of each argument, in every combination of the intervals."""
    ends = np.array(list(product(intervals, repeat=arguments)))
    return [Bounds(low=ends[:, at, 0], high=ends[:, at, 1]) for at in range(arguments)]


def searched(function, arguments):
    """The least and the greatest value at the points of a grid."""
    grids = [[np.clip(x, each.low, each.high) for x in ENDS] for each in arguments]
    values = [function(*point) for point in product(*grids)]
    return np.fmin.reduce(values), np.fmax.reduce(values)


@pytest.mark.parametrize(
    ("op", "arguments"),
    [("exp", 1), ("subtract", 2), ("multiply", 2), ("minimum", 2), ("less", 2), ("equal", 2), ("where", 3)],
)
def test_bounds_are_the_least_and_greatest_values(op, arguments):
    cases = every_case(arguments)
    np.testing.assert_array_equal(bounds_of(op, cases), searched(OPERATIONS[op], cases))


def test_a_square_is_least_at_zero():
    (x,) = every_case(1)
    np.testing.assert_array_equal(bounds_of("multiply", [x, x]), searched(np.square, [x]))


def test_a_quotient_is_unbounded_only_where_its_divisor_reaches_zero():
    a, b = every_case(2, [(low, high) for low, high in INTERVALS if low < high])
    reaches_zero = (b.low <= 0) & (b.high >= 0)
    wanted = np.where(reaches_zero, [[-np.inf], [np.inf]], searched(OPERATIONS["divide"], [a, b]))
    np.testing.assert_array_equal(bounds_of("divide", [a, b]), wanted)


@pytest.mark.parametrize(
    ("value", "wanted"),
    [
        (exp(-SUM), (np.exp(-2), 1)),
        (3 * (SUM > 1), (0, 3)),
        (where(SUM > 1, SUM + 5, -SUM), (-2, 7)),
        (where(SUM > 1, -SUM, SUM + 5), (-2, 7)),
        ((SUM - 0.5) ** 2, (0, 2.25)),
        ((SUM - 0.5) ** 3, (-0.125, 3.375)),
        ((SUM + 1) ** 2, (1, 9)),
        (1 / (SUM + 0.25), (1 / 2.25, 4)),
        (1 / (SUM - 1), (-np.inf, np.inf)),
        ((SUM - 1) ** -2, (-np.inf, np.inf)),
        ((SUM + 1) ** -2, (1 / 9, 1)),
    ],
    ids=repr,
)
def test_the_extremes_of_a_rate_over_a_sum_from_0_to_2(value, wanted):
    assert extremes(value, {"sum": 2.0}) == pytest.approx(wanted)
