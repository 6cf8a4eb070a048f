"""Children and arrivals, held to the means and variances of Poisson and branching processes."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from microsim import After, Arrival, Event, Every, Infection, Number, Trigger, Uniform, exp
from tests.microsim.states.checks import certain, simulated
from tests.microsim.states.histories import ATTRIBUTES, ILL, WELL, study

STARTERS, DRAWS = 20, 1_500
ALIVE = {"alive": lambda arm, p: arm.number()}
CONTACTS = pytest.mark.parametrize(
    "contacts", [[], [Infection("contact", 1, {"m": 1})]], ids=["alone", "with transmission"]
)


def assert_moments(model, outcome, mean, variance):
    draws = model.run(point=True, draws=DRAWS, people=STARTERS, threads=1).draws
    counts = STARTERS * draws[draws["outcome"] == outcome]["value"]
    squares = (counts - mean) ** 2
    assert counts.mean() == pytest.approx(mean, abs=4.5 * counts.sem())
    assert squares.mean() == pytest.approx(variance, abs=4.5 * squares.sem())


@CONTACTS
def test_arrivals_are_poisson(contacts):
    arrival = Arrival("arrival", lambda p: exp(2020 - p.time), {**ILL, "x": 0})
    outcomes = {"ill": lambda arm, p: arm.number(among=ILL)}
    model = study(arrival, Event("death", 0.5, {"alive": False}), *contacts, start=2020, outcomes=outcomes)
    left = STARTERS * 2 * (math.exp(-1.5) - math.exp(-3))
    assert_moments(model, "ill", left, left)


@CONTACTS
def test_births_and_deaths_make_a_branching_process(contacts):
    events = [Event("birth", 0.7, {"newborn": {"x": 0}}), Event("death", 0.4, {"alive": False}), *contacts]
    growth = math.exp(0.3 * 3)
    variance = STARTERS * (0.7 + 0.4) / 0.3 * growth * (growth - 1)
    assert_moments(study(*events, outcomes=ALIVE), "alive", STARTERS * growth, variance)


def test_children_and_newcomers_are_contacted_like_anyone_else():
    events = [
        Infection("contact", 1.5, lambda person, p, chance: {**ILL, "n": person.state == "well"}, when=ILL),
        Event("birth", 0.4, {"newborn": {"x": 0}}),
        Arrival("arrival", 0.5, {"x": 0}),
        Event("death", 0.5, {"alive": False}, when=ILL),
    ]

    def slopes(time, shares):
        well, ill, _ = shares
        infections = 1.5 * ill * well / (well + ill)
        return [0.4 * (well + ill) + 0.5 - infections, infections - 0.5 * ill, infections]

    well, ill, infections = solve_ivp(slopes, (0, 3), [0.7, 0.3, 0], rtol=1e-9).y[:, -1]

    def people(p, chance):
        return {"state": "ill" if chance("ill", 0.3) else "well", "x": 0}

    simulated(study(*events, people=people, outcomes=ALIVE), {"n": infections, "alive": well + ill}, people=4_000)


def test_newcomers_bring_their_age_and_their_clocks():
    def newcomer(p, chance):
        return {**ILL, "x": 0, "age": chance.draw("age", Uniform(20, 40)), "since": 1}

    sums = {"ages": lambda person, p: person.age, "clocks": lambda person, p: person.since}
    model = study(
        Arrival("arrival", 1, newcomer),
        Event("visit", After(1), {"n": 1}, when=ILL),
        Event("round", Every(1), {"m": 1}, when=ILL),
        attributes={**ATTRIBUTES, "age": Number(low=0)},
        people={"x": 0, "age": 0},
        sums=sums,
        outcomes={name: lambda arm, p, name=name: arm.number(name, among=ILL) for name in sums},
    )
    simulated(model, {"ages": 3 * 31.5, "clocks": 3 * 2.5, "n": 3, "m": 3}, people=1_000)


def test_a_child_takes_values_from_the_parent_as_they_were():
    """Generation k is born at the time k, and the parent's own `x` is spoilt by the birth."""

    def birth(person, p, chance):
        return {**ILL, "x": -1, "newborn": {"x": person.x + 1}}

    outcomes = {**ALIVE, "youngest": lambda arm, p: arm.number("w", among=WELL)}
    sums = {"w": lambda person, p: person.x + person.since}
    found = certain(study(Event("birth", After(1), birth, when=WELL), years=3.25, sums=sums, outcomes=outcomes))
    assert (found["alive"], found["youngest"]) == pytest.approx((4, 3.25))


def test_a_child_of_a_round_waits_for_the_next_one():
    found = certain(study(Event("birth", Every(1), {"newborn": {"x": 0}}), outcomes=ALIVE))
    assert found["alive"] == 8


def test_a_child_of_a_trigger_is_too_late_for_the_round_that_set_it_off():
    birth = Trigger("birth", lambda person, p: person.state == "ill" and person.x == 0, {"x": 1, "newborn": {"x": 1}})
    assert certain(study(Event("round", Every(5, start=1), {**ILL, "n": 1}, when=WELL), birth))["n"] == 1


def test_a_child_of_a_wait_of_no_time_is_too_late_for_the_round_that_began_it():
    bears = {"x": 1, "newborn": {"x": 1}}
    birth = Event("birth", After(0), bears, when=lambda person, p: person.state == "ill" and person.x == 0)
    assert certain(study(birth, Event("round", Every(5, start=1), {**ILL, "n": 1}, when=WELL)))["n"] == 1


def test_a_child_sees_the_population_as_it_was_before_the_instant_of_its_birth():
    def falls_ill(person, p, chance):
        return {**ILL, "n": p.population["ill"], "m": 1, **({"newborn": {"x": 1}} if person.x == 0 else {})}

    assert certain(study(Trigger("illness", WELL, falls_ill), sums={"ill": ILL})) == {"n": 0, "m": 2}


def test_siblings_and_parents_have_luck_of_their_own():
    """Each of the 8 people of a family is ill with the chance 1/2, so the count is binomial."""
    toss = Event("toss", Every(5, start=2.5), lambda person, p, chance: {"n": chance("ill", 0.5)})
    people = 8 * STARTERS
    assert_moments(study(Event("birth", Every(1), {"newborn": {"x": 0}}), toss), "n", people / 2, people / 4)


def test_an_arm_with_more_births_keeps_the_families_of_the_others():
    events = [
        Event("birth", lambda person, p: p.fertility if person.x else 0.5, lambda person, p, chance: _child(person)),
        Event("illness", 1, {**ILL, "n": 1}, when=WELL),
        Arrival("arrival", 0.5, {"x": 0}),
    ]

    def people(p, chance):
        return {"x": chance.choose("x", {1.0: 0.5}, otherwise=0.0)}

    model = study(*events, people=people, parameters={"fertility": 0.5}, arms={"a": {}, "b": {"fertility": 0.9}})
    differs = model.list_people(point=True, people=200).groupby("x")["differs"].mean()
    np.testing.assert_array_equal(differs > 0, [False, True])


def _child(parent):
    return {"newborn": {"x": parent.x}}
