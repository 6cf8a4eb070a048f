"""TB spreads at home and outside it. With tracing, a diagnosis sends the patient's housemates through a visit."""

from microsim import (
    Advance,
    Chance,
    Changes,
    Event,
    Group,
    Infection,
    Person,
    StateModel,
    Study,
    Values,
    Visit,
)


def contacted(person: Person, p: Values, chance: Chance) -> Changes:
    return {"tb": "infected"} if person.tb == "susceptible" else None


def visited(person: Person, p: Values, chance: Chance) -> Changes:
    if person.tb == "ill" or (person.tb == "infected" and chance("protected", p.efficacy)):
        return {"tb": "safe"}
    return None


def diagnosed(person: Person, p: Values, chance: Chance) -> Changes:
    return {"tb": "safe", "home": Visit(visited)} if p.traces else {"tb": "safe"}


study = Study(
    StateModel(
        [
            Infection("at home", "pair_rate", contacted, when={"tb": "ill"}, within="home"),
            Infection("outside", "community_rate", contacted, when={"tb": "ill"}),
            Event("disease", 0.1, {"tb": "ill", "cases": 1}, when={"tb": "infected"}),
            Event("containment", 0.9, {"tb": "safe"}, when={"tb": "infected"}),
            Event("diagnosis", 1, diagnosed, when={"tb": "ill"}),
        ],
        tallies=["cases"],
    ),
    attributes={"tb": ["susceptible", "infected", "ill", "safe"], "home": Group(4, head={"tb": "ill"})},
    people={"tb": {"susceptible": 0.99, "ill": 0.01}},  # The ill head their homes, so 4% of homes have one.
    parameters={"pair_rate": 2, "community_rate": 4, "efficacy": 0.6, "traces": False},
    arms={"none": {}, "tracing": {"traces": True}},
    stages=[Advance(to=10)],
    outcomes={"cases": lambda arm, p: arm.count("cases")},
    per=1,
)
