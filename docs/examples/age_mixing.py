"""An epidemic among children, adults and the old, who meet as a contact matrix says, in either engine."""

from microsim import Advance, Chance, Changes, Event, Infection, Mixing, Outcome, Person, StateModel, Study, Values

AGE_SHARES = {"child": 0.35, "adult": 0.55, "old": 0.1}
CONTACTS = Mixing("age_group", [[9, 4, 0.5], [2.5, 7, 1], [1.8, 5.5, 2]])


def contacted(person: Person, p: Values, chance: Chance) -> Changes:
    if person.state != "susceptible":
        return None
    is_infected = person.age_group != "child" or chance("child infected", p.child_susceptibility)
    return {"state": "infectious"} if is_infected else None


def ever_infected(age_group: str) -> Outcome:
    return Outcome(lambda arm, p: arm.number(among={"age_group": age_group, "state": ("infectious", "recovered")}))


events = [
    Infection("infection", "contact_scale", contacted, when={"state": "infectious"}, mixing=CONTACTS),
    Event("recovery", 1, {"state": "recovered"}, when={"state": "infectious"}),
]
study = Study(
    StateModel(events),
    attributes={"age_group": list(AGE_SHARES), "state": ["susceptible", "infectious", "recovered"]},
    people={"age_group": AGE_SHARES, "state": {"susceptible": 0.99, "infectious": 0.01}},
    parameters={"contact_scale": 0.2, "child_susceptibility": 0.6},
    stages=[Advance(to=100)],
    outcomes={
        "children_infected": ever_infected("child"),
        "adults_infected": ever_infected("adult"),
        "old_infected": ever_infected("old"),
    },
    per=1,
)
