"""A formula gives the same number however it is spelt, and whether its values are plain or symbols."""

import math

import pandas as pd
import pytest

from microsim import (
    Advance,
    Apply,
    Event,
    ModelError,
    Number,
    Pathway,
    Start,
    StateModel,
    Study,
    Uniform,
    maximum,
    steps,
    where,
)


def in_a_tree(formula, age=0.0):
    """The value of a function of (person, p), in which `p.two` is a symbol."""
    study = Study(
        Pathway(lambda person, p, chance: {"value": formula(person, p)}),
        attributes={"age": Number(0)},
        people=pd.DataFrame({"age": [age]}),
        parameters={"two": Uniform(1, 3)},
        per=1,
    )
    return study.run(engine="expected", point=True).summary["mean"].item()


def tallied(stages):
    study = Study(
        StateModel([], tallies=["n"]),
        attributes={"anyone": bool},
        parameters={"two": Uniform(1, 3)},
        stages=stages,
        per=1,
    )
    return study.run(engine="expected", point=True).summary["mean"].item()


@pytest.mark.parametrize(("edges", "wanted"), [([3, 4], 10), ([2, 4], 20), ([0, 3], 20), ([0, 2], 30)])
def test_steps_in_a_parameter_begin_at_their_edges(edges, wanted):
    assert in_a_tree(lambda person, p: steps(p.two, edges, [10, 20, 30])) == wanted


def test_steps_refuse_a_dict_whose_keys_would_be_taken_for_its_values():
    with pytest.raises(ModelError, match="must be in order"):
        steps(1.0, [5], {0: 10, 5: 20})


@pytest.mark.parametrize(("age", "wanted"), [(9.5, 0), (10, 1)])
def test_an_age_may_be_shifted_from_either_side(age, wanted):
    assert in_a_tree(lambda person, p: 5 + person.age >= 15, age) == wanted


def test_every_age_is_below_an_infinite_limit():
    assert in_a_tree(lambda person, p: (person.age < math.inf) + 2 * (person.age >= math.inf), 40) == 1


@pytest.mark.parametrize(
    "has_begun",
    [
        lambda p: p.two * (p.time - 2020) >= 0.2,
        lambda p: (p.time - 2020) / p.two >= 0.05,
        lambda p: maximum(0, p.time - 2020) >= 0.1,
        lambda p: where(p.two > 5, 0, p.time - 2020) >= 0.1,
    ],
)
def test_a_switch_comes_at_its_time_however_it_is_spelt(has_begun):
    check = Apply(lambda person, p, chance: {"n": has_begun(p)})
    assert tallied([Start(2020), Advance(2020.099), check, Advance(2020.1), check]) == 1


def test_a_comparison_of_lines_that_are_all_flat_has_no_margin():
    check = Apply(lambda person, p, chance: {"n": maximum(0.5, (p.two - 2) * p.time) < 1})
    assert tallied([Advance(1), check]) == 1


def cases(rate, age=0.0):
    """The integral of a rate of (person, p) from 0 to 2, in the ODE and among people."""
    study = Study(
        StateModel([Event("case", rate, {"cases": 1})], tallies=["cases"], sums={"all": {"anyone": False}}),
        attributes={"anyone": bool, "age": Number(0)},
        people=pd.DataFrame({"anyone": [False] * 20_000, "age": age}),
        stages=[Advance(2)],
        per=1,
    )
    return [study.run(engine=engine, point=True).summary["mean"].item() for engine in ("expected", "people")]


@pytest.mark.parametrize(
    ("rate", "wanted"),
    [
        (lambda person, p: steps(person.age, [11], [p.time, 3 * p.time]), 0.5 + 3 * 1.5),
        (lambda person, p: maximum(0, p.time - steps(person.age, [11], [0.5, 1.5])), 0.125 + 0.125),
        (lambda person, p: maximum(0, p.time - p.population["all"]), 0.5),
    ],
    ids=["bands of values that change", "a kink that moves with age", "a kink that follows the population"],
)
def test_a_rate_may_mix_time_with_age_or_the_population(rate, wanted):
    expected, people = cases(rate, age=10.0)
    assert expected == pytest.approx(wanted, rel=1e-4)
    assert people == pytest.approx(wanted, abs=4 * math.sqrt(wanted / 20_000))
