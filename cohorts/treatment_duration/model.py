"""What can happen to one person. The slides call the states S, P, L, I and T."""

from microsim import Births, Chance, Changes, Event, Infection, Person, Quantity, StateModel, Values

ATTRIBUTES = {"tb": ["susceptible", "recent", "latent", "active", "on-treatment"]}
ONSET = {"tb": "active", "cases": 1}


def infectiousness(person: Person, p: Values) -> Quantity:
    return {"active": 1, "on-treatment": p.treated_infectiousness}.get(person.tb, 0)


def contacted(person: Person, p: Values, chance: Chance) -> Changes:
    susceptibility = {
        "susceptible": 1,
        "latent": p.reinfection_susceptibility,
        "on-treatment": p.reinfection_susceptibility * p.treated_relative_susceptibility,
    }
    return {"tb": "recent"} if chance("infected", susceptibility.get(person.tb, 0)) else None


def end_of_recent_infection(person: Person, p: Values, chance: Chance) -> Changes:
    return ONSET if chance("rapid progression", p.rapid_progression_fraction) else {"tb": "latent"}


def end_of_treatment(person: Person, p: Values, chance: Chance) -> Changes:
    return {"tb": "active" if chance("default", p.default_fraction) else "latent"}


MODEL = StateModel(
    [
        Infection("infection", lambda person, p: p.transmission_rate * infectiousness(person, p), contacted),
        Event("end of recent infection", "primary_exit_rate", end_of_recent_infection, when={"tb": "recent"}),
        Event("reactivation", "reactivation_rate", ONSET, when={"tb": "latent"}),
        Event("start of treatment", "treatment_rate", {"tb": "on-treatment"}, when={"tb": "active"}),
        Event(
            "end of treatment",
            lambda person, p: 1 / p.treatment_duration,
            end_of_treatment,
            when={"tb": "on-treatment"},
        ),
        Event("death", "mortality_rate", {"alive": False}),
    ],
    births=Births(),
    tallies=["cases"],
    sums={"susceptible": {"tb": "susceptible"}, "infectious": infectiousness, "on_treatment": {"tb": "on-treatment"}},
)
