"""Whom the people engine starts with, and what a run says when the ODE is approximate or missing."""

from dataclasses import replace
from math import exp
from pathlib import Path

import pandas as pd
import pytest

from microsim import (
    Advance,
    After,
    Births,
    Clock,
    Event,
    InputError,
    Number,
    Part,
    Start,
    StateModel,
    Study,
    Uniform,
    averted,
    load_study,
    steps,
)

EXAMPLES = Path(__file__).parents[3] / "docs" / "examples"


def assert_means(results, **wanted):
    summary = results.summary.groupby("outcome").last()
    for name, value in wanted.items():
        assert summary.loc[name, "mean"] == pytest.approx(value, abs=4.5 * summary.loc[name, "mc_error"] + 1e-12), name
        assert summary.loc[name, "mc_error"] < 0.01 * value


def flags_study(count):
    flags = [f"flag_{number}" for number in range(count)]
    return Study(
        StateModel([Event(flag, 0.1, {flag: False}, when={flag: True}) for flag in flags]),
        attributes=dict.fromkeys(flags, bool),
        people={flag: {True: "share", False: lambda p: 1 - p.share} for flag in flags},
        parameters={"share": Uniform(0.1, 0.5)},
        stages=[Start(2020), Advance(2022)],
        outcomes={
            "first": lambda arm, p: arm.number(among={flags[0]: True}),
            "two": lambda arm, p: arm.number(at=2020, among={flags[1]: True, flags[-1]: True}),
        },
        per=1,
    )


def test_forty_flags_can_each_start_with_a_share():
    assert_means(flags_study(40).run(point=True, draws=20, people=10_000), first=0.3 * exp(-0.2), two=0.09)
    with pytest.raises(InputError, match="1,099,511,627,776 combinations, which only the people engine"):
        flags_study(40).run(point=True, engine="expected")


def test_shares_give_the_same_people_whether_drawn_apart_or_together(monkeypatch):
    apart = flags_study(7).list_people(people=300)
    monkeypatch.setattr("microsim.states.people.origins.FEW_COMBINATIONS", 1_000)
    pd.testing.assert_frame_equal(flags_study(7).list_people(people=300), apart)


FRAIL = Study(
    StateModel(
        [Event("death", lambda person, p: person.frailty, {"alive": False})], sums={"frailty": lambda x, p: x.frailty}
    ),
    attributes={"frailty": Number(0, 1), "urban": bool},
    people={"frailty": Uniform(0, 1), "urban": {True: 0.3, False: 0.7}},
    stages=[Start(only=lambda person, p: person.urban and person.frailty > 0.5), Advance(1)],
    outcomes={"frailty": lambda arm, p: arm.number("frailty", at=0), "alive": lambda arm, p: arm.number()},
    per=1,
)


def test_only_those_who_meet_a_test_of_their_numbers_start():
    assert_means(FRAIL.run(point=True, draws=20, people=5_000), frailty=0.75, alive=2 * (exp(-0.5) - exp(-1)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stages": [Start(only=lambda person, p: person.frailty > 2), Advance(1)]}, "under 0.1% of people meet"),
        ({"model": replace(FRAIL.model, births=Births({"frailty": 1}))}, "takes no Births"),
    ],
)
def test_a_test_of_starters_that_cannot_be_met_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        FRAIL.extend(**changes).run(point=True, people=500)


def test_a_clock_is_read_from_a_table_or_starts_at_0():
    study = Study(
        StateModel([Event("onset", lambda person, p: steps(person.waited, [2], [0, 1]), {"alive": False})]),
        attributes={"waited": Clock(), "sex": ["female", "male"]},
        stages=[Start(2020), Advance(2021)],
        outcomes={"alive": lambda arm, p: arm.number()},
        per=1,
    )
    people = pd.DataFrame({"sex": "male", "waited": [1.5, 7] * 2_000})
    assert_means(study.run(point=True, draws=20, population=people), alive=(exp(-0.5) + exp(-1)) / 2)
    without = study.run(point=True, population=people[["sex"]])
    assert without.outcome("alive").iloc[0, 0] == 1
    assert any("has no waited, so everyone starts with 0" in note for note in without.notes)


def test_people_who_take_over_from_an_approximate_ode_have_waited_part_of_the_way():
    """Waits of 2 years begin evenly, so in the year after the second, as many end as begin."""
    study = Study(
        StateModel(
            [
                Event("start", 0.1, {"waiting": True}, when={"waiting": False}),
                Event("end", After(2), {"waiting": False, "ends": 1}, when={"waiting": True}),
            ],
            tallies=["ends"],
            approximate={"end": 4},
        ),
        attributes={"waiting": bool},
        stages=[Advance(60), Part(), Advance(62)],
        outcomes={"soon": lambda arm, p: arm.count("ends", 60, 60.25), "late": lambda arm, p: arm.count("ends", 61.5)},
        per=1,
    )
    results = study.run(point=True, draws=30, people=40_000)
    assert_means(results, soon=0.25 / 12, late=0.5 / 12)
    assert any("approximate" in note and '"end"' in note for note in results.notes)
    assert any(note.startswith("People and the approximate ODE differ by up to") for note in results.notes)


def test_a_run_says_how_far_people_are_from_a_coarse_ode():
    study = load_study(EXAMPLES / "fixed_course.py").extend(stages=[Advance(0.01), Part(), Advance(3)])
    outcomes = {"on_treatment_at_1": study.outcomes["on_treatment_at_1"]}
    study = replace(
        study, model=replace(study.model, approximate={"end of a month": 1, "relapse": 1}), outcomes=outcomes
    )
    results = study.run(point=True, draws=4, people=100_000)
    people, ode = (
        each.outcome("on_treatment_at_1").mean().item() for each in (results, study.run(point=True, engine="expected"))
    )
    assert any(f"differ by up to {abs(people - ode) / max(people, ode):.1%}" in note for note in results.notes)


def test_an_arm_for_people_only_is_left_out_of_the_expected_engine():
    study = load_study(EXAMPLES / "vaccine.py").extend(outcomes={"cases": lambda arm, p: arm.count("cases")})
    results = study.run(point=True, engine="expected")
    assert results.outcome("cases").to_dict("list") == {"none": [pytest.approx(0.2)]}
    assert sum("is for people only, and is left out" in note and "since_dose" in note for note in results.notes) == 2
    with pytest.raises(InputError, match="since_dose"):
        study.run(point=True, engine="expected", arms=["fading"])


@pytest.mark.parametrize(("people", "is_swamped"), [(30, True), (100_000, False)])
def test_noise_is_measured_without_an_ode(people, is_swamped):
    study = load_study(EXAMPLES / "vaccine.py").extend(outcomes={"cases_averted": averted("cases")})
    notes = " ".join(study.run(point=True, draws=4, people=people).notes)
    assert ("Monte Carlo error swamps cases_averted" in notes) == is_swamped
    assert "--engine expected" not in notes
