"""What the ODE makes of groups: it ignores moves, mixes at random where asked to, and refuses the rest by name."""

import math

import pandas as pd
import pytest

from microsim import (
    Advance,
    After,
    Apply,
    Births,
    Event,
    Every,
    Group,
    Infection,
    Join,
    Mixing,
    ModelError,
    NewGroup,
    Number,
    Part,
    Record,
    StateModel,
    Steady,
    Study,
    Trigger,
    Uniform,
    Visit,
)
from microsim.errors import NoOdeError
from tests.microsim.states.ode_checks import means

ILL = {"state": "ill"}
RECOVERY = Event("recovery", 1, {"state": "immune", "recoveries": 1}, when=ILL)
RECOVERED = 0.1 * (1 - math.exp(-2))
SUMS = {"sick": ILL}


def infect(person, p, chance):
    return {"state": "ill", "cases": 1} if person.state == "well" else None


AT_HOME = Infection("at home", 0.5, infect, when=ILL, within="home")


def study(*events, approximate=None, births=None, sums=SUMS, **changes):
    declared = {
        "attributes": {"home": Group(4), "state": ["well", "ill", "immune"]},
        "people": {"state": {"well": 0.9, "ill": 0.1}},
        "parameters": {"others": 3, "tracing": 0},
        "stages": [Advance(2)],
        "outcomes": {"n": lambda arm, p: arm.count("recoveries")},
        **changes,
    }
    model = StateModel(
        [*events, RECOVERY], births=births, tallies=["cases", "recoveries"], sums=sums, approximate=approximate or {}
    )
    return Study(model, per=1, **declared)


def run(declared):
    return declared.run(engine="expected", point=True)


def lives_alone(person, p):
    return person.home.size == 1


@pytest.mark.parametrize("others", [3, "others", lambda p: p.others])
def test_an_approximated_group_is_random_mixing(others):
    results = run(study(AT_HOME, approximate={"home": others}))
    assert results.summary["mean"].item() == pytest.approx(means(study(Infection("e", 1.5, infect, when=ILL)))["n"])
    assert any('approximate, with random mixing in place of "home"' in note for note in results.notes)


def test_an_approximated_group_has_a_steady_state_and_an_r0():
    declared = study(
        AT_HOME,
        Infection("outside", 0.7, infect, when=ILL),
        Event("death", 0.1, {"alive": False}),
        approximate={"home": "others"},
        births=Births({"home": Join()}),
        parameters={"others": Uniform(2, 4)},
        stages=[Steady(), Record(lambda now, p: {"r0": now.reproduction_number}), Advance(1)],
        outcomes={"r0": lambda arm, p: p.r0, "at_home": lambda arm, p: arm.count("cases", event="at home")},
    )
    assert list(run(declared).summary["mean"]) == pytest.approx([2, 0.05 * 1.5 / 2.2])


@pytest.mark.parametrize("approximate", [{"home": 3}, {"home": 3, "age": [15]}])
def test_groups_get_in_the_way_of_neither_ages_nor_a_table(approximate):
    declared = study(
        AT_HOME,
        approximate=approximate,
        attributes={"home": Group(4), "age": Number(low=0), "state": ["well", "ill", "immune"]},
        people=pd.DataFrame({"age": range(10, 20), "state": ["ill"] + ["well"] * 9}),
    )
    at_random = means(study(Infection("e", 1.5, infect, when=ILL)))["n"]
    assert run(declared).summary["mean"].item() == pytest.approx(at_random, rel=1e-5)


@pytest.mark.parametrize("others", [-1, [3], True, math.nan, None])
def test_the_number_of_other_members_is_checked(others):
    with pytest.raises(ModelError, match='"home" needs the mean number of other members'):
        run(study(AT_HOME, approximate={"home": others}))


def either_move(person, p, chance):
    return {"home": NewGroup() if chance("alone", 1 / person.home.size) else Join()}


def recover_and_move(person, p, chance):
    return {"state": "immune", "home": None if person.home.is_head else Join()}


@pytest.mark.parametrize("approximate", [{}, {"home": 3}])
@pytest.mark.parametrize(
    "event",
    [
        Event("e", 1, {"home": NewGroup()}),
        Event("e", lambda person, p: person.home.size, either_move),
        Event("e", After(1), {"home": None}, when=lives_alone),
        Event("e", Every(1), either_move),
        Event("e", 1, recover_and_move, when={"state": "well"}),
        Trigger("e", lives_alone, {"home": Join()}),
        Trigger("e", lambda person, p: person.home.count("sick") > 1 and p.time > 1, either_move),
        Infection("e", "tracing", infect, when=ILL, within="home"),
        Event("e", "tracing", {"home": Visit({"state": "immune"})}),
    ],
)
def test_what_only_moves_people_or_cannot_happen_is_ignored(event, approximate):
    assert run(study(event, approximate=approximate)).summary["mean"].item() == pytest.approx(RECOVERED, rel=1e-5)


def test_a_trigger_that_only_moves_people_hides_no_later_one():
    moving = Trigger("moving", lives_alone, {"home": Join()})
    cure = Trigger("cure", lambda person, p: person.state == "ill" and p.time >= 1, {"state": "immune"})
    assert means(study(moving, cure))["n"] == pytest.approx(0.1 * (1 - math.exp(-1)), rel=1e-5)


def test_a_newborn_may_join_any_group():
    birth = Event("birth", 0.5, lambda person, p, chance: {"newborn": {"home": person.home}})
    assert means(study(birth, outcomes={"n": lambda arm, p: arm.number()}))["n"] == pytest.approx(math.e, rel=1e-5)


HEADS = {**SUMS, "heads": lambda person, p: person.home.is_head}


@pytest.mark.parametrize("approximate", [{}, {"home": 3}])
@pytest.mark.parametrize(
    ("event", "message"),
    [
        (
            Event("e", 1, {"home": Visit({"state": "immune"})}),
            'Visit to "home" that the effect of "e" makes. Use --engine',
        ),
        (Trigger("t", ILL, {"state": "immune", "home": Visit({})}), 'Visit to "home" that the trigger "t" makes'),
        (Event("e", lambda person, p: person.home.size, {"cases": 1}), 'person.home.size, which the rate of "e" reads'),
        (Event("e", 1, {"cases": 1}, when=lambda person, p: person.home.is_head), "person.home.is_head"),
        (
            Event("e", 1, lambda person, p, chance: {"cases": person.home.count("sick")}),
            r'count\("sick"\), which the tal',
        ),
        (Trigger("t", lives_alone, {"home": Join(), "cases": 1}), 'person.home.size, which the trigger "t" reads'),
        (Infection("e", 1, infect, susceptibility=lives_alone), 'which the susceptibility to "e" reads'),
        (Event("e", lambda person, p: p.population["heads"], {"cases": 1}), 'which the sum "heads" reads'),
    ],
)
def test_what_depends_on_a_group_is_refused_by_name(event, message, approximate):
    with pytest.raises(NoOdeError, match=message):
        run(study(event, approximate=approximate, sums=HEADS))


def test_an_infection_within_a_group_is_refused_with_its_cure():
    with pytest.raises(NoOdeError, match=r'"at home", an Infection within "home".*{"home": the mean number of other'):
        run(study(AT_HOME))


def test_an_arm_with_visits_is_left_out():
    def diagnosed(person, p, chance):
        return {"home": Visit({"state": "immune"})} if p.tracing else None

    results = run(study(Event("diagnosis", 1, diagnosed, when=ILL), arms={"none": {}, "tracing": {"tracing": 1}}))
    assert list(results.summary["arm"]) == ["none"]
    assert any("tracing is for people only" in note for note in results.notes)


def test_a_count_by_event_takes_only_that_events_own_tallies():
    """Each recovery sets off a trigger that tallies a case too, and the Apply belongs to no event."""
    routes = ("near", "far", "relapse", "recovery", "round")

    def counts(arm, p):
        return {f"{route}_cases": arm.count("cases", event=route) for route in routes}

    declared = study(
        Infection("near", 1, infect, when=ILL, mixing=Mixing("rich", [[1, 2], [1, 2]])),
        Infection("far", 1, infect, when=ILL, mixing=Mixing("rich", [[0.5, 1], [0.5, 1]]), susceptibility=4),
        Trigger("relapse", {"state": "immune"}, {"state": "gone", "cases": 10}),
        Event("round", Every(5, start=1), {"cases": 7}),
        attributes={"rich": bool, "state": ["well", "ill", "immune", "gone"]},
        people={"rich": {False: 0.3, True: 0.7}, "state": {"well": 0.9, "ill": 0.1}},
        stages=[Advance(2), Record(counts), Part(), Apply({"cases": 100}), Advance(3)],
        outcomes={
            **{route: lambda arm, p, route=route: p[f"{route}_cases"] for route in routes},
            "all_later": lambda arm, p: arm.count("cases"),
            "later": lambda arm, p: sum(counts(arm, p).values()),
            "recoveries": lambda arm, p: arm.count("recoveries"),
            "relapses": lambda arm, p: arm.count("cases", event="relapse"),
        },
    )
    found = means(declared)
    assert found["far"] == pytest.approx(2 * found["near"])
    assert found["near"] + found["far"] == pytest.approx(0.9, abs=0.01)
    assert (found["recovery"], found["round"]) == pytest.approx((0, 7))
    assert found["relapses"] == pytest.approx(10 * found["recoveries"])
    assert found["all_later"] == pytest.approx(found["later"] + 100)


def test_a_count_by_an_unknown_event_is_refused():
    with pytest.raises(ModelError, match="recovery"):
        run(study(outcomes={"n": lambda arm, p: arm.count("cases", event="recovry")}))
