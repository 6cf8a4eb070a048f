"""The course of TB in adults with and without HIV, apart from treatment (Kendall 2018, Appendix 2).

These functions know nothing of a study's attributes or strains. They take explicit inputs and return decisions, and
the study says what each decision does to a person and what it tallies.
"""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple, TypeVar

from microsim import Chance, Condition, Effect, Event, Person, Quantity, Values, exp, ratio

Strain = TypeVar("Strain")
ENTRY_AGE = 15
"""Adults enter at this age, as if they had always lived under the present force of infection."""


class Risks(NamedTuple):
    """What one person is exposed to. All are yearly rates, except for the probability `rapid_progression`."""

    background_mortality: Quantity
    tb_mortality: Quantity
    rapid_progression: Quantity
    reactivation: Quantity
    self_cure: Quantity
    hiv_infection: Quantity


def by_hiv(p: Values, name: str, hiv: bool) -> Quantity:
    """A parameter, or for people with HIV its twin, whose name ends in `_hiv`."""
    return p[f"{name}_hiv" if hiv else name]


def risks(p: Values, hiv: bool) -> Risks:
    """The risks under the parameter names of `regimen-profiles`. With HIV, TB never cures itself."""
    return Risks(
        background_mortality=by_hiv(p, "background_mortality_rate", hiv),
        tb_mortality=by_hiv(p, "tb_mortality_rate", hiv),
        rapid_progression=by_hiv(p, "rapid_progression", hiv),
        reactivation=by_hiv(p, "reactivation_rate", hiv),
        self_cure=0 if hiv else p.self_cure_rate,
        hiv_infection=0 if hiv else p.hiv_infection_rate,
    )


def natural_events(
    risks_of: Callable[[Person, Values], Risks],
    *,
    latent: Condition,
    infectious: Condition,
    reactivation: Effect,
    self_cure: Effect,
    tb_death: Effect,
    hiv_infection: Effect,
    other_death: Effect,
) -> list[Event]:
    """All that happens without a contact or a clinic. `latent` and `infectious` choose people; the rest are effects."""
    return [
        Event("other death", lambda person, p: risks_of(person, p).background_mortality, other_death),
        Event("TB death", lambda person, p: risks_of(person, p).tb_mortality, tb_death, when=infectious),
        Event("HIV infection", lambda person, p: risks_of(person, p).hiv_infection, hiv_infection),
        Event("reactivation", lambda person, p: risks_of(person, p).reactivation, reactivation, when=latent),
        Event("self-cure", lambda person, p: risks_of(person, p).self_cure, self_cure, when=infectious),
    ]


def infect(chance: Chance, rapid_progression: Quantity) -> Literal["disease", "latent"]:
    """What a contact leads to in someone who carries no infection."""
    return "disease" if chance("rapid progression", rapid_progression) else "latent"


def superinfect(
    chance: Chance, rapid_progression: Quantity, *, fitness: Quantity, resident_fitness: Quantity
) -> Literal["disease", "latent"] | None:
    """What the new strain leads to in someone latently infected, or None if the resident strain keeps its place.

    `rapid_progression` is the probability after any protection. Short of disease, the strains compete by fitness.
    """
    if chance("rapid progression", rapid_progression):
        return "disease"
    return "latent" if chance("displacement", ratio(fitness, fitness + resident_fitness, 0.5)) else None


def entrant_strain(chance: Chance, forces: Mapping[Strain, Quantity]) -> Strain | None:
    """The strain with which a new adult is latently infected, if any, given each strain's force of infection."""
    total = sum(forces.values())
    if not chance("infected in childhood", 1 - exp(-ENTRY_AGE * total)):
        return None
    first, *others = forces
    return chance.choose("strain", {strain: ratio(forces[strain], total, 0) for strain in others}, otherwise=first)
