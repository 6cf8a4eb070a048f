"""The expected engine refuses what it cannot follow, by name, and only where that is really used."""

import math

import pandas as pd
import pytest

from microsim import (
    Advance,
    After,
    Apply,
    Beta,
    Clock,
    Event,
    Infection,
    Number,
    Record,
    Start,
    StateModel,
    Study,
    Trigger,
    Uniform,
    steps,
)
from microsim.errors import NoOdeError
from tests.microsim.states.checks import exact

ILLNESS = Event("illness", 0.5, {"state": "ill", "n": 1, "since": 0}, when={"state": "well"})
ATTRIBUTES = {"state": ["well", "ill", "lost"], "since": Clock(), "frailty": Number(0, 1)}


def study(*events, sums=None, **changes):
    declared = {
        "attributes": ATTRIBUTES,
        "people": {"state": "well", "frailty": Beta(2, 3)},
        "stages": [Advance(2)],
        "outcomes": {"n": lambda arm, p: arm.count("n")},
        **changes,
    }
    return Study(StateModel([ILLNESS, *events], tallies=["n", "m"], sums=sums or {}), per=1, **declared)


def draws(person, p, chance):
    return {"m": chance.draw("dose", Uniform(0, 1))}


def sorted_by_frailty(p, chance):
    frailty = chance.draw("frailty", Beta(2, 3))
    return {"state": "ill" if frailty > 0.5 else "well", "frailty": frailty}


@pytest.mark.parametrize(
    ("refused", "message"),
    [
        (study(Event("cure", After(0.5), {"state": "well"}, when={"state": "ill"})), 'wait of "cure".*{"cure": '),
        (study(Event("e", lambda person, p: person.frailty, {"m": 1})), 'number "frailty", which the rate of "e"'),
        (study(Event("e", lambda person, p: steps(person.since, [1], [1, 2]), {"m": 1})), 'clock "since".*{"since": '),
        (study(Event("e", 1, {"m": 1}, when=lambda person, p: person.since > 1)), 'clock "since"'),
        (study(Event("e", 1, lambda person, p, chance: {"m": chance("c", person.frailty)})), 'the effect of "e"'),
        (study(Event("e", 1, lambda person, p, chance: {"m": person.since})), 'the tally "m"'),
        (study(Event("e", 1, draws)), 'number "dose" that each person draws.*--engine people'),
        (study(Infection("e", lambda person, p: person.frailty, {"m": 1})), 'the rate of "e"'),
        (study(Trigger("t", lambda person, p: person.state == "ill" and person.since >= 1, {"state": "lost"})), '"t"'),
        (study(stages=[Apply(lambda person, p, chance: {"m": person.frailty}), Advance(1)]), 'the tally "m"'),
        (study(sums={"load": lambda person, p: person.frailty}), 'the measure of "load"'),
        (study(outcomes={"n": lambda arm, p: arm.count("n", among=lambda person, p: person.since < 1)}), "among"),
        (study(people=sorted_by_frailty), '"frailty".*the sampling of people'),
    ],
)
def test_what_the_ode_cannot_follow_is_refused_by_name(refused, message):
    with pytest.raises(NoOdeError, match=message):
        exact(refused)


@pytest.mark.parametrize(
    "event",
    [
        Event("cure", After(0.5), {"state": "well"}, when={"state": "lost"}),
        Event("cure", After(0.5), {"state": "well"}, when=lambda person, p: p.on),
        Event("e", lambda person, p: p.on * person.frailty, {"m": 1}),
        Event("e", lambda person, p: person.frailty * p.population["lost"], {"m": 1}),
        Event("e", 1, lambda person, p, chance: {"m": person.since} if person.state == "lost" else None),
        Event("e", 1, lambda person, p, chance: {"frailty": person.frailty * chance.draw("d", Uniform(0, 1))}),
    ],
)
def test_what_is_never_used_or_never_read_is_no_obstacle(event):
    found = exact(study(event, sums={"lost": {"state": "lost"}}, parameters={"on": 0}))
    assert found.summary["mean"][0] == pytest.approx(1 - math.exp(-1))


def test_a_sum_that_an_earlier_stage_does_not_measure_is_no_obstacle():
    early = Record(lambda now, p: {"early": now.count("n")})
    sums = {"load": lambda person, p: person.frailty if p.on else 1}
    stages = [Advance(2, given={"on": 1}), early, Advance(3)]
    found = exact(study(sums=sums, parameters={"on": 0}, stages=stages, outcomes={"n": lambda arm, p: p.early}))
    assert found.summary["mean"][0] == pytest.approx(1 - math.exp(-1))


def test_too_many_states_have_no_ode(monkeypatch):
    monkeypatch.setattr("microsim.states.state_space.MAX_STATES", 1)
    with pytest.raises(NoOdeError, match="--engine people"):
        exact(study())


@pytest.mark.parametrize("stages", [lambda p: [Start(p.t), Advance(5)], lambda p: [Advance(p.t)]])
@pytest.mark.parametrize("people", [{"state": "well", "age": 3}, pd.DataFrame({"state": ["well"], "age": [3]})])
def test_exact_ages_need_certain_stages(stages, people):
    attributes = {"state": ["well", "ill"], "since": Clock(), "age": Number(0)}
    people = people.assign(since=0) if isinstance(people, pd.DataFrame) else people
    with pytest.raises(NoOdeError, match="same in every draw"):
        study(attributes=attributes, people=people, stages=stages, parameters={"t": Uniform(1, 2)}).run(
            engine="expected", draws=2
        )
