"""Waits, schedules, Markov cycles, and the order of what happens at one instant."""

import math

import numpy as np
import pytest
from scipy import stats

from microsim import Advance, After, Apply, Event, Every, Gamma, Part, Start, Trigger, Uniform, Weibull
from tests.microsim.states.checks import certain, simulated
from tests.microsim.states.histories import CURED, ILL, WELL, study, with_x

STARTS = pytest.mark.parametrize("start", [0, 2019.3])


def history(*events, start=0, **changes):
    """One person's events, with the years since the start."""
    listed = study(*events, start=start, **changes).list_people(point=True, people=1)
    return [(round(time - start, 6), event) for time, event in zip(listed["time"], listed["event"])]


def times(*events, **changes):
    return [time for time, event in history(*events, **changes) if event == "it"]


@pytest.mark.parametrize(
    ("years", "ended_by_1"),
    [
        pytest.param(Gamma(mean=1, sd=0.5), stats.gamma.cdf(1, 4, scale=0.25), id="drawn"),
        pytest.param(lambda person, p: Weibull(shape=p.shape, scale=2), 1 - math.exp(-(0.5**1.5)), id="uncertain"),
        pytest.param(lambda person, p: 4 * person.x, 0.25, id="personal"),
        pytest.param(lambda person, p: Uniform(0, 1 + person.x), math.log(2), id="drawn and personal"),
    ],
)
def test_a_wait_has_its_distribution(years, ended_by_1):
    wait = Event("it", After(years), {**ILL, "n": 1}, when=WELL)
    model = study(wait, years=1, people=with_x(Uniform(0, 1)), parameters={"shape": Uniform(1, 2)})
    simulated(model, {"n": ended_by_1}, people=3_000)


def test_a_wait_that_begins_again_is_drawn_again():
    """Uniform waits renew e^t - 1 times by a time t up to 1. With one draw for life the mean would be infinite."""
    simulated(study(Event("it", After(Uniform(0, 1)), {"n": 1}), years=1), {"n": math.e - 1})


def test_a_wait_that_was_cancelled_is_drawn_again():
    events = [
        Event("it", After(Uniform(0, 2)), {**CURED, "n": 1}, when=WELL),
        Event("interruption", Every(1), ILL, when=WELL),
        Trigger("return", ILL, WELL),
    ]
    simulated(study(*events), {"n": 1 - 0.5**3})


def test_a_rate_competes_with_a_wait():
    events = [Event("cure", After(0.5), {**CURED, "n": 1}, when=WELL), Event("loss", 1, ILL, when=WELL)]
    simulated(study(*events), {"n": math.exp(-0.5)})


@STARTS
def test_a_wait_begins_when_a_clock_or_the_time_makes_its_condition_true(start):
    by_clock = Event("it", After(0.5), {"n": 1}, when=lambda person, p: 1 <= person.since < 2.2)
    by_time = Event("it", After(0.5), {"n": 1}, when=lambda person, p: start + 1 <= p.time < start + 2.2)
    assert times(by_clock, start=start) == times(by_time, start=start) == [1.5, 2]


def test_a_wait_is_settled_when_it_begins():
    wait = Event("it", After(lambda person, p: person.x), {"n": 1})
    assert times(wait, Event("change", After(0.5), {**ILL, "x": 0.8}, when=WELL), people={"x": 1}) == [1, 1.8, 2.6]


def test_a_wait_is_cancelled_by_an_instant_in_which_its_condition_fails():
    wait, back = Event("it", After(1.2), {"n": 1}, when=WELL), Trigger("return", ILL, WELL)
    assert times(wait, back, Event("leave", Every(5, start=1), ILL)) == [2.2]
    assert times(wait, back, stages=[Advance(1), Apply(ILL), Advance(3)]) == [2.2]
    assert times(wait, stages=[Advance(1), Apply(ILL), Apply(WELL), Advance(3)]) == [2.2]


def test_a_wait_goes_on_through_changes_that_keep_its_condition():
    wait = Event("it", After(1.2), {"n": 1}, when={"state": ["well", "ill"]})
    assert times(wait, Event("illness", After(1), ILL, when=WELL)) == [1.2, 2.4]
    assert times(wait, stages=[Advance(1), Apply(ILL), Advance(3)]) == [1.2, 2.4]
    assert times(wait, stages=[Advance(1), Part(), Advance(3)]) == [1.2, 2.4]


@STARTS
def test_a_schedule_runs_from_its_start_until_before_its_end(start):
    def rounds(every, **changes):
        return times(Event("it", every, {"n": 1}), start=start, **changes)

    assert rounds(Every(1)) == [0, 1, 2]
    assert rounds(Every(0.1, start=start + 0.7, end=start + 1)) == [0.7, 0.8, 0.9]
    assert rounds(Every(1, start=start - 10.25)) == [0.75, 1.75, 2.75]
    assert rounds(Every(1, half_cycle=True)) == [0.5, 1.5, 2.5]
    assert rounds(Every("gap"), parameters={"gap": Uniform(1, 1.5)}) == [0, 1.25, 2.5]
    assert rounds(Every(1), stages=[Start(start), Advance(start + 1), Apply(ILL), Advance(start + 2)]) == [0, 1]
    assert rounds(Every(1), stages=[Start(start - 0.5), Advance(start), Part(), Advance(start + 2)]) == [0.5, 1.5]


@STARTS
def test_at_one_instant_triggers_come_first_and_then_events_as_declared(start):
    wait = Event("wait", After(0.3), {**ILL, "n": 1}, when=lambda person, p: person.state == "well" and person.x < 9)
    schedule = Event("round", Every(5, start=start + 0.1 + 0.2), {"m": 1})
    triggers = [
        Trigger("set off", ILL, CURED),
        Trigger("due", lambda person, p: person.since >= 0.3 and person.x == 0, {"x": 1}),
    ]
    for events, order in ([wait, schedule], "due,wait,set off,round"), ([schedule, wait], "due,round,wait,set off"):
        assert history(*events, *triggers, start=start) == [(0.3, name) for name in order.split(",")]


def test_a_round_reaches_whoever_meets_its_condition_when_its_turn_comes():
    illness, visit = Event("illness", After(1), ILL, when=WELL), Event("it", Every(1), {"n": 1}, when=ILL)
    assert times(illness, visit) == [1, 2]
    assert times(visit, illness) == [2]


def test_of_two_waits_that_end_together_the_first_cancels_the_second():
    events = [Event(name, After(1), {"state": name}, when=WELL) for name in ("ill", "cured")]
    assert history(*events) == [(1, "ill")]
    assert history(*events[::-1]) == [(1, "cured")]


def test_an_effect_reads_the_old_values_and_tallies_who_the_person_was():
    swap = Event("swap", Every(5, start=1), lambda person, p, chance: {"x": person.since, "since": person.x, "n": 1})
    outcomes = {
        "as_before": lambda arm, p: arm.count("n", among=lambda person, p: person.x == 7 and person.since == 1),
        "final_x": lambda arm, p: arm.number("of x"),
        "final_since": lambda arm, p: arm.number("of since"),
    }
    sums = {"of x": lambda person, p: person.x, "of since": lambda person, p: person.since}
    found = certain(study(swap, people={"x": 7}, sums=sums, outcomes=outcomes))
    assert found == pytest.approx({"n": 1, "m": 0, "as_before": 1, "final_x": 1, "final_since": 9})


@pytest.mark.parametrize("half_cycle", [False, True])
def test_markov_cycles_follow_the_powers_of_their_matrix(half_cycle):
    matrix, cycles = np.array([[0.7, 0.2, 0.1], [0.3, 0.4, 0.3], [0, 0, 1]]), 6

    def cycle(person, p, chance):
        row = matrix[["well", "ill", "cured"].index(person.state)]
        return {"state": chance.choose("to", dict(zip(["well", "ill", "cured"], row))), "n": person.state == "ill"}

    outcomes = {"years": lambda arm, p: arm.person_years(among=ILL), "ill": lambda arm, p: arm.number(among=ILL)}
    model = study(Event("cycle", Every(0.5, half_cycle=half_cycle), cycle), start=2020, outcomes=outcomes)
    ill = np.array([np.linalg.matrix_power(matrix, k)[0, 1] for k in range(cycles + 1)])
    by_cycle = (ill[:-1] + ill[1:]) / 2 if half_cycle else ill[1:]
    simulated(model, {"years": 0.5 * by_cycle.sum(), "ill": ill[-1], "n": ill[:-1].sum()})
