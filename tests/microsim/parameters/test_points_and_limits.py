"""Point values, which a run without uncertainty rests on, and the limits of what may be declared."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from microsim import (
    Beta,
    Dirichlet,
    Gamma,
    InputError,
    LogitNormal,
    LogNormal,
    Normal,
    Parameter,
    Pathway,
    SciPy,
    Study,
    Triangular,
    Uniform,
    Weibull,
)


def study(parameters):
    return Study(Pathway(lambda person, p, chance: {"value": p.x}), parameters=parameters, per=1)


def value(parameters, **options):
    return study(parameters).run(engine="expected", point=True, **options).summary["mean"].item()


@pytest.mark.parametrize(
    ("kind", "arguments", "wanted"),
    [
        (Beta, {"a": 1, "b": 3, "low": 10, "high": 18}, 12),
        (Triangular, {"low": 0, "mode": 2, "high": 2}, 2),
        (LogNormal, {"mu": math.log(3), "sigma": 1, "shift": 5}, 8),
        (LogitNormal, {"mu": 1, "sigma": 2}, special.expit(1)),
        (Weibull, {"shape": 2, "mean": 7}, 7),
    ],
)
def test_a_distribution_has_its_point_value(kind, arguments, wanted):
    assert value({"x": kind(**arguments)}) == pytest.approx(wanted)


def test_given_draws_have_their_weighted_mean_and_range():
    draws = pd.DataFrame({"x": [1, 2, 4, 9], "weight": [1, 49, 25, 25]})
    table = study({"x": Uniform(0, 10)}).one_way(draws_from=draws)
    assert table.loc[0, ["low", "at_point", "high"]].tolist() == pytest.approx([2, 4.24, 9])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LogNormal(mean=2, sd=-1), "positive mean and sd"),
        (lambda: LogNormal(mean=2, sd=1, shift=2), "positive mean and sd"),
        (lambda: Gamma(shape=0, scale=1), "positive numbers"),
        (lambda: Normal(interval=(1, 1)), "interval of"),
        (lambda: Normal(interval=(2, 1)), "interval of"),
        (lambda: Normal(interval=(1, 2, 3)), "interval of"),
        (lambda: Normal(0, 1, correlation={"y": 1.5}), "from -1 to 1"),
        (lambda: Normal(0, 1, covariance={"y": math.inf}), "covariance by parameter"),
    ],
)
def test_a_distribution_that_means_nothing_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_scipys_distributions_are_equal_only_if_their_numbers_are():
    assert SciPy(stats.t(5)) == SciPy(stats.t(5)) != SciPy(stats.t(6))


def test_numpys_numbers_are_written_as_plain_ones():
    assert Uniform(np.float64(1), np.int64(2)).text() == Uniform(1.0, 2).text()


@pytest.mark.parametrize(
    ("unit", "text", "wanted"), [("years", "6 months", 0.5), ("probability", "1/8", 0.125), ("probability", "0", 0)]
)
def test_a_value_is_read_in_its_parameters_unit(unit, text, wanted):
    assert value({"x": Parameter(1, unit=unit)}, set={"x": text}) == wanted


@pytest.mark.parametrize(
    ("number", "hint"), [(1.5, ". For 1.5%, write 0.015"), (100, ". For 100%, write 1"), (101, "")]
)
def test_a_probability_that_looks_like_a_percentage_gets_a_hint(number, hint):
    with pytest.raises(InputError) as raised:
        value({"x": Parameter(0.5, unit="probability")}, set={"x": number})
    assert str(raised.value).endswith(f"it must be 0 to 1{hint}")


def test_the_shares_of_a_dirichlet_keep_the_range_declared_for_them():
    with pytest.raises(InputError, match=r"it must be 0 to 0\.6"):
        value({("x", "y"): Parameter(Dirichlet(9, 1), valid=(0, 0.6))})
