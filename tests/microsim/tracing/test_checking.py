"""A function that does not mean what it traced to is refused, with its name and an example. One that does, runs."""

import functools
import math
import random

import numpy as np
import pandas as pd
import pytest

from microsim import (
    Advance,
    Apply,
    Event,
    ModelError,
    Number,
    Outcome,
    Parameter,
    Pathway,
    Record,
    Start,
    StateModel,
    Study,
    Trigger,
    Uniform,
    exp,
    interpolate,
    steps,
    where,
)

PEOPLE = pd.DataFrame(
    {
        "hiv": [True, False, False, False] * 25,
        "smear": ["negative", "positive"] * 50,
        "district": range(100),
        "age": [10, 30.5, 50, 70] * 25,
    }
)
ATTRIBUTES = {"hiv": bool, "smear": ["negative", "positive"], "district": Number(), "age": Number(0)}
PARAMETERS = {"risk": Uniform(0.2, 0.4), "on": 1, "offer": Parameter("no", choices=("yes", "no"))}
GENERATOR = np.random.default_rng(0)


def share(tree, **changes):
    study = Study(Pathway(tree, ["n"]), people=PEOPLE, attributes=ATTRIBUTES, parameters=PARAMETERS, per=1, **changes)
    return study.run(engine="expected", point=True).summary["mean"].iloc[-1]


def guarded_log(risk):
    try:
        return -math.log(1 - risk)
    except ValueError:
        return 1.0


def rarely():
    return random.random() < 1e-6


def unseeded():
    return np.random.default_rng().random() < 1e-6


@functools.cache
def cached_risk(age):
    return 0.5 if age < 15 else 0.1


def risk_if(hiv):
    return 0.3 if hiv == "positive" else 0.1


@pytest.mark.parametrize(
    ("tree", "message"),
    [
        (lambda person, p, chance: {"n": person.district in {57}}, 'district=57, "n" is 1, but was traced as 0'),
        (lambda person, p, chance: {"n": person.hiv and person.district in {3, 4}}, "district=[34]"),
        (lambda person, p, chance: {"n": {30.5: 2}.get(person.age, 1)}, 'age=30.5, "n" is 2, but was traced as 1'),
        (lambda person, p, chance: {"n": chance("c", guarded_log(p.risk))}, "0.3566749|comes to the chance"),
        (lambda person, p, chance: {"n": chance("c", 0.5) and guarded_log(p.risk)}, "risk=0.3.* is 0.3566749"),
        (lambda person, p, chance: {"n": (person.age > 15) is True}, '"n" is 1, but was traced as 0'),
        (lambda person, p, chance: {"n": isinstance(p.risk, float)}, '"n" is 1, but was traced as 0'),
        (lambda person, p, chance: {"n": cached_risk(person.age)}, "no cache"),
        (lambda person, p, chance: {"n": rarely()}, "random numbers of its own"),
        (lambda person, p, chance: {"n": np.random.rand() < 1e-6}, "random numbers of its own"),
        (lambda person, p, chance: {"n": GENERATOR.random() < 1e-6}, "random numbers of its own"),
        (lambda person, p, chance: {"n": np.random.default_rng().random() < 1e-6}, "random numbers of its own"),
        (lambda person, p, chance: {"n": 1 if ~person.hiv else 0}, "write `not` before hiv"),
        (lambda person, p, chance: {"n": ~chance("c", 0.5)}, 'write `not` before the chance "c"'),
        (lambda person, p, chance: {"n": person.hiv == "positive"}, 'hiv is True or False.*"positive"'),
        (lambda person, p, chance: {"n": person.hiv != "reactive"}, 'hiv is True or False.*"reactive"'),
        (lambda person, p, chance: {"n": person.hiv in ("Yes", "Y")}, "hiv is True or False"),
        (lambda person, p, chance: {"n": person.hiv in {"positive"}}, "hiv is True or False"),
        (lambda person, p, chance: {"n": {"yes": 0.3}.get(person.hiv, 0.1)}, "hiv is True or False"),
        (lambda person, p, chance: {"n": risk_if(person.hiv)}, "hiv is True or False"),
        (lambda person, p, chance: {"n": 1 if person.smear else 0}, "smear is one of the words.*no truth value"),
        (lambda person, p, chance: {"n": person.smear == 1}, 'smear is the word "positive".*never equal to 1'),
        (lambda person, p, chance: {"n": person.smear is True}, "`is` takes for neither"),
        (lambda person, p, chance: {"n": 1 if ~(person.smear == "positive") else 0}, "write `not` before a test of"),
        (lambda person, p, chance: {"n": 1 if ~(person.hiv & chance("c", 0.5)) else 0}, "write `not`"),
        (lambda person, p, chance: {"n": person.hiv in {"HIV+"}}, "hiv is True or False"),
        (lambda person, p, chance: {"n": 1 if chance.choose("t", {"yes": 0.2}, "no") else 0}, 'is the word "no"'),
        (lambda person, p, chance: {"n": person.age < 15 and person.district in {40}}, "age=.*district=40"),
        (lambda person, p, chance: {"n": person.district in {3} and person.hiv}, "district=3"),
        (lambda person, p, chance: {"n": unseeded()}, "random numbers of its own"),
        (lambda person, p, chance: {"n": person.district == "3"}, 'district is a number.*"3"'),
        (lambda person, p, chance: {"n": p.on == "yes"}, 'on is the number 1.*"yes"'),
        (lambda person, p, chance: {"n": 1 if p.offer else 0}, 'offer is the word "no"'),
    ],
)
def test_a_function_that_differs_from_its_trace_is_refused(tree, message):
    cached_risk.cache_clear()
    with pytest.raises(ModelError, match=message) as caught:
        share(tree)
    assert "<lambda> (test_checking.py, line " in str(caught.value)


@pytest.mark.parametrize(
    ("tree", "wanted"),
    [
        (lambda person, p, chance: {"n": (person.age >= 15) & ~person.hiv}, 0.75),
        (lambda person, p, chance: {"n": (person.age >= 60) | ~person.hiv}, 0.75),
        (lambda person, p, chance: {"n": where(~(exp(p.risk) > 2), 1, 0)}, 1),
        (lambda person, p, chance: {"n": (person.age > 15) & p.on}, 0.75),
        (lambda person, p, chance: {"n": (person.age > 15) + (person.age > 60)}, 1),
        (lambda person, p, chance: {"n": person.hiv is True and chance("c", 0.5) is False}, 0.125),
        (lambda person, p, chance: {"n": {True: 4, False: 0}[person.hiv]}, 1),
        (lambda person, p, chance: {"n": person.district in (1, 2, 57)}, 0.03),
        (lambda person, p, chance: {"n": person.district != 57}, 0.99),
        (lambda person, p, chance: {"n": person.hiv in (True, "yes") and person.smear not in ("positive", 1)}, 0.25),
        (lambda person, p, chance: {"n": {True: 4, "positive": 4}.get(person.hiv, 0)}, 1),
        (lambda person, p, chance: {"n": 0 if p.on == "off" else p.on}, 1),
        (lambda person, p, chance: {"n": (person.age > np.float64(15)) + (np.exp(p.risk) > 1)}, 1.75),
        (lambda person, p, chance: {"n": person.district - 0.1 <= 2.9}, 0.04),
        (lambda person, p, chance: {"n": 15 <= person.age < math.inf}, 0.75),
        (lambda person, p, chance: {"n": steps(person.age, [-math.inf, 15, math.inf], [9, 0, 1, 9])}, 0.75),
        (lambda person, p, chance: {"n": (person.hiv if person.age > 60 else "unknown") == "unknown"}, 0.75),
    ],
)
def test_what_has_a_plain_meaning_gives_it(tree, wanted):
    assert share(tree) == pytest.approx(wanted)


def test_a_row_of_a_choice_may_lack_the_branch_that_is_asked_about():
    def tree(person, p, chance, asked="dead"):
        return {"n": chance.choose("to", {"dead": 0.4} if person.hiv else {"ill": 0.1}, otherwise="well") == asked}

    assert share(tree) == pytest.approx(0.1)
    with pytest.raises(ModelError, match=r'tree \(test_checking.py, line \d+\): unknown value of "to" "daed"'):
        share(functools.partial(tree, asked="daed"))


def test_a_word_that_nobody_has_is_noted_where_categories_are_inferred():
    people = pd.DataFrame({"home": ["town", "mine"]})
    study = Study(Pathway(lambda person, p, chance: {"n": person.home == "twon"}), people=people)
    assert any('"twon", which nobody has' in note for note in study.run(engine="expected", point=True).notes)


def test_the_sampling_of_people_is_checked_too():
    study = Study(Pathway(lambda person, p, chance: {"n": person.tb}), people=lambda p, chance: {"tb": rarely()})
    with pytest.raises(ModelError, match=r"the sampling of people.*random numbers of its own"):
        study.run(point=True)


def in_years(event=None, stages=(), **changes):
    model = StateModel([event] if event else [], tallies=["n"])
    stages = [Start(2000), *stages, Advance(2030)]
    study = Study(model, attributes={"done": bool}, parameters=PARAMETERS, stages=stages, per=1, **changes)
    return study.run(engine="expected", point=True).summary["mean"].iloc[-1]


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"event": Event("e", lambda person, p: guarded_log(p.risk), {"n": 1})}, 'the rate of "e"'),
        ({"event": Event("e", 1, {"n": 1}, when=lambda person, p: p.time in {2017})}, "the test of people.*time=2017"),
        ({"event": Trigger("t", lambda person, p: not person.done and p.time in {2017}, {"done": True})}, "time=2017"),
        ({"stages": [Advance(2010.5), Apply(lambda person, p, chance: {"n": p.time in {2010.5}})]}, "time=2010.5"),
        ({"stages": [Record(lambda now, p: {"x": guarded_log(now.number() / 2)})]}, "Record"),
        ({"outcomes": {"o": lambda arm, p: guarded_log(arm.count("n"))}}, "the outcome o"),
        ({"outcomes": {"o": lambda arm, p: guarded_log(2 - arm.count("n"))}}, "the outcome o"),
        ({"event": Trigger("t", lambda person, p: p.time in {2017.3} and not person.done, {"done": True})}, "2017.3"),
        ({"arms": {"a": {}, "b": {"on": lambda p: guarded_log(p.risk)}}}, 'the arm "b"'),
        ({"checks": {"small": lambda p: guarded_log(p.risk) > 0.5}}, 'the check "small"'),
    ],
)
def test_every_function_of_a_state_model_is_checked(parts, message):
    with pytest.raises(ModelError, match=message) as caught:
        in_years(**parts)
    assert "does not do what was traced" in str(caught.value)


def derived(function, **options):
    study = Study(
        Pathway(lambda person, p, chance: {"n": p.x}),
        parameters={"a": Uniform(0, 0.6), "b": Uniform(0, 0.6)},
        derived={"x": function},
        outcomes={"x": Outcome(lambda arm, p: p.x)},
    )
    return study.run(**{"engine": "expected", "draws": 400, **options}).outcome("x")["baseline"].mean()


@pytest.mark.parametrize(
    "function",
    [
        lambda p: np.max([p.a, p.b]),
        lambda p: np.min([p.a, p.b]),
        lambda p: p.a / p.a.mean(),
        lambda p: np.sort(p.a),
        lambda p: np.cumsum(p.a),
        lambda p: np.where(p.a > 0.5, p.a.max(), 0),
        lambda p: p.a + GENERATOR.random(len(p.a)),
    ],
)
@pytest.mark.parametrize("options", [{}, {"draws": 1}], ids=["many", "one"])
def test_a_derived_value_cannot_depend_on_the_other_draws(function, options):
    with pytest.raises(ModelError, match=r"derived parameter x, in <lambda> .* depends on the other draws: with a="):
        derived(function, **options)


def test_a_derived_value_may_work_element_by_element():
    assert derived(lambda p: np.max([p.a, p.b], axis=0)) == pytest.approx(0.4, abs=0.02)
    assert derived(lambda p: interpolate(1, [0, 1 / p.a], [0, 1])) == pytest.approx(0.3, abs=1e-3)


def test_a_derived_value_cannot_catch_what_math_raises_for_an_array():
    def rate(p):
        try:
            return -math.log(1 - float(np.asarray(p.a).reshape(())))
        except ValueError:
            return 0.9 + 0 * p.a

    with pytest.raises(ModelError, match="derived parameter x, in rate"):
        derived(rate)


@pytest.mark.parametrize(
    ("tree", "note"),
    [
        (lambda person, p, chance: {"n": person.smear in {"Positive"}}, 'smear is never "Positive"'),
        (lambda person, p, chance: {"n": (lambda hiv: hiv == "reactive")(person.hiv)}, "hiv is True or False"),
    ],
)
def test_what_may_be_meant_gets_a_note(tree, note):
    study = Study(Pathway(tree), people=PEOPLE, attributes=ATTRIBUTES)
    assert any(note in each for each in study.run(engine="expected", point=True).notes)


def test_columns_of_pandas_are_taken_in_their_order():
    table = pd.DataFrame({"year": [2002, 2001, 2000], "rate": [3.0, 2.0, 1.0]}).sort_values("year")
    ramp = Event("e", lambda person, p: interpolate(p.time, table["year"], table["rate"]), {"n": 1})
    stairs = Event("e", lambda person, p: steps(p.time, table["year"][1:], table["rate"]), {"n": 1})
    assert (in_years(ramp), in_years(stairs)) == pytest.approx((4 + 28 * 3, 1 + 2 + 28 * 3))


@pytest.mark.parametrize(
    "rate",
    [
        lambda person, p: interpolate(p.time, [2010 + p.risk, 2010], [0, 1]),
        lambda person, p: steps(p.time, [2010 + p.risk, 2010], [0, 1, 2]),
    ],
)
def test_uncertain_knots_must_rise_in_every_draw(rate):
    with pytest.raises(ModelError, match=r"must rise.* is -0\.3 in draw 0"):
        in_years(Event("e", rate, {"n": 1}))
