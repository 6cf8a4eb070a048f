"""Transmission, progression, self-cure, death and entry."""

from cohorts.mdr_regimen.states import CURED, PREVALENT, incident, severity
from cohorts.tb import TB_DEATH, Strains
from microsim import Chance, Changes, Event, Infection, Person, Quantity, Values, maximum

DECLINE_STARTS = 1999
INFECTIONS = {False: "drug-susceptible infection", True: "MDR infection"}


def fitness(p: Values, mdr: bool) -> Quantity:
    return p.mdr_relative_transmissibility if mdr else 1


def rapid_progression(person: Person, p: Values) -> Quantity | None:
    if person.tb == "uninfected":
        return p.rapid_progression
    return p.rapid_progression * (1 - p.latent_protection) if person.tb == "latent" else None


def rapid_onset(mdr: bool) -> Changes:
    return {"tb": "early", "mdr": mdr, **incident(mdr), "recent_mdr_cases": mdr}


STRAINS = Strains(attribute="mdr", fitness=fitness, rapid_progression=rapid_progression, onset=rapid_onset)


def infection(mdr: bool) -> Infection:
    def contact_rate(person: Person, p: Values) -> Quantity:
        infectiousness = p.mdr_responding_infectiousness if person.tb == "intensive" else severity(person, p)
        decline = p.transmission_decline * (p.mdr_relative_decline if mdr else 1)
        remaining = maximum(0, 1 - decline * maximum(0, p.time - DECLINE_STARTS))
        return p.transmission_coefficient * fitness(p, mdr) * infectiousness * remaining

    return Infection(INFECTIONS[mdr], contact_rate, STRAINS.contact_with(mdr), when={"mdr": mdr})


def reactivation(person: Person, p: Values, chance: Chance) -> Changes:
    return {"tb": "early", **incident(person.mdr)}


def self_cure(person: Person, p: Values, chance: Chance) -> Changes:
    return {**CURED, "previously_treated": person.previously_treated}


def tb_death(person: Person, p: Values, chance: Chance) -> Changes:
    return {**TB_DEATH, "mdr_deaths": person.mdr}


def entrant(p: Values, chance: Chance) -> dict[str, object]:
    return STRAINS.entrant(p, chance, INFECTIONS)


DISEASE = [
    infection(mdr=False),
    infection(mdr=True),
    Event("reactivation", "reactivation_rate", reactivation, when={"tb": "latent"}),
    Event("symptoms", lambda person, p: 1 / p.early_duration, {"tb": "active"}, when={"tb": "early"}),
    Event("self-cure", "self_cure_rate", self_cure, when={"tb": PREVALENT}),
    Event("TB death", lambda person, p: p.tb_mortality_rate * severity(person, p), tb_death),
    Event("other death", "background_mortality", {"alive": False}),
]
