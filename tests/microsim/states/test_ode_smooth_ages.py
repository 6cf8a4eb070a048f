"""The age itself in rates, chances, triggers and readings, and uncertain or drawn starting ages, against quadrature."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad, solve_ivp

from microsim import (
    Advance,
    Births,
    Event,
    Every,
    Gamma,
    Infection,
    ModelError,
    Normal,
    Number,
    Record,
    Start,
    StateModel,
    Study,
    Trigger,
    Uniform,
    exp,
    interpolate,
    log,
    maximum,
    minimum,
    steps,
)
from microsim.errors import NoOdeError
from tests.microsim.states.ode_checks import by_draw, means

DIES = {"alive": False, "n": 1}
TEN_YEARS = [Advance(10)]
COUNT = {"n": lambda arm, p: arm.count("n")}


def between(low, high):
    return lambda p, chance: {"age": chance.number("age", [low, high]), "ill": False}


def drawn(formula):
    return lambda p, chance: {"age": formula(p, chance), "ill": False}


def study(events, people, stages=TEN_YEARS, outcomes=COUNT, births=None, sums=None, **changes):
    model = StateModel(events, births=births, tallies=["n"], sums=sums or {})
    people = {"age": people, "ill": False} if isinstance(people, int | float) else people
    changes = {"attributes": {"age": Number(0), "ill": bool}, **changes}
    return Study(model, people=people, stages=stages, outcomes=outcomes, per=1, **changes)


def gompertz(person, p):
    return 5e-5 * exp(0.09 * person.age)


def gompertz_risk(age, years):
    return -math.expm1(-5e-5 / 0.09 * (math.exp(0.09 * (age + years)) - math.exp(0.09 * age)))


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        (lambda person, p: 1e-3 * person.age, 1e-3 * (40**2 - 30**2) / 2),
        (lambda person, p: interpolate(person.age, [32, 35.5], [0, 0.1]), 0.175 + 0.45),
        (lambda person, p: 0.1 * (person.age - 33) ** 0.5 if person.age > 33 else 0, 0.1 * 7**1.5 / 1.5),
        (lambda person, p: 1 / (person.age - 31) if person.age > 32 else 0, math.log(9)),
        (lambda person, p: 20 * exp(-(((person.age - 34.321) / 0.01) ** 2)), 0.2 * math.pi**0.5),
        (lambda person, p: maximum(0, 9 - 9e4 * (person.age - 37.77) ** 2), 0.12),
        (lambda person, p: 1e-3 * person.age * p.time**-0.5, 1e-3 * (60 * 10**0.5 + 10**1.5 / 1.5)),
        (lambda person, p: exp(-0.1 * person.age + 0.2 * p.time), 10 * math.exp(-3) * (math.e - 1)),
        (lambda person, p: 0.1 * (person.age < steps(p.time, [5], [32, 36])), 0.3),
    ],
)
def test_a_hazard_may_be_any_curve_of_age(rate, hazard):
    assert means(study([Event("death", rate, DIES)], 30))["n"] == pytest.approx(-math.expm1(-hazard), rel=5e-5)


def test_smooth_mortality_with_a_spread_of_ages_and_births():
    found = means(study([Event("death", gompertz, DIES)], between(20, 100), births=Births(rate=2)))
    starters = quad(lambda age: gompertz_risk(age, 10) / 80, 20, 100)[0]
    assert found["n"] == pytest.approx(starters + quad(lambda years: 2 * gompertz_risk(0, years), 0, 10)[0], rel=2e-5)


@pytest.mark.parametrize("age", [4.321, 4.004, 3.993])
def test_the_cohorts_do_not_miss_a_narrow_peak(age):
    def peak(person, p):
        return exp(-(((person.age - age) / 0.003) ** 2))

    stages = [Record(lambda now, p: {"x": now.number("peak")}), Advance(0)]
    found = means(study([], between(0, 10), stages, {"x": lambda arm, p: p.x}, sums={"peak": peak}))
    assert found["x"] == pytest.approx(0.0003 * math.pi**0.5, rel=2e-4)


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (lambda person, p: 0.1 * person.age**-0.5, "grows without bound near age 0"),
        (lambda person, p: 1e-9 / abs(person.age - 3.3), "grows without bound near age 3.3"),
        (lambda person, p: 0.1 * exp(-0.05 * log(person.age)), "grows without bound near age 0"),
        (lambda person, p: 1e-3 * abs(person.age + p.time - 3) ** -0.5, "cannot integrate"),
        (lambda person, p: exp(-(((person.age + p.time - 7.3) / 0.002) ** 2)), "changes too quickly"),
        (lambda person, p: 1 * (exp(person.age) > 5), "cannot tell at what age"),
        (lambda person, p: 1 * (person.age > 2 * p.time), "cannot tell at what age"),
    ],
)
def test_a_pole_or_an_unknown_switch_in_age_is_refused(rate, message):
    with pytest.raises(NoOdeError, match=message):
        means(study([Event("death", rate, DIES)], between(0, 1)))


def test_a_rate_of_age_is_checked_only_where_anyone_lives():
    events = [Event("e", lambda person, p: (32 - person.age) ** 0.5, {"n": 1})]
    with pytest.raises(ModelError, match=r'the rate of "e"|cannot get past'):
        means(study(events, between(20, 30)))
    events.append(Trigger("end", lambda person, p: person.age >= 31, {"alive": False}))
    wanted = quad(lambda age: ((32 - age) ** 1.5 - (32 - min(age + 5, 31)) ** 1.5) / 15, 20, 30, points=[26])[0]
    assert means(study(events, between(20, 30), [Advance(5)]))["n"] == pytest.approx(wanted, rel=2e-5)


def test_uncertain_edges_in_rates_triggers_and_readings():
    events = [
        Event("e", lambda person, p: steps(person.age, [p.young, p.old], [0, 1, 0]), {"n": 1}),
        Trigger("birthday", lambda person, p: person.age == p.old and not person.ill, {"ill": True}),
    ]
    outcomes = {
        **COUNT,
        "birthdays": lambda arm, p: arm.number(among={"ill": True}),
        "young": lambda arm, p: arm.number(among=lambda person, p: person.age < p.young),
    }
    parameters = {"young": Uniform(3, 4), "old": Uniform(11, 12)}
    stages = [Start(2020), Advance(2023)]
    values, found = by_draw(study(events, between(0, 10), stages, outcomes, parameters=parameters), 4)
    young, old = values["young"].to_numpy(), values["old"].to_numpy()
    assert found["young"].to_numpy() == pytest.approx((young - 3) / 10)
    assert found["birthdays"].to_numpy() == pytest.approx((13 - old) / 10)
    assert found["n"].to_numpy() == pytest.approx((3 * (11.5 - young) - (13 - old) ** 2 / 2) / 10)


@pytest.mark.parametrize(
    ("holds", "reached"), [(lambda a, b: a >= b, 1), (lambda a, b: a > b, 0), (lambda a, b: a == b, 1)]
)
def test_an_uncertain_age_compares_as_it_is_written(holds, reached):
    events = [Event("visit", Every(9, start=2020.1), {"n": 1}, when=lambda person, p: holds(person.age, p.age))]
    people = drawn(lambda p, chance: p.age - 0.1)
    _, found = by_draw(study(events, people, [Start(2020), Advance(2021)], parameters={"age": Uniform(1, 9)}), 6)
    assert found["n"].tolist() == [reached] * 6


def test_people_may_be_picked_by_their_year_of_birth():
    outcomes = {"n": lambda arm, p: arm.person_years(among=lambda person, p: p.time - person.age < 2013.7)}
    assert means(study([], between(0, 10), [Start(2020), Advance(2022)], outcomes))["n"] == pytest.approx(0.74)


def test_transmission_in_which_both_sides_depend_on_age():
    def catches(person, p, chance):
        return {"ill": True} if chance("catches", exp(-person.age / 40)) else None

    def people(p, chance):
        return {"age": chance.number("age", [0, 20]), "ill": chance("ill", 0.05)}

    nodes, weights = np.polynomial.legendre.leggauss(20)
    ages = 10 + 10 * nodes

    def change(time, ill):
        return (1 - ill) * np.exp(-(ages + time) / 40) * (weights / 2 @ (0.1 * (ages + time) * ill))

    wanted = weights / 2 @ ((ages + 4) * solve_ivp(change, (0, 4), np.full(20, 0.05), rtol=1e-10, atol=1e-12).y[:, -1])
    events = [Infection("contact", lambda person, p: 0.1 * person.age, catches, when={"ill": True})]
    sums = {"ages": lambda person, p: person.age * person.ill}
    found = means(study(events, people, [Advance(4)], {"x": lambda arm, p: arm.number("ages")}, sums=sums))
    assert found["x"] == pytest.approx(wanted, rel=1e-5)


def test_everyone_may_start_at_one_uncertain_age():
    people = drawn(lambda p, chance: p.age)
    values, found = by_draw(study([Event("death", gompertz, DIES)], people, parameters={"age": Uniform(40, 90)}), 5)
    assert found["n"].tolist() == pytest.approx([gompertz_risk(age, 10) for age in values["age"]], rel=1e-5)


@pytest.mark.parametrize(
    ("formula", "age_at"),
    [
        (lambda p, chance: chance.draw("a", Gamma(shape=0.5, scale=9)), stats.gamma(0.5, scale=9).ppf),
        (lambda p, chance: 90 - chance.draw("a", Uniform(0, 30)), lambda rank: 60 + 30 * rank),
        (lambda p, chance: chance.draw("a", Normal(70, 0.05)), stats.norm(70, 0.05).ppf),
        (
            lambda p, chance: minimum(80, maximum(0, chance.draw("a", Normal(50, 30)))),
            lambda rank: np.clip(stats.norm(50, 30).ppf(rank), 0, 80),
        ),
    ],
)
def test_ages_may_be_drawn_from_a_distribution(formula, age_at):
    found = means(study([Event("death", gompertz, DIES)], drawn(formula), [Advance(2)]))
    wanted = quad(lambda rank: gompertz_risk(age_at(rank), 2), 0, 1 - 1e-12, points=1 - np.logspace(-11, -1, 11))[0]
    assert found["n"] == pytest.approx(wanted, rel=1e-4)


def test_categories_and_the_test_of_entry_may_depend_on_what_is_drawn():
    def people(p, chance):
        age = chance.draw("age", Normal(50, 5))
        weight = chance.number("weight", [40, 60, 100], [1, 1])
        return {"age": age, "weight": weight, "ill": bool(weight > 70 and age > 52.2 and chance("ill", age / 100))}

    stages = [Start(only=lambda person, p: person.age >= 45.5), Advance(1)]
    outcomes = {"ill": lambda arm, p: arm.number(among={"ill": True})}
    found = means(study([], people, stages, outcomes, attributes={"age": Number(0), "weight": Number(), "ill": bool}))
    ages = stats.norm(50, 5)
    assert found["ill"] == pytest.approx(0.375 * ages.expect(lambda age: age / 100, lb=52.2) / ages.sf(45.5), rel=1e-6)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda p, chance: abs(chance.draw("a", Normal(0, 9))), "rise or fall steadily"),
        (lambda p, chance: chance.draw("a", Uniform(0, 9)) + chance.draw("b", Uniform(0, 9)), "from one draw"),
        (lambda p, chance: chance.draw("a", Normal(10, 9)), "outside its range"),
    ],
)
def test_other_drawn_ages_are_refused(formula, message):
    with pytest.raises(ModelError, match=message):
        means(study([Event("death", 1, DIES)], drawn(formula)))
