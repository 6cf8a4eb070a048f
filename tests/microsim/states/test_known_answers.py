"""Both engines against answers found another way."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

from microsim import (
    Advance,
    Apply,
    Births,
    Event,
    Infection,
    Record,
    Start,
    StateModel,
    Steady,
    Study,
    Uniform,
    exp,
    interpolate,
    where,
)
from tests.microsim.states.checks import agree, exact


@pytest.mark.parametrize("order", [1, -1])
def test_competing_risks_give_one_sixth_in_either_order(order):
    events = [
        Event("cure", 1.0, {"ill": False}, when={"ill": True}),
        Event("death", 0.2, {"alive": False, "deaths": 1}, when={"ill": True}),
    ]
    study = Study(
        StateModel(events[::order], tallies=["deaths"]),
        attributes={"ill": bool},
        people={"ill": True},
        stages=[Advance(40)],
        per=1,
    )
    agree(study, {"deaths": 1 / 6})


def linear_model(seed):
    rng = np.random.default_rng(seed)
    rates = rng.exponential(0.4, (5, 5)) * (rng.random((5, 5)) < 0.6) * (1 - np.eye(5))
    leaving = rates.sum(axis=1)

    def move(person, p, chance):
        return {"at": chance.choose("to", dict(enumerate(rates[person.at] / leaving[person.at]))), "moves": 1}

    study = Study(
        StateModel([Event("move", lambda person, p: leaving[person.at], move)], tallies=["moves"]),
        attributes={"at": list(range(5))},
        people=lambda p, chance: {"at": chance.choose("at", dict.fromkeys(range(5), 0.2))},
        stages=[Advance(3)],
        outcomes={
            "moves": lambda arm, p: arm.count("moves"),
            **{f"end_{k}": lambda arm, p, k=k: arm.number(among={"at": k}) for k in range(5)},
            **{f"years_{k}": lambda arm, p, k=k: arm.person_years(among={"at": k}) for k in range(5)},
        },
        per=1,
    )
    return study, rates - np.diag(leaving)


@pytest.mark.parametrize("seed", range(5))
def test_random_linear_models_follow_the_matrix_exponential(seed):
    study, generator = linear_model(seed)
    both = np.r_[np.full(5, 0.2), np.zeros(5)] @ expm(3 * np.block([[generator, np.eye(5)], [np.zeros((5, 10))]]))
    names = [f"{kind}_{k}" for kind in ("end", "years") for k in range(5)]
    agree(study, {**dict(zip(names, both)), "moves": -both[5:] @ np.diag(generator)})


@pytest.mark.parametrize("engine", ["people", "expected"])
def test_person_years_add_up_exactly(engine):
    results = linear_model(0)[0].run(point=True, engine=engine)
    assert results.summary.query("outcome.str.startswith('years')")["mean"].sum() == pytest.approx(3, rel=1e-12)
    assert results.series.query("kind == 'person-years'")["mean"].tolist() == pytest.approx([1, 1, 1], rel=1e-12)


def sir(people, r0=2.0, years=80):
    def infect(person, p, chance):
        return {"state": "i", "cases": 1} if person.state == "s" else None

    events = [
        Infection("contact", r0, infect, when={"state": "i"}),
        Event("recovery", 1, {"state": "r"}, when={"state": "i"}),
    ]
    return Study(
        StateModel(events, tallies=["cases"]),
        attributes={"state": ["s", "i", "r"]},
        people=people,
        stages=[Advance(years)],
        per=1,
    )


def test_an_outbreak_has_the_textbook_final_size():
    study = sir(lambda p, chance: {"state": "i" if chance("seed", 0.01) else "s"})
    escaped = brentq(lambda s: s - 0.99 * np.exp(-2 * (1 - s)), 0, 0.9)
    agree(study, {"cases": 0.99 - escaped}, people=10_000)


def test_an_outbreak_from_one_case_dies_out_with_probability_one_over_r0():
    import pandas as pd

    cases = sir(pd.DataFrame({"state": ["i"] + ["s"] * 399}), r0=3).run(draws=1_000).outcome("cases")["baseline"]
    assert (cases < 0.15).mean() == pytest.approx(1 / 3, abs=4 * np.sqrt(2 / 9 / 1_000))


def test_a_one_month_campaign_inside_fifty_years_is_not_missed():
    def rate(person, p):
        return where((p.time >= p.starts) & (p.time < p.starts + 1 / 12), 6, 0)

    study = Study(
        StateModel([Event("campaign", rate, {"done": True, "doses": 1}, when={"done": False})], tallies=["doses"]),
        attributes={"done": bool},
        parameters={"starts": Uniform(1, 49)},
        stages=[Advance(50)],
        per=1,
    )
    assert study.run(engine="expected", draws=50).draws["value"].tolist() == pytest.approx(
        [1 - np.exp(-0.5)] * 50, rel=1e-6
    )
    agree(study, {"doses": 1 - np.exp(-0.5)})


def test_a_nonlinear_model_with_changing_rates_and_branches_matches_scipy():
    def infect(person, p, chance):
        if person.state == "s":
            return (
                {"state": "i", "cases": 1}
                if chance("fast", interpolate(p.time, [1, 4], [0.8, 0.3]))
                else {"state": "e"}
            )

    def newborn(p, chance):
        return {"state": "e" if chance("infected", 1 - exp(-2 * p.population["contact"])) else "s"}

    events = [
        Infection("contact", lambda person, p: 4 * exp(-0.1 * p.time), infect, when={"state": "i"}),
        Event("onset", 0.3, {"state": "i", "cases": 1}, when={"state": "e"}),
        Event("cure", lambda person, p: 2 / (1 + 5 * p.population["ill"]), {"state": "s"}, when={"state": "i"}),
        Event("death", 0.2, {"alive": False}),
    ]
    study = Study(
        StateModel(events, births=Births(newborn), tallies=["cases"], sums={"ill": {"state": "i"}}),
        attributes={"state": ["s", "e", "i"]},
        people=lambda p, chance: {"state": "i" if chance("seed", 0.1) else "s"},
        stages=[Advance(6)],
        outcomes={
            "ill": lambda arm, p: arm.number("ill"),
            "cases": lambda arm, p: arm.count("cases", discount=0.1),
            "years": lambda arm, p: arm.person_years("ill", discount=0.1),
        },
        per=1,
    )

    def ode(t, y):
        s, e, i = y[:3]
        force, fast, cure = 4 * np.exp(-0.1 * t) * i, np.interp(t, [1, 4], [0.8, 0.3]), 2 / (1 + 5 * i) * i
        born, cases, worth = 0.2 * (1 - np.exp(-2 * force)), fast * force * s + 0.3 * e, np.exp(-0.1 * t)
        latent = born + (1 - fast) * force * s - 0.5 * e
        return [0.2 - born - force * s + cure - 0.2 * s, latent, cases - cure - 0.2 * i, worth * cases, worth * i]

    end = solve_ivp(ode, (0, 6), [0.9, 0, 0.1, 0, 0], "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    agree(study, dict(zip(["ill", "cases", "years"], end[2:])), people=10_000)


def seirs(**changes):
    events = [
        Infection(
            "contact",
            "beta",
            lambda person, p, chance: {"state": "e"} if person.state == "s" else None,
            when={"state": "i"},
        ),
        Event("onset", 2, {"state": "i"}, when={"state": "e"}),
        Event("cure", 1, {"state": "r"}, when={"state": "i"}),
        Event("death", 0.02, {"alive": False}),
    ]
    return Study(
        StateModel(events, births=Births()),
        attributes={"state": ["s", "e", "i", "r"]},
        people={"state": "i"},
        parameters={"beta": Uniform(0.2, 6)},
        stages=[Steady(**changes), Record(lambda now, p: {"r0": now.reproduction_number}), Advance(5)],
        outcomes={"r0": lambda arm, p: p.r0, "susceptible": lambda arm, p: arm.number(among={"state": "s"})},
        per=1,
    )


def test_the_steady_state_and_r0_are_the_textbooks_on_both_sides_of_the_threshold():
    results = seirs(endemic=False).run(engine="expected", draws=400)
    r0 = results.parameters["beta"] * 2 / 2.02 / 1.02
    assert results.outcome("r0")["baseline"].tolist() == pytest.approx(r0.tolist(), rel=1e-9)
    assert results.outcome("susceptible")["baseline"].tolist() == pytest.approx(
        np.minimum(1, 1 / r0).tolist(), rel=1e-8
    )
    kept = seirs().run(engine="expected", draws=400)
    assert kept.status["accepted"].equals(r0 > 1) and list(kept.record["rejected"]) == ["no endemic state"]


def test_stages_follow_each_other_and_a_tree_can_be_applied_between_them():
    def vaccinate(person, p, chance):
        return {"safe": True, "doses": 1} if chance("reached", 0.6) else None

    study = Study(
        StateModel(
            [Event("death", "risk", {"alive": False, "deaths": 1}, when={"safe": False})], tallies=["deaths", "doses"]
        ),
        attributes={"safe": bool},
        parameters={"risk": 0.1},
        stages=[Start(2000), Advance(2002), Apply(vaccinate), Advance(2005, given={"risk": 0.3})],
        outcomes={
            "doses": lambda arm, p: arm.count("doses", 2002, 2003),
            "early_doses": lambda arm, p: arm.count("doses", end=2002),
            "deaths": lambda arm, p: arm.count("deaths"),
            "rate": lambda arm, p: arm.rate("deaths", 2003.5, window=0.05),
        },
        per=1,
    )
    left = np.exp(-0.2)
    agree(study, {"doses": 0.6 * left, "early_doses": 0, "deaths": 1 - left + 0.4 * left * (1 - np.exp(-0.9))})
    agree(study, {"rate": 0.3 * 0.4 * left * np.exp(-0.45)})
    assert exact(study, by=["safe"]).groups.query("outcome == 'deaths'")["mean"].tolist()[1] == 0


def test_births_follow_a_changing_rate():
    model = StateModel([Event("death", 0.5, {"alive": False})], births=Births(rate=lambda p: 0.2 * p.time))
    study = Study(
        model, attributes={"any": bool}, stages=[Advance(4)], outcomes={"alive": lambda arm, p: arm.number()}, per=1
    )
    agree(study, {"alive": np.exp(-2) + 0.4 * 4 - 0.8 * (1 - np.exp(-2))})
