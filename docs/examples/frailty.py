"""People differ for life in how often they fall ill, and each counts their own episodes."""

from microsim import Advance, Chance, Changes, Event, Gamma, Number, Person, StateModel, Study, Values


def new_person(p: Values, chance: Chance) -> dict[str, object]:
    return {"frailty": chance.draw("frailty", Gamma(mean=1, sd=p.frailty_variance**0.5)), "episodes": 0}


def falls_ill(person: Person, p: Values, chance: Chance) -> Changes:
    return {"episodes": person.episodes + 1}


study = Study(
    StateModel([Event("illness", lambda person, p: p.illness_rate * person.frailty, falls_ill)]),
    attributes={"frailty": Number(low=0), "episodes": Number(low=0)},
    people=new_person,
    parameters={"illness_rate": 0.05, "frailty_variance": 2},
    stages=[Advance(to=10)],
    outcomes={
        "ever_ill": lambda arm, p: arm.number(among=lambda person, p: person.episodes >= 1),
        "ill_twice": lambda arm, p: arm.number(among=lambda person, p: person.episodes >= 2),
    },
    per=1,
)
