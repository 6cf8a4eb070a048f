"""Trees that do arithmetic on people's own numbers, in both engines."""

import runpy
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from microsim import (
    Beta,
    Gamma,
    InputError,
    LogNormal,
    ModelError,
    Normal,
    Number,
    Pathway,
    Solve,
    Study,
    Table,
    Uniform,
    exp,
    log,
    steps,
)
from microsim.randomness import person_keys, streams, uniforms

ATTRIBUTES = {"urban": bool, "age": Number(0), "frailty": Number(0)}
ENGINES = ["people", "expected"]


def resident(p, chance):
    if chance("urban", 0.4):
        return {"urban": True, "age": 30, "frailty": p.spread}
    age = chance.number("age", [0, 20, 30, 80], [1, 0, 3])
    return {"urban": False, "age": age, "frailty": chance.draw("frailty", Gamma(shape=p.spread, mean=1))}


def visit(person, p, chance):
    if person.age < p.limit and not person.urban:
        return {"cost": steps(person.age, [10], [1, person.age])}
    ill = chance("ill", 1 - exp(-p.rate * person.frailty * steps(person.age, [50], [1, 2])))
    return {"ill": ill, "cost": ill * chance.draw("bill", LogNormal(mu=log(person.age), sigma=0.5))}


STUDY = Study(
    Pathway(visit, ["ill", "cost"]),
    people=resident,
    attributes=ATTRIBUTES,
    parameters={"spread": Uniform(0.5, 1.5), "limit": Uniform(32, 48), "rate": 0.5},
    arms={"usual": {}, "safer": {"rate": 0.2}},
    outcomes={"frail_ill": lambda arm, p: arm.count("ill", among=lambda person, p: person.frailty * 2 > p.spread)},
    per=1,
)


def test_people_equal_a_walk_with_numpy_and_the_listing_sums_to_the_run():
    people = 40_000
    results, listed = STUDY.run(draws=2, people=people), STUDY.list_people(1, draws=2, people=people)
    spread, limit = results.parameters.loc[1, ["spread", "limit"]]
    names = ["urban", "age", "frailty", "ill", "bill"]
    luck = dict(zip(names, uniforms(streams(1, np.array([1]), names).T, person_keys(np.arange(people)))))
    urban = luck["urban"] < 0.4
    age = np.where(urban, 30, np.where(luck["age"] < 0.25, 80 * luck["age"], 30 + (luck["age"] - 0.25) * 50 / 0.75))
    frailty = np.where(urban, spread, stats.gamma.ppf(luck["frailty"], spread, scale=1 / spread))
    assert np.allclose(listed[["age", "frailty"]].T, [age, frailty])
    young = (age < limit) & ~urban
    for arm, rate in (("usual", 0.5), ("safer", 0.2)):
        ill = ~young & (luck["ill"] < 1 - np.exp(-rate * frailty * np.where(age < 50, 1, 2)))
        cost = np.where(young, np.where(age < 10, 1, age), ill * stats.lognorm.ppf(luck["bill"], 0.5, scale=age))
        assert np.allclose(listed[[f"ill[{arm}]", f"cost[{arm}]"]].T, [ill, cost])
        for name, wanted in (("ill", ill), ("cost", cost), ("frail_ill", ill & (2 * frailty > spread))):
            assert results.outcome(name).loc[1, arm] == pytest.approx(wanted.mean(), rel=1e-10)


def test_the_expectation_equals_the_formula_in_each_draw():
    results = STUDY.run(draws=2, engine="expected")
    for draw, (spread, limit) in results.parameters[["spread", "limit"]].iterrows():
        younger, older = (1 - (1 + rate / spread) ** -spread for rate in (0.5, 1.0))
        urban = 1 - np.exp(-0.5 * spread)
        ill = 0.4 * urban + 0.6 * 0.015 * (younger * (50 - limit) + older * 30)
        bills = 0.4 * urban * 30 + 0.6 * 0.015 * (younger * (50**2 - limit**2) + older * (80**2 - 50**2)) / 2
        cost = bills * np.exp(0.125) + 0.6 * (0.125 + 0.125 * 15 + 0.015 * (limit**2 - 30**2) / 2)
        assert results.outcome("ill").loc[draw, "usual"] == pytest.approx(ill, rel=1e-6)
        assert results.outcome("cost").loc[draw, "usual"] == pytest.approx(cost, rel=1e-6)


def test_the_engines_agree_in_every_group():
    by = {"urban": None, "frailty": [0.3, 2]}
    simulated = STUDY.run(point=True, draws=40, people=10_000, by=by)
    exact = STUDY.run(point=True, engine="expected", by=by)
    for table in ("summary", "groups"):
        found, wanted = getattr(simulated, table), getattr(exact, table)
        assert (abs(found["mean"] - wanted["mean"]) <= 4.5 * found["mc_error"] + 1e-9).all()


def test_listed_people_given_back_as_a_population_give_the_same_results():
    people = STUDY.list_people(point=True, people=2_000)[["id", *ATTRIBUTES]].sample(frac=1, random_state=0)
    given = STUDY.run(point=True, draws=1, population=people).draws["value"]
    assert given.tolist() == pytest.approx(STUDY.run(point=True, draws=1, people=2_000).draws["value"].tolist())


def test_the_expectation_sums_over_weighted_rows():
    rows = pd.DataFrame(
        {"urban": [1, 0, 0, 0, 1], "age": [20, 0, 45.5, 70, 20], "frailty": [1, 2, 0.3, 4, 1], "n": [5, 2, 0.5, 3, 1]}
    )
    young = (rows.age < 40) & (rows.urban == 0)
    ill = ~young * (1 - np.exp(-0.5 * rows.frailty * np.where(rows.age < 50, 1, 2)))
    cost = young + ill * rows.age * np.exp(0.125)
    results = STUDY.run(point=True, engine="expected", population=rows, weights="n")
    assert results.outcome("ill")["usual"][0] == pytest.approx(np.average(ill, weights=rows.n), rel=1e-12)
    assert results.outcome("cost")["usual"][0] == pytest.approx(np.average(cost, weights=rows.n), rel=1e-6)


def test_people_keep_their_rank_in_an_arm_with_another_distribution():
    study = Study(
        Pathway(lambda person, p, chance: {"cured": chance("cure", person.adherence)}),
        people=lambda p, chance: {"adherence": Beta(a=p.a, b=2)},
        parameters={"a": 3},
        arms={"usual": {}, "supported": {"a": 6}},
    )
    listed = study.list_people(point=True, people=2_000)
    assert listed["adherence"].rank().equals(listed["adherence[supported]"].rank())
    assert (listed["cured[supported]"] >= listed["cured[usual]"]).all()
    assert listed["differs"].any()


def test_a_stage_solves_for_a_limit():
    study = Study(
        Pathway(lambda person, p, chance: {"positive": chance.draw("score", Normal(p.mean, 2)) > p.limit}),
        parameters={"mean": Uniform(4, 6)},
        stages=[Solve({"limit": (0, 20)}, lambda now, p: {"positive": (now.count("positive"), 0.1)})],
        per=1,
    )
    solved = study.run(draws=3, people=100).parameters
    assert solved["limit"].tolist() == pytest.approx(stats.norm.isf(0.1, solved["mean"], 2).tolist(), rel=1e-5)


def test_memory_does_not_grow_with_the_people():
    study = Study(Pathway(lambda person, p, chance: {"n": chance("a", chance.draw("x", Uniform(0, 1)))}))
    study.run(point=True, draws=1, people=10)
    tracemalloc.start()
    study.run(point=True, draws=1, people=3_000_000)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8_000_000


def test_the_example_equals_its_integral():
    study = runpy.run_path(str(Path(__file__).parents[3] / "docs" / "examples" / "adherence.py"))["study"]
    months = np.arange(1, 7)
    shares = 0.98 ** (months - 1) * np.where(months < 6, 0.02, 1)
    wanted, _ = integrate.quad(lambda x: stats.beta.pdf(x, 8, 2) * shares @ special.expit(1.5 - x * months / 1.2), 0, 1)
    assert study.run(point=True, engine="expected").summary["mean"][0] == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("frailty", "tree", "message"),
    [
        (Normal(1, 1), lambda person, p, chance: {"n": 1}, "sampling of people, frailty .*0 or more"),
        (Uniform(0, 2), lambda person, p, chance: {"n": chance("a", person.frailty)}, '"a" .*between 0 and 1'),
        (Uniform(0, 2), lambda person, p, chance: {"n": log(person.frailty - 1)}, 'tally "n" .*a finite number'),
        (Uniform(0, 2), lambda person, p, chance: {"n": chance("frailty", 0.5)}, "both to sample people and in"),
        (1, lambda person, p, chance: {"n": chance.draw("age", Uniform(0, 1))}, "both to sample people and in"),
        (1, lambda person, p, chance: {"n": chance.number("x", [0, 1])}, "Use chance.draw"),
        (Uniform(0, 9), lambda person, p, chance: {"n": p.risks("risk", age=person.frailty)}, "looked up in"),
        (1, lambda person, p, chance: {"n": p.risks("risk", age=person.age / 2)}, "which covers 0 up to 5"),
    ],
)
def test_a_mistake_is_refused(frailty, tree, message, engine):
    risks = pd.DataFrame({"low": [0, 1], "high": [1, 5], "risk": [0.1, 0.2]})
    study = Study(
        Pathway(tree),
        people={"urban": True, "age": Uniform(0, 80), "frailty": frailty},
        attributes=ATTRIBUTES,
        tables={"risks": Table(risks, values=["risk"], age=("low", "high"))},
    )
    with pytest.raises(ModelError, match=message):
        study.run(point=True, draws=1, people=1_000, engine=engine)


@pytest.mark.parametrize("engine", ENGINES)
def test_one_given_person_with_an_invalid_probability_is_refused(engine):
    study = Study(Pathway(lambda person, p, chance: {"n": chance("a", person.age / 100)}), attributes={"age": Number()})
    with pytest.raises(InputError, match=r'probability of "a" .*between 0 and 1'):
        study.run(point=True, draws=1, engine=engine, population=pd.DataFrame({"age": [*[50] * 999, 101]}))


def test_people_run_what_the_expected_engine_cannot_and_it_can_be_drawn():
    def tree(person, p, chance):
        w, x, y, z = (chance.draw(name, Uniform(0, 1)) for name in "wxyz")
        return {"n": w + x < y + z + p.lead and x < p.lead + 1 and chance("a", y), "m": x}

    study = Study(Pathway(tree), parameters={"lead": Uniform(-1, 1)}, arms={"one": {}, "two": {"lead": 2}}, per=1)
    assert study.run(point=True, draws=2, people=20_000).outcome("n")["two"][0] == pytest.approx(0.5, abs=4.5 * 0.0036)
    texts = {text.get_text() for text in study.diagram().axes[0].texts}
    assert {"f(w, x) < f(y, z)", "not x < 1", "by y", "n, m by x"} <= texts
