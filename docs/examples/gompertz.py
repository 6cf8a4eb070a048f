"""Mortality that rises smoothly with age, and the years of life that it takes, in either engine."""

from microsim import Advance, Chance, Event, Number, Person, Quantity, StateModel, Study, Values, exp

YEARS = 20


def starter(p: Values, chance: Chance) -> dict[str, Quantity]:
    return {"age": p.start_age}


def death_rate(person: Person, p: Values) -> Quantity:
    return 5e-5 * exp(p.slope * person.age)


def dies(person: Person, p: Values, chance: Chance) -> dict[str, Quantity]:
    return {"alive": False, "deaths": 1, "years_lost": p.start_age + YEARS - person.age}


study = Study(
    StateModel([Event("death", death_rate, dies)], tallies=["deaths", "years_lost"]),
    attributes={"age": Number(low=0)},
    people=starter,
    parameters={"start_age": 60, "slope": 0.09},
    stages=[Advance(YEARS)],
    outcomes={
        "deaths": lambda arm, p: arm.count("deaths"),
        "years_lost": lambda arm, p: arm.count("years_lost"),
    },
    per=1,
)
