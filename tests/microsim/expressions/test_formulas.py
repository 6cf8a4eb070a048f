"""A formula gives the same number however it is spelt, and whether its values are plain or symbols."""

import math

import pandas as pd
import pytest

from microsim import (
    Advance,
    Apply,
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
