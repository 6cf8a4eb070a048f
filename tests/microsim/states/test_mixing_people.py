"""Mixing and susceptibility with simulated people, against formulas and the ODE."""

from math import exp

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
    Group,
    Infection,
    Mixing,
    ModelError,
    Number,
    StateModel,
    Study,
    steps,
    where,
)
from tests.microsim.states.checks import exact, simulated
from tests.microsim.states.households import CURED, DIES, ILL, WELL, example

KINDS = ["a", "b", "c"]
MATRIX = np.array([[3.0, 0.4, 0.0], [1.5, 1.0, 0.7], [0.2, 2.5, 0.6]])
FACTORS = {"a": 0.3, "b": 2.5, "c": 20}
RECOVERY = Event("recovery", 1, CURED, when=ILL)
BY_KIND = {kind: lambda arm, p, kind=kind: arm.count("n", among={"kind": kind}) for kind in KINDS}
TO_ADULTS = Mixing("age", [[0, 1], [0, 1]], edges=[18])
TO_CHILDREN = Mixing("age", [[1, 0], [1, 0]], edges=[18])


def infect(person, p, chance):
    return {"state": "ill", "n": 1} if person.state == "well" else None


def spread(rate=1, effect=None, **options):
    return Infection("spread", rate, effect or {"n": 1}, when=ILL, **options)


def study(*events, births=None, attributes=None, **changes):
    declared = {
        "attributes": {"state": ["well", "ill", "cured"], "kind": KINDS, "age": Number(low=0), **(attributes or {})},
        "people": {"age": 0, **{name: 0 for name in attributes or {} if name == "x"}},
        "stages": [Advance(2)],
        "outcomes": {**BY_KIND, "n": lambda arm, p: arm.count("n")},
        **changes,
    }
    return Study(StateModel(events, tallies=["n"], births=births), per=1, **declared)


def table(copies=300, **columns):
    return pd.concat([pd.DataFrame({"age": 30, "kind": "a", **columns})] * copies, ignore_index=True)


def as_the_ode(declared, **options):
    wanted = exact(declared).summary.groupby("outcome")["mean"].last().to_dict()
    simulated(declared, wanted, **{"draws": 20, **options})


def test_the_example_agrees_with_its_ode():
    as_the_ode(example("age_mixing"), draws=12)


@pytest.mark.parametrize(
    ("mixing", "columns"),
    [
        (Mixing("kind", MATRIX), {}),
        (Mixing("age", MATRIX, edges=[15, 65]), {"age": [3, 15, 20, 40, 65, 90]}),
        (Mixing("x", MATRIX, edges=[0, 1]), {"x": [-0.1, 0, 0.5, 0.99, 1, 7]}),
    ],
    ids=["category", "age", "number"],
)
def test_each_column_gets_what_the_rows_send(mixing, columns):
    people = table(kind=list("abbbcc"), state=["ill", "ill", "ill", "well", "well", "ill"], **columns)
    declared = study(spread(mixing=mixing), attributes={"x": Number()} if "x" in columns else {})
    simulated(declared, dict(zip(KINDS, 2 * np.array([1, 2, 1]) @ MATRIX / 6)), population=people, draws=20)


def test_contacts_are_spread_evenly_over_a_small_column():
    people = table(1, kind=["a"] * 997 + ["c"] * 3, state=["ill"] * 997 + ["well", "cured", "cured"])
    outcomes = {"well": lambda arm, p: arm.count("n", among=WELL), "cured": lambda arm, p: arm.count("n", among=CURED)}
    declared = study(spread(mixing=Mixing("kind", [[0, 0, 0.5]] * 3)), outcomes=outcomes)
    simulated(declared, {"well": 0.997 / 3, "cured": 0.997 * 2 / 3}, population=people, draws=25)


def test_a_source_changes_row_on_their_birthday():
    declared = study(spread(mixing=Mixing("age", [[0, 1], [0, 5]], edges=[18])))
    simulated(declared, {"n": (0.5 + 5 * 1.5) / 2}, population=table(age=[17.5, 30], state=["ill", "well"]), draws=20)


@pytest.mark.parametrize(
    ("mixing", "ages", "others", "years"),
    [
        (TO_ADULTS, [5, 5], [], 0),
        (TO_ADULTS, [5, 16.5], [], 0.5),
        (TO_CHILDREN, [30, 17.25], [], 0.75),
        (TO_CHILDREN, [30, 30], [Event("birth", After(1.25), {"newborn": {}}, when={"kind": "b"})], 0.75),
        (TO_CHILDREN, [30, 5], [Event("death", After(0.5), DIES, when={"kind": "b"})], 0.5),
        (TO_ADULTS, [5, 17], [Event("death", After(0.5), DIES, when={"kind": "b"})], 0),
        (Mixing("kind", [[0, 0, 1]] * 3), [5, 5], [Event("turn", After(0.5), {"kind": "c"}, when={"kind": "b"})], 1.5),
    ],
    ids=["empty", "ages in", "ages out", "born", "dies", "dies before ageing in", "changes"],
)
def test_contacts_are_lost_just_while_a_column_is_empty(mixing, ages, others, years):
    people = table(1, age=[ages[0]] * 49 + [ages[1]], kind=["a"] * 49 + ["b"], state=["ill"] * 49 + ["well"])
    simulated(study(spread(10, mixing=mixing), *others), {"n": 9.8 * years}, population=people, draws=20)


def test_a_column_fills_with_the_one_who_replaces_a_death():
    people = table(1, kind=["a"] * 49 + ["b"], state=["ill"] * 49 + ["well"])
    death = Event("death", After(0.5), DIES, when={"kind": "b"})
    declared = study(spread(10, mixing=TO_CHILDREN), death, births=Births())
    simulated(declared, {"n": 9.8 * 1.5}, population=people, draws=20)


def test_a_column_fills_with_arrivals():
    arrival = Arrival("arrival", lambda p: where(p.time >= 1, 10, 0), {"age": 3})
    declared = study(spread(10, mixing=TO_CHILDREN), arrival)
    simulated(declared, {"n": 10 * (1 - 1 / 500)}, population=table(50, state=["ill"]), draws=20)


def test_a_column_fills_in_an_apply_stage():
    stages = [Advance(0.5), Apply(lambda person, p, chance: {"kind": "c"} if person.kind == "b" else None), Advance(2)]
    declared = study(spread(mixing=Mixing("kind", [[0, 0, 1]] * 3)), stages=stages)
    simulated(declared, {"c": 0.75}, population=table(kind=["a", "b"], state=["ill", "well"]), draws=20)


ROUTES = {
    "anyone": {"rate": 3},
    "mixing": {"rate": 3, "mixing": Mixing("age", [[0, 0], [0, 1]], edges=[1])},
    "home": {"rate": 0.75, "within": "home"},
}
"""In homes of one source and three others, each gives those others 0.75 contacts a year."""


def homes_of_four(**columns):
    people = table(state=["ill", "well", "well", "well"], kind=list("aabc"), **columns)
    return people.assign(home=people.index // 4)


def among_the_well(arm_of=lambda arm: arm):
    return {kind: lambda arm, p, kind=kind: arm_of(arm).count("n", among={"kind": kind, **WELL}) for kind in KINDS}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    ("susceptibility", "means"),
    [
        (lambda person, p: FACTORS[person.kind], [0.3, 2.5, 20]),
        (lambda person, p: steps(person.age, [20, 40], [0.5, 3, 20]), [0.5, 1.75, 15.75]),
        (lambda person, p: person.x, [0.3, 1, 19]),
        (lambda person, p: where(p.time >= 1.5, 9, 1), [3, 3, 3]),
    ],
    ids=["category", "age", "number", "time"],
)
def test_susceptibility_multiplies_contacts(route, susceptibility, means):
    declared = study(
        spread(**ROUTES[route], susceptibility=susceptibility),
        attributes={"x": Number(0, 20), "home": Group(4)},
        outcomes=among_the_well(),
    )
    people = homes_of_four(age=[30, 5, 19, 39.5], x=[0, 0.3, 1, 19])
    simulated(declared, dict(zip(KINDS, 1.5 * np.array(means) / 4)), population=people, draws=40)


def test_susceptibility_reads_the_home():
    declared = study(
        spread(**ROUTES["home"], susceptibility=lambda person, p: where(person.home.size == 4, 0.5, 3)),
        Event("death", After(1), DIES, when={"kind": "c"}),
        attributes={"home": Group(4)},
    )
    simulated(declared, {"b": 0.75 * 3.5 / 4}, population=homes_of_four(), draws=20)


@pytest.mark.parametrize(
    ("susceptibility", "message"),
    [
        (lambda person, p: person.x, 'susceptibility.*"spread"'),
        (lambda person, p: microsim.exp(person.age), 'susceptibility.*"spread"'),
        (-1, "susceptibility.* -1"),
    ],
)
def test_a_susceptibility_without_bounds_or_below_zero_is_refused(susceptibility, message):
    declared = study(spread(susceptibility=susceptibility), attributes={"x": Number(low=0)})
    with pytest.raises(ModelError, match=message):
        declared.run(point=True, draws=1, population=table(5, state=["ill"], x=[1]))


def test_an_epidemic_with_births_ageing_and_susceptibility_agrees_with_its_ode():
    def starter(p, chance):
        return {"age": chance.number("age", [0, 2, 5], [0.3, 0.7]), "state": "ill" if chance("ill", 0.1) else "well"}

    def in_band(low, high):
        return lambda arm, p: arm.count("n", among=lambda person, p: low <= person.age < high)

    infection = spread(
        0.5,
        infect,
        mixing=Mixing("age", MATRIX, edges=[2, 4]),
        susceptibility=lambda person, p: steps(person.age, [3], [0.6, 2.5]),
    )
    declared = study(
        infection,
        RECOVERY,
        Event("death", 0.1, DIES),
        births=Births(rate=0.2),
        people=starter,
        outcomes={"young": in_band(0, 2), "middle": in_band(2, 4), "old": in_band(4, 99)},
    )
    as_the_ode(declared)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("boost", [0.4, 5])
def test_a_direct_arm_has_the_comparators_contacts_and_its_own_susceptibility(route, boost):
    declared = study(
        spread(**ROUTES[route], susceptibility=lambda person, p: p.boost if person.kind == "b" else 1),
        Event("recovery", "cure", CURED, when=ILL),
        Event("death", "mortality", DIES, when={"kind": "c"}),
        attributes={"home": Group(4)},
        parameters={"boost": 1, "cure": 0, "mortality": 0},
        arms={"usual": {}, "new": {"boost": boost, "cure": 5, "mortality": 1}},
        outcomes=among_the_well(lambda arm: arm.direct),
    )
    wanted = {"a": 1.5 / 4, "b": 1.5 * boost / 4, "c": 0.75 * (1 - exp(-2)) / 4}
    simulated(declared, wanted, population=homes_of_four(), draws=30)


def test_a_direct_arm_with_mixing_agrees_with_its_ode():
    declared = study(
        spread(0.6, infect, mixing=Mixing("kind", MATRIX), susceptibility=lambda person, p: p.left),
        RECOVERY,
        Event("change", "turning", {"kind": "c"}, when={"kind": "b"}),
        people={"age": 0, "kind": {"a": 0.2, "b": 0.5, "c": 0.3}, "state": {"well": 0.9, "ill": 0.1}},
        parameters={"left": 1, "turning": 0},
        arms={"usual": {}, "new": {"left": 0.7, "turning": 0.5}},
        outcomes={kind: lambda arm, p, kind=kind: BY_KIND[kind](arm.direct, p) for kind in KINDS},
    )
    as_the_ode(declared)
