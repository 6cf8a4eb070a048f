"""Transmission, progression, self-cure, death and entry."""

from typing import Any

from cohorts.mdr_regimen.states import CURED, PREVALENT, Changes, incident, severity
from cohorts.natural_history import entrant_strain, infect, superinfect
from microsim import Chance, Event, Infection, Person, Values, maximum

DECLINE_STARTS = 1999
INFECTIONS = {False: "drug-susceptible infection", True: "MDR infection"}


def fitness(p: Values, mdr: bool) -> Any:
    return p.mdr_relative_transmissibility if mdr else 1


def infection(mdr: bool) -> Infection:
    """The contacts of people who carry one strain, and what they lead to."""

    def contacts(person: Person, p: Values) -> Any:
        infectiousness = p.mdr_responding_infectiousness if person.tb == "intensive" else severity(person, p)
        decline = p.transmission_decline * (p.mdr_relative_decline if mdr else 1)
        remaining = maximum(0, 1 - decline * maximum(0, p.time - DECLINE_STARTS))
        return p.transmission_coefficient * fitness(p, mdr) * infectiousness * remaining

    def contacted(person: Person, p: Values, chance: Chance) -> Changes | None:
        result = None
        if person.tb == "uninfected":
            result = infect(chance, p.rapid_progression)
        elif person.tb == "latent":
            progression = p.rapid_progression * (1 - p.latent_protection)
            result = superinfect(chance, progression, fitness=fitness(p, mdr), resident_fitness=fitness(p, person.mdr))
        if result == "disease":
            return {"tb": "early", "mdr": mdr, **incident(mdr), "recent_mdr_cases": mdr}
        return {"tb": "latent", "mdr": mdr} if result == "latent" else None

    return Infection(INFECTIONS[mdr], contacts, contacted, when={"mdr": mdr})


def reactivate(person: Person, p: Values, chance: Chance) -> Changes:
    return {"tb": "early", **incident(person.mdr)}


def cure_itself(person: Person, p: Values, chance: Chance) -> Changes:
    return {**CURED, "previously_treated": person.previously_treated}


def die_of_tb(person: Person, p: Values, chance: Chance) -> Changes:
    return {"alive": False, "tb_deaths": 1, "mdr_deaths": person.mdr}


def entrant(p: Values, chance: Chance) -> Changes:
    mdr = entrant_strain(chance, {mdr: p.population[name] for mdr, name in INFECTIONS.items()})
    return {} if mdr is None else {"tb": "latent", "mdr": mdr}


DISEASE = [
    infection(mdr=False),
    infection(mdr=True),
    Event("reactivation", "reactivation_rate", reactivate, when={"tb": "latent"}),
    Event("symptoms", lambda person, p: 1 / p.early_duration, {"tb": "active"}, when={"tb": "early"}),
    Event("self-cure", "self_cure_rate", cure_itself, when={"tb": PREVALENT}),
    Event("TB death", lambda person, p: p.tb_mortality_rate * severity(person, p), die_of_tb),
    Event("other death", "background_mortality", {"alive": False}),
]
