"""The shared natural history, with this study's strains, its trends, and two slips of the authors' program."""

from cohorts.natural_history import Risks, entrant_strain, natural_events, risks
from cohorts.regimen_profiles.states import (
    ALL_STRAINS,
    COMPANION,
    CURED,
    INFECTIOUS,
    RIFAMPIN,
    RR_STRAINS,
    SENSITIVE,
    fitness,
    gaining,
)
from cohorts.tb import TB_DEATH, Strains
from microsim import Chance, Changes, Infection, Mixing, Person, Quantity, Values, maximum


def trend(p: Values, name: str) -> Quantity:
    return 1 + p[f"{name}_trend"] * maximum(0, p.time)


def risks_with_trends(person: Person, p: Values) -> Risks:
    usual = risks(p, person.hiv)
    if person.hiv:
        return usual
    return usual._replace(
        rapid_progression=usual.rapid_progression * trend(p, "rapid_progression"),
        reactivation=usual.reactivation * trend(p, "reactivation"),
    )


def onset(strain: str) -> Changes:
    return {"tb": "active", "strain": strain, "new_tb_cases": 1, "new_rr_cases": RIFAMPIN in strain}


def rapid_progression(person: Person, p: Values) -> Quantity | None:
    progression = risks_with_trends(person, p).rapid_progression
    if person.tb == "latent" and (not person.previously_treated or p.superinfection_after_treatment):
        return progression * p.superinfection_progression_ratio
    return progression if person.tb == "susceptible" else None


STRAINS = Strains(attribute="strain", fitness=fitness, rapid_progression=rapid_progression, onset=onset)


def usual_contact_rate(p: Values, strain: str) -> Quantity:
    return p.transmission_rate * fitness(p, strain) * trend(p, "transmission")


def infection(strain: str) -> Infection:
    usual_effect = STRAINS.contact_with(strain)

    def contact_rate(person: Person, p: Values) -> Quantity:
        return usual_contact_rate(p, strain)

    def contacted(person: Person, p: Values, chance: Chance) -> Changes:
        changes = usual_effect(person, p, chance)
        displaced_itself = person.tb == "latent" and changes == STRAINS.latent(strain) and strain == person.strain
        if not displaced_itself:
            return changes
        # The authors' program adds these people to the deaths, and so replaces them with entrants.
        return {"alive": False} if p.same_strain_replacement and not person.previously_treated else None

    return Infection(f"{strain} infection", contact_rate, contacted, when={"tb": INFECTIOUS, "strain": strain})


def subgroup_infection(strain: str) -> Infection:
    """Assumed, since the source gives no method: adults at high risk make further contacts, all with each other."""

    def contact_rate(person: Person, p: Values) -> Quantity:
        return p.subgroup_contact_ratio * usual_contact_rate(p, strain) if p.uneven_mixing else 0

    return Infection(
        f"{strain} infection in the subgroup",
        contact_rate,
        STRAINS.contact_with(strain),
        when={"high_risk": True, "tb": INFECTIOUS, "strain": strain},
        mixing=Mixing("high_risk", [[0, 0], [0, 1]]),
    )


def entrant(p: Values, chance: Chance) -> dict[str, object]:
    high_risk = bool(p.uneven_mixing) and chance("high risk", p.subgroup_share)
    return {**childhood_infection(p, chance), "high_risk": high_risk}


def childhood_infection(p: Values, chance: Chance) -> dict[str, object]:
    """Entrants carry rifampin resistance as it circulates, companion resistance at a fixed share, and no other."""
    forces = {strain: p.population[f"{strain} infection"] for strain in ALL_STRAINS}
    resistant = sum(forces[strain] for strain in RR_STRAINS)
    sensitive = sum(force for strain, force in forces.items() if strain not in RR_STRAINS)
    strain = entrant_strain(chance, {SENSITIVE: sensitive, RIFAMPIN: resistant})
    return {} if strain is None else STRAINS.latent(with_preexisting(strain, p, chance))


def with_preexisting(strain: str, p: Values, chance: Chance) -> str:
    return gaining(strain, COMPANION) if chance("companion resistance", p.preexisting_resistance) else strain


def reveal_resistance(person: Person, p: Values, chance: Chance) -> Changes:
    """Resistance to a companion drug starts to matter when the novel regimen arrives."""
    return None if person.tb == "susceptible" else {"strain": with_preexisting(person.strain, p, chance)}


DISEASE = [
    *map(infection, ALL_STRAINS),
    *natural_events(
        risks_with_trends,
        latent={"tb": "latent"},
        infectious={"tb": INFECTIOUS},
        reactivation=lambda person, p, chance: onset(person.strain),
        self_cure=CURED,
        tb_death=lambda person, p, chance: {**TB_DEATH, "rr_deaths": RIFAMPIN in person.strain},
        hiv_infection={"hiv": True},
        other_death={"alive": False},
    ),
]
SUBGROUP = [subgroup_infection(strain) for strain in ALL_STRAINS]
