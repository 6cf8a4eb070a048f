"""Births that deaths or effects bring, arrivals, and the steady state with exact ages, against renewal theory."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from microsim import (
    Advance,
    Apply,
    Arrival,
    Births,
    Event,
    Every,
    Infection,
    InputError,
    ModelError,
    Number,
    Part,
    Record,
    Solve,
    Start,
    StateModel,
    Steady,
    Study,
    Trigger,
    Uniform,
    exp,
    steps,
)
from microsim.errors import NoOdeError
from tests.microsim.states.checks import agree
from tests.microsim.states.ode_checks import by_draw, means

DIES = {"alive": False, "n": 1}
ILL, WELL = {"ill": True}, {"ill": False}
REPLACING = Births()
OUTCOMES = {
    "n": lambda arm, p: arm.count("n"),
    "alive": lambda arm, p: arm.number(),
    "ill": lambda arm, p: arm.number(among=ILL),
}
R0 = Record(lambda now, p: {"r0": now.reproduction_number})


def ageless(events, stages, births=None, people=WELL, **outcomes):
    model = StateModel(events, births=births, tallies=["n"])
    return Study(model, attributes={"ill": bool}, people=people, stages=stages, outcomes=OUTCOMES | outcomes, per=1)


def aged(events, stages, people=None, births=REPLACING, parameters=None, sums=None, **outcomes):
    return Study(
        StateModel(events, births=births, tallies=["n"], sums=sums or {}),
        attributes={"ill": bool, "age": Number(0)},
        people=people or {**ILL, "age": 0},
        parameters=parameters or {},
        stages=stages,
        outcomes=OUTCOMES | outcomes,
        per=1,
    )


def under(age):
    return lambda arm, p: arm.number(among=lambda person, p: person.age < age)


def evenly(oldest):
    return lambda p, chance: {**WELL, "age": chance.number("age", [0, oldest])}


def test_children_and_arrivals_make_an_open_population():
    events = [
        Event("birth", 0.1, {"newborn": ILL}),
        Event("death", 0.3, {"alive": False}),
        Arrival("migration", lambda p: 2 * (p.time >= 1), {"ill": {True: 0.25, False: 0.75}}),
        Trigger("cure", ILL, {**WELL, "n": 1}),
    ]
    found = means(ageless(events, [Advance(5)]))
    years = -math.expm1(-1) / 0.2 + 10 * (4 + math.expm1(-0.8) / 0.2)
    assert found == pytest.approx(
        {"alive": math.exp(-1) - 10 * math.expm1(-0.8), "ill": 0, "n": 0.1 * years + 2}, rel=1e-5
    )


@pytest.mark.parametrize("make", [ageless, lambda events, stages: aged(events, stages, evenly(3), births=None)])
def test_rounds_triggers_and_applied_trees_give_birth(make):
    events = [
        Event("litter", Every(1, start=0.5), {"newborn": WELL}),
        Trigger("once", ILL, {**WELL, "newborn": WELL, "n": 1}),
    ]
    found = means(make(events, [Apply({"newborn": ILL}), Advance(2)]))
    assert found == pytest.approx({"alive": 12, "ill": 0, "n": 1})


@pytest.mark.parametrize(
    ("event", "stages", "message"),
    [
        (Event("birth", 1, {"newborn": {}}), [Start(only=WELL), Advance(1)], 'only=.*newborn of the effect of "birth"'),
        (Arrival("migration", 1), [Start(only=WELL), Advance(1)], 'only=.*newcomers of "migration"'),
        (Event("birth", 1, {"newborn": {}}), [Steady(), Advance(1)], 'constant size.*"birth"'),
        (Arrival("migration", 1), [Steady(), Advance(1)], "constant size.*Arrival"),
        (Trigger("birth", WELL, {**ILL, "newborn": WELL}), [Advance(1)], "would fire for ever"),
    ],
)
def test_an_open_population_is_refused_where_it_has_no_meaning(event, stages, message):
    with pytest.raises(ModelError, match=message):
        means(ageless([event, Event("death", 1, DIES)], stages, REPLACING))


def test_a_steady_state_may_be_opened_later_or_keep_its_size_by_effects():
    events = [
        Event("illness", 1, ILL),
        Event("death", 3, {"alive": False, "newborn": WELL}),
        Arrival("migration", lambda p: 1 * (p.time >= 0), {"ill": {True: 0.25, False: 0.75}}),
    ]
    assert means(ageless(events, [Steady(), Advance(1)])) == pytest.approx({"alive": 2, "ill": 0.5, "n": 0})


def test_the_reproduction_number_refuses_infected_children_and_exact_ages():
    def events(child):
        return [Infection("contact", 3, ILL, when=ILL), Event("death", 2, DIES), Event("birth", 2, {"newborn": child})]

    assert means(ageless(events(WELL), [R0, Advance(1)], r0=lambda arm, p: p.r0))["r0"] == pytest.approx(1.5)
    with pytest.raises(NoOdeError, match='"newborn" can be infected'):
        means(ageless(events(ILL), [R0, Advance(1)]))
    with pytest.raises(NoOdeError, match="exact ages has no reproduction number"):
        means(aged(events(WELL), [R0, Advance(1)]))


def test_arrivals_with_exact_ages_are_refused():
    with pytest.raises(NoOdeError, match='"migration", an Arrival'):
        means(aged([Arrival("migration", 1, {"age": 30})], [Advance(1)]))


def test_replacement_keeps_the_size_and_gives_the_ages_of_renewal_theory():
    """With the hazard a / (1 + a), a life is the sum of two exponential stages."""
    death = Event("death", lambda person, p: person.age / (1 + person.age), DIES)
    found = means(aged([death], [Advance(3)], young=under(0.7)))
    young = quad(lambda age: -math.expm1(-2 * (3 - age)) / 2 * (1 + age) * math.exp(-age), 0, 0.7)[0]
    assert found["alive"] == pytest.approx(1, abs=1e-12)
    assert found["n"] == pytest.approx(1.5 + math.expm1(-6) / 4, rel=4e-4)
    assert found["young"] == pytest.approx(young, rel=4e-4)


def test_children_are_of_age_0_and_reach_the_age_of_bearing():
    birth = Event("birth", 0.4, {"newborn": WELL}, when=lambda person, p: person.age >= 2)
    found = means(aged([birth], [Advance(6)], births=None, young=under(1)))
    assert found["alive"] == pytest.approx(1 + 0.4 * 4 + (0.4 * 2) ** 2 / 2, rel=2e-4)
    assert found["young"] == pytest.approx(0.4 + 0.16 * 1.5, rel=4e-4)


@pytest.mark.parametrize(("people", "deaths", "young"), [(None, 3, 1), (evenly(1.3), 4.5 / 1.3, 0.65 / 1.3)])
def test_deaths_on_a_birthday_are_replaced_generation_after_generation(people, deaths, young):
    end = Trigger("end", lambda person, p: person.age >= p.oldest, DIES)
    study = aged([end], [Advance(4.5)], people, parameters={"oldest": Uniform(1.2, 1.4)}, young=under(0.65))
    found = means(study)
    assert [found["n"], found["young"], found["alive"]] == pytest.approx([deaths, young, 1], rel=2e-4)


def test_those_who_replace_the_deaths_of_a_round_share_one_birthday():
    cull = Event("cull", Every(1, start=0.25), lambda person, p, chance: DIES if chance("dies", 0.5) else None)
    found = means(aged([cull], [Advance(3)], evenly(2), younger=under(1.749), older=under(1.751)))
    assert [found["younger"], found["older"], found["alive"]] == pytest.approx([0.5, 0.75, 1])


def test_replacements_pass_the_triggers_of_their_first_days():
    events = [
        Event("death", 0.5, {"alive": False}),
        Trigger("at birth", lambda person, p: person.age == 0 and person.doses == 0, {"doses": 1}),
        Trigger("at a month", lambda person, p: person.age == 1 / 12 and person.doses == 1, {"doses": 2, "n": 1}),
    ]
    study = Study(
        StateModel(events, births=REPLACING, tallies=["n"]),
        attributes={"doses": [0, 1, 2], "age": Number(0)},
        people={"doses": 0, "age": 9},
        stages=[Advance(2)],
        outcomes={"n": OUTCOMES["n"], "waiting": lambda arm, p: arm.number(among={"doses": 1})},
        per=1,
    )
    wanted = {"waiting": -math.expm1(-0.5 / 12), "n": 0.5 * (2 - 1 / 12) * math.exp(-0.5 / 12)}
    assert means(study) == pytest.approx(wanted, rel=2e-4)


def survival(age):
    return math.exp(-5e-5 / 0.09 * math.expm1(0.09 * age))


GOMPERTZ = Event("death", lambda person, p: 5e-5 * exp(0.09 * person.age), DIES)
LIFE = quad(survival, 0, 150)[0]


def test_the_steady_ages_are_the_life_table_and_stay_so():
    ages = {"ages": lambda person, p: person.age}
    found = means(aged([GOMPERTZ], [Steady(2000), Advance(2003)], sums=ages, mean=lambda arm, p: arm.number("ages")))
    assert found["n"] == pytest.approx(3 / LIFE, rel=2e-4)
    assert found["mean"] == pytest.approx(quad(lambda age: age * survival(age), 0, 150)[0] / LIFE, rel=2e-5)


def test_an_endemic_infection_with_a_vaccine_on_a_birthday_and_a_last_age():
    def catches(person, p, chance):
        return ILL if chance("catches", 1 if person.age < 20 else 0.4) else None

    def prevalence(force):
        """Those who fall ill before 5 are cured then."""

        def hazard(age):
            return force * (age if age < 5 else min(age, 20) - 5 + 0.4 * max(age - 20, 0))

        return quad(lambda age: -math.expm1(-hazard(age)) / 60, 0, 60, points=[5, 20])[0]

    events = [
        Infection("contact", "rate", catches, when=ILL),
        Trigger("cure", lambda person, p: person.age == 5 and person.ill, WELL),
        Trigger("end", lambda person, p: person.age >= 60, DIES),
    ]
    values, found = by_draw(aged(events, [Steady(), Advance(1)], parameters={"rate": Uniform(0, 0.3)}), 6)
    threshold = 60 / (12.5 + 112.5 + 600 + 320)
    assert 0 < len(found) < 6
    for draw, rate in values.set_index("draw")["rate"].loc[found.index].items():
        assert rate > threshold
        force = brentq(lambda force, rate=rate: rate * prevalence(force) - force, 1e-9, 1)
        assert found["ill"][draw] == pytest.approx(force / rate, rel=2e-4)


def test_a_steady_state_whose_rates_read_the_population_can_be_solved_for():
    """Crowding by the young kills at the rate k * young, so young = 1 - exp(-10 * k * young)."""
    death = Event("death", lambda person, p: p.k * p.population["young"] + 1e-12, DIES)
    solve = Solve({"k": (0.12, 1)}, lambda now, p: {"young": (now.number("young"), 0.7)}, [Steady()])
    sums = {"young": lambda person, p: person.age < 10}
    found = means(aged([death], [solve, Steady(), Advance(1)], sums=sums, k=lambda arm, p: p.k))
    assert found["k"] == pytest.approx(-math.log(0.3) / 7, rel=1e-5)


def test_people_are_sampled_from_the_steady_ages_into_their_open_tail():
    death = Event("death", lambda person, p: steps(person.age, [50], [0.005, 0.02]), DIES)
    life = -math.expm1(-0.25) / 0.005 + math.exp(-0.25) / 0.02

    def over(age):
        return lambda arm, p: arm.number(among=lambda person, p: person.age >= age)

    study = aged([death], [Steady(), Part(), Advance(1)], over_70=over(70), over_173=over(173.3))
    wanted = {f"over_{int(age)}": math.exp(-0.25 - 0.02 * (age - 50)) / 0.02 / life for age in (70, 173.3)}
    agree(study, wanted, rel=2e-4, draws=10)


@pytest.mark.parametrize(
    ("events", "births", "message"),
    [
        ([], None, "needs deaths"),
        ([Event("death", 1, DIES, when=lambda person, p: person.age < 1)], REPLACING, "live for over"),
        ([GOMPERTZ, Infection("contact", 1e-3, ILL, when=ILL)], REPLACING, "no endemic state"),
        ([Event("death", lambda person, p: 0.1 - person.age / 100, DIES)], REPLACING, 'rate of "death" is -.* at age'),
        (
            [Event("death", lambda person, p: 0.02 + 1e-6 * abs(person.age - 40.2) ** -0.5, DIES)],
            REPLACING,
            "near age 40.2",
        ),
    ],
)
def test_steady_ages_that_do_not_exist_are_refused(events, births, message):
    with pytest.raises(InputError, match=message):
        means(aged(events, [Steady(), Advance(1)], births=births))


def test_a_narrow_peak_of_deaths_shapes_the_steady_ages():
    def rate(person, p):
        return 0.1 + 100 * exp(-(((person.age - 7.3) / 0.005) ** 2))

    stages = [
        Steady(),
        Record(lambda now, p: {"young": now.number(among=lambda person, p: person.age < 5)}),
        Advance(0),
    ]
    found = means(aged([Event("death", rate, DIES)], stages, young=lambda arm, p: p.young))
    life = 10 * (1 + np.exp(-0.73) * np.expm1(-0.5 * math.pi**0.5))
    assert found["young"] == pytest.approx(-10 * math.expm1(-0.5) / life, rel=2e-4)
