"""A mistake in a tree is caught when it is traced, with the function's name and line."""

import itertools
import math
import random

import pytest

from microsim import Beta, ModelError, Number, Pathway, Study, where


def endless(person, p, chance):
    for attempt in itertools.count():
        if not chance(f"try {attempt}", 0.5):
            return {}


def newcomer(p, chance):
    return {"sex": "male" if chance("sex", 0.5) else "female", "age": chance.number("age", [15, 80])}


def run(tree, **options):
    attributes = {"sex": ["female", "male"], "age": Number(0)}
    study = Study(
        Pathway(tree, ["n"]), people=newcomer, attributes=attributes, parameters={"risk": Beta(a=2, b=2), "k": 3}
    )
    return study.run(**{"point": True, "engine": "expected", **options})


@pytest.mark.parametrize(
    ("tree", "message"),
    [
        (lambda person, p, chance: {"n": chance("a", 85)}, 'probability of "a" is 85, but must be between 0 and 1'),
        (lambda person, p, chance: {"n": chance("a", p.risk * p.k)}, 'probability of "a" is 1.5 in draw 0'),
        (lambda person, p, chance: {"n": chance("a", math.nan)}, 'probability of "a" is nan'),
        (lambda person, p, chance: {"n": p.rsk}, 'unknown parameter "rsk". Did you mean "risk"'),
        (lambda person, p, chance: {"n": person.agee > 3}, 'unknown attribute "agee". Did you mean "age"'),
        (lambda person, p, chance: {"n": person.sex == "femal"}, 'unknown value of sex "femal"'),
        (lambda person, p, chance: {"n": chance("a", 0.5) and chance("a", 0.5)}, '"a" is used twice on one path'),
        (lambda person, p, chance: {"n": 1 if p.risk > 0.5 else 0}, "risk differs between draws"),
        (lambda person, p, chance: {"n": min(p.risk, 0.5)}, "Use where.*minimum"),
        (lambda person, p, chance: {"n": math.exp(p.risk)}, "a plain number is needed here"),
        (lambda person, p, chance: {"n": chance("a", person.age / 67)}, "0 and 1, but in draw 0 is not for 20% of"),
        (lambda person, p, chance: {"n": math.exp(person.age)}, "age differs between people"),
        (lambda person, p, chance: {"n": chance.choose("a", {1: 0.5, 2: 0.4})}, 'total probability of "a" is 0.9'),
        (lambda person, p, chance: {"n": 1 / (p.k - 3)}, "ZeroDivisionError"),
        (lambda person, p, chance: {"n": chance.choose("a", {"cured": 0.5}, "lost") == "cure"}, 'Did you mean "cured"'),
        (endless, "seems endless"),
    ],
)
def test_a_mistake_is_named_with_its_line(tree, message):
    with pytest.raises(ModelError, match=message) as caught:
        run(tree)
    assert f"{tree.__name__} (test_mistakes.py, line " in str(caught.value)


@pytest.mark.parametrize(
    ("tree", "message"),
    [
        (lambda person, p, chance: {"m": 1}, 'unknown tally "m"'),
        (lambda person, p, chance: {"n": random.random() < 0.5}, "random numbers of its own"),
        (lambda person, p, chance: True, "must return a dict"),
        (lambda person, p, chance: {"n": chance("sex", 0.5)}, "both to sample people and in the tree"),
    ],
)
def test_what_a_tree_returns_is_checked(tree, message):
    with pytest.raises(ModelError, match=message):
        run(tree)


def test_a_probability_only_has_to_be_valid_for_the_people_who_reach_it():
    def tree(person, p, chance):
        return {"n": person.age < 41 and chance("a", where(person.age < 41, p.risk, 7))}

    assert run(tree).summary["mean"][0] == pytest.approx(1000 * 0.4 * 0.5)
