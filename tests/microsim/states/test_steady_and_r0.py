"""The steady state and the reproduction number, in populations that are not all alike."""

import math

import pandas as pd
import pytest

from microsim import (
    Advance,
    Apply,
    Births,
    Event,
    Infection,
    ModelError,
    Propensity,
    Record,
    Solve,
    Start,
    StateModel,
    Steady,
    Study,
    Trigger,
    Uniform,
    interpolate,
    maximum,
)
from tests.microsim.states.checks import agree, exact

STATES = ["well", "ill", "immune", "vaccinated"]
RECORD = Record(lambda now, p: {"r0": now.reproduction_number})


def catches(person, p, chance):
    return {"state": "ill"} if person.state == "well" else None


CONTACT = Infection("contact", lambda person, p: 4 if person.sociable else 1, catches, when={"state": "ill"})
RECOVERY = Event("recovery", 1, {"state": "immune"}, when={"state": "ill"})


def mixed(shares):
    return lambda p, chance: {"state": chance.choose("state", shares, "well"), "sociable": chance("sociable", 0.5)}


def r0(people, events=(CONTACT, RECOVERY), before=(), states=STATES, **model):
    study = Study(
        StateModel(events, **model),
        attributes={"state": states, "sociable": bool},
        people=people,
        stages=[*before, RECORD, Advance(30)],
        outcomes={"r0": lambda arm, p: p.r0},
    )
    return exact(study).summary["mean"][0]


@pytest.mark.parametrize(
    ("arguments", "wanted"),
    [
        ({"people": mixed({"ill": 1e-6})}, 2.5),
        ({"people": mixed({})}, 2.5),
        ({"people": mixed({"ill": 1.0})}, 2.5),
        ({"people": mixed({"ill": 0.1, "immune": 0.3})}, 2.5),
        ({"people": mixed({"ill": 0.01}), "before": [Advance(20)]}, 2.5),
        ({"people": mixed({"ill": 0.01, "vaccinated": 0.7})}, 0.75),
        ({"people": mixed({"ill": 0.01}), "states": ["ill", "well", "immune"]}, 2.5),
        ({"people": lambda p, chance: {"state": "ill", "sociable": True} if chance("c", 0.2) else {}}, 1.6),
        ({"people": mixed({"ill": 0.01}), "births": Births(mixed({}), rate=0.1)}, 2.5),
    ],
)
def test_r0_is_that_of_the_people_as_they_would_be_without_infection(arguments, wanted):
    assert r0(**arguments) == pytest.approx(wanted)


def test_r0_keeps_the_protection_that_earlier_stages_gave_and_not_that_of_the_epidemic():
    into_immunity = Apply(lambda person, p, chance: {"state": "immune"} if chance("jab", 0.2) else None)
    jabs = Event("jab", 0.01, {"state": "immune"}, when={"state": "well"})
    found = r0(mixed({"ill": 0.01}), [CONTACT, RECOVERY, jabs], [into_immunity, Advance(20)])
    assert found == pytest.approx(2.5 * 0.8 * math.exp(-0.2))


def test_r0_keeps_an_attribute_that_an_infection_would_clear():
    def calms_down(person, p, chance):
        return (
            {"state": "ill", "sociable": False}
            if person.state == "well" and chance("c", 0.2 if person.sociable else 1)
            else None
        )

    contact = Infection("contact", 4, calms_down, when={"state": "ill"})
    assert r0(mixed({"ill": 1e-6}), [contact, RECOVERY]) == pytest.approx(4 * 0.6, rel=1e-5)


def test_at_the_start_rates_are_those_from_then_on():
    contact = Infection("contact", lambda person, p: 3 if p.time >= 2020 else 0.5, catches, when={"state": "ill"})
    study = Study(
        StateModel([contact, RECOVERY]),
        attributes={"state": STATES, "sociable": bool},
        stages=[Start(2020), RECORD, Advance(2021)],
        outcomes={"r0": lambda arm, p: p.r0},
    )
    assert exact(study).summary["mean"][0] == pytest.approx(3)


def test_r0_follows_a_trigger_that_has_yet_to_fire():
    shield = Trigger("shield", {"state": "well", "sociable": True}, {"state": "vaccinated"})
    assert r0(mixed({"ill": 0.01}), [CONTACT, RECOVERY, shield]) == pytest.approx(0.5)


def test_r0_counts_an_event_that_reads_the_prevalence():
    by_air = Event("air", lambda person, p: 2 * p.population["sick"], {"state": "ill"}, when={"state": "well"})
    sums = {"sick": {"state": "ill"}}
    assert r0(mixed({"ill": 0.01}), [CONTACT, RECOVERY, by_air], sums=sums) == pytest.approx(4.5)
    with pytest.raises(ModelError, match="Infection events, and it has none"):
        r0(mixed({"ill": 0.01}), [RECOVERY, by_air], sums=sums)


def test_r0_is_missing_if_people_fall_ill_without_contact():
    assert math.isnan(r0(mixed({"ill": 0.01}), [CONTACT, RECOVERY, Event("import", 0.1, {"state": "ill"})]))


@pytest.mark.parametrize("death_rate", [0, lambda person, p: maximum(0, p.x - 0.7), lambda person, p: 1 * (p.time > 0)])
def test_without_deaths_groups_have_no_one_steady_state(death_rate):
    model = StateModel([Event("death", death_rate, {"alive": False})], births=Births(mixed({})))
    attributes, stages = {"state": STATES, "sociable": bool}, [Steady(), Advance(1)]
    outcomes = {"n": lambda arm, p: arm.number()}
    study = Study(
        model,
        attributes=attributes,
        people=mixed({}),
        parameters={"x": Uniform(0, 1)},
        stages=stages,
        outcomes=outcomes,
    )
    with pytest.raises(ModelError, match="no one steady state"):
        exact(study)


def test_an_epidemic_that_burns_out_has_no_one_steady_state():
    with pytest.raises(ModelError, match="no one steady state"):
        r0(lambda p, chance: {"state": "ill" if chance("ill", 0.1) else "well"}, before=[Steady(endemic=False)])


ONSET, CURE = (
    Event("onset", 0.1, {"ill": True}, when={"ill": False}),
    Event("cure", 0.3, {"ill": False}, when={"ill": True}),
)
ILL = {"ill": lambda arm, p: arm.number(at=0, among={"ill": True})}


def test_a_group_that_nobody_can_come_to_yet_does_not_matter_to_a_steady_state():
    jab = Event("jab", lambda person, p: 0.1 if p.time >= 5 else 0, {"jabbed": True})
    model, stages = StateModel([jab, ONSET, CURE]), [Steady(), Advance(1)]
    agree(Study(model, attributes={"ill": bool, "jabbed": bool}, stages=stages, outcomes=ILL, per=1), {"ill": 0.25})


def test_solve_may_try_values_at_which_transmission_dies_out():
    events = [
        Infection("contact", "rate", {"ill": True}, when={"ill": True}),
        Event("cure", 1, {"ill": False, "ever": True}, when={"ill": True}),
    ]
    solve = Solve({"rate": (0.1, 20)}, lambda now, p: {"ill": (now.number(among={"ill": True}), 2 / 3)}, [Steady()])
    study = Study(
        StateModel(events),
        attributes={"ill": bool, "ever": bool},
        people=lambda p, chance: {"ill": chance("ill", 0.1)},
        stages=[solve, Steady(), Advance(1)],
        outcomes={"rate": lambda arm, p: p.rate},
        per=1,
    )
    assert exact(study).summary["mean"][0] == pytest.approx(3)


def test_a_studys_own_table_of_people_is_only_the_seed_of_earlier_stages():
    seed, stages = pd.DataFrame({"ill": [False]}), [Steady(), Advance(1)]
    study = Study(StateModel([ONSET, CURE]), attributes={"ill": bool}, people=seed, stages=stages, outcomes=ILL, per=1)
    agree(study, {"ill": 0.25})
    agree(study, {"ill": 1}, population=pd.DataFrame({"ill": [True]}))


def test_a_curve_stands_still_in_a_steady_state():
    def covered(person, p):
        return not person.ill and person.reach < interpolate(p.time, [-1, 1], [0.2, 0.6])

    model = StateModel([Trigger("t", covered, {"ill": True}), Event("death", 0.1, {"alive": False})], births=Births())
    attributes = {"ill": bool, "reach": Propensity()}
    agree(Study(model, attributes=attributes, stages=[Steady(), Advance(1)], outcomes=ILL, per=1), {"ill": 0.4})
