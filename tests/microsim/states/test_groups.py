"""Transmission within groups, what members see of them, and moves between them."""

from collections import Counter
from dataclasses import replace
from functools import partial
from math import exp, sqrt

import numpy as np
import pandas as pd
import pytest

import microsim
from microsim import (
    Advance,
    After,
    Apply,
    Arrival,
    Births,
    Event,
    Gamma,
    Group,
    Infection,
    Join,
    ModelError,
    NewGroup,
    Number,
    Part,
    Propensity,
    Steady,
    Trigger,
    maximum,
    steps,
    where,
)
from tests.microsim.states.checks import certain, simulated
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
    once,
    study,
    tallied,
)
from tests.microsim.states.plain_homes import expected_count, final_sizes, village_cases

AGE = {"age": Number(0, 200)}
ADULTS = {"adults": lambda person, p: person.age >= 18}
RECOVERY = Event("recovery", 1, CURED, when=ILL)
MEETS = {"m": 1}


def shared_out(person, p):
    return 1.5 / maximum(person.home.size - 1, 1)


def test_the_example_has_the_final_size_of_a_chain_binomial():
    wanted = final_sizes(5, 0.4) @ np.arange(1, 6) / 5
    simulated(example("household_outbreak"), {"ever_infected": wanted}, people=4_000, draws=20)


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        (0.6, 0.6),
        (lambda person, p: steps(person.since, [0.25, 0.5], [1.6, 0, 0.2]), 0.5),
        (lambda person, p: microsim.exp(-2 * person.since), (1 - exp(-2)) / 2),
        (shared_out, 0.5),
    ],
    ids=["constant", "steps of a clock", "smooth clock", "size"],
)
def test_outbreaks_have_each_final_size_as_often_as_they_should(rate, hazard):
    def ended_with(cases):
        return lambda arm, p: arm.number(among=lambda person, p: person.home.count("cured") == cases)

    declared = study(
        at_home(rate),
        Event("recovery", After(1), CURED, when=ILL),
        sums={"cured": CURED},
        stages=[SEED_HEADS, Advance(5)],
        outcomes={f"of_{cases}": ended_with(cases) for cases in range(1, 5)},
    )
    simulated(declared, {f"of_{cases}": share for cases, share in enumerate(final_sizes(4, hazard), 1)}, draws=20)


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        (lambda person, p: where(p.time >= 1, 0.5, 0.1), 1.1),
        (lambda person, p: 0.2 * p.time, 0.9),
        (lambda person, p: person.x, 0.75),
        (lambda person, p: 0.1 * person.home.count("well"), 0.9),
        (2, 6),
    ],
    ids=["step in time", "line in time", "number", "count", "fast"],
)
def test_each_housemate_has_a_poisson_number_of_contacts(rate, hazard):
    declared = study(
        at_home(rate, lambda person, p, chance: {"role": "d", "n": person.role != "d", "m": 1}),
        sums={"ill": ILL, "well": WELL},
    )
    people = homes("Abbb", copies=500, x=[0.25, 9, 9, 9])
    simulated(declared, {"m": 0.75 * hazard, "n": 0.75 * (1 - exp(-hazard))}, population=people, draws=20)


def test_homes_settle_in_a_burn_in():
    def cases_by(years):
        return expected_count(
            (0, 4), lambda well, ill: [(well * ill, (well - 1, ill + 1), 1), (ill, (well + 1, ill - 1), 0)], years
        )

    events = [at_home(1), Event("cure", 1, WELL, when=ILL)]
    declared = study(*events, people={"x": 0, **ILL}, stages=[Steady(burn_in=1), Advance(3)])
    simulated(declared, {"n": (cases_by(4) - cases_by(1)) / 4}, people=2_000, draws=20)


def test_contacts_pause_for_a_stage_without_a_rate():
    stages = [SEED_HEADS, Advance(1), Advance(2, given={"pair_rate": 0}), Advance(3)]
    declared = study(at_home("pair_rate", MEETS), parameters={"pair_rate": 1}, stages=stages)
    simulated(declared, {"m": 0.75 * 2}, people=1_000, draws=20)


def test_a_large_group():
    def jumps(well, ill):
        return [(0.1 * well * ill, (well - 1, ill + 1), 1), (ill, (well, ill - 1), 0)]

    declared = study(at_home(0.1), RECOVERY, home_size=20, stages=[SEED_HEADS, Advance(3)])
    simulated(declared, {"n": expected_count((19, 1), jumps, 3) / 20}, draws=20)


def test_one_group_of_everyone():
    declared = study(at_home(0.5, MEETS), home_size=1_000, stages=[SEED_HEADS, Advance(2)])
    simulated(declared, {"m": 0.999}, people=1_000, draws=20)


def test_someone_alone_or_in_no_group_meets_nobody():
    people = homes("A", "b", "Ab", "Ac").assign(home=["0", "1", None, None, "2", "2"])
    events = listed(study(at_home(100, MEETS)), people)
    assert set(zip(events["infected_by"], events["id"])) == {("4", "5")}


def test_each_contact_at_home_has_its_own_luck():
    declared = study(
        at_home(1, lambda person, p, chance: {**CURED, "n": person.state == "well"} if chance("takes", 0.3) else None)
    )
    simulated(declared, {"n": 0.75 * (1 - exp(-0.9))}, population=homes("Abbb", copies=500), draws=20)


def test_two_kinds_of_group_are_counted_by_route():
    def jumps(route, *ill):
        """Four people at the corners of a square, whose rows are homes and columns are schools."""
        for who in range(4):
            after = tuple(each or at == who for at, each in enumerate(ill))
            yield (not ill[who]) * ill[who ^ 1] * 0.6, after, route == "home"
            yield (not ill[who]) * ill[who ^ 2] * 0.3, after, route == "school"

    start = (True, False, False, False)
    wanted = {route: expected_count(start, partial(jumps, route), 3) / 4 for route in ("home", "school")}
    people = homes("Ab", "cd", copies=1_000)
    people["school"] = people["id"] // 4 * 2 + people["id"] % 2
    declared = study(
        at_home(0.6),
        Infection("at school", 0.3, catch, when=ILL, within="school"),
        attributes={"school": Group()},
        outcomes={name: lambda arm, p, name=name: arm.count("n", event=f"at {name}") for name in wanted},
    )
    simulated(declared, {**wanted, "n": sum(wanted.values())}, population=people, draws=20)


@pytest.mark.parametrize("leaving", [DIES, {"home": None}, {"home": NewGroup()}], ids=["die", "none", "new"])
@pytest.mark.parametrize("by_size", [False, True])
def test_people_leave_during_an_outbreak(leaving, by_size):
    def jumps(well, ill, cured):
        pair = 1.5 / max(well + ill + cured - 1, 1) if by_size else 0.5
        yield pair * well * ill, (well - 1, ill + 1, cured), 1
        yield ill, (well, ill - 1, cured + 1), 0
        yield 0.6 * well, (well - 1, ill, cured), 0
        yield 0.6 * ill, (well, ill - 1, cured), 0
        yield 0.6 * cured, (well, ill, cured - 1), 0

    events = [at_home(shared_out if by_size else 0.5), RECOVERY, Event("leaving", 0.6, leaving)]
    declared = study(*events, stages=[SEED_HEADS, Advance(3)])
    simulated(declared, {"n": expected_count((3, 1, 0), jumps, 3) / 4}, people=4_000, draws=20)


def test_children_are_born_into_an_outbreak():
    def jumps(well, ill):
        yield 0.7 * well * ill, (well - 1, ill + 1), 1
        yield ill, (well, ill - 1), 0
        yield 0.3 * ill * (well + ill < 4), (well + 1, ill), 0

    def birth(person, p, chance):
        return {"newborn": {"home": person.home, "x": 0}} if person.home.size < 4 else None

    events = [at_home(0.7), Event("death", 1, DIES, when=ILL), Event("birth", 0.3, birth, when=ILL)]
    declared = study(*events, home_size=2, stages=[SEED_HEADS, Advance(3)])
    simulated(declared, {"n": expected_count((1, 1), jumps, 3) / 2}, people=4_000, draws=20)


@pytest.mark.parametrize("mover", ["a", "b"])
@pytest.mark.parametrize("with_company", [False, True])
def test_contacts_run_from_joining_to_leaving(mover, with_company):
    host = {"role": "b" if mover == "a" else "a"}
    declared = study(
        at_home(400, MEETS),
        once(1, mover, {"home": Join(host)}),
        once(2.5, mover, {"home": NewGroup()}),
        outcomes={
            "during": lambda arm, p: arm.count("m", 1, 2.5, among={"role": "b"}),
            "else": lambda arm, p: arm.count("m", among={"role": "b"}) - arm.during,
        },
    )
    people = homes("Ac", "bc") if with_company else homes("A", "b")
    simulated(declared, {"during": 600 / len(people), "else": 0}, population=people, draws=20)


def test_a_village_with_moves_and_replacement_agrees_with_a_plain_simulation():
    people = homes("Aaaa", "Aaa", "Aa", "a")
    rates = {"pair": 1.5, "cure": 0.3, "join": 0.5, "found": 0.2, "replace": 0.3}
    plain = [village_cases(people["home"], people["state"] == "ill", 3, **rates, seed=seed) for seed in range(2_500)]
    declared = study(
        at_home(shared_out),
        Event("cure", 0.3, WELL, when=ILL),
        Event("join", 0.5, {"home": Join()}),
        Event("found", 0.2, {"home": NewGroup()}),
        Event("death", 0.3, DIES),
        births=Births({"home": Join(), "x": 0}),
    )
    found = declared.run(point=True, population=people, draws=2_500, threads=1).outcome("n").iloc[:, 0] * len(people)
    error = sqrt((np.var(plain) + found.var()) / 2_500)
    assert found.mean() == pytest.approx(np.mean(plain), abs=4 * error) and error < 0.025 * np.mean(plain)


def test_cutting_a_run_into_stages_changes_no_event():
    def events(*stages):
        declared = study(
            at_home(lambda person, p: shared_out(person, p) * steps(person.since, [0.5], [2, 1])),
            Event("cure", lambda person, p: 0.2 * person.home.count("well"), WELL, when=ILL),
            Event("join", 0.3, {"home": Join(WELL)}),
            Event("found", 0.1, {"home": NewGroup()}, when=lambda person, p: person.home.is_head),
            Event("death", 0.2, DIES),
            births=Births({"home": Join(), "x": 0}),
            sums={"well": WELL},
            stages=[SEED_HEADS, *stages],
        )
        return declared.list_people(point=True, people=300)

    whole = events(Advance(3))
    assert {"at home", "cure", "join", "found", "birth"} <= set(whole["event"])
    pd.testing.assert_frame_equal(
        whole, events(Advance(0.7), Apply(lambda person, p, chance: None), Advance(2), Advance(3))
    )


def test_a_rate_follows_the_size_of_the_home():
    def jumps(size):
        return [(0.2 * size * (size - 1), (size - 1,), 1)]

    declared = study(Event("death", lambda person, p: 0.2 * (person.home.size - 1), {**DIES, "n": 1}))
    simulated(declared, {"n": expected_count((4,), jumps, 3) / 4}, people=4_000, draws=20)


def test_a_rate_that_reads_a_count_is_transmission():
    def jumps(well, ill):
        return [(0.5 * well * ill, (well - 1, ill + 1), 1), (ill, (well, ill - 1), 0)]

    infection = Event("infection", lambda person, p: 0.5 * person.home.count("ill"), catch, when=WELL)
    declared = study(infection, RECOVERY, sums={"ill": ILL}, stages=[SEED_HEADS, Advance(3)])
    simulated(declared, {"n": expected_count((3, 1), jumps, 3) / 4}, people=4_000, draws=20)


def test_a_birthday_fires_the_triggers_of_housemates():
    def has_two_adults(person, p):
        return person.state == "well" and person.home.count("adults") >= 2

    declared = study(Trigger("two", has_two_adults, {**CURED, "n": 1}), attributes=AGE, sums=ADULTS)
    people = homes("abc", "ab", "ab", age=[40, 16.5, 3, 40, 3, 17.75, 15.5])
    assert tallied(declared, people) == [(0, 1.5, 1), (1, 1.5, 1), (2, 1.5, 1), (5, 2.5, 1), (6, 2.5, 1)]


@pytest.mark.parametrize(
    ("also", "fired"),
    [
        (lambda person: True, 0),
        (lambda person: person.age < 18, 1),
        (lambda person: person.x > 0, 1),
        (lambda person: person.role == "b", 1),
        (lambda person: not person.home.is_head, 1),
    ],
    ids=["nothing", "a band", "a number", "a category", "the head"],
)
def test_a_trigger_on_the_size_of_a_home_may_read_more_of_each_member(also, fired):
    """It is tried once for the whole home only if it reads nothing else."""
    leaves = Trigger("leaves", lambda person, p: person.home.size == 2 and also(person), {"home": NewGroup(), "n": 1})
    declared = study(once(1, "c", DIES), leaves, attributes=AGE)
    events = tallied(declared, homes("abc", age=[40, 3, 50], x=[0, 1, 0]))
    assert events == [(fired, 1, 1)]


def test_a_trigger_on_the_size_of_a_home_may_read_a_propensity():
    """Either of two survivors may be the keen one, which leaves them both alone."""

    def is_keen(person, p):
        return person.home.size == 2 and person.keenness < 0.5

    leaves = Trigger("leaves", is_keen, {"home": NewGroup(), "n": 1})
    declared = study(once(1, "c", DIES), leaves, attributes={"keenness": Propensity()})
    assert len(tallied(declared, homes("abc", copies=400))) == pytest.approx(300, abs=4 * sqrt(400 * 0.75 * 0.25))


def test_an_effect_sees_a_birthday_that_gave_nobody_a_turn():
    def report(person, p, chance):
        return {"n": person.home.count("adults")}

    declared = study(once(1, "a", report), once(2, "a", report), attributes=AGE, sums=ADULTS)
    assert tallied(declared, homes("abb", age=[40, 16.5, 17.5])) == [(0, 1, 2), (0, 2, 3)]


def test_a_sum_over_a_home_follows_numbers_clocks_and_moves():
    def report(person, p, chance):
        return {"n": person.home.count("wealth")}

    declared = study(
        *(once(time, "a", report) for time in (0.25, 0.75, 1.25, 1.75, 2.25, 2.75)),
        once(0.5, "b", {"x": 20}),
        once(1, "d", {"home": Join({"role": "a"})}),
        once(1.5, "c", DIES),
        once(2.5, "b", {"home": None}),
        sums={"wealth": lambda person, p: person.x * where(person.since >= 2, 2, 1)},
    )
    found = tallied(declared, homes("abc", "d", x=[1, 10, 100, 1_000]))
    assert [amount for *_, amount in found] == [111, 121, 1_121, 1_021, 2_042, 2_002]


def test_a_sum_is_exact_once_weights_of_many_sizes_are_gone():
    def redraw(person, p, chance):
        return {"x": chance.draw("x", Gamma(shape=0.2, scale=1))}

    declared = study(
        Event("redraw", 1, redraw, when=lambda person, p: p.time < 1),
        once(1.5, "a", {"x": 0}),
        once(2, "a", lambda person, p, chance: {"n": person.home.count("load") == 0}),
        sums={"load": lambda person, p: person.x},
        size=4_000,
    )
    assert certain(declared, population=None)["n"] == 1


def test_resetting_a_clock_changes_what_housemates_count():
    declared = study(
        Event("cough", lambda person, p: person.home.count("recent"), MEETS),
        once(1.5, "b", {"since": 0}),
        sums={"recent": lambda person, p: person.since < 1},
    )
    simulated(declared, {"m": 3 + 2}, population=homes("abb", copies=200), draws=20)


def test_a_sum_is_counted_anew_when_the_arms_part():
    declared = study(
        Event("cough", lambda person, p: person.home.count("load"), MEETS),
        sums={"load": lambda person, p: p.load},
        parameters={"load": 0.1},
        arms={"low": {}, "high": {"load": 0.3}},
        stages=[Advance(1), Part(), Advance(3)],
    )
    simulated(declared, {"m": 4 * 0.3 * 2}, people=1_000, draws=20)


def test_a_wait_begins_and_is_cancelled_with_the_home():
    def is_alone(person, p):
        return person.role == "a" and person.state == "well" and person.home.size == 1

    declared = study(
        Event("lonely", After(1), {**CURED, "n": 1}, when=is_alone),
        once(0.25, "b", DIES),
        once(0.75, "c", {"home": Join({"role": "a"})}),
        once(1.5, "c", {"home": None}),
    )
    assert tallied(declared, homes("ab", "c")) == [(0, 2.5, 1)]


def test_the_length_of_a_wait_reads_the_home_as_it_begins():
    wait = After(lambda person, p: 0.5 * person.home.size)
    declared = study(Event("cure", wait, {**CURED, "n": 1}, when=ILL), once(0.25, "b", DIES))
    assert tallied(declared, homes("Abc", "A")) == [(0, 1.5, 1), (3, 0.5, 1)]


def test_the_member_of_longest_standing_becomes_head():
    def is_new_head(person, p):
        return person.home.is_head and person.state == "well"

    declared = study(
        Trigger("head", is_new_head, {**CURED, "n": 1}),
        once(0.5, "d", {"home": Join({"role": "a"})}),
        once(0.75, "c", {"home": Join({"role": "a"})}),
        once(1, "a", DIES),
        once(1.5, "b", {"home": None}),
        once(2, "d", DIES),
    )
    people = homes("ab", "c", "d").assign(home=["0", "0", None, None])
    assert tallied(declared, people) == [(0, 0, 1), (1, 1, 1), (2, 2, 1), (3, 1.5, 1)]


def test_sums_and_outcomes_choose_people_by_their_home():
    def is_alone(person, p):
        return person.home.size == 1

    declared = study(
        once(1, "b", {**DIES, "n": 1}),
        once(2, "a", {"n": 10}),
        attributes=AGE,
        sums={**ADULTS, "alone": is_alone, "housemates": lambda person, p: person.home.size - 1},
        outcomes={
            "years_alone": lambda arm, p: arm.person_years("alone"),
            "pair_years": lambda arm, p: arm.person_years("housemates"),
            "alone_early": lambda arm, p: arm.number(at=0.5, among=is_alone),
            "alone_late": lambda arm, p: arm.number(at=1.5, among=is_alone),
            "counted_alone": lambda arm, p: arm.count("n", among=is_alone),
            "no_adult": lambda arm, p: arm.person_years(among=lambda person, p: person.home.count("adults") == 0),
        },
    )
    found = certain(declared, population=homes("ab", "acc", age=[16, 40, 5, 17.5, 3]))
    wanted = {
        "years_alone": 2,
        "pair_years": 20,
        "alone_early": 0,
        "alone_late": 1,
        "counted_alone": 10,
        "no_adult": 2.5,
    }
    assert {name: 5 * found[name] for name in wanted} == pytest.approx(wanted)


def test_a_chance_reads_the_share_who_live_alone():
    declared = study(
        Event("cough", 3, lambda person, p, chance: {"m": chance("heard", p.population["alone"])}, when={"role": "a"}),
        once(1, "b", DIES),
        sums={"alone": lambda person, p: person.home.size == 1},
    )
    simulated(declared, {"m": 0.5 * 2}, population=homes("ab", "ac", copies=500), draws=20)


def test_someone_in_no_group_sees_zeros():
    def report(person, p, chance):
        return {"n": 1 + person.home.size + person.home.count("alive") + person.home.is_head}

    declared = study(once(1, "a", report), once(1.5, "a", {"home": None}), once(2, "a", report))
    assert tallied(declared, homes("abb")) == [(0, 1, 8), (0, 2, 1)]


@pytest.mark.parametrize("scale", [1, 1e-6], ids=["by tries", "by lots"])
def test_hosts_are_picked_by_weight_and_never_at_home(scale):
    def report(person, p, chance):
        return {"n": person.home.count("wealth") == 0.9, "m": person.home.size == 2}

    declared = study(
        once(1, "a", {"home": Join(lambda person, p: scale * person.x)}),
        once(2, "a", report),
        sums={"wealth": lambda person, p: person.x},
    )
    people = homes("ab", "b", "b", "bb", x=[0, 1, 0.9, 0.3, 0.15, 0.15])
    simulated(declared, {"n": 0.6 / 6, "m": 0.8 / 6}, population=people, draws=2_000)


def test_newborns_are_joined_and_contacted_as_often_as_anyone():
    declared = study(
        Infection("contact", 1, MEETS, when=lambda person, p: person.role == "a" and p.time >= 2),
        once(1, "a", {"newborn": {"home": NewGroup(), "role": "c", "x": 0}}),
        once(1.5, "a", {"newborn": {"home": NewGroup(), "role": "d", "x": 0}}),
        Event(
            "move",
            1,
            {"home": Join(lambda person, p: person.role != "a"), "x": 1},
            when=lambda person, p: person.role == "a" and p.time >= 2,
        ),
        sums={"first": {"role": "b"}},
        outcomes={
            "joined": lambda arm, p: arm.number(
                among=lambda person, p: person.x == 1 and person.home.count("first") > 0
            ),
            "met": lambda arm, p: arm.count("m", among={"role": "d"}),
        },
    )
    simulated(declared, {"joined": (1 - exp(-1)) / 6, "met": 1 / 8}, population=homes("a", "b", copies=1_000), draws=30)


def test_a_join_reads_the_hosts_home_and_the_joiner():
    def fits(person, p, joiner):
        return person.home.size == 2 and person.state == joiner.state and 0 < person.age - joiner.age < 1

    declared = study(once(2, "a", {"home": Join(fits)}), once(1, "d", DIES), attributes=AGE)
    people = homes("A", "bc", "Bc", "Bcc", "Bcd", age=[10, 10.5, 50, 9.5, 50, 10.5, 50, 50, 10.5, 50, 50])
    assert listed(declared, people)["change"].iloc[0] == "home: 0 -> 4"


def test_with_nobody_to_join_each_starts_a_home():
    events = listed(study(once(1, "a", {"home": Join({"role": "b"})})), homes("aab", "c"))
    assert events["home"].str.startswith("new-").all() and events["home"].nunique() == 2


def test_everyone_can_start_a_home_again_and_again():
    declared = study(
        Event("move", 5, {"home": NewGroup()}),
        home_size=1,
        outcomes={"alone": lambda arm, p: arm.person_years(among=lambda person, p: person.home.size == 1)},
    )
    assert certain(declared.extend(size=50), population=None)["alone"] == pytest.approx(3)


def test_a_newborn_has_the_home_of_a_parent_who_dies_in_childbirth():
    def birth(person, p, chance):
        return {**DIES, "newborn": {"home": person.home, "role": "d", "x": 0}}

    declared = study(once(1, "a", birth), once(1.5, "b", lambda person, p, chance: {"n": person.home.size}))
    events = listed(declared, homes("ab", "a", "a").assign(home=["0", "0", "1", None]))
    born = events[events["change"] == "born"].set_index("parent")["home"]
    assert born["0"] == "0" and born["2"] not in ("", "0") and born["3"] == "" and events["n"].sum() == 2


def test_views_agree_with_the_list_of_moves_births_and_deaths():
    def report(person, p, chance):
        return {"n": person.home.size + 100 * person.home.count("ill"), "m": person.home.is_head}

    declared = study(
        Event("report", 1, report),
        Event("onset", 0.5, ILL, when=WELL),
        Event("join", 0.5, {"home": Join(ILL)}),
        Event("found", 0.3, {"home": NewGroup()}),
        Event("death", 0.3, DIES),
        Event("birth", 0.2, lambda person, p, chance: {"newborn": {"home": person.home, "x": 0}}),
        Arrival("arrival", 0.2, {"home": Join(), "state": "ill", "x": 0}),
        sums={"ill": ILL},
    )
    people = homes("Aaaa", "aa", "a", copies=30)
    present = {str(row.id): (str(row.home), row.state) for row in people.itertuples()}
    events = listed(declared, people).sort_values("time", kind="stable")
    for row in events.itertuples():
        if row.event == "report":
            members = [who for who, (home, _) in present.items() if home == row.home]
            states = Counter(present[who][1] for who in members)
            assert (row.n, row.m) == (len(members) + 100 * states["ill"], members[0] == row.id)
        if row.change == "dies" or row.change.startswith("home"):
            del present[row.id]
        if row.change != "dies":
            present[row.id] = (row.home, row.state)
    assert events["event"].value_counts().min() > 50


@pytest.mark.parametrize("name", ["role", "kind", "source"])
def test_the_list_shows_an_attribute_of_any_name(name):
    declared = study(Event("change", 1, {name: "b"}), attributes={name: ["a", "b"]})
    assert set(declared.list_people(point=True, people=10)[name]) == {"b"}


def test_homes_keep_their_size_for_fifty_years_and_each_keeps_an_adult():
    def size_at(time):
        return lambda arm, p: arm.number(at=time) / arm.number("homes", at=time)

    sizes = {f"size_at_{time}": size_at(time) for time in range(10, 50, 10)}
    found = certain(example("living_together").extend(outcomes=sizes, size=5_000), population=None)
    assert [found[name] for name in (*sizes, "size_of_homes")] == pytest.approx([4] * 5, rel=0.02)
    assert found["years_without_adult"] == 0


def test_without_its_trigger_the_example_leaves_children_alone():
    declared = example("living_together")
    model = replace(declared.model, events=declared.model.events[:-1])
    assert certain(declared.extend(model=model, size=2_000), population=None)["years_without_adult"] > 0.01


@pytest.mark.parametrize(
    ("event", "options", "message"),
    [
        (Event("e", lambda person, p: person.home.count("il"), MEETS), {"sums": {"ill": ILL}}, r'"il".*ill'),
        (
            Event("e", lambda person, p: person.home.count("years"), MEETS),
            {"sums": {"years": lambda person, p: person.since}},
            '"years", which reads the time, or a clock other than in bands',
        ),
        (
            Event("e", lambda person, p: person.home.count("own"), MEETS),
            {"sums": {"own": lambda person, p: person.home.count("own") < 1}},
            '"own", which itself reads a group',
        ),
        (Event("e", lambda person, p: person.home.members, MEETS), {}, "size, is_head and count"),
        (Event("e", lambda person, p: 1 if person.home else 0, MEETS), {}, r"person.home.size > 0"),
        (Event("e", 1, {"newborn": {"x": 0}}), {}, 'needs a "home"'),
        (Event("e", 1, DIES), {"births": Births({"x": 0})}, 'needs a "home"'),
        (Event("e", 1, {"home": 3}), {}, "home is a group, so it takes Join"),
        (Event("e", 1, {"home": NewGroup}), {}, r"NewGroup\(\)"),
        (Event("e", 1, {"state": Join()}), {}, "state.*Join"),
        (Event("e", 1, {"home": Join(lambda person, p: 2)}), {}, "whom to join.* 2"),
        (Event("e", 1, {"home": Join(lambda person, p: person.x + 1.5)}), {}, "whom to join.* 1.5"),
        (Event("e", 1, {"home": Join({"state": "sick"})}), {}, "sick"),
        (Event("e", 1, {"home": Join("ill")}), {}, "dict"),
        (Infection("e", 1, MEETS, within="hom"), {}, '"hom".*home'),
        (Infection("e", 1, MEETS, within="state"), {}, 'unknown group.*"state"'),
        (
            Trigger("e", lambda person, p: person.home.size == 1, {"home": NewGroup()}),
            {"home_size": 1},
            '"e".*for ever',
        ),
    ],
)
def test_a_mistake_is_named(event, options, message):
    with pytest.raises(ModelError, match=message):
        study(event, **options).run(point=True, draws=1, people=40)
