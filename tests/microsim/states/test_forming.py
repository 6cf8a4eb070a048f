"""Who is in which group at the start."""

from math import factorial, sqrt
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from microsim import Advance, Event, Group, ModelError, Number, Start, StateModel, Study, Uniform, where
from microsim.stages.pieces import Piece
from microsim.states.people.forming import Forming
from microsim.states.people.memory import ReusedMemory
from microsim.states.people.starters import ObservedPeriod
from microsim.studies.plan import Plan

START = 2025.3
POISSON = {size: 4.2**size / factorial(size) for size in range(1, 16)}


def sampled(p, chance):
    age = chance.number("age", [0, 15, 30, 45, 60, 90], [0.4, 0.27, 0.17, 0.1, 0.06])
    return {"age": age, "sex": "female" if chance("female", 0.5) else "male"}


def is_adult(person, p):
    return person.age >= 18


def is_child(person, p):
    return person.age < 15


def could_be_mother(person, p, child):
    return person.sex == "female" and 15 <= person.age - child.age <= 45


FAMILY = {"head": is_adult, "dependants": is_child, "guardian": could_be_mother}


def plan_of(groups, people=sampled, size=20_000, attributes=None, parameters=None, arms=None, **options):
    study = Study(
        StateModel([Event("cough", 1.0, {"coughs": 1})], tallies=["coughs"]),
        attributes={"age": Number(0, 120), "sex": ["female", "male"], **(attributes or {}), **groups},
        people=people,
        size=size,
        parameters=parameters or {},
        stages=[Start(START), Advance(to=START + 1)],
        **({"arms": arms} if arms else {}),
    )
    return Plan.of(study, {"draws": 3, **options})


def forming_of(plan, arm=None):
    arm_plan = plan.arm_plans[arm or next(iter(plan.arm_plans))]
    starters = plan.engine.people_arms(arm_plan).starters
    return starters, Forming(starters, arm_plan.scope)


class Formed(NamedTuple):
    people: pd.DataFrame
    parameters: dict


def form(plan, draws=(0,)):
    """The people of the last of some draws, with a column for each kind of group and one for its heads."""
    starters, forming = forming_of(plan)
    plan._verify()
    draws, row = np.array(draws), len(draws) - 1
    batch = plan.prepare(draws, plan.sample.columns(draws))
    sampler = starters.sampler(batch, ObservedPeriod(np.empty(0), np.empty((len(draws), 0))))
    people = sampler.people(row, Piece(), ReusedMemory())
    formed = forming.for_draws(batch)(row, people, ReusedMemory())
    table = pd.DataFrame({"age": np.round(START - people.numbers[starters.rows.column["age"]], 9)})
    for name, levels in plan.setup.attributes.levels.items():
        table[name] = np.array(levels)[starters.rows.ranks(people.categories, name)[people.kind]]
    for name, group, is_head in zip(plan.setup.attributes.groups, *formed):
        assert group.dtype == np.int32
        assert sorted(group[is_head]) == list(range(group.max() + 1))
        assert group.min() >= -1
        table[name], table[f"heads {name}"] = group, is_head
    return Formed(table, {name: column[row] for name, column in batch.columns.items()})


def homes(group, **given):
    return form(plan_of({"home": group}, **given)).people


def sizes_of(people, name="home"):
    return np.bincount(people[name][people[name] >= 0])


def assert_sizes(sizes, weights):
    for size, weight in weights.items():
        share = weight / sum(weights.values())
        assert abs(np.sum(sizes == size) - share * len(sizes)) <= 4 * sqrt(share * (1 - share) * len(sizes)) + 1


def without_mother(people):
    children = people[people.age < 15].reset_index()
    pairs = children.merge(people[(people.sex == "female") & (people.age >= 15)], on="home")
    return len(children) - pairs["index"][(pairs.age_y - pairs.age_x).between(15, 45)].nunique()


def table(ages, **columns):
    return pd.DataFrame({"id": range(len(ages)), "age": ages, "sex": "female", **columns})


@pytest.mark.parametrize("rules", [{}, {"head": is_adult}, {"dependants": is_child}])
def test_a_whole_size_is_exact_and_the_last_group_takes_the_rest(rules):
    assert list(sizes_of(homes(Group(4, **rules), size=1_002))) == [4] * 250 + [2]


@pytest.mark.parametrize(
    ("size", "weights"),
    [
        (4.3, {4: 0.7, 5: 0.3}),
        ("mean", {2: 0.5, 3: 0.5}),
        ({1: 1, 3: "mean", 9: 0, 6: 0.5}, {1: 1, 3: 2.5, 9: 0, 6: 0.5}),
        (lambda p: {2: p.mean, 5: 1}, {2: 2.5, 5: 1}),
        (lambda p: 2 * p.mean if p.time > 2025 else {1: 1}, {5: 1}),
    ],
)
def test_sizes_follow_their_declaration(size, weights):
    assert_sizes(sizes_of(homes(Group(size), parameters={"mean": 2.5})), weights)


def test_each_draw_has_its_own_size_and_tests_in_any_batch():
    group = Group("mean", members=lambda person, p: person.age < 10 * p.mean)
    plan = plan_of({"home": group}, parameters={"mean": Uniform(2, 8)})
    people, parameters = form(plan, [0, 1, 2])
    assert ((people.home >= 0) == (people.age < 10 * parameters["mean"])).all()
    assert abs(sizes_of(people).mean() - parameters["mean"]) < 4 * 0.5 / sqrt(people.home.max())
    assert people.equals(form(plan, [2]).people)
    assert not people.home.equals(form(plan, [1]).people.home)


@pytest.mark.parametrize(("size", "weights"), [(POISSON, POISSON), (4.3, {4: 0.7, 5: 0.3})])
def test_families_have_their_sizes_heads_and_guardians(size, weights):
    people = homes(Group(size, **FAMILY), size=100_000)
    assert_sizes(sizes_of(people), weights)
    assert people.age[people["heads home"]].min() >= 18
    assert without_mother(people) == 0


def test_a_guardian_is_taken_in_proportion_to_the_weight():
    def guardian(person, p):
        return where(person.age < 30, 0.003, 0.001)

    people = homes(Group(2, dependants=is_child, guardian=guardian), people=table([5] * 1_000 + [20, 40] * 30_000))
    adults = people[people.home.isin(people.home[people.age < 15]) & (people.age > 15)]
    assert len(adults) == 1_000
    assert abs((adults.age == 20).mean() - 0.75) < 4 * sqrt(0.75 * 0.25 / 1_000)


def test_a_guardian_may_read_the_categories_of_both():
    villages = [f"village {number}" for number in range(12)]
    people = homes(
        Group(5, dependants=is_child, guardian=lambda person, p, child: person.village == child.village),
        attributes={"village": villages},
        people=table([5, 30, 40] * 2_000, village=np.repeat(villages, 500)),
    )
    with_adult = set(people[people.age > 15][["home", "village"]].itertuples(index=False))
    assert set(people[people.age < 15][["home", "village"]].itertuples(index=False)) <= with_adult
    assert set(sizes_of(people)) == {5}


def test_shares_that_are_drawn_apart_can_be_tested():
    flags = [f"flag{number}" for number in range(8)]
    shares = {"age": 30, **{name: {True: 0.5, False: 0.5} for name in flags}}
    group = Group(3, members={"flag7": True}, head=lambda person, p: person.flag0 or person.flag3)
    people = homes(group, people=shares, attributes=dict.fromkeys(flags, bool), size=2_000)
    assert ((people.home >= 0) == people.flag7).all()
    assert (people.flag0 | people.flag3)[people["heads home"]].all()


def test_with_too_few_heads_others_stand_in():
    people = homes(Group(4, head=lambda person, p: person.age > 60, dependants=is_child))
    assert people["heads home"][people.age > 60].all()
    assert people.age[people["heads home"]].min() >= 15
    assert set(sizes_of(people)) == {4}


def test_with_too_few_adults_groups_are_fewer_and_larger():
    people = homes(Group(2, **FAMILY), people=table([5] * 97 + [30] * 3))
    assert list(people.age[people["heads home"]]) == [30] * 3
    assert sizes_of(people).sum() == 100


def test_dependants_alone_form_groups_and_no_members_form_none():
    assert list(sizes_of(homes(Group(2, **FAMILY), people=table([5] * 4)))) == [2, 2]
    assert set(homes(Group(2, members=is_adult), people=table([5] * 4)).home) == {-1}


def test_a_lone_guardian_takes_every_dependant_and_the_rest_take_free_places():
    people = homes(Group(3, **FAMILY), people=table([5] * 10 + [30] + [80] * 49))
    assert people.home[:11].nunique() == 1
    people = homes(Group(3, **FAMILY), people=table([5] * 3_000 + [80] * 3_000))
    assert set(sizes_of(people)) == {3}
    assert set(people.age[people["heads home"]]) == {80}


def test_a_test_that_nobody_can_meet_gets_a_note():
    plan = plan_of({"home": Group(3, dependants=is_child, guardian={"sex": "male"})}, people=table([5, 30, 30]))
    forming_of(plan)
    assert plan.setup.notes == [
        "At the start nobody meets the test for the guardian of home, so dependants take places at random."
    ]


def test_a_whole_age_stays_whole():
    people = homes(Group(2, members=lambda person, p: person.age == 0.1 or person.age >= 15), people=table([0.1, 15]))
    assert list(people.home) == [0, 0]


def test_kinds_of_group_are_independent():
    people = form(plan_of({"home": Group(4), "school": Group(20), "club": Group(20)})).people
    for first, second, pairs in [("home", "school", 3), ("school", "club", 19)]:
        together = people.groupby([first, second]).size()
        expected = pairs * 19 / 2
        assert abs((together * (together - 1) / 2).sum() - expected) < 4 * sqrt(expected)


def test_a_sorted_table_gives_mixed_homes_whatever_its_order():
    rows = table(np.linspace(0, 80, 4_000))
    people = homes(Group(2), people=rows)
    pairs = people.sort_values(["home", "heads home"]).age.to_numpy().reshape(-1, 2)
    assert abs(np.corrcoef(pairs.T)[0, 1]) < 4 / sqrt(len(pairs))
    assert people.equals(homes(Group(2), people=rows[::-1]))


def test_a_column_gives_the_groups_and_the_first_who_fits_heads_each():
    rows = table([5, 40, 50, 7, 9, 30], home=["x", "x", "x", "y", "y", None])
    plan = plan_of({"home": Group(head=is_adult), "club": Group(6)}, people=rows[::-1])
    people = form(plan).people
    assert list(people.home) == [0, 0, 0, 1, 1, -1]
    assert list(people.age[people["heads home"]]) == [40, 7]
    assert set(people.club) == {0}
    _, forming = forming_of(plan)
    assert list(forming.labels("home")) == ["x", "y"]
    assert forming.labels("club") is None


def test_arms_share_a_key_unless_they_change_what_is_read():
    plan = plan_of(
        {"home": Group("mean", head=lambda person, p: person.age > p.adult)},
        parameters={"mean": Uniform(3, 5), "adult": 18, "other": 1},
        arms={"a": {}, "b": {"other": 2}, "c": {"mean": 4}, "d": {"adult": 21}},
    )
    a, b, c, d = (forming_of(plan, arm)[1].key for arm in "abcd")
    assert a == b
    assert len({a, b, c, d}) == 3


@pytest.mark.parametrize(
    ("group", "message"),
    [
        (Group(), "home has no size, and the people come from no table"),
        (Group(0.5), "the size of home is 0.5, but must be a finite number, 1 or more"),
        (Group("low"), r"the size of home is 0\.\d+ in draw 0"),
        (Group("lo"), 'unknown parameter "lo"'),
        (Group({0: 1, 2: 1}), "a size must be a whole number of 1 or more, not 0"),
        (Group({2.5: 1}), "not 2.5"),
        (Group({}), "at least one size"),
        (Group({2: -1, 3: 2}), "the weight of 2 is -1"),
        (Group({2: 0}), "a weight of 0 for every size"),
        (Group([1, 2]), "the size of home: expected a number"),
        (Group(lambda p: p.population["alive"]), "the size of home cannot read p.population"),
        (Group(2, head=lambda person, p: p.population["alive"] > 1), "head of home .* cannot read p.population"),
        (Group(2, members=lambda person, p: person.home.size > 1), "members of home .* cannot read home.size"),
        (Group(2, members=lambda person, p: 0.8), "is 0.8 for someone, but must be true or false"),
        (Group(2, head=could_be_mother), "Only a guardian's takes a second person"),
        (Group(2, head={"sex": "woman"}), 'head of home: unknown value of sex "woman"'),
        (Group(2, dependants=is_child, guardian=lambda person, p: person.age), "must be between 0 and 1"),
    ],
)
def test_mistakes_are_named(group, message):
    with pytest.raises(ModelError, match=message):
        homes(group, size=100, parameters={"low": Uniform(0.1, 0.9)})


@pytest.mark.parametrize("people", [{"age": 5, "home": 1}, lambda p, chance: {"age": 5, "home": None}])
def test_sampled_people_cannot_be_given_a_group(people):
    with pytest.raises(ModelError, match="the sampling of people cannot give home a value"):
        homes(Group(2), people=people)
