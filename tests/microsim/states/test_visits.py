"""Visits to the other members of a group."""

from math import exp

import pandas as pd
import pytest
from scipy.stats import binom

from microsim import (
    Advance,
    After,
    Apply,
    Births,
    Event,
    Every,
    Gamma,
    Group,
    Infection,
    Join,
    ModelError,
    NewGroup,
    Number,
    Part,
    Steady,
    Trigger,
    Uniform,
    Visit,
)
from tests.microsim.states.checks import certain, simulated
from tests.microsim.states.households import (
    CURED,
    DIES,
    ILL,
    SEED_HEADS,
    WELL,
    at_home,
    homes,
    listed,
    once,
    study,
    tallied,
)
from tests.microsim.states.plain_homes import expected_count

SEEN = {"n": 1}
NOTHING = Apply(lambda person, p, chance: None)


def calls(time, tree=SEEN, after=0.0, **changes):
    return once(time, "a", {"home": Visit(tree, after=after), **changes}, "call")


@pytest.mark.parametrize(("after", "time"), [(0, 1), (0.5, 1.5), ("delay", 1.25)])
def test_a_visit_reaches_the_other_members_of_the_callers_home(after, time):
    events = listed(study(calls(1, after=after), parameters={"delay": 0.25}), homes("bac", "bc", "a"))
    rows = events[["id", "time", "event", "visit_for", "n"]].to_numpy().tolist()
    assert rows == [[who, time, "call (visit)", "1", 1] for who in "02"]


def test_a_wait_may_read_the_caller_and_their_home():
    def call(person, p, chance):
        return {"home": Visit(SEEN, after=person.x / person.home.size), "x": 0}

    assert tallied(study(once(1, "a", call)), homes("ab", x=[3, 0])) == [(1, 2.5, 1)]


def test_a_drawn_wait_is_shared_by_the_whole_home():
    def call(person, p, chance):
        return {"home": Visit(SEEN, after=chance.draw("delay", Gamma(shape=1, scale=2)))}

    declared = study(once(1, "a", call))
    simulated(declared, {"n": 2 / 3 * (1 - exp(-1))}, population=homes("abc", copies=1_000), draws=20)
    times = listed(declared, homes("abc", copies=50)).groupby("home")["time"]
    assert set(times.size()) == {2} and set(times.nunique()) == {1} and times.first().is_unique


def test_each_member_has_new_luck_at_each_visit():
    def tree(person, p, chance):
        return {"n": person.x == 0, "x": 1} if chance("found", 0.3) else None

    def both(person, p):
        return person.home.count("found") == 2

    declared = study(
        Event("call", Every(1), {"home": Visit(tree)}, when={"role": "a"}),
        sums={"found": lambda person, p: person.x},
        outcomes={"both": lambda arm, p: arm.number(among=both)},
    )
    found = 1 - 0.7**3
    simulated(declared, {"n": 2 / 3 * found, "both": found**2}, population=homes("abb", copies=1_000), draws=20)


def test_a_visit_is_for_those_who_are_members_when_it_is_made():
    declared = study(
        calls(1, after=1),
        once(1.25, "d", {"home": Join({"role": "a"})}),
        once(1.5, "b", {"home": NewGroup()}),
        once(1.75, "a", {"home": Join({"role": "b"})}),
    )
    assert tallied(declared, homes("abc", "d")) == [(2, 2, 1), (3, 2, 1)]


@pytest.mark.parametrize("after", [0, 1])
@pytest.mark.parametrize("then", [{**CURED, "x": 0, "since": 0}, DIES], ids=["changes", "dies"])
def test_the_caller_is_read_as_just_before_the_effect(after, then):
    def tree(person, p, chance, caller):
        if caller.state == "ill":
            return {"n": caller.x + caller.since, "m": caller.age - person.age}

    declared = study(calls(0.5, tree, after, **then), attributes={"age": Number(0, 120)})
    events = listed(declared, homes("Ab", "ab", x=[7, 1, 8, 2], age=[40, 10, 50, 20]))
    assert events.loc[events["n"] != 0, ["id", "n", "m"]].to_numpy().tolist() == [["1", 7.5, 30 - after]]


def test_whoever_replaces_a_dead_caller_is_visited():
    declared = study(calls(1, after=1, **DIES), births=Births({"home": Join(), "role": "d", "x": 0}))
    events = listed(declared, homes("ab"))
    assert events.loc[events["n"] == 1, ["id", "visit_for"]].to_numpy().tolist() == [["0+1", "0"], ["1", "0"]]


def test_a_visit_to_a_home_that_has_ended_reaches_no_later_one():
    declared = study(calls(0.5, after=2, **DIES), once(1, "b", DIES), once(1.5, "c", {"home": NewGroup()}), years=4)
    assert tallied(declared, homes("ab", "cc", "ad")) == [(5, 2.5, 1)]


def test_a_caller_in_no_group_visits_nobody():
    assert tallied(study(calls(1)), homes("ab", "ab").assign(home=[None, None, "1", "1"])) == [(3, 1, 1)]


@pytest.mark.parametrize("members", ["ab", "ba"])
@pytest.mark.parametrize(("time", "after"), [(0.3, 0), (0.1, 0.2)])
def test_visits_come_after_own_events_of_that_instant(members, time, after):
    declared = study(
        calls(time, lambda person, p, chance: {"n": 1 + (person.state == "ill")}, after), once(0.3, "b", ILL)
    )
    assert tallied(declared, homes(members)) == [(members.index("b"), 0.3, 2)]


@pytest.mark.parametrize("cut", [1, 1.5, 2])
def test_a_visit_waits_across_stages(cut):
    def tree(person, p, chance, caller):
        return {"n": caller.x + caller.since}

    declared = study(calls(1, tree, 1, x=0), stages=[Advance(cut), NOTHING, Advance(3)])
    assert tallied(declared, homes("ab", x=[5, 0])) == [(1, 2, 6)]


def test_a_visit_set_off_before_the_arms_part_has_each_arms_values():
    declared = study(
        calls(1, lambda person, p, chance: {"n": p.dose}, 1),
        parameters={"dose": 2},
        arms={"low": {}, "high": {"dose": 6}},
        stages=[Advance(1.5), Part(), Advance(3)],
    )
    found = declared.run(point=True, draws=1, people=8).outcome("n")
    assert (found["low"][0], found["high"][0]) == (3 * 2, 3 * 6)


def test_visits_set_off_in_a_burn_in_are_made_after_it():
    declared = study(
        Event("call", 1, {"home": Visit(SEEN, after=2)}), stages=[Steady(endemic=False, burn_in=2), Advance(1)]
    )
    simulated(declared, {"n": 3}, people=1_000, draws=20)


def test_a_direct_arm_makes_its_own_visits():
    declared = study(
        Infection("contact", 1, lambda person, p, chance: {"home": Visit(SEEN)} if p.traces else None),
        parameters={"traces": False},
        arms={"none": {}, "tracing": {"traces": True}},
        outcomes={"replayed": lambda arm, p: arm.direct.n},
    )
    simulated(declared, {"replayed": 9}, people=400, draws=20)


def test_a_visit_is_made_in_an_arm_that_sets_none_off_itself():
    declared = study(
        once(1, "a", lambda person, p, chance: {"home": Visit(SEEN, after=1)} if p.traces else None),
        parameters={"traces": True},
        arms={"go on": {}, "stop": {"traces": False}},
        stages=[Advance(1.5), Part(), Advance(3)],
    )
    assert certain(declared)["n"] == 2


@pytest.mark.parametrize(
    ("before", "after", "later", "time"),
    [([], 0, [Advance(3)], 0), ([Advance(1)], 0.5, [Advance(3)], 1.5), ([Advance(1)], 0, [], 1)],
    ids=["first", "between", "last"],
)
def test_a_visit_from_an_apply_stage_finds_everyone_already_through_it(before, after, later, time):
    def screen(person, p, chance):
        visit = Visit(lambda person, p, chance: {"n": person.x}, after=after)
        return {"home": visit} if person.state == "ill" else {"x": 4}

    declared = study(Event("cough", 1, {"m": 1}), stages=[*before, Apply(screen), *later])
    assert tallied(declared, homes("bAb", "b")) == [(0, time, 4), (2, time, 4)]


def test_a_visit_counts_under_the_event_that_began_it():
    visit = {"home": Visit(SEEN)}
    declared = study(
        once(1, "a", {**visit, "n": 10}, "first"),
        once(2, "b", {"home": Visit(visit, after=0.5)}, "second"),
        Trigger("third", ILL, {**CURED, **visit}),
        outcomes={name: lambda arm, p, name=name: arm.count("n", event=name) for name in ("first", "second", "third")},
    )
    found = certain(declared, population=homes("abCC"))
    assert [4 * found[name] for name in ("first", "second", "third", "n")] == [13, 9, 6, 28]


@pytest.mark.parametrize("after", [0, 0.001])
def test_a_chain_of_visits_runs_through_homes_and_schools_to_its_end(after):
    def tree(person, p, chance):
        if person.state == "well":
            return {**CURED, "n": 1, "home": Visit(tree, after=after), "school": Visit(tree, after=after)}

    people = homes("ab", *["bb"] * 999)
    people["school"] = (people["id"] + 1) // 2 + 5_000 * (people["id"] >= 1_500)
    declared = study(once(1, "a", tree), attributes={"school": Group()})
    assert tallied(declared, people) == [(who, pytest.approx(1 + who * after), 1) for who in range(1_500)]


@pytest.mark.parametrize(("after", "size"), [(0, 2), (0, 5), (0.01, 5), (1e-12, 2)])
def test_endless_visits_are_refused_by_name(after, size):
    def tree(person, p, chance):
        return {"home": Visit(tree, after=after)}

    with pytest.raises(ModelError, match='the visits that "call" began set each other off without end'):
        study(calls(1, tree), home_size=size).run(point=True, draws=1, people=100)


def test_visits_may_go_back_and_forth_for_the_whole_run():
    def tree(person, p, chance):
        return {"n": 1, "home": Visit(tree, after=1 / 128)}

    assert certain(study(calls(1, tree)), population=homes("ab"))["n"] == 128


@pytest.mark.parametrize("change", [DIES, {"home": None}, {"home": NewGroup()}, {"home": Join({"role": "d"})}])
def test_a_visit_that_empties_a_home_reaches_each_member_once(change):
    def tree(person, p, chance):
        return {**change, "n": person.home.size}

    declared = study(calls(1, tree), once(2, "a", lambda person, p, chance: {"n": person.home.size}))
    assert tallied(declared, homes("babb", "d")) == [(0, 1, 4), (1, 2, 1), (2, 1, 3), (3, 1, 2)]


def test_those_born_of_a_visit_are_not_visited():
    declared = study(calls(1, {**DIES, "n": 1}), births=Births({"home": Join({"role": "a"}), "role": "d", "x": 0}))
    assert tallied(declared, homes("abb")) == [(1, 1, 1), (2, 1, 1)]


def test_a_visit_starts_waits_and_fires_triggers():
    declared = study(
        calls(1, ILL),
        Trigger("onset", lambda person, p: person.state == "ill" and person.x == 0, {"x": 1, "n": 1}),
        Event("cure", After(0.5), {**CURED, "n": 2}, when=ILL),
    )
    assert tallied(declared, homes("ab")) == [(1, 1, 1), (1, 1.5, 2)]


def test_a_contact_sets_off_a_visit():
    declared = study(Infection("contact", 2, {"home": Visit(SEEN)}, when=ILL))
    simulated(declared, {"n": 2 * 3 * 2 / 3}, population=homes("Abb", copies=300), draws=20)


def test_tracing_shortens_outbreaks_as_a_markov_chain_says():
    def jumps(well, ill):
        yield 0.8 * well * ill, (well - 1, ill + 1), 1
        for missed in range(ill):
            yield ill * binom.pmf(missed, ill - 1, 0.3), (well, missed), 0

    def tree(person, p, chance):
        return CURED if person.state == "ill" and chance("found", 0.7) else None

    diagnosis = Event("diagnosis", 1, {**CURED, "home": Visit(tree)}, when=ILL)
    declared = study(at_home(0.8), diagnosis, home_size=5, stages=[SEED_HEADS, Advance(3)])
    simulated(declared, {"n": expected_count((4, 1), jumps, 3) / 5}, draws=20)


def test_cutting_a_run_into_stages_changes_no_visit():
    def tree(person, p, chance, caller):
        if chance("moves", 0.2):
            return {"home": Join()}
        return {**WELL, "m": caller.since} if chance("found", 0.5) else None

    def diagnosed(person, p, chance):
        return {**WELL, "home": Visit(tree, after=chance.draw("delay", Uniform(0, 1.5)))}

    def events(*stages):
        declared = study(at_home(1), Event("diagnosis", 1, diagnosed, when=ILL), stages=[SEED_HEADS, *stages])
        return declared.list_people(point=True, people=300)

    whole = events(Advance(3))
    assert (whole["event"] == "diagnosis (visit)").sum() > 200
    pd.testing.assert_frame_equal(whole, events(Advance(0.7), NOTHING, Advance(1), Advance(3)))


@pytest.mark.parametrize(
    ("effect", "message"),
    [
        ({"home": Visit(SEEN, after=-1)}, "the wait before a visit to home is -1"),
        (lambda person, p, chance: {"home": Visit(SEEN, after=person.x - 2)}, "the wait before a visit to home is -2"),
        ({"home": Visit(SEEN, after="dely")}, '"dely".*delay'),
        ({"home": Visit(SEEN, after=Uniform(0, 1))}, "chance.draw"),
        ({"home": Visit("screen")}, "a Visit needs an effect"),
        ({"home": Visit({"sate": "ill"})}, '"sate".*state'),
        ({"home": Visit(lambda person, p: SEEN)}, "the visit.*test_visits.py.*takes 2 positional arguments but 3"),
        ({"state": Visit(SEEN)}, "state.*Visit"),
        ({"newborn": {"home": Visit(SEEN), "x": 0}}, "home is a group, so it takes"),
        ({"home": Visit(lambda person, p, chance, caller: {"n": caller.home.size})}, "only categories and numbers"),
        (lambda person, p, chance: {"home": Visit(lambda other, p, chance: {"n": person.x})}, "one more argument"),
    ],
)
def test_a_mistake_is_named(effect, message):
    with pytest.raises(ModelError, match=message):
        study(once(1, "a", effect), parameters={"delay": 1}).run(point=True, draws=1, people=8)
