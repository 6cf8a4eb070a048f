"""Each mistake in a model with history has one message, which names the event."""

import pandas as pd
import pytest

from microsim import (
    Advance,
    After,
    Apply,
    Arrival,
    Births,
    Event,
    Every,
    Infection,
    InputError,
    Normal,
    Number,
    Steady,
    Trigger,
    Uniform,
    log,
)
from tests.microsim.states.checks import certain, simulated
from tests.microsim.states.histories import ATTRIBUTES, ILL, WELL, study, with_x

COUNT = {"n": 1}


def run(*events, **changes):
    declared = {
        "attributes": {**ATTRIBUTES, "x": Number(0, 1)},
        "people": with_x(Uniform(0, 1)),
        "parameters": {"low": Uniform(-2, 1)},
        **changes,
    }
    return study(*events, **declared).run(point=True, draws=1, people=50)


MISTAKES = {
    "a fixed wait": (Event("e", After(-1), COUNT), 'the wait of "e" is -1'),
    "an uncertain wait": (Event("e", After("low"), COUNT), r'the wait of "e" is -0\.5'),
    "a personal wait": (Event("e", After(lambda person, p: person.x - 0.5), ILL, when=WELL), 'the wait of "e" is -'),
    "a drawn wait": (Event("e", After(Normal(0.5, 1)), ILL, when=WELL), 'the wait of "e" is -'),
    "a later wait": (
        Event("e", After(lambda person, p: 1 - 2 * person.since), COUNT),
        'the wait of "e" is -1.* time 1',
    ),
    "a missing wait": (Event("e", After(lambda person, p: None), COUNT), 'the wait of "e".*returned nothing'),
    "an unknown wait": (Event("e", After("lo"), COUNT), 'the wait of "e".*unknown parameter "lo"'),
    "a wait's spread": (
        Event("e", After(lambda person, p: Normal(9, person.x - 0.5)), COUNT),
        '"e".*the sd of normal is -',
    ),
    "no time between rounds": (Event("e", Every(0), COUNT), 'the time between the rounds of "e" is 0'),
    "an uncertain schedule": (Event("e", Every("low"), COUNT), r'the rounds of "e" is -0\.5'),
    "a personal schedule": (Event("e", Every(lambda person, p: person.x), COUNT), 'the schedule of "e"'),
    "a fixed number": (Event("e", 1, {"x": 2}), 'x, as "e" sets it, is 2'),
    "an uncertain number": (Event("e", 1, lambda person, p, chance: {"x": p.low}), r'x, as "e" sets it, is -0\.5'),
    "a growing number": (Event("e", 1, lambda person, p, chance: {"x": person.x + 0.1}), r'x, as "e" sets it, is 1\.'),
    "a missing number": (Event("e", 1, lambda person, p, chance: {"x": log(-person.x)}), 'x, as "e" sets it, is nan'),
    "a word for a number": (Event("e", 1, {"x": "high"}), '"e".*x is a number'),
    "a distribution for a number": (Event("e", 1, {"x": Uniform(0, 1)}), '"e".*chance.draw'),
    "a negative clock": (Event("e", 1, {"since": -1}), 'since, as "e" sets it, is -1'),
    "a trigger's number": (Trigger("e", WELL, {**ILL, "x": 2}), 'x, as "e" sets it, is 2'),
    "a child's number": (Event("e", 1, {"newborn": {"x": 2}}), 'x, as "e" sets it, is 2'),
    "a child without a number": (Event("e", 1, {"newborn": {}}), '"e".* no x'),
    "a child that is no dict": (Event("e", 1, {"newborn": True}), '"e".*needs a dict'),
    "a newcomer's number": (Arrival("e", 1, {"x": 2}), '"e": x .* outside its range'),
    "a negative arrival rate": (Arrival("e", "low", {"x": 0}), r'the rate of "e" is -0\.5'),
    "a falling arrival rate": (Arrival("e", lambda p: 2 - p.time, {"x": 0}), 'the rate of "e" is -.* time 2'),
    "a personal chance": (Event("e", 1, lambda person, p, chance: {"n": chance("c", person.since)}), '"c" is [12]'),
    "a personal rate": (Event("e", lambda person, p: person.x - 0.5, COUNT), 'the rate of "e" is -'),
    "a rate of a clock": (Event("e", lambda person, p: 2 - person.since, COUNT), 'the rate of "e" is -.* time 2'),
    "a rate of a clock and a number": (
        Event("e", lambda person, p: 2 + person.x - person.since, COUNT),
        r'the rate of "e" is -.* time 2\.',
    ),
    "a contact rate": (Infection("e", lambda person, p: 2 - person.since, COUNT), 'the rate of "e" is -.* time 2'),
    "a wait of no time": (Event("e", After(0), COUNT), '"e" happens again and again in no time'),
    "ever shorter waits": (
        Event("e", After(lambda person, p: person.x), lambda person, p, chance: {"x": person.x / 2}),
        '"e" happens again and again in no time',
    ),
    "an endless hazard": (Event("e", lambda person, p: 1 / person.since, COUNT), '"e"'),
    "a trigger on a clock": (Trigger("e", lambda person, p: person.since >= 1, COUNT), '"e" would fire for ever'),
    "a trigger that resets": (Trigger("e", lambda person, p: person.since > 0, {"since": 0}), '"e".*(ever|no time)'),
    "a newborn's wait": (Event("e", After(0), {**ILL, "newborn": {"x": 0}}, when=WELL), '"e".*(at once|no time)'),
    "a newborn's trigger": (Trigger("e", WELL, {**ILL, "newborn": {"x": 0}}), '"e".*(at once|no time)'),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_in_an_event_is_named(mistake):
    event, message = MISTAKES[mistake]
    with pytest.raises(InputError, match=message):
        run(event)


@pytest.mark.parametrize(
    ("events", "changes", "message"),
    [
        pytest.param([], {"people": with_x(Uniform(0, 2))}, r"x .*is 1\.", id="a starter's number"),
        pytest.param(
            [], {"stages": [Apply({"x": 2}), Advance(1)]}, "x, as an Apply stage sets it, is 2", id="an applied number"
        ),
        pytest.param(
            [Event("there", After(0), ILL, when=WELL), Trigger("back", ILL, WELL)],
            {},
            '"there" happens again and again in no time',
            id="a loop through a trigger",
        ),
        pytest.param(
            [Event("e", After(0), {"alive": False})],
            {"births": Births({"x": 0})},
            '"e" happens again and again in no time',
            id="replacements who die at once",
        ),
        pytest.param(
            [Event("e", After(1), COUNT)],
            {"stages": [Steady(), Advance(1)]},
            "Steady solves the ODE.*burn_in",
            id="no burn-in",
        ),
        pytest.param(
            [Event("e", After(1), COUNT)],
            {"stages": [Steady(burn_in=-1), Advance(1)]},
            "burn_in.* is -1",
            id="a negative burn-in",
        ),
    ],
)
def test_a_mistake_elsewhere_is_named(events, changes, message):
    with pytest.raises(InputError, match=message):
        run(*events, **changes)


def test_a_number_in_a_table_must_be_in_its_range():
    with pytest.raises(InputError, match="since"):
        certain(study(), population=pd.DataFrame({"state": "well", "x": [0.0, 1.0], "since": [0.0, -1.0]}))


@pytest.mark.parametrize(
    ("rate", "episodes"),
    [(lambda person, p: 2 - person.since, 1.875), (lambda person, p: 2 + person.x - person.since, 2.625)],
)
@pytest.mark.parametrize("leaves", [ILL, {"alive": False}])
def test_a_rate_may_turn_negative_once_everyone_has_left_its_state(rate, episodes, leaves):
    events = [Event("e", rate, COUNT, when=WELL), Event("leave", After(1.5), leaves, when=WELL)]
    simulated(study(*events, years=5, people=with_x(Uniform(0, 1))), {"n": episodes}, people=300)


def test_a_rate_may_turn_negative_at_a_reading_that_resets_keep_its_clock_from():
    events = [Event("e", lambda person, p: 1 - person.since, COUNT), Event("reset", Every(1), {"since": 0})]
    simulated(study(*events), {"n": 1.5}, people=1_000)


def test_a_wait_or_a_number_that_nobody_comes_to_is_not_judged():
    events = [
        Event("e", After(lambda person, p: person.x - 0.5), {**ILL, "n": 1}, when=lambda person, p: person.x > 0.75),
        Event("f", 1, lambda person, p, chance: {"x": person.x - 0.5} if 0.5 < person.x < 0.75 else None),
    ]
    attributes = {**ATTRIBUTES, "x": Number(0, 1)}
    model = study(*events, years=0.5, attributes=attributes, people=with_x(Uniform(0, 1)))
    simulated(model, {"n": 0.25}, people=1_000)
