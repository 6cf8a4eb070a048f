"""What a person draws is SciPy's quantile of their share, whether the arguments are plain or symbols."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from microsim import (
    Beta,
    Gamma,
    InputError,
    LogitNormal,
    LogNormal,
    ModelError,
    Normal,
    Pathway,
    Study,
    Triangular,
    Uniform,
    Weibull,
)
from microsim.expressions.by_person import ByPerson
from microsim.expressions.symbols import node
from microsim.parameters.personal import drawn

SHARES = np.array([1e-6, 0.025, 0.2, 0.5, 0.9, 0.975, 1 - 1e-6])
BY_FORMULA = [
    (Uniform, {"low": -1, "high": 3}, stats.uniform(-1, 4).ppf),
    (Triangular, {"low": 1, "mode": 2, "high": 5}, stats.triang(0.25, 1, 4).ppf),
    (Triangular, {"low": 1, "mode": 1, "high": 5}, stats.triang(0, 1, 4).ppf),
    (Beta, {"a": 0.5, "b": 3}, stats.beta(0.5, 3).ppf),
    (Beta, {"a": 2, "b": 3, "low": 1, "high": 5}, stats.beta(2, 3, 1, 4).ppf),
    (Beta, {"mean": 0.4, "sd": 0.2}, stats.beta(2, 3).ppf),
    (Beta, {"mean": 2.6, "sd": 0.8, "low": 1, "high": 5}, stats.beta(2, 3, 1, 4).ppf),
    (Gamma, {"shape": 0.1, "scale": 3}, stats.gamma(0.1, scale=3).ppf),
    (Gamma, {"shape": 2, "rate": 4}, stats.gamma(2, scale=0.25).ppf),
    (Gamma, {"shape": 2, "mean": 6}, stats.gamma(2, scale=3).ppf),
    (Gamma, {"mean": 6, "sd": 3}, stats.gamma(4, scale=1.5).ppf),
    (Weibull, {"shape": 0.7, "scale": 3}, stats.weibull_min(0.7, scale=3).ppf),
    (Normal, {"mean": -2, "sd": 3}, stats.norm(-2, 3).ppf),
    (LogNormal, {"mu": 1, "sigma": 0.5}, stats.lognorm(0.5, 0, np.e).ppf),
    (LogNormal, {"median": 5, "sigma": 0.5, "shift": 2}, stats.lognorm(0.5, 2, 3).ppf),
    (LogNormal, {"mean": 6, "sd": 3, "shift": 2}, stats.lognorm(np.log(25 / 16) ** 0.5, 2, 3.2).ppf),
    (LogitNormal, {"mu": -1, "sigma": 2}, lambda shares: expit(stats.norm.ppf(shares, -1, 2))),
]
FITTED = [
    (Beta, {"a": 3, "mode": 0.4}, stats.beta(3, 4).ppf),
    (Weibull, {"shape": 0.5, "mean": 6}, stats.weibull_min(0.5, scale=3).ppf),
    (Weibull, {"mean": 3, "sd": 3}, stats.expon(scale=3).ppf),
]


def quantiles(distribution, columns=None):
    share = node("uniform", (), "x")
    given = {share: SHARES, **{node("parameter", (), name): float(value) for name, value in (columns or {}).items()}}
    return ByPerson(given.get)(drawn(distribution, share))


@pytest.mark.parametrize(("family", "arguments", "wanted"), BY_FORMULA + FITTED)
def test_plain_arguments(family, arguments, wanted):
    assert quantiles(family(**arguments)) == pytest.approx(wanted(SHARES), rel=1e-8, abs=0)
    assert drawn(family(**arguments), 0.2) == pytest.approx(wanted(0.2), rel=1e-8, abs=0)


@pytest.mark.parametrize(("family", "arguments", "wanted"), BY_FORMULA)
def test_any_argument_may_be_a_symbol(family, arguments, wanted):
    for names in [list(arguments), *([name] for name in arguments)]:
        distribution = family(**{**arguments, **{name: node("parameter", (), name) for name in names}})
        assert quantiles(distribution, arguments) == pytest.approx(wanted(SHARES), rel=1e-8, abs=0)


@pytest.mark.parametrize("family", [Beta, Gamma, Weibull, Normal, LogNormal, LogitNormal])
def test_an_interval_holds_the_middle_95_percent(family):
    assert quantiles(family(interval=(0.2, 0.7)))[[1, 5]] == pytest.approx([0.2, 0.7])


@pytest.mark.parametrize("family", [LogNormal, LogitNormal])
def test_a_median_beside_an_interval(family):
    assert quantiles(family(median=0.3, interval=(0.2, 0.7)))[3] == pytest.approx(0.3)


@pytest.mark.parametrize("engine", ["people", "expected"])
@pytest.mark.parametrize(
    ("distribution", "message"),
    [
        (lambda k: Beta(a=k, mode=0.4), "uncertain or personal, beta needs a and b, or mean and sd"),
        (lambda k: Beta(mean=0.5, sd=k), "the [ab] of beta is -0.4"),
        (lambda k: Beta(a=k - 2, b=1), "the a of beta is not above 0"),
        (lambda k: Gamma(mean=-k, sd=1), "the scale of gamma is -0.5"),
        (lambda k: Normal(0, -k), "the sd of normal is -2"),
        (lambda k: LogNormal(median=-k, sigma=1), "median - shift of log-normal is -2"),
        (lambda k: Uniform(k, 1), "high - low of uniform is -1"),
        (lambda k: Triangular(0, k, 1), "high - mode of triangular is -1"),
        (lambda k: Normal(0, 1, quantile="shared"), "tie parameters together"),
        (lambda k: stats.norm(), "a person can draw from Beta"),
    ],
)
def test_a_shape_that_makes_no_sense_is_refused(distribution, message, engine):
    tree = Pathway(lambda person, p, chance: {"n": chance.draw("x", distribution(p.k)) < 0.5})
    with pytest.raises(ModelError, match=message):
        Study(tree, parameters={"k": Uniform(1, 3)}).run(point=True, draws=1, engine=engine)


def test_a_parameter_cannot_have_symbols_in_its_distribution():
    tree = Pathway(lambda person, p, chance: {"n": p.risk})
    with pytest.raises(InputError, match="risk: a parameter's beta needs plain numbers"):
        Study(tree, parameters={"risk": Beta(a=node("parameter", (), "k"), b=2)}).run(draws=1)
    parameters = {"k": Uniform(1, 3), "risk": 0.5}
    with pytest.raises(InputError, match=r"plain numbers|belongs among the study's parameters"):
        Study(tree, parameters=parameters, arms={"new": {"risk": lambda p: Beta(a=p.k, b=2)}}).run(draws=1)
