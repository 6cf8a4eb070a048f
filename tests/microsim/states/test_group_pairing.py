"""With groups, arms differ only for those whom an intervention reaches."""

import numpy as np
import pytest

from microsim import (
    Advance,
    Births,
    Event,
    Infection,
    Join,
    Mixing,
    ModelError,
    NewGroup,
    Part,
    Visit,
    maximum,
)
from tests.microsim.states.households import (
    CURED,
    DIES,
    ILL,
    SEED_HEADS,
    WELL,
    at_home,
    catch,
    example,
    homes,
    listed,
    study,
)

ARMS = {"parameters": {"extra": 0}, "arms": {"usual": {}, "new": {"extra": 1}}}
MEETS = {"m": 1}
ONLY_D = {"role": "d"}


def only_in_one_arm(events):
    return events[events["in[usual]"] != events["in[new]"]]


def birth(person, p, chance):
    return {"newborn": {"home": person.home, "role": "c", "x": 0}}


@pytest.mark.parametrize(
    "change",
    [DIES, {"home": None}, {"home": NewGroup()}, {"home": Join()}, birth],
    ids=["die", "none", "new", "join", "birth"],
)
def test_two_housemates_meet_at_the_same_times_whoever_comes_and_goes(change):
    declared = study(at_home(2, MEETS), Event("change", "extra", change, when=ONLY_D), **ARMS)
    people = homes("AbD", "dAbb", copies=40)
    events = listed(declared, people)
    settled = people.loc[people["role"] != "d", "id"].astype(str)
    between = events[events["id"].isin(settled) & events["infected_by"].isin(settled)]
    assert len(between) > 600 and only_in_one_arm(between).empty
    assert (only_in_one_arm(events)["event"] == "at home").sum() > 100


@pytest.mark.parametrize("births", [None, Births({"home": NewGroup(), "x": 0})], ids=["closed", "replaced"])
@pytest.mark.parametrize("change", [DIES, {"home": NewGroup()}, birth], ids=["die", "new", "birth"])
def test_homes_that_an_intervention_does_not_reach_have_the_same_history(births, change):
    def tree(person, p, chance):
        return WELL if chance("found", 0.5) else None

    declared = study(
        at_home(lambda person, p: 3 / maximum(person.home.size - 1, 1)),
        Event("diagnosis", 1, {**WELL, "home": Visit(tree, after=0.2)}, when=ILL),
        Event("leaving", 0.1, {"home": NewGroup()}),
        Event("change", "extra", change, when=ONLY_D),
        births=births,
        **ARMS,
    )
    people = homes("Abd", "Abbb", copies=50)
    events = listed(declared, people)
    unreached = events[events["id"].isin(people.loc[people["home"] % 2 == 1, "id"].astype(str))]
    assert len(unreached) > 200 and not unreached["differs"].any() and events["differs"].sum() > 100


@pytest.mark.parametrize("scale", [1, 1e-6], ids=["by tries", "by lots"])
def test_a_death_changes_only_the_joins_that_would_have_fallen_on_the_dead(scale):
    declared = study(
        Event("move", 1, {"home": Join(lambda person, p: scale * (person.role != "a"))}, when={"role": "a"}),
        Event("death", "extra", DIES, when=ONLY_D),
        **ARMS,
    )
    events = listed(declared, homes("a", "b", "b", "d", copies=100))
    died = events[events["event"] == "death"].set_index("home")["time"]
    moves = events[(events["event"] == "move") & (events["in[usual]"] == 1)]
    to_the_dead = moves["home"].map(died) < moves["time"]
    # Nobody picks their own home, so a move can also differ because the one before it did.
    is_first = ~(moves["in[new]"] == 0).groupby(moves["id"]).shift(fill_value=False)
    assert (moves["in[new]"] == 0)[is_first].equals(to_the_dead[is_first]) and to_the_dead.sum() > 30


def test_births_change_no_join_that_is_not_for_the_newborn():
    declared = study(
        Event("move", 1, {"home": Join({"role": "b"})}, when={"role": "a"}),
        Event("birth", "extra", birth, when=ONLY_D),
        **ARMS,
    )
    events = listed(declared, homes("a", "b", "b", "d", copies=100))
    assert set(only_in_one_arm(events)["event"]) == {"birth"} and (events["event"] == "move").sum() > 200


def test_a_death_changes_only_the_mixed_contacts_that_would_have_fallen_on_the_dead():
    mixing = Mixing("x", [[0, 2], [0, 2]], edges=[1])
    declared = study(
        Infection("out", 1, MEETS, when=ILL, mixing=mixing), Event("death", "extra", DIES, when=ONLY_D), **ARMS
    )
    events = listed(declared, homes("Abbd", copies=100, x=[0, 1, 1, 1]))
    died = events[events["event"] == "death"].set_index("id")["time"]
    contacts = events[(events["event"] == "out") & (events["in[usual]"] == 1)]
    to_the_dead = contacts["id"].map(died) < contacts["time"]
    assert (contacts["in[new]"] == 0).equals(to_the_dead) and to_the_dead.sum() > 50


@pytest.mark.parametrize("route", [{"within": "home"}, {}], ids=["home", "anyone"])
def test_more_susceptible_people_keep_all_the_contacts_that_they_had(route):
    def susceptibility(person, p):
        return 0.7 + 5 * p.extra * (person.role == "d")

    declared = study(Infection("contact", 1, MEETS, when=ILL, susceptibility=susceptibility, **route), **ARMS)
    events = listed(declared, homes("Abd", copies=100, x=[0, 0, 1]))
    added = only_in_one_arm(events)
    assert events["in[new]"].all() and set(added["x"]) == {1} and len(added) > 300


def busy_village(**changes):
    def diagnosed(person, p, chance):
        return {**WELL, "home": Visit(CURED, after=0.1)} if p.extra else WELL

    return study(
        at_home(1),
        Infection("outside", 0.5, catch, when=ILL, mixing=Mixing("since", [[1, 2], [2, 1]], edges=[1])),
        Event("diagnosis", 1, diagnosed, when=ILL),
        Event("move", 0.2, {"home": Join()}),
        Event("leaving", 0.1, {"home": NewGroup()}),
        Event("death", 0.1, DIES),
        births=Births({"home": Join(), "x": 0}),
        **{**ARMS, "stages": [SEED_HEADS, Advance(1), Part(), Advance(3)], "size": 200, **changes},
    )


def test_threads_change_nothing():
    declared = busy_village()
    one, two = (declared.run(point=True, draws=70, threads=threads) for threads in (1, 2))
    assert one.draws.equals(two.draws) and one.outcome("n")["new"].nunique() > 20


def test_arms_that_part_without_a_difference_stay_the_same():
    declared = busy_village(arms={"usual": {"extra": 1}, "same": {"extra": 1}, "new": {"extra": 0}})
    events = declared.list_people(point=True)
    assert events["in[usual]"].equals(events["in[same]"]) and only_in_one_arm(events)["time"].min() >= 1


def test_a_direct_arm_that_changes_no_infection_has_the_comparators_very_cases():
    declared = study(
        at_home(1),
        Event("cure", 1, WELL, when=ILL),
        Event("cough", "extra", MEETS),
        Event("move", 0.2, {"home": Join()}),
        Event("death", 0.1, DIES),
        births=Births({"home": Join(), "x": 0}),
        stages=[SEED_HEADS, Advance(3)],
        outcomes={"replayed": lambda arm, p: arm.direct.n},
        **ARMS,
    )
    results = declared.run(point=True, draws=5, people=500)
    assert list(results.outcome("replayed")["new"]) == list(results.outcome("n")["usual"])
    assert results.outcome("n")["usual"].min() > 1


def test_a_direct_arm_has_the_comparators_very_contacts_at_home():
    declared = study(
        at_home(1, lambda person, p, chance: {"m": person.x}),
        Event("cure", lambda person, p: 0.2 + 5 * p.extra, CURED, when=ILL),
        Event("move", lambda person, p: 0.2 + p.extra, {"home": Join()}),
        outcomes={"replayed": lambda arm, p: arm.direct.m},
        **ARMS,
    )
    people = homes("Abbb", copies=50).assign(x=np.sqrt(np.arange(200)))
    results = declared.run(point=True, draws=5, population=people)
    usual, new = results.outcome("m")["usual"], results.outcome("m")["new"]
    assert list(results.outcome("replayed")["new"]) == pytest.approx(list(usual)) and (new < usual / 2).all()


def test_a_direct_arm_is_refused_where_births_change_who_is_at_home():
    outcomes = {"replayed": lambda arm, p: arm.direct.m}
    events = [at_home(1, MEETS), Event("birth", "extra", birth)]
    declared = study(*events, stages=[SEED_HEADS, Advance(3)], outcomes=outcomes, **ARMS)
    with pytest.raises(ModelError, match="cannot replay contacts within groups"):
        declared.run(point=True, draws=1, people=40)


def test_pairing_cuts_the_variance_of_cases_averted_by_tracing():
    declared = example("household_tracing")
    cases = declared.run(point=True, draws=200, people=4_000, threads=1).outcome("cases")
    assert cases.var().sum() > 4 * (cases["none"] - cases["tracing"]).var() > 0
