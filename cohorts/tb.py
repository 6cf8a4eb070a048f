"""What several studies say alike: words and constants of TB, infection by competing strains, and common outcomes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Generic

from cohorts.natural_history import Strain, entrant_strain, infect, superinfect
from microsim import Chance, Changes, Condition, Outcome, Person, Quantity, Tree, Values, exp, ratio

SEXES = ("female", "male")
FIRST_LINE_MONTHS = 6
SECOND_LINE_MONTHS = 20
ACCURACIES = (
    "sensitivity_hiv_negative",
    "sensitivity_hiv_positive",
    "false_positive_no_history",
    "false_positive_history",
)
"""The stems of the parameters that give a test's chance of a positive result."""

TB_DEATH = {"alive": False, "tb_deaths": 1}
YEARLY = "per 100,000 people a year"


def hiv_status(hiv: bool) -> str:
    """How parameter names end for a person with or without HIV."""
    return "hiv_positive" if hiv else "hiv_negative"


@dataclass(frozen=True, kw_only=True)
class Strains(Generic[Strain]):
    """How a study's strains infect people and compete. Its attribute `tb` must have the category "latent"."""

    attribute: str
    """The attribute that holds a person's strain."""
    fitness: Callable[[Values, Strain], Quantity]
    rapid_progression: Callable[[Person, Values], Quantity | None]
    """The probability that a contact ends in disease at once, or None for someone whom a contact cannot infect."""
    onset: Callable[[Strain], Changes]
    """What becomes of someone who falls ill at once."""

    def latent(self, strain: Strain) -> dict[str, object]:
        return {"tb": "latent", self.attribute: strain}

    def contact_with(self, strain: Strain) -> Tree:
        """What happens to the contacts of people who carry one strain."""

        def contacted(person: Person, p: Values, chance: Chance) -> Changes:
            progression = self.rapid_progression(person, p)
            if progression is None:
                return None
            if person.tb == "latent":
                resident = self.fitness(p, person[self.attribute])
                result = superinfect(chance, progression, fitness=self.fitness(p, strain), resident_fitness=resident)
            else:
                result = infect(chance, progression)
            if result == "disease":
                return self.onset(strain)
            return self.latent(strain) if result == "latent" else None

        return contacted

    def entrant(self, p: Values, chance: Chance, infections: Mapping[Strain, str]) -> dict[str, object]:
        """A new adult, who may carry any strain as it circulates. `infections` names each strain's `Infection`."""
        strain = entrant_strain(chance, {strain: p.population[name] for strain, name in infections.items()})
        return {} if strain is None else self.latent(strain)


def discounted_years(p: Values, years: Quantity) -> Quantity:
    """What some years of life are worth at their start."""
    return ratio(1 - exp(-p.discount_rate * years), p.discount_rate, years)


def counted(tally: str, among: Condition | None = None) -> Outcome:
    """A tally's total over the run."""
    return Outcome(lambda arm, p: arm.count(tally, among=among))


def recorded(name: str, unit: str | None = None, arms: tuple[str, ...] = ()) -> Outcome:
    """A value that a stage solved or recorded."""
    return Outcome(lambda arm, p: p[name], unit, arms)


def above_zero(*names: str) -> dict[str, Callable[[Values], Quantity]]:
    """A study's `checks` that each of some parameters is positive."""
    return {f"{name} must be above 0": partial(_is_above_zero, name) for name in names}


def _is_above_zero(name: str, p: Values) -> Quantity:
    return p[name] > 0
