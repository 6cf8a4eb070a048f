"""Random trees with arithmetic on people's numbers: the two engines share no evaluation of them, and must agree."""

import os
import random

import pytest

from microsim import Beta, Gamma, LogitNormal, Number, Pathway, Study, Triangular, Uniform, exp, minimum, steps, where

TALLIES = ["a", "b"]
SHARES = [
    lambda x, y, p: x,
    lambda x, y, p: x * y,
    lambda x, y, p: (x + 2 * y) / 3,
    lambda x, y, p: 1 - exp(-3 * x * p.k),
    lambda x, y, p: minimum(1, 2 * abs(x - p.k)),
    lambda x, y, p: steps(x, [0.2, 0.6], [0.1, y, p.k]),
    lambda x, y, p: steps(y, [p.k], [0.9, 0.2]),
    lambda x, y, p: where((x > 0.5) | (y < p.k), 0.3, x**0.5),
    lambda x, y, p: p.fixed,
]
"""Each lies from 0 to 1 if its numbers do."""
NUMBERS = [
    lambda name, p, chance: chance.number(name, [0, 0.1, 0.3, 1], [2, 0, 3]),
    lambda name, p, chance: chance.draw(name, Beta(a=p.k, b=p.fixed)),
    lambda name, p, chance: 1 - exp(-chance.draw(name, Gamma(mean=p.k, sd=1))),
    lambda name, p, chance: chance.draw(name, Triangular(0, p.k, 1)),
    lambda name, p, chance: chance.draw(name, LogitNormal(mu=p.fixed, sigma=2)),
    lambda name, p, chance: p.k / 2,
    lambda name, p, chance: 0.25,
]


def grow(rng, depth):
    if depth == 0:
        return "leaf", [rng.choice(SHARES) for _ in TALLIES], []
    kind = rng.choice(["chance", "choose", "if", "band", "sick"])
    return kind, rng.choice(SHARES), [grow(rng, depth - 1) for _ in range(3 if kind == "choose" else 2)]


def walk(node, person, p, chance, depth=0):
    kind, share, children = node
    x, y = (person.x, person.y) if depth % 2 else (person.y, person.x)
    if kind == "leaf":
        return {name: each(x, y, p) for name, each in zip(TALLIES, share)}
    branch = {
        "chance": lambda: chance(f"luck {depth}", share(x, y, p)),
        "choose": lambda: chance.choose(f"luck {depth}", {0: share(x, y, p) / 2, 1: x / 3}, otherwise=2),
        "if": lambda: bool(share(x, y, p) + x / 7 < p.k),
        "band": lambda: bool(x >= 0.25),
        "sick": lambda: person.sick,
    }[kind]()
    return walk(children[branch], person, p, chance, depth + 1)


def random_study(seed):
    rng = random.Random(seed)
    tree, sources, risk = grow(rng, 2), [rng.sample(NUMBERS, 2) for _ in "xy"], rng.choice(SHARES)

    def newcomer(p, chance):
        x, y = (source(name, p, chance) for name, source in zip("xy", sources[chance("kind", 0.3)]))
        return {"x": x, "y": y, "sick": chance("sick", risk(x, y, p))}

    return Study(
        Pathway(lambda person, p, chance: walk(tree, person, p, chance), TALLIES),
        people=newcomer,
        attributes={"sick": bool, "x": Number(0, 1), "y": Number(0, 1)},
        parameters={"k": Uniform(0.3, 0.6), "fixed": 0.4},
        arms={"one": {}, "two": {"fixed": 0.8}},
        per=1,
    )


@pytest.mark.parametrize("seed", range(int(os.environ.get("RANDOM_MODELS", "1"))))
def test_people_agree_with_the_expectation(seed):
    study = random_study(seed)
    simulated = study.run(point=True, draws=30, people=4_000, by={"x": [0.4]})
    exact = study.run(point=True, engine="expected", by={"x": [0.4]})
    for table in ("summary", "groups"):
        found, wanted = getattr(simulated, table), getattr(exact, table)
        assert (abs(found["mean"] - wanted["mean"]) <= 5 * found["mc_error"] + 3e-5).all()
