"""Schedules in the expected engine, against matrix powers, sums by hand and closed forms."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

from microsim import (
    Advance,
    Apply,
    Births,
    Event,
    Every,
    Infection,
    ModelError,
    Number,
    Record,
    Start,
    StateModel,
    Steady,
    Study,
    Trigger,
    Uniform,
)
from microsim.errors import NoOdeError
from tests.microsim.states.ode_checks import by_draw, means

WELL, ILL, GONE = ({"state": state} for state in ("well", "ill", "gone"))


def study(events, stages, outcomes=None, births=None, **changes):
    model = StateModel(events, births=births, tallies=["n", "m"], sums={"ill": ILL})
    declared = {"attributes": {"state": ["well", "ill", "gone"]}, "people": WELL, **changes}
    outcomes = outcomes or {"n": lambda arm, p: arm.count("n")}
    return Study(model, stages=stages, outcomes=outcomes, per=1, **declared)


def half(changes):
    return lambda person, p, chance: changes if chance("half", 0.5) else None


@pytest.mark.parametrize(
    ("every", "stages", "rounds"),
    [
        (Every(1), [Advance(5)], 5),
        (Every(0.1), [Start(2020), Advance(2020.3)], 3),
        (Every(0.1), [Advance(0.3), Advance(0.7), Advance(0.7)], 7),
        (Every(1), [Advance(5 + 3e-10)], 6),
        (Every(1, half_cycle=True), [Advance(4.5)], 4),
        (Every(1, start=-2.5, end=2.5), [Advance(9)], 2),
        (Every(1, start=20), [Advance(9)], 0),
        (Every(2), [Start(1), Advance(4), Record(lambda now, p: {"x": now.count("n")}), Advance(9)], 2),
    ],
)
def test_an_advance_holds_the_round_at_its_start_and_not_that_at_its_end(every, stages, rounds):
    assert means(study([Event("round", every, {"n": 1})], stages))["n"] == pytest.approx(rounds)


@pytest.mark.parametrize("stages", [[Advance(4)], [Advance(2), Advance(4)]])
def test_a_round_is_counted_from_its_time_and_seen_only_after_it(stages):
    outcomes = {
        **{f"ill_{at}": lambda arm, p, at=at: arm.number("ill", at=at) for at in (0, 2, 4)},
        "before": lambda arm, p: arm.count("n", 0, 2),
        "from": lambda arm, p: arm.count("n", 2, 2.5),
        "rate": lambda arm, p: arm.rate("n", at=2, window=0.5),
    }
    found = means(study([Event("round", Every(1), half({**ILL, "n": 1}), when=WELL)], stages, outcomes))
    wanted = {"ill_0": 0.5, "ill_2": 0.75, "ill_4": 0.9375, "before": 0.75, "from": 0.125, "rate": 0.25}
    assert found == pytest.approx(wanted)


def test_rounds_and_rates_together_with_uncertain_times():
    events = [
        Event("illness", 0.7, ILL, when=WELL),
        Event("screening", Every("period", start="first", end="last"), half({**WELL, "n": 1}), when=ILL),
    ]
    parameters = {"period": Uniform(0.3, 2), "first": Uniform(-1, 3), "last": Uniform(4, 8)}
    drawn, found = by_draw(study(events, [Advance(6)], parameters=parameters), 12)
    for draw, values in drawn.iterrows():
        times = np.arange(values["first"], min(values["last"], 6), values["period"])
        ill = cured = 0.0
        for gap in np.diff(times[times >= 0], prepend=0):
            ill = (np.array([1 - ill, ill]) @ expm(np.array([[-0.7, 0.7], [0, 0]]) * gap))[1] / 2
            cured += ill
        assert found["n"][draw] == pytest.approx(cured, rel=1e-5)


def test_one_instant_has_triggers_then_each_schedule_with_its_triggers_then_what_holds_just_after():
    def step(before, after):
        return {"when": {"step": before}, "effect": {"step": after}}

    events = [
        Trigger(
            "later",
            lambda person, p: p.time > 1 and person.step < 9,
            lambda person, p, chance: {"step": 9, "n": person.step},
        ),
        Event("first", Every(0.1, start=0.7), **step(1, 2)),
        Event("second", Every(5, start=1), **step(3, 4)),
        Event("too early", Every(1), **step(5, 6)),
        Event("third", Every(1), **step(4, 5)),
        Trigger("set off", **step(2, 3)),
        Trigger("opens", lambda person, p: p.time >= 1 and person.step == 0, {"step": 1}),
    ]
    model = StateModel(events, tallies=["n"])
    assert means(Study(model, attributes={"step": range(10)}, people={"step": 0}, stages=[Advance(2)], per=1))["n"] == 5


def test_everyone_in_an_instant_sees_the_population_as_it_was_before():
    def looks(person, p, chance):
        return {"n": p.population["ill"]}

    events = [Event("illness", Every(1), half(ILL)), Event("look", Every(1), looks)]
    assert means(study(events, [Advance(3)]))["n"] == pytest.approx(0 + 0.5 + 0.75)


def test_deaths_in_a_round_are_replaced_and_the_newborns_meet_the_triggers():
    events = [
        Event("cull", Every(1), half({"alive": False})),
        Trigger("greeting", GONE, {**ILL, "n": 1}),
    ]
    outcomes = {
        "n": lambda arm, p: arm.count("n"),
        "alive": lambda arm, p: arm.number(),
        "ill": lambda arm, p: arm.number("ill"),
    }
    assert means(study(events, [Advance(3)], outcomes, Births(GONE))) == pytest.approx(
        {"n": 1.5, "alive": 1, "ill": 0.875}
    )


def test_a_chance_need_be_valid_only_in_the_rounds():
    def leaves(person, p, chance):
        return {**GONE, "n": p.time} if chance("leaves", 1 / (4 - p.time)) else None

    events = [Event("round", Every(1), leaves, when=WELL)]
    assert means(study(events, [Advance(4)]))["n"] == pytest.approx(1.5)
    with pytest.raises(ModelError, match=r'probability of "leaves" is 2 at time 3\.5'):
        means(study([Event("round", Every(0.5), leaves, when=WELL)], [Advance(4)]))


def test_an_arm_replays_the_comparator_with_its_own_rounds():
    events = [
        Infection("contact", 1, {"n": 1}, when=ILL),
        Event("illness", Every("period"), half(ILL)),
    ]
    outcomes = {"n": lambda arm, p: arm.direct.count("n"), "ill": lambda arm, p: arm.direct.number("ill")}
    arms = {"yearly": {}, "twice": {"period": 0.5}}
    found = means(study(events, [Advance(2)], outcomes, parameters={"period": 1}, arms=arms))
    assert found == pytest.approx({"n": 0.5 + 0.75, "ill": 1 - 0.5**4})


def test_a_round_reaches_just_those_of_some_ages():
    events = [Event("visit", Every(1, start=0.3), {"n": 1}, when=lambda person, p: person.age < 2.4)]
    aged = {"attributes": {"state": ["well", "ill"], "age": Number(0)}}
    aged["people"] = lambda p, chance: {**WELL, "age": chance.number("age", [0, 10])}
    found = means(study(events, [Advance(3)], births=Births(rate=1), **aged))
    assert found["n"] == pytest.approx((2.1 + 1.1 + 0.1) / 10 + 0.3 + 1.3 + 2.3)


@pytest.mark.parametrize(
    "changes",
    [
        {"stages": [Advance(3)], "outcomes": {"r": lambda arm, p: arm.rate("n", at=1.5)}},
        {"stages": [Advance(3)], "outcomes": {"r": lambda arm, p: arm.rate("m", at=1.5)}},
        {"stages": [Advance(3), Record(lambda now, p: {"r": now.rate("m")}), Advance(4)]},
    ],
)
def test_what_a_round_tallies_or_sets_off_has_no_rate(changes):
    events = [Event("round", Every(1), {**ILL, "n": 1}), Trigger("cure", ILL, {**WELL, "m": 1})]
    with pytest.raises(ModelError, match="has no rate"):
        means(study(events, **changes))


EPIDEMIC = [Infection("contact", 4, ILL, when=ILL), Event("recovery", 1, WELL, when=ILL)]
R0 = Record(lambda now, p: {"r0": now.reproduction_number})


def screened(every, stages, **changes):
    events = [*EPIDEMIC, Event("screening", every, half({**WELL, "n": 1}), when=ILL)]
    return study(events, stages, people=ILL, parameters={"t": Uniform(-1, 0)}, **changes)


@pytest.mark.parametrize("every", [Every(1), Every(1, start=-3), Every(1, start="t")])
@pytest.mark.parametrize("stages", [[Steady(), Advance(1)], [Apply({}), R0, Advance(1)]])
def test_a_running_schedule_has_no_steady_state_or_reproduction_number(every, stages):
    with pytest.raises(NoOdeError, match='the schedule of "screening" is running'):
        by_draw(screened(every, stages), 2)


def test_a_schedule_may_begin_when_a_steady_state_ends():
    outcomes = {"n": lambda arm, p: arm.count("n"), "r0": lambda arm, p: p.r0}
    found = means(screened(Every(1, start=0), [Steady(), R0, Advance(1.5)], outcomes=outcomes))
    assert found == pytest.approx({"n": 0.375 + 0.375 / (1 + math.exp(-3)), "r0": 4}, rel=1e-5)
