"""The shared natural history, with two strains and the effect of preventive therapy."""

from cohorts.cascade.states import INFECTIOUS
from cohorts.natural_history import Risks, natural_events, risks
from cohorts.preventive_therapy import STANDARD, progression_factor
from cohorts.tb import TB_DEATH, Strains
from microsim import Chance, Changes, Event, Infection, Person, Quantity, Values, minimum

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


def fitness(p: Values, resistant: bool) -> Quantity:
    return p.rifampin_resistant_fitness if resistant else 1


def onset(resistant: bool) -> Changes:
    return {"tb": "active", "resistant": resistant, "tb_cases": 1, "resistant_cases": resistant}


def rapid_progression(person: Person, p: Values) -> Quantity | None:
    progression = risks_after_tpt(person, p).rapid_progression
    if person.tb == "latent":
        return progression * p.superinfection_progression_ratio
    return progression if person.tb == "susceptible" else None


STRAINS = Strains(attribute="resistant", fitness=fitness, rapid_progression=rapid_progression, onset=onset)


def infection(resistant: bool) -> Infection:
    return Infection(
        INFECTIONS[resistant],
        lambda person, p: p.transmission_rate * fitness(p, resistant),
        STRAINS.contact_with(resistant),
        when={"tb": INFECTIOUS, "resistant": resistant},
    )


def entrant(p: Values, chance: Chance) -> dict[str, object]:
    return STRAINS.entrant(p, chance, INFECTIONS)


DISEASE = [
    *map(infection, INFECTIONS),
    *natural_events(
        risks_after_tpt,
        latent={"tb": "latent"},
        infectious={"tb": INFECTIOUS},
        reactivation=lambda person, p, chance: onset(person.resistant),
        self_cure={"tb": "susceptible", "resistant": False},
        tb_death=TB_DEATH,
        hiv_infection={"hiv": True},
        other_death={"alive": False},
    ),
    Event("relapse", "relapse_rate", lambda person, p, chance: onset(person.resistant), when={"tb": "pending"}),
]
