from dataclasses import replace

import numpy as np
import pytest

from microsim import (
    Advance,
    Apply,
    Births,
    Event,
    Infection,
    Part,
    Propensity,
    StateModel,
    Steady,
    Study,
    averted,
    exp,
    where,
)
from tests.microsim.states.checks import agree, exact


def infect(person, p, chance):
    if person.state != "ill" and chance("takes", 0.5):
        return {"state": "ill", "cases": 1}


def newborn(p, chance):
    return {"state": "immune" if chance("exposed", 1 - exp(-p.population["contact"])) else "well"}


EVENTS = [
    Infection("contact", 3, infect, when={"state": "ill"}),
    Event("cure", lambda person, p: where(p.time >= 2, p.later_cure, 1), {"state": "well"}, when={"state": "ill"}),
    Event("pain", "pain_rate", {"pains": 1}, when={"state": "ill"}),
    Event("death", 0.1, {"alive": False}),
]
STUDY = Study(
    StateModel(EVENTS, births=Births(newborn), tallies=["cases", "pains"]),
    attributes={"state": ["well", "ill", "immune"]},
    people={"state": "ill"},
    parameters={"later_cure": 1, "pain_rate": 1},
    arms={"usual": {}, "same": {}, "painless": {"pain_rate": 0.5}, "faster": {"later_cure": 1.3}},
    stages=[Steady(), Part(), Advance(4)],
    outcomes={
        "cases": lambda arm, p: arm.count("cases"),
        "pains": lambda arm, p: arm.count("pains"),
        "cases_averted": averted("cases"),
        "pains_averted": averted("pains"),
        "pains_averted_directly": lambda arm, p: arm.comparator.pains - arm.direct.pains,
        "replayed": lambda arm, p: arm.direct.cases,
    },
    size=1_500,
    per=1,
)


@pytest.fixture(scope="module")
def events():
    return STUDY.list_people(point=True)


def test_identical_arms_give_identical_histories(events):
    assert events["in[usual]"].equals(events["in[same]"]) and {"birth", "contact", "death"} <= set(events["event"])


def test_arms_agree_exactly_until_they_part(events):
    differing = events[events["in[usual]"] != events["in[faster]"]]
    assert 2 < differing["time"].min() < 2.1


def test_a_change_that_leaves_transmission_alone_leaves_every_other_event_alone(events):
    assert set(events.loc[events["in[usual]"] != events["in[painless]"], "event"]) == {"pain"}


def test_the_list_adds_up_and_every_source_was_infectious(events):
    usual = events[events["in[usual]"] == 1]
    assert usual["cases"].sum() == round(STUDY.run(point=True).outcome("cases")["usual"][0] * 1_500)
    for case in usual[usual["cases"] == 1].sample(100, random_state=0).itertuples():
        history = usual[usual["id"] == case.infected_by]
        before, after = history[history["time"] < case.time], history[history["time"] > case.time]
        assert before["state"].tolist()[-1:] in ([], ["ill"]) and "dies" not in set(before["change"])
        assert not after["change"].head(1).str.contains("-> ill").any()


def test_threads_the_order_of_events_and_an_unrelated_event_change_nothing():
    wanted = STUDY.run(point=True, draws=70, threads=1).draws
    model = replace(STUDY.model, events=[Event("hiccup", 2, None), *EVENTS[::-1]])
    assert STUDY.extend(model=model).run(point=True, draws=70, threads=3).draws.equals(wanted)


def test_births_in_one_arm_shift_nobody_elses_numbers():
    study = Study(
        StateModel(
            [Event("death", 0.2, {"alive": False, "deaths": 1})], births=Births(rate="births"), tallies=["deaths"]
        ),
        attributes={"any": bool},
        parameters={"births": 0.1},
        arms={"few": {}, "many": {"births": 0.4}},
        stages=[Advance(3)],
    )
    events = study.list_people(people=1_000)
    assert events.loc[events["differs"], "id"].str.startswith("born-").all() and not events["differs"].all()
    assert events.query("event == 'birth'")[["in[few]", "in[many]"]].sum().tolist() == pytest.approx(
        [300, 1_200], abs=1
    )


@pytest.mark.parametrize("engine", ["people", "expected"])
def test_a_replay_reproduces_the_comparator_and_leaves_only_direct_effects(engine):
    results = STUDY.run(point=True, draws=3, engine=engine)
    assert results.outcome("replayed")["usual"].equals(results.outcome("cases")["usual"])
    total, direct = (results.outcome(name) for name in ("pains_averted", "pains_averted_directly"))
    assert direct["painless"].tolist() == pytest.approx(total["painless"].tolist(), rel=1e-6)
    assert np.all((direct["faster"] > 0) & (direct["faster"] < total["faster"]))


def test_the_engines_agree_on_the_direct_effect():
    wanted = exact(STUDY).summary.query("arm == 'faster'").set_index("outcome")["mean"]
    agree(STUDY, wanted[["cases", "replayed", "pains_averted_directly"]].to_dict(), people=6_000, arms=["faster"])


def survey(person, p, chance):
    return {"found": chance("test", 0.5)}


def surveys(**arms):
    """Each arm has its rounds, by year. A survey's own tally is read only in the last year."""
    study = Study(
        StateModel([], tallies=["found", "leaflets"]),
        attributes={"anyone": bool},
        parameters={"plan": "none"},
        arms={arm: {"plan": arm} for arm in arms},
        stages=lambda p: [*(s for year, tree in arms[p.plan] for s in (Advance(year), Apply(tree))), Advance(9)],
        outcomes={"found": lambda arm, p: arm.count("found", 2, 9)},
        per=1_000,
    )
    return study.run(point=True, draws=5, people=1_000).outcome("found").round(6)


@pytest.mark.parametrize(
    "rounds",
    [
        [(1, {"leaflets": 1}), (2, survey)],
        [(2, {"leaflets": 1}), (2, survey)],
        [(1, survey), (2, survey)],
        [(3, survey)],
        [(2, lambda person, p, chance: {"leaflets": chance("test", 0.5)}), (2, survey)],
    ],
    ids=["leaflets before", "leaflets with it", "an earlier survey", "a later survey", "another test with it"],
)
def test_a_round_keeps_its_luck_whatever_other_rounds_an_arm_has(rounds):
    found = surveys(usual=[(2, survey)], new=rounds)
    assert found["new"].equals(found["usual"]) and found["usual"].nunique() > 1


def test_rounds_that_are_only_moved_keep_their_luck_whatever_other_arms_do():
    found = surveys(usual=[(2, survey), (3, survey)], new=[(3, survey), (4, survey)], third=[(2, survey)])
    assert found["new"].equals(found["usual"])
    found = surveys(none=[], once=[(2, survey)], twice=[(1, survey), (2, survey)], late=[(3, survey)])
    assert found["twice"].equals(found["once"]) and found["late"].equals(found["once"])


@pytest.mark.parametrize("year", [2, 3])
def test_two_rounds_of_one_arm_have_their_own_luck(year):
    found = surveys(usual=[(2, survey)], new=[(2, survey), (year, survey)])
    assert (found["new"] != 2 * found["usual"]).any()


def test_the_order_of_events_does_not_matter_to_propensities_revealed_earlier():
    def offer(name, coverage):
        return Event(name, 1, lambda person, p, chance: {"visits": 1} if person.reach < coverage else None)

    def visits(events):
        model, stages = StateModel(events, tallies=["visits"]), [Advance(1), Part(), Advance(2)]
        study = Study(model, attributes={"reach": Propensity()}, stages=stages)
        return study.run(point=True, draws=5, people=1_000).outcome("visits")

    events = [offer("clinic", 0.3), offer("outreach", 0.7)]
    assert visits(events).equals(visits(events[::-1]))
