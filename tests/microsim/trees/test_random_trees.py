"""Random trees: the kernel must equal a plain Python walk exactly, and the expectation within sampling error."""

import random
from bisect import bisect_right
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from microsim import Beta, Number, Pathway, Study, steps
from microsim.randomness import person_keys, streams, uniforms

TALLIES = ["a", "b", "c"]
ATTRIBUTES = {"sick": bool, "place": ["town", "farm", "mine"], "age": Number(0)}
EDGES, WEIGHTS = [0, 10, 40, 90], [1, 3, 2]


def grow(rng, depth, free):
    """A tree as nested tuples. `free` holds the chance names that its path has not used."""
    if depth == 0 or rng.random() < 0.08:
        return "leaf", {name: rng.choice([True, False, 2.5, "x", "by age"]) for name in rng.sample(TALLIES, 2)}
    kind = rng.choice(["chance", "chance", "chance", "choose", "sick", "place", "older"])
    name = rng.choice(free)
    rest = [each for each in free if each != name]
    detail = rng.choice([0.0, 1.0, 0.01, rng.random(), "x", "y", "by age"]), rng.choice([5, 40, 62.5])
    return kind, name, detail, [grow(rng, depth - 1, rest) for _ in range(3 if kind in ("choose", "place") else 2)]


def amount(value, person, p):
    if value == "by age":
        return steps(person.age + 1, [21, 51], [0.1, p.x, 0.9])
    return getattr(p, value) if isinstance(value, str) else value


def walk(node, person, p, chance):
    if node[0] == "leaf":
        return {name: amount(value, person, p) for name, value in node[1].items()}
    kind, name, (probability, age), children = node
    if kind == "chance":
        branch = chance(name, amount(probability, person, p))
    elif kind == "choose":
        branch = chance.choose(name, {0: amount(probability, person, p) / 2, 1: p.y * 0.4}, otherwise=2)
    else:
        branch = {"sick": lambda: person.sick, "place": lambda: ATTRIBUTES["place"].index(person.place)}.get(
            kind, lambda: bool(person.age >= age)
        )()
    return walk(children[branch], person, p, chance)


def newcomer(p, chance):
    place = chance.choose("place", {"town": 0.5, "farm": 0.45, "mine": 0.05})
    age = chance.number("age", EDGES, WEIGHTS if place == "town" else WEIGHTS[::-1])
    return {"place": place, "age": age, "sick": chance("sick", steps(age, [30], [0.1, 0.4]))}


class PlainChance:
    """Chances for one person at a time, straight from the keyed numbers."""

    def __init__(self, draw, people):
        names = [*"stuvwxyz", "place", "age", "sick"]
        by_name = streams(1, np.array([draw]), names)[0]
        self.numbers = {name: uniforms(stream, person_keys(np.arange(people))) for name, stream in zip(names, by_name)}
        self.person = 0

    def __call__(self, name, probability):
        return bool(self.numbers[name][self.person] < probability)

    def choose(self, name, branches, otherwise=None):
        return [*branches, otherwise][bisect_right(np.cumsum(list(branches.values())), self.numbers[name][self.person])]

    def number(self, name, edges, weights):
        return float(np.interp(self.numbers[name][self.person], np.cumsum([0, *weights]) / sum(weights), edges))


def random_study(seed):
    tree = grow(random.Random(seed), 5, list("stuvwxyz"))
    return tree, Study(
        Pathway(lambda person, p, chance: walk(tree, person, p, chance), TALLIES),
        people=newcomer,
        attributes=ATTRIBUTES,
        parameters={"x": Beta(a=3, b=3), "y": 0.3},
        arms={"one": {}, "two": {"y": 0.8}},
        outcomes={"x": lambda arm, p: p.x},
        per=1,
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_kernel_and_the_listing_equal_a_plain_walk(seed):
    (tree, study), people = random_study(seed), 1024 * (seed % 3) + 301
    results, listed = study.run(draws=2, people=people), study.list_people(1, draws=2, people=people)
    chance, totals = PlainChance(1, people), Counter()
    for arm, y in (("one", 0.3), ("two", 0.8)):
        p = SimpleNamespace(x=results.parameters["x"][1], y=y)
        for chance.person in range(people):
            person = SimpleNamespace(**newcomer(p, chance))
            totals.update({(arm, name): value for name, value in walk(tree, person, p, chance).items()})
        for name in TALLIES:
            assert results.outcome(name).loc[1, arm] * people == pytest.approx(totals[arm, name])
            assert listed[f"{name}[{arm}]"].sum() == pytest.approx(totals[arm, name])
    assert listed.iloc[-1][["place", "sick"]].tolist() == [person.place, person.sick]
    assert listed["age"].iloc[-1] == pytest.approx(person.age)


@pytest.mark.parametrize("seed", range(12, 24))
def test_people_agree_with_the_expectation(seed):
    _, study = random_study(seed)
    simulated = study.run(point=True, draws=60, people=30_000, by={"sick": None, "age": [18]})
    exact = study.run(point=True, engine="expected", by={"sick": None, "age": [18]})
    for table in ("summary", "groups"):
        found, wanted = getattr(simulated, table), getattr(exact, table)
        assert (abs(found["mean"] - wanted["mean"]) <= 4.5 * found["mc_error"] + 2e-6).all()
    assert exact.groups.groupby(["arm", "outcome"])["mean"].sum()["two", "a"] == pytest.approx(
        exact.outcome("a")["two"][0]
    )


@pytest.mark.parametrize("seed", range(3))
def test_listed_people_given_back_as_a_population_give_the_same_results(seed):
    _, study = random_study(seed)
    people = study.list_people(point=True, people=3_000)[["id", *ATTRIBUTES]].sample(frac=1, random_state=0)
    given = study.run(point=True, population=people).draws["value"]
    assert given.tolist() == pytest.approx(study.run(point=True, people=3_000).draws["value"].tolist())
    replicates, exact = (
        study.run(point=True, draws=100, population=people),
        study.run(point=True, engine="expected", population=people),
    )
    assert (
        abs(replicates.summary["mean"] - exact.summary["mean"]) <= 4.5 * replicates.summary["mc_error"] + 1e-5
    ).all()
