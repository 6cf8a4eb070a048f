"""The shared natural history, with this study's strains, its trends, and two slips of the authors' program."""

from typing import Any

from cohorts.natural_history import Risks, entrant_strain, infect, natural_events, risks, superinfect
from cohorts.regimen_profiles.states import (
    COMPANION,
    CURED,
    INFECTIOUS,
    RIFAMPIN,
    RR_STRAINS,
    SENSITIVE,
    STRAINS,
    Changes,
    fitness,
    gaining,
)
from microsim import Chance, Infection, Person, Values, maximum


def trend(p: Values, name: str) -> Any:
    return 1 + p[f"{name}_trend"] * maximum(0, p.time)


def risks_with_trends(person: Person, p: Values) -> Risks:
    usual = risks(p, person.hiv)
    if person.hiv:
        return usual
    return usual._replace(
        rapid_progression=usual.rapid_progression * trend(p, "rapid_progression"),
        reactivation=usual.reactivation * trend(p, "reactivation"),
    )


def new_episode(strain: str) -> Changes:
    return {"tb": "active", "strain": strain, "new_tb_cases": 1, "new_rr_cases": RIFAMPIN in strain}


def infection(strain: str) -> Infection:
    """The contacts of people who carry one strain, and what they lead to."""

    def contacts(person: Person, p: Values) -> Any:
        return p.transmission_rate * fitness(p, strain) * trend(p, "transmission")

    def contacted(person: Person, p: Values, chance: Chance) -> Changes | None:
        progression, result = risks_with_trends(person, p).rapid_progression, None
        if person.tb == "susceptible":
            result = infect(chance, progression)
        elif person.tb == "latent" and (not person.previously_treated or p.superinfection_after_treatment):
            progression *= p.superinfection_progression_ratio
            resident = fitness(p, person.strain)
            result = superinfect(chance, progression, fitness=fitness(p, strain), resident_fitness=resident)
            if result == "latent" and strain == person.strain:
                # The authors' program adds these people to the deaths, and so replaces them with entrants.
                return {"alive": False} if p.same_strain_replacement and not person.previously_treated else None
        if result == "disease":
            return new_episode(strain)
        return {"tb": "latent", "strain": strain} if result == "latent" else None

    return Infection(f"{strain} infection", contacts, contacted, when={"tb": INFECTIOUS, "strain": strain})


def entrant(p: Values, chance: Chance) -> Changes:
    """Entrants carry rifampin resistance as it circulates, companion resistance at a fixed share, and no other."""
    forces = {strain: p.population[f"{strain} infection"] for strain in STRAINS}
    resistant = sum(forces.pop(strain) for strain in RR_STRAINS)
    strain = entrant_strain(chance, {SENSITIVE: sum(forces.values()), RIFAMPIN: resistant})
    return {} if strain is None else {"tb": "latent", "strain": with_preexisting(strain, p, chance)}


def with_preexisting(strain: str, p: Values, chance: Chance) -> str:
    return gaining(strain, COMPANION) if chance("companion resistance", p.preexisting_resistance) else strain


def reveal_resistance(person: Person, p: Values, chance: Chance) -> Changes | None:
    """Resistance to a companion drug starts to matter when the novel regimen arrives."""
    return None if person.tb == "susceptible" else {"strain": with_preexisting(person.strain, p, chance)}


DISEASE = [
    *map(infection, STRAINS),
    *natural_events(
        risks_with_trends,
        latent={"tb": "latent"},
        infectious={"tb": INFECTIOUS},
        reactivation=lambda person, p, chance: new_episode(person.strain),
        self_cure=CURED,
        tb_death=lambda person, p, chance: {"alive": False, "tb_deaths": 1, "rr_deaths": RIFAMPIN in person.strain},
        hiv_infection={"hiv": True},
        other_death={"alive": False},
    ),
]
