"""Mixing and susceptibility in the ODE, against equations written by hand. No matrix here is symmetric."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from microsim import (
    Advance,
    Births,
    Event,
    Infection,
    Mixing,
    ModelError,
    Number,
    Part,
    Record,
    StateModel,
    Steady,
    Study,
    Uniform,
    exp,
    load_study,
    steps,
    where,
)
from microsim.errors import NoOdeError
from tests.microsim.states.ode_checks import by_draw, means

KINDS = ["a", "b", "c"]
SHARES = np.array([0.2, 0.5, 0.3])
MATRIX = np.array([[3.0, 0.4, 0.0], [1.5, 1.0, 0.7], [0.2, 2.5, 0.6]])
SUSCEPTIBILITY = np.array([0.5, 1.0, 3.0])
EDGES = [20, 50]
STATES = {"state": ["well", "ill", "immune"]}
SEEDED = {"well": 0.99, "ill": 0.01}
RECOVERY = Event("recovery", 1, {"state": "immune"}, when={"state": "ill"})
DEATH = Event("death", 0.1, {"alive": False})
R0 = Record(lambda now, p: {"r0": now.reproduction_number})
CASES = {kind: lambda arm, p, kind=kind: arm.count("cases", among={"kind": kind}) for kind in KINDS}


def infect(person, p, chance):
    return {"state": "ill", "cases": 1, "contacts": 1} if person.state == "well" else {"contacts": 1}


def by_kind(person, p):
    return SUSCEPTIBILITY[KINDS.index(person.kind)]


def model(mixing, susceptibility=None, others=(RECOVERY,), effect=infect, **options):
    infection = Infection(
        "spread", "scale", effect, when={"state": "ill"}, mixing=mixing, susceptibility=susceptibility
    )
    return StateModel([infection, *others], tallies=["cases", "contacts"], **options)


def study(matrix=MATRIX, susceptibility=by_kind, **changes):
    declared = {
        "model": model(Mixing("kind", matrix), susceptibility),
        "attributes": {"kind": KINDS, **STATES},
        "people": {"kind": dict(zip(KINDS, SHARES)), "state": SEEDED},
        "parameters": {"scale": 1.0},
        "stages": [Advance(4)],
        "outcomes": CASES,
        **changes,
    }
    return Study(declared.pop("model"), per=1, **declared)


def listed(found):
    return [found[kind] for kind in KINDS]


def cases_by_hand(susceptibility, scale=1.0, matrix=MATRIX, shares=SHARES):
    def change(time, y):
        well, ill = y.reshape(2, -1)
        new = susceptibility(time) * scale * (ill @ matrix) / shares * well
        return np.r_[-new, new - ill]

    end = solve_ivp(change, (0, 4), np.r_[0.99 * shares, 0.01 * shares], rtol=1e-10, atol=1e-13).y[:, -1]
    return 0.99 * shares - end[: len(shares)]


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def test_the_example_meets_the_final_size_equation():
    shares, attack = np.array([0.35, 0.55, 0.1]), np.ones(3)
    matrix = 0.2 * np.array([[9, 4, 0.5], [2.5, 7, 1], [1.8, 5.5, 2]]) * [0.6, 1, 1]
    for _ in range(500):
        attack = 1 - 0.99 * np.exp(-(shares * attack) @ matrix / shares)
    found = means(load_study(Path(__file__).parents[3] / "docs" / "examples" / "age_mixing.py"))
    assert [found[f"{name}_infected"] for name in ("children", "adults", "old")] == pytest.approx(shares * attack)


def test_an_uncertain_matrix_and_a_susceptibility_that_changes_with_time():
    def susceptibility(person, p):
        return by_kind(person, p) * p.frailty * exp(-0.2 * p.time) * where(p.time < 2, 1, 2)

    matrix = [["within", 0.4, 0], *MATRIX[1:]]
    parameters = {"scale": 1.0, "frailty": Uniform(0.5, 2), "within": Uniform(1, 4)}
    drawn, found = by_draw(study(matrix, susceptibility, parameters=parameters), 3)
    for draw, (frailty, within) in enumerate(zip(drawn["frailty"], drawn["within"])):
        by_hand = cases_by_hand(
            lambda time, frailty=frailty: SUSCEPTIBILITY * frailty * np.exp(-0.2 * time) * (1 + (time >= 2)),
            matrix=np.array([[within, 0.4, 0], *MATRIX[1:]]),
        )
        assert listed(found.loc[draw]) == pytest.approx(by_hand, rel=2e-5)


def test_susceptibility_without_mixing():
    by_hand = cases_by_hand(lambda time: SUSCEPTIBILITY, matrix=np.tile(SHARES, (3, 1)))
    found = means(
        study(model=model(None, by_kind), stages=[R0, Advance(4)], outcomes={**CASES, "r0": lambda arm, p: p.r0})
    )
    assert listed(found) == pytest.approx(by_hand, rel=1e-5)
    assert found["r0"] == pytest.approx(SHARES @ SUSCEPTIBILITY)


def test_r0_is_the_radius_of_the_next_generation_matrix():
    """Half of one kind are immune, and each kind is ill for a time of its own."""

    def people(p, chance):
        kind = chance.choose("kind", dict(zip(KINDS, SHARES)))
        is_protected = kind == "b" and chance("protected", 0.5)
        return {"kind": kind, "protected": is_protected, "state": "well" if is_protected else SEEDED}

    recovery = replace(RECOVERY, rate=lambda person, p: 1 + KINDS.index(person.kind))
    declared = study(
        model=model(Mixing("kind", MATRIX), lambda person, p: by_kind(person, p) * (not person.protected), [recovery]),
        attributes={"kind": KINDS, "protected": bool, **STATES},
        people=people,
        stages=[R0, Advance(1)],
        outcomes={"r0": lambda arm, p: p.r0},
    )
    by_hand = radius(MATRIX / [[1], [2], [3]] * SUSCEPTIBILITY * [1, 0.5, 1])
    assert means(declared)["r0"] == pytest.approx(by_hand)


def endemic(**changes):
    births = Births({"kind": dict(zip(KINDS, SHARES))})
    declared = model(Mixing("kind", MATRIX), by_kind, [RECOVERY, DEATH], births=births)
    outcomes = {**CASES, "r0": lambda arm, p: p.r0}
    return study(
        model=declared, people={"state": "ill"}, stages=[Steady(), R0, Advance(1)], outcomes=outcomes, **changes
    )


def test_the_steady_state_and_its_r0_on_both_sides_of_the_threshold():
    threshold = 1.1 / radius(MATRIX * SUSCEPTIBILITY)
    results = endemic(parameters={"scale": Uniform(0, 4 * threshold)}).run(engine="expected", draws=40)
    found = results.draws.pivot(index="draw", columns="outcome", values="value")
    assert len(found) == 30
    for draw, scale in results.parameters["scale"].loc[found.index].items():
        ill = SHARES
        for _ in range(3000):
            force = SUSCEPTIBILITY * scale * (ill @ MATRIX) / SHARES
            ill = SHARES * force / (force + 0.1) * 0.1 / 1.1
        assert listed(found.loc[draw]) == pytest.approx(1.1 * ill, rel=1e-4)
        assert found.loc[draw, "r0"] == pytest.approx(scale / threshold)


def test_the_direct_effect_keeps_the_comparators_force_and_takes_the_arms_susceptibility():
    declared = study(
        susceptibility=lambda person, p: by_kind(person, p) * p.left,
        parameters={"scale": 1.0, "left": 1.0},
        arms={"usual": {}, "vaccine": {"left": 0.5}},
        outcomes={kind: lambda arm, p, kind=kind: CASES[kind](arm.direct, p) for kind in KINDS},
    )
    escaping = 1 - cases_by_hand(lambda time: SUSCEPTIBILITY) / (0.99 * SHARES)
    assert listed(means(declared)) == pytest.approx(0.99 * SHARES * (1 - escaping**0.5), rel=1e-5)


def test_contacts_with_an_empty_column_are_lost():
    shares = np.array([0.4, 0.6])
    people = {"kind": {"a": 0.4, "b": "rest", "c": "none"}, "state": SEEDED}
    declared = study(people=people, parameters={"scale": 1.0, "rest": 0.6, "none": Uniform(0, 1e-300)})
    by_hand = cases_by_hand(lambda time: SUSCEPTIBILITY[:2], matrix=MATRIX[:2, :2], shares=shares)
    assert listed(means(declared)) == pytest.approx([*by_hand, 0], rel=1e-5)


@pytest.mark.parametrize("leaving", [0, 0.5, 20])
def test_a_column_that_empties_stalls_nothing(leaving):
    """A steady source makes 0.1 contacts a year. They kill, so they use the column up in a finite time."""
    events = [
        Infection("hunt", 0.2, {"alive": False, "n": 1}, when={"kind": "a"}, mixing=Mixing("kind", [[0, 1], [0, 0]])),
        Event("leaving", leaving, {"alive": False}, when={"kind": "b"}),
    ]
    declared = study(
        model=StateModel(events, tallies=["n"]),
        attributes={"kind": ["a", "b"]},
        people={"kind": {"a": 0.5, "b": 0.5}},
        stages=[Advance(300)],
        outcomes={"n": lambda arm, p: arm.count("n")},
    )
    years = np.log(1 + 5 * leaving) / leaving if leaving else 5
    assert means(declared)["n"] == pytest.approx(0.1 * years, rel=1e-3)


def test_a_small_column_gets_all_its_contacts():
    """Apart from those of the hour that it takes the ODE to infect everyone there."""
    matrix = [[0, 0, 50], [0, 0, 50], [0, 0, 50]]
    people = {"kind": {"a": 1 - 1e-7, "c": 1e-7}, "state": SEEDED}
    found = means(study(matrix, None, people=people, outcomes={**CASES, "n": lambda arm, p: arm.count("contacts")}))
    assert found["n"] == pytest.approx(50 * (0.01 + 1e-7) * (1 - np.exp(-4)), rel=2e-4)
    assert found["c"] == pytest.approx(0.99e-7, rel=1e-4)


def test_nothing_is_traced_for_those_whom_contacts_do_not_reach():
    def only_a(person, p, chance):
        assert person.kind == "a"
        return infect(person, p, chance)

    mixing = Mixing("kind", [[1, 1, 0]] * 3)
    assert means(study(model=model(mixing, lambda person, p: person.kind != "b", effect=only_a)))["a"] > 0


def aged(mixing, susceptibility=None, **options):
    return {
        "model": model(mixing, susceptibility, **options),
        "attributes": {"age": Number(low=0), **STATES},
        "outcomes": {"cases": lambda arm, p: arm.count("cases")},
    }


def test_people_change_row_and_column_on_their_birthdays():
    """The band from 20 is empty from year 1 to year 2, and the first band from then on."""
    ages = np.array([18, 49, 60])
    people = pd.DataFrame({"age": np.repeat(ages, 100), "state": (["ill"] + ["well"] * 99) * 3})

    def change(time, y):
        well, ill = y.reshape(2, -1)
        band = np.searchsorted(EDGES, ages + time, "right")
        new = (ages + time) / 40 * (ill @ MATRIX[np.ix_(band, band)]) / (np.bincount(band)[band] / 3) * well
        return np.r_[-new, new - ill]

    end = solve_ivp(change, (0, 4), np.repeat([0.33, 0.01 / 3], 3), rtol=1e-10, atol=1e-13).y[:, -1]
    declared = aged(Mixing("age", MATRIX, edges=EDGES), lambda person, p: person.age / 40)
    assert means(study(**declared, people=people))["cases"] == pytest.approx(0.99 - end[:3].sum(), rel=1e-5)


def test_a_steady_state_with_exact_ages():
    """Everyone in a band feels one force, so the hand solution follows a single life, again and again."""
    ages = np.linspace(0, 200, 20_001)[:-1] + 0.005
    band = np.searchsorted(EDGES, ages)
    alive = 0.1 * np.exp(-0.1 * ages) * 0.01
    forces = np.ones(3)
    for _ in range(300):
        hazard = 0.2 * forces[band]
        ill = alive * (1 - np.exp(-(np.cumsum(hazard) - hazard / 2) * 0.01))
        forces = np.bincount(band, ill) @ MATRIX / np.bincount(band, alive)
    declared = aged(Mixing("age", MATRIX, edges=EDGES), others=[DEATH], births=Births())
    declared["outcomes"] = {"ill": lambda arm, p: arm.number(among={"state": "ill"})}
    people = {"age": 0, "state": "ill"}
    found = means(study(**declared, people=people, parameters={"scale": 0.2}, stages=[Steady(), Advance(0.5)]))
    assert found["ill"] == pytest.approx(ill.sum(), rel=5e-4)


@pytest.mark.parametrize("edges", [EDGES, [50]])
def test_approximated_ages_with_edges_on_and_within_their_bands(edges):
    """Within a band people lie evenly, so the band below 50 is two fifths in the first column."""
    parts = np.eye(3) if edges == EDGES else np.array([[0.4, 0.6, 0], [0, 0, 1]])
    ageing = np.r_[1 / np.diff([0, *edges]), 0]
    passing = np.diag(ageing[:-1], -1) - np.diag(ageing + 0.1)
    everyone = np.linalg.solve(-passing, 0.1 * np.eye(len(ageing))[0])
    reaching = parts @ (MATRIX * SUSCEPTIBILITY / (everyone @ parts)) @ parts.T
    ill = everyone
    for _ in range(500):
        force = ill @ reaching
        well = np.linalg.solve(np.diag(force) - passing, 0.1 * np.eye(len(ageing))[0])
        ill = np.linalg.solve(np.eye(len(ageing)) - passing, force * well)
    r0 = radius(np.linalg.solve(np.eye(len(ageing)) - passing, (reaching * everyone).T))

    declared = aged(
        Mixing("age", MATRIX, edges=EDGES),
        lambda person, p: steps(person.age, EDGES, SUSCEPTIBILITY),
        others=[RECOVERY, DEATH],
        births=Births(),
        approximate={"age": edges},
    )
    declared["outcomes"]["r0"] = lambda arm, p: p.r0
    stages = [Steady(), R0, Part(), Advance(1)]
    results = study(**declared, people={"age": 0, "state": "ill"}, stages=stages).run(engine="expected", point=True)
    assert list(results.summary["mean"]) == pytest.approx([force @ well, r0], rel=1e-5)


def test_forces_that_feed_each_other_die_out_together_just_below_the_threshold():
    def contacted(person, p, chance):
        if person.state != "ill":
            return {"state": "ill" if chance("fast", 0.12) else "immune"}

    edges = [5, 15, 25, 45, 65]
    matrix = np.random.default_rng(4).random((6, 6)) ** 4
    others = [replace(RECOVERY, effect={"state": "well"}), replace(DEATH, rate=0.02)]
    options = {"others": others, "effect": contacted, "births": Births(), "approximate": {"age": edges}}
    declared = aged(Mixing("age", matrix, edges=edges), **options)
    declared["outcomes"] = {"r0": lambda arm, p: p.r0, "ill": lambda arm, p: arm.number(among={"state": "ill"})}
    declared |= {"people": {"age": 0, "state": "ill"}, "stages": [Steady(endemic=False), R0, Part(), Advance(1)]}
    threshold = 1 / by_draw(study(**declared), 1)[1]["r0"].item()
    _, found = by_draw(study(**declared, parameters={"scale": Uniform(0.8 * threshold, 1.1 * threshold)}), 60)
    assert list(found["ill"] > 0) == list(found["r0"] > 1)


@pytest.mark.parametrize(
    ("mixing", "susceptibility", "message"),
    [
        (Mixing("wealth", MATRIX, edges=[0.2, 0.5]), None, 'number "wealth", which the rate of "spread" reads'),
        (None, lambda person, p: person.wealth, 'number "wealth", which the susceptibility to "spread" reads'),
    ],
)
def test_a_number_that_the_ode_loses_is_refused(mixing, susceptibility, message):
    declared = study(
        model=model(mixing, susceptibility),
        attributes={"wealth": Number(0, 1), **STATES},
        people={"wealth": Uniform(0, 1), "state": SEEDED},
        outcomes={},
    )
    with pytest.raises(NoOdeError, match=message):
        means(declared)


def test_a_data_frame_is_read_by_its_labels():
    frame = pd.DataFrame(MATRIX, KINDS, KINDS).loc[["c", "a", "b"], ["b", "c", "a"]]
    assert means(study(frame)) == means(study(pd.DataFrame(MATRIX))) == means(study())


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (MATRIX[:2], "kind has 3 categories, so its matrix needs 3 rows of 3 entries, but it has 2 rows of 3"),
        ([[1, 2, 3], [1, 2], [1, 2, 3]], "it has 3 rows of 3, 2"),
        ([1, 2, 3], "is not a list of lists"),
        ({kind: dict.fromkeys(KINDS, 1) for kind in KINDS}, "is not a list of lists"),
        (lambda p: MATRIX[:, :2], "it has 3 rows of 2"),
        (MATRIX - 0.1, "entry from kind a to kind c is -0.1, but must be a number of 0 or more"),
        (MATRIX * [1, np.nan, 1], "entry from kind a to kind b is nan"),
        ([[1, None, 1]] * 3, "entry from kind a to kind b is None"),
        ([[1, "below", 1]] * 3, "entry from kind . to kind b"),
        ([[1, "scael", 1]] * 3, "scale"),
        (pd.DataFrame(MATRIX, KINDS, ["a", "c", "B"]), "columns are labelled a, c, B, but the categories of kind are"),
        (pd.DataFrame(MATRIX, [2, 0, 1], KINDS), "rows are labelled 2, 0, 1"),
    ],
)
def test_a_bad_matrix_is_refused(matrix, message):
    with pytest.raises(ModelError, match=message):
        means(study(matrix, parameters={"scale": 1.0, "below": Uniform(-2, -1)}))


def test_the_labels_of_bands_must_start_at_the_edges():
    def cases(labels):
        declared = aged(Mixing("age", pd.DataFrame(MATRIX, labels, labels), edges=EDGES))
        return means(study(**declared, people={"age": 30, "state": SEEDED}))

    assert cases(["<20", "20-49", "50+"]) == cases(None)
    with pytest.raises(
        ModelError, match=r"labelled 20-49, 50\+, <20, but the bands of age after the first start at 20, 50"
    ):
        cases(["20-49", "50+", "<20"])
