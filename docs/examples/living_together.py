"""Homes keep their size through 50 years of births, deaths and moves, and no child is left without an adult."""

from math import factorial

from microsim import (
    Advance,
    Births,
    Chance,
    Changes,
    Event,
    Group,
    Join,
    NewGroup,
    Number,
    Person,
    Quantity,
    StateModel,
    Study,
    Trigger,
    Values,
    steps,
)

# Poisson without zero, whose mean is 3.92 / (1 - exp(-3.92)) = 4.
SIZES = {size: 3.92**size / factorial(size) for size in range(1, 16)}


def starter(p: Values, chance: Chance) -> dict[str, object]:
    age = chance.number("age", [0, 18, 35, 60, 75, 90], [0.27, 0.24, 0.31, 0.13, 0.05])
    return {"age": age, "sex": "female" if chance("female", 0.5) else "male"}


def newborn(p: Values, chance: Chance) -> dict[str, object]:
    return {"sex": "female" if chance("female", 0.5) else "male", "home": Join(could_be_mother)}


def is_adult(person: Person, p: Values) -> bool:
    return person.age >= 18


def is_child(person: Person, p: Values) -> bool:
    return person.age < 18


def could_be_mother(person: Person, p: Values, child: Person) -> bool:
    return person.sex == "female" and 15 <= person.age - child.age < 45


def has_no_adult(person: Person, p: Values) -> bool:
    return person.home.count("adults") == 0


def is_host(person: Person, p: Values) -> bool:
    """To join any adult would favour large homes, and they would grow ever larger."""
    return person.home.is_head and not has_no_adult(person, p)


def death_rate(person: Person, p: Values) -> Quantity:
    return steps(person.age, [60, 75], [0.004, 0.04, 0.15])


def moves(person: Person, p: Values, chance: Chance) -> Changes:
    """The share of people who head a home is 1 over the mean size."""
    is_crowded = p.population["homes"] < 1 / p.mean_size
    return {"home": NewGroup() if chance("starts a home", is_crowded) else Join(is_host)}


events: list[Event | Trigger] = [
    Event("death", death_rate, {"alive": False}),
    Event("leaving home", "leaving_home_rate", moves, when=lambda person, p: 18 <= person.age < 35),
    Trigger("taken in", has_no_adult, {"home": Join(is_host)}),
]
study = Study(
    StateModel(
        events,
        births=Births(newborn),
        sums={"adults": is_adult, "homes": lambda person, p: person.home.is_head},
    ),
    attributes={
        "age": Number(low=0),
        "sex": ["female", "male"],
        "home": Group(SIZES, head=is_adult, dependants=is_child, guardian=could_be_mother),
    },
    people=starter,
    parameters={"mean_size": 4, "leaving_home_rate": 0.1},
    stages=[Advance(to=50)],
    outcomes={
        "size_of_homes": lambda arm, p: arm.number() / arm.number("homes"),
        "living_alone": lambda arm, p: arm.number(among=lambda person, p: person.home.size == 1),
        "years_without_adult": lambda arm, p: arm.person_years(among=has_no_adult),
    },
    per=1,
)
