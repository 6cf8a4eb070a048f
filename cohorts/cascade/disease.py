"""The shared natural history, with two strains and the effect of preventive therapy."""

from typing import Any

from cohorts.cascade.states import INFECTIOUS, Changes
from cohorts.natural_history import Risks, entrant_strain, infect, natural_events, risks, superinfect
from cohorts.preventive_therapy import STANDARD, progression_factor
from microsim import Chance, Event, Infection, Person, Values, minimum

INFECTIONS = {False: "rifampin-susceptible infection", True: "rifampin-resistant infection"}


def risks_after_tpt(person: Person, p: Values) -> Risks:
    """6H and 3HP differ only in adherence, so nobody needs to remember which they took."""
    usual = risks(p, person.hiv)
    if person.tpt == "untreated":
        return usual
    factor = progression_factor(p, person.tpt, STANDARD)
    return usual._replace(
        reactivation=usual.reactivation * factor,
        rapid_progression=minimum(1, usual.rapid_progression * (1 - p.reinfection_protection * (1 - factor))),
    )


def fitness(p: Values, resistant: bool) -> Any:
    return p.rifampin_resistant_fitness if resistant else 1


def onset(resistant: bool) -> Changes:
    return {"tb": "active", "resistant": resistant, "tb_cases": 1, "resistant_cases": resistant}


def infection(resistant: bool) -> Infection:
    """The contacts of people who carry one strain, and what they lead to."""

    def contacted(person: Person, p: Values, chance: Chance) -> Changes | None:
        progression, result = risks_after_tpt(person, p).rapid_progression, None
        if person.tb == "susceptible":
            result = infect(chance, progression)
        elif person.tb == "latent":
            progression *= p.superinfection_progression_ratio
            resident = fitness(p, person.resistant)
            result = superinfect(chance, progression, fitness=fitness(p, resistant), resident_fitness=resident)
        if result == "disease":
            return onset(resistant)
        return {"tb": "latent", "resistant": resistant} if result == "latent" else None

    return Infection(
        INFECTIONS[resistant],
        lambda person, p: p.transmission_rate * fitness(p, resistant),
        contacted,
        when={"tb": INFECTIOUS, "resistant": resistant},
    )


def entrant(p: Values, chance: Chance) -> Changes:
    resistant = entrant_strain(chance, {resistant: p.population[name] for resistant, name in INFECTIONS.items()})
    return {} if resistant is None else {"tb": "latent", "resistant": resistant}


DISEASE = [
    *map(infection, INFECTIONS),
    *natural_events(
        risks_after_tpt,
        latent={"tb": "latent"},
        infectious={"tb": INFECTIOUS},
        reactivation=lambda person, p, chance: onset(person.resistant),
        self_cure={"tb": "susceptible", "resistant": False},
        tb_death={"alive": False, "tb_deaths": 1},
        hiv_infection={"hiv": True},
        other_death={"alive": False},
    ),
    Event("relapse", "relapse_rate", lambda person, p, chance: onset(person.resistant), when={"tb": "pending"}),
]
