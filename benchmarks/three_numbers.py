"""An epidemic among people who each have an age, a clock and a frailty, for the measurement of memory."""

from microsim import (
    Advance,
    Births,
    Chance,
    Changes,
    Clock,
    Event,
    Gamma,
    Infection,
    Number,
    Person,
    Quantity,
    StateModel,
    Study,
    Values,
    steps,
)


def newborn(p: Values, chance: Chance) -> dict[str, object]:
    return {"frailty": chance.draw("frailty", Gamma(mean=1, sd=1))}


def starter(p: Values, chance: Chance) -> dict[str, object]:
    tb = chance.choose("tb", {"ill": 0.002, "infected": 0.25}, otherwise="uninfected")
    return {**newborn(p, chance), "tb": tb, "age": chance.number("age", [0, 15, 80], [0.35, 0.65])}


def contacted(person: Person, p: Values, chance: Chance) -> Changes:
    return None if person.tb == "ill" else {"tb": "infected", "infected_for": 0}


def disease_rate(person: Person, p: Values) -> Quantity:
    return person.frailty * steps(person.infected_for, [2], [0.02, 0.001])


study = Study(
    StateModel(
        [
            Infection("infection", 8, contacted, when={"tb": "ill"}),
            Event("disease", disease_rate, {"tb": "ill", "cases": 1}, when={"tb": "infected"}),
            Event("cure", 1, {"tb": "uninfected"}, when={"tb": "ill"}),
            Event("death", lambda person, p: steps(person.age, [5, 60], [0.01, 0.003, 0.05]), {"alive": False}),
        ],
        births=Births(newborn),
        tallies=["cases"],
    ),
    attributes={
        "tb": ["uninfected", "infected", "ill"],
        "age": Number(low=0),
        "infected_for": Clock(),
        "frailty": Number(low=0),
    },
    people=starter,
    stages=[Advance(10)],
)
