import numpy as np
import pandas as pd
import pytest
from scipy.integrate import dblquad, quad

from microsim import (
    Advance,
    Births,
    Event,
    Infection,
    InputError,
    Number,
    Part,
    Propensity,
    Start,
    StateModel,
    Study,
    Table,
    Trigger,
    Uniform,
    interpolate,
    steps,
)
from tests.microsim.states.checks import agree, exact

EDGES, RATES = [1, 4.5, 10], [0.4, 0.05, 0.2, 0.6]


def survival(age, years):
    cumulative = np.cumsum([0, *np.diff([0, *EDGES, 100]) * RATES])
    return np.exp(np.subtract(*np.interp([age, age + years], [0, *EDGES, 100], cumulative)))


def ageing(rate, **changes):
    return Study(
        StateModel([Event("death", rate, {"alive": False})], births=changes.pop("births", None)),
        attributes={"age": Number(0), "girl": bool},
        outcomes={
            "alive": lambda arm, p: arm.number(),
            "young_years": lambda arm, p: arm.person_years(among=lambda person, p: person.age < 3),
        },
        per=1,
        **{"stages": [Advance(5)], "people": lambda p, chance: {"age": chance.number("age", [0, 12])}, **changes},
    )


def by_age(person, p):
    return steps(person.age, EDGES, RATES)


def test_ageing_through_bands_is_exact_with_births():
    starters = quad(lambda age: survival(age, 5), 0, 12, points=[1, 4.5, 5, 10])[0] / 12
    born = 0.1 * quad(lambda age: survival(0, age), 0, 5, points=[1, 4.5])[0]
    young = dblquad(lambda years, age: survival(age, years), 0, 3, 0, lambda age: 3 - age, epsabs=1e-5)[0] / 12
    young += 0.1 * quad(lambda age: survival(0, age) * (5 - age), 0, 3, points=[1])[0]
    agree(ageing(by_age, births=Births(rate=0.1)), {"alive": starters + born, "young_years": young}, rel=3e-5)


def test_given_people_age_from_their_own_ages():
    people = pd.DataFrame({"age": [0.25, 7.0] * 2_000, "girl": True})
    agree(ageing(by_age), {"alive": (survival(0.25, 5) + survival(7, 5)) / 2}, population=people)


def rate_table(**options):
    rows = [(year, year + 3, age, age + 10, 0.02 * (1 + age / 10) * (1 + year)) for year in (0, 3) for age in (0, 10)]
    frame = pd.DataFrame(rows, columns=["from", "to", "age_from", "age_to", "rate"])
    return {"deaths": Table(frame, ["rate"], age=("age_from", "age_to"), year=("from", "to"), **options)}


def from_table(person, p):
    return p.deaths("rate", age=person.age, year=p.time)


def test_a_table_gives_rates_by_age_and_year():
    study = ageing(from_table, tables=rate_table(), people={"age": 8.0})
    agree(study, {"alive": np.exp(-(2 * 0.02 + 0.04 + 2 * 0.16))})


@pytest.mark.parametrize("engine", ["people", "expected"])
def test_nobody_may_age_or_live_past_a_table(engine):
    study, people = ageing(from_table, tables=rate_table()), pd.DataFrame({"age": [3.0, 17.0], "girl": True})
    with pytest.raises(InputError, match='row 2, column "age": 17 is outside'):
        study.run(point=True, engine=engine, population=people)
    assert len(
        ageing(from_table, tables=rate_table(open_ended=True)).run(point=True, engine=engine, population=people).summary
    )
    with pytest.raises(InputError, match='the rate of "death" is nan at time 6'):
        study.extend(stages=[Advance(7)]).run(point=True, engine=engine)


def test_transmission_between_ages_agrees_across_engines():
    def infect(person, p, chance):
        return {"ill": True, "cases": 1} if not person.ill and chance("takes", 0.9 if person.age < 6 else 0.3) else None

    events = [Infection("contact", lambda person, p: 2 * by_age(person, p) + 1, infect, when={"ill": True})]
    study = Study(
        StateModel([*events, Event("death", by_age, {"alive": False})], births=Births(rate=0.3), tallies=["cases"]),
        attributes={"age": Number(0), "ill": bool},
        people=lambda p, chance: {"age": chance.number("age", [0, 12]), "ill": chance("ill", 0.2)},
        stages=[Advance(4)],
        per=1,
    )
    agree(study, {"cases": exact(study).summary["mean"][0]})


def programme(stages, target=0.9):
    def eligible(person, p):
        return person.dose == "none" and person.ill and person.reach < interpolate(p.time, [0, 4], [0.2, p.target])

    def treat(person, p, chance):
        return {"dose": "full" if person.adherence < p.adherence else "part", "courses": 1}

    return Study(
        StateModel(
            [Event("onset", 0.3, {"ill": True}, when={"ill": False}), Trigger("offer", eligible, treat)],
            tallies=["courses"],
        ),
        attributes={"ill": bool, "dose": ["none", "part", "full"], "reach": Propensity(), "adherence": Propensity()},
        people=lambda p, chance: {"ill": chance("ill", 0.5)},
        parameters={"target": 0.2, "adherence": Uniform(0.5, 0.7)},
        arms={"held": {}, "rising": {"target": target}},
        stages=stages,
        outcomes={
            "courses": lambda arm, p: arm.count("courses"),
            "full": lambda arm, p: arm.number(among={"dose": "full"}),
        },
        per=1,
    )


@pytest.mark.parametrize("target", [0.9, 1.0])
def test_a_rising_curve_reaches_everyone_below_it(target):
    treated = (1 - 0.5 * np.exp(-0.3 * 5)) * target
    agree(programme([Advance(5)], target), {"courses": treated, "full": 0.6 * treated}, rel=1e-5)


def test_people_sampled_from_the_ode_keep_what_it_knew_of_their_propensities():
    before, after = (1 - 0.5 * np.exp(-0.3 * 3)) * 0.2, (1 - 0.5 * np.exp(-0.3 * 5)) * 0.55
    agree(programme([Start(-3), Advance(0), Part(), Advance(2)]), {"courses": after - before, "full": 0.6 * after})


def test_a_propensity_is_the_same_in_every_arm():
    events = programme([Advance(5)]).list_people(point=True, people=2_000).query("event == 'offer'")
    held, rising = (events[events[f"in[{arm}]"] == 1].set_index("id") for arm in ("held", "rising"))
    assert len(rising) > 3 * len(held) > 0 and rising.loc[held.index, "dose"].equals(held["dose"])


def test_a_trigger_fires_on_a_birthday_and_at_a_date():
    def due(person, p):
        return not person.done and person.age >= 2 and p.time >= 1

    study = Study(
        StateModel(
            [Trigger("jab", due, lambda person, p, chance: {"done": True, "took": chance("takes", 0.5)})],
            tallies=["took"],
        ),
        attributes={"done": bool, "age": Number(0)},
        people=lambda p, chance: {"age": chance.number("age", [0, 4])},
        stages=[Advance(1.5)],
        outcomes={"took": lambda arm, p: arm.count("took"), "early": lambda arm, p: arm.count("took", end=0.99)},
        per=1,
    )
    agree(study, {"took": 0.5 * 3.5 / 4, "early": 0})
    jabs = study.list_people(people=300)
    assert ((jabs["time"] == 1) & (jabs["age"] >= 2) | (jabs["time"] > 1) & (jabs["age"] == 2)).all()


def test_a_start_can_be_limited_to_one_group_with_its_births():
    def anyone(p, chance):
        return {"age": chance.number("age", [0, 12]), "girl": chance("girl", 0.25)}

    births = Births(lambda p, chance: {"girl": chance("girl", 0.5)}, rate=0.1)
    study = ageing(0, people=anyone, births=births, stages=[Start(0, only={"girl": True}), Advance(5)])
    agree(study, {"alive": 1 + 5 * 0.1 * 0.5 / 0.25})
