"""Stages, triggers and births in combination."""

import numpy as np
import pandas as pd
import pytest

from microsim import (
    Advance,
    Apply,
    Births,
    Event,
    Infection,
    InputError,
    Number,
    Part,
    Propensity,
    Record,
    Start,
    StateModel,
    Steady,
    Study,
    Trigger,
    Uniform,
    Weigh,
    interpolate,
)
from tests.microsim.states.checks import agree, exact

WELL, ILL = {"ill": False}, {"ill": True}
DEATH = Event("death", 0.1, {"alive": False, "n": 1})


def study_of(events, stages, births=None, **changes):
    outcomes = {"n": lambda arm, p: arm.count("n"), "alive": lambda arm, p: arm.number(), **changes.pop("outcomes", {})}
    model = StateModel(events, births=births, tallies=["n"], sums={"sick": ILL})
    return Study(model, stages=stages, outcomes=outcomes, per=1, **{"attributes": {"ill": bool}, **changes})


def test_an_event_and_a_sampling_chance_of_one_name_are_independent():
    study = study_of(
        [Event("ill", 0.1, {**ILL, "n": 1}, when=WELL)],
        [Advance(2)],
        people=lambda p, chance: {"ill": chance("ill", 0.5)},
    )
    agree(study, {"n": 0.5 * (1 - np.exp(-0.2))})


def test_people_sampled_after_deaths_and_births_stand_for_the_population_of_that_time():
    at_the_parting = 2 - np.exp(-0.5)
    study = study_of([DEATH], [Advance(5), Part(), Advance(8)], Births(rate=0.2))
    agree(study, {"alive": 2 - np.exp(-0.8), "n": at_the_parting + 0.6 - (2 - np.exp(-0.8))})
    with pytest.raises(InputError, match="nobody is left to sample"):
        study_of([], [Apply({"alive": False}), Part(), Advance(1)]).run(point=True)


def test_a_closed_population_has_a_steady_state_unless_it_falls_into_groups():
    events = [Infection("contact", 4, ILL, when=ILL), Event("cure", 1, WELL, when=ILL)]
    outcomes = {"sick": lambda arm, p: arm.number("sick")}
    agree(study_of(events, [Steady(), Advance(1)], people=ILL, outcomes=outcomes), {"sick": 0.75, "alive": 1})
    strata = {
        "attributes": {"ill": bool, "tall": bool},
        "people": lambda p, chance: {**ILL, "tall": chance("tall", 0.3)},
    }
    with pytest.raises(InputError, match="no one steady state"):
        exact(study_of(events, [Steady(), Advance(1)], **strata))


def test_deaths_from_a_trigger_are_replaced():
    cull = Trigger("cull", lambda person, p: person.ill and p.time >= 2, {"alive": False, "n": 1})
    agree(
        study_of([cull], [Advance(3)], Births(), people=lambda p, chance: {"ill": chance("ill", 0.3)}),
        {"n": 0.3, "alive": 1},
    )


def test_triggers_can_switch_on_and_off_and_follow_a_last_apply():
    on = Trigger("on", lambda person, p: not person.ill and p.time >= 2 and p.time < 4, {**ILL, "n": 1})
    off = Trigger("off", lambda person, p: person.ill and p.time >= 4, {**WELL, "n": 1})
    agree(
        study_of([on, off], [Advance(5)], outcomes={"years": lambda arm, p: arm.person_years("sick")}),
        {"n": 2, "years": 2},
    )
    last = study_of([off], [Advance(5), Apply(ILL)])
    agree(last, {"n": 1})
    assert exact(last).series.query("name == 'n'")["mean"].sum() == pytest.approx(1)


def test_everyone_at_one_instant_sees_the_same_population():
    def offer(person, p, chance):
        return {**ILL, "n": 1} if not person.ill and chance("takes", 1 - p.population["sick"]) else None

    agree(study_of([], [Apply(offer)], people=lambda p, chance: {"ill": chance("ill", 0.2)}), {"n": 0.64})


def test_a_stage_counts_people_whom_a_trigger_has_yet_to_move():
    trigger = Trigger("t", lambda person, p: not person.ill and person.u < 0.4, ILL)
    stages = [Start(), Record(lambda now, p: {"living": now.number()}), Advance(1)]
    assert exact(study_of([trigger], stages, attributes={"ill": bool, "u": Propensity()})).parameters["living"][0] == 1


def test_both_ends_of_a_brief_ramp_are_switches():
    spike = Event("spike", lambda person, p: interpolate(p.time, [1.01, 1.012, 1.014], [0, 500, 0]), {"n": 1})
    agree(study_of([spike], [Advance(3)]), {"n": 1})


def test_cohorts_are_cut_for_later_stages_and_birthdays_have_a_rate():
    aged = {
        "attributes": {"ill": bool, "age": Number(0)},
        "people": lambda p, chance: {"age": chance.number("age", [0, 10])},
    }
    infants = Apply(lambda person, p, chance: {"n": person.age < 0.5})
    agree(study_of([], [Advance(2.3), infants], Births(rate=0.3), **aged), {"n": 0.15})
    jab = Trigger("jab", lambda person, p: not person.ill and person.age >= 5, {**ILL, "n": 1})
    agree(
        study_of([jab], [Advance(4)], outcomes={"rate": lambda arm, p: arm.rate("n", 2, window=2)}, **aged),
        {"rate": 0.1},
    )
    children = study_of([], [Apply(lambda person, p, chance: {"n": person.age <= 14})], **aged)
    agree(children, {"n": 0.5}, population=pd.DataFrame({"age": range(10, 20)}))


OUTBREAK = [Infection("contact", 1.5, {**ILL, "n": 1}, when=ILL), Event("cure", 1, WELL, when=ILL), DEATH]


def seeded(p, chance):
    return {"ill": chance("ill", 0.1)}


@pytest.mark.parametrize("events", [OUTBREAK, OUTBREAK[1:]], ids=["together", "apart"])
@pytest.mark.parametrize("births", [Births(), Births(rate=0.1)], ids=["replaced", "born"])
def test_arms_stay_paired_however_their_stages_are_cut(events, births):
    def stages(p):
        return [Start(), Part(), *([Advance(p.cut), Apply(None)] if p.cut else []), Advance(6)]

    arms = {"whole": {}, "early": {"cut": 2}, "late": {"cut": 4.5}}
    listed = study_of(events, stages, births, people=seeded, parameters={"cut": 0}, arms=arms).list_people(people=500)
    assert len(listed) > 300 and not listed["differs"].any()


def test_a_few_more_births_leave_nearly_all_contacts_alone():
    arms = {"none": {}, "few": {"births": 0.0005}}
    changes = {"people": seeded, "parameters": {"births": 0}, "arms": arms}
    study = study_of([Infection("contact", 2, {"n": 1}, when=ILL)], [Advance(10)], Births(rate="births"), **changes)
    assert 0 < study.list_people(people=2_000).query("event == 'contact'")["differs"].mean() < 0.02


def test_a_likelihood_counts_once_however_many_arms_there_are():
    stages = [Weigh(lambda now, p: np.log(p.x)), Advance(1)]
    study = study_of(
        [], stages, parameters={"x": Uniform(0, 1)}, arms={"a": {}, "b": {}}, outcomes={"x": lambda arm, p: p.x}
    )
    assert study.run(engine="expected").summary.query("outcome == 'x'")["mean"].tolist() == pytest.approx(
        [2 / 3] * 2, abs=1e-3
    )


def test_a_replayed_round_reads_the_comparators_sums():
    meeting = Apply(lambda person, p, chance: {"n": chance("meets", p.population["sick"])})
    study = study_of(
        [Event("onset", "rate", ILL, when=WELL)],
        [Advance(1), meeting],
        parameters={"rate": 1},
        arms={"usual": {}, "lower": {"rate": 0.1}},
        outcomes={"direct": lambda arm, p: arm.direct.count("n")},
    )
    agree(study, {"direct": 1 - np.exp(-1)})


@pytest.mark.parametrize("change", [{"death": 0}, {"births": 1}])
def test_a_replay_keeps_the_force_of_infection_however_many_are_alive(change):
    """Everyone makes a contact a year, so each person-year has one, whoever else is alive."""
    study = study_of(
        [Infection("contact", 1, {"n": 1}), Event("death", "death", {"alive": False})],
        [Advance(2)],
        Births(rate="births"),
        parameters={"death": 1, "births": 0},
        arms={"usual": {}, "more": change},
        outcomes={"direct": lambda arm, p: arm.direct.count("n")},
    )
    agree(study, {"direct": 2})
