"""A steady population with exact ages, in which births replace deaths and infection is for life, in either engine."""

from microsim import Advance, Births, Event, Number, Person, Quantity, StateModel, Steady, Study, Values, steps


def death_rate(person: Person, p: Values) -> Quantity:
    return steps(person.age, [p.old_age], [0.005, 0.05])


def is_old(person: Person, p: Values) -> bool:
    return person.age >= p.old_age


events = [
    Event("death", death_rate, {"alive": False}),
    Event("infection", "infection_rate", {"infected": True}, when={"infected": False}),
]
study = Study(
    StateModel(events, births=Births()),
    attributes={"age": Number(low=0), "infected": bool},
    people={"age": 0, "infected": False},
    parameters={"old_age": 50, "infection_rate": 0.02},
    stages=[Steady(), Advance(1)],
    outcomes={
        "old": lambda arm, p: arm.number(among=is_old),
        "infected": lambda arm, p: arm.number(among={"infected": True}),
    },
    per=1,
)
