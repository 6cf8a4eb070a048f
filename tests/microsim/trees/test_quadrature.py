"""The `expected` engine's means over what people draw, against closed forms and SciPy."""

from functools import reduce
from math import e, gamma, pi

import numpy as np
import pytest
from scipy import integrate, special, stats

from microsim import (
    Beta,
    Gamma,
    LogNormal,
    ModelError,
    Normal,
    Pathway,
    Study,
    Triangular,
    Uniform,
    Weibull,
    exp,
    log,
    maximum,
    steps,
)
from microsim.errors import NoOdeError
from microsim.studies.plan import Plan

UNIT, NORMAL = Uniform(0, 1), Normal(0, 1)


def mean_of_tree(tree):
    return Study(Pathway(tree, ["n"]), per=1).run(point=True, engine="expected").summary["mean"][0]


def mean(function, distributions):
    def tree(person, p, chance):
        return {"n": function(*(chance.draw(name, each) for name, each in zip("vwxyz", distributions)))}

    return mean_of_tree(tree)


def over(distribution, function, low, high):
    return integrate.quad(lambda x: distribution.pdf(x) * function(x), low, high, epsabs=0, epsrel=1e-10)[0]


CASES = {
    "poles at both ends": (lambda x: x * x, [Beta(0.5, 0.5)], 3 / 8),
    "a logarithm at a pole": (lambda x: log(1 - x), [Beta(0.5, 0.5)], -np.log(4)),
    "nearly everyone at the ends": (lambda x: x * (1 - x), [Beta(0.01, 0.01)], 1e-4 / (0.02 * 1.02)),
    "a narrow beta": (lambda x: x, [Beta(1e6, 3e7)], 1 / 31),
    "frailty": (lambda x: exp(-x), [Gamma(shape=0.1, scale=10)], 11**-0.1),
    "a limit near a pole": (lambda x: x < 1e-9, [Gamma(shape=0.1, scale=1)], special.gammainc(0.1, 1e-9)),
    "a heavy tail": (lambda x: x, [LogNormal(mu=0, sigma=3)], e**4.5),
    "a tail beyond any share": (lambda x: x * x, [LogNormal(mu=0, sigma=5)], e**50),
    "a falling Weibull": (lambda x: x, [Weibull(shape=0.3, scale=1)], gamma(1 + 1 / 0.3)),
    "a triangle": (lambda x: x, [Triangular(0, 1, 5)], 2),
    "a pole of the value": (lambda x: x**-0.5, [UNIT], 2),
    "a pole that nobody reaches": (lambda x: x**-2, [Normal(17, 1)], over(stats.norm(17), lambda x: x**-2, 8, 26)),
    "0 / 0 at one point": (lambda x: (1 - exp(-x)) / x, [NORMAL], over(stats.norm, special.exprel, -12, 12)),
    "a rare event": (lambda x: x > 5.5, [NORMAL], stats.norm.sf(5.5)),
    "a kink": (lambda x: maximum(x - 0.4, 0), [NORMAL], stats.norm.pdf(0.4) - 0.4 * stats.norm.sf(0.4)),
    "bands": (lambda x: steps(x, np.arange(1, 20) / 20, np.arange(20) ** 2), [UNIT], 123.5),
    "a narrow band": (lambda x: abs(x - 0.3) < 1e-6, [UNIT], 2e-6),
    "a curve that just passes a limit": (lambda x: x * (0.7 - x) > 0.1225 - 1e-8, [UNIT], 2e-4),
    "a narrow peak": (lambda x: exp(1e7 * (x * (0.7 - x) - 0.1225)), [UNIT], (pi / 1e7) ** 0.5),
    "two numbers": (lambda x, y: x + y < 0.7, [UNIT, UNIT], 0.245),
    "the greater of two": (maximum, [NORMAL, NORMAL], pi**-0.5),
    "two poles": (lambda x, y: x / (x + y), [Gamma(shape=0.1, scale=1), Gamma(shape=0.3, scale=1)], 0.25),
    "a small disc": (lambda x, y: x * (0.7 - x) + y * (0.9 - y) > 0.325 - 1e-5, [UNIT, UNIT], pi * 1e-5),
    "a small triangle": (lambda x, y: (y < x) & (y > 2 * x - 0.4) & (y > 0.39), [UNIT, UNIT], 2.5e-5),
    "three numbers": (lambda x, y, z: x + y + z < 1, [NORMAL] * 3, stats.norm.cdf(3**-0.5)),
    "five that part": (lambda v, w, x, y, z: 3 + 2 * (v + w * x) - y * z / 2, [UNIT] * 5, 4.375),
    "a sum that is used again and again": (
        lambda x, y: reduce(lambda total, _: total + total * 0.01, range(60), x + y),
        [UNIT, UNIT],
        1.01**60,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_mean_is_within_the_tolerance(case):
    function, distributions, wanted = CASES[case]
    assert mean(function, distributions) == pytest.approx(wanted, rel=1e-6, abs=0)


def test_a_shape_may_be_a_number_that_makes_sense_only_on_its_path():
    def tree(person, p, chance):
        x = chance.draw("x", Normal(1, 1))
        return {"n": chance.draw("y", Beta(a=x, b=2)) * log(x) if x > 0.5 else 0}

    assert mean_of_tree(tree) == pytest.approx(over(stats.norm(1), lambda x: x / (x + 2) * np.log(x), 0.5, 12))


def test_conditions_on_the_way_do_not_tie_numbers_together():
    def tree(person, p, chance):
        numbers = [chance.draw(name, Uniform(0, 2)) for name in "vwxyz"]
        return {"n": all(each < 1 and chance(f"step {at}", each) for at, each in enumerate(numbers)) and sum(numbers)}

    assert mean_of_tree(tree) == pytest.approx(4**-5 * 5 * 2 / 3, rel=1e-6)


@pytest.mark.parametrize(
    ("function", "distribution"),
    [
        (lambda x: 1 / x, UNIT),
        (lambda x: 1 / (x - 1), Uniform(1, 2)),
        (lambda x: 1 / x, NORMAL),
        (exp, LogNormal(mu=0, sigma=0.5)),
        (lambda x: log(1 - x), Beta(0.1, 0.1)),
    ],
)
def test_a_mean_that_is_infinite_or_out_of_reach_is_refused(function, distribution):
    with pytest.raises(NoOdeError, match='in draw 0, the expected engine cannot find the mean of "n" to 1e-06'):
        mean(function, [distribution])


def test_too_many_numbers_at_once_are_refused_by_name():
    with pytest.raises(NoOdeError, match=r'over 3 .* "v", "w", "x", "y" all bear on each other. Use the people engine'):
        mean(lambda v, w, x, y: v + w < x + y, [UNIT] * 4)


def test_a_value_may_be_invalid_only_for_next_to_nobody():
    def tree(sd):
        return lambda person, p, chance: {"n": chance("a", chance.draw("x", Normal(0.5, sd)))}

    assert mean_of_tree(tree(0.05)) == pytest.approx(0.5)
    with pytest.raises(ModelError, match=r'"a" must be between 0 and 1, but in draw 0 is not for 1.24% of people'):
        mean_of_tree(tree(0.2))


def test_each_draw_is_right_and_the_same_in_any_batch():
    def tree(person, p, chance):
        x = chance.draw("x", Gamma(shape=p.shape, scale=1))
        y = chance.draw("y", Gamma(shape=2, scale=1))
        return {"one": x < p.limit, "two": x + y < p.limit}

    study = Study(Pathway(tree), parameters={"shape": Uniform(0.1, 5), "limit": Uniform(0.5, 6)}, per=1)
    plan = Plan.of(study, {"engine": "expected", "draws": 9})

    def computed(draws):
        return plan.compute(draws, plan.sample.columns(draws)).values

    draws = np.arange(9)
    columns = plan.sample.columns(draws)
    wanted = special.gammainc(columns["shape"][:, None] + [0, 2], columns["limit"][:, None])
    assert computed(draws)[:, :2] == pytest.approx(wanted, rel=1e-6, abs=0)
    assert np.array_equal(computed(draws), np.concatenate([computed(part) for part in np.split(draws, [1, 3])]))
