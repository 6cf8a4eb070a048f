"""How one course of treatment ends for a person with TB (Kendall 2018, chapter 4)."""

from typing import NamedTuple

from cohorts.tb import hiv_status
from microsim import Chance, Quantity, Values


class Ending(NamedTuple):
    """Exactly one of the first four is true. Resistance is acquired only in a course that fails."""

    tb_death: bool = False
    other_death: bool = False
    cured: bool = False
    failed: bool = False
    acquired_resistance: bool = False


def treatment_outcome(
    p: Values, chance: Chance, regimen: str, *, hiv: bool, resistant: bool, other_death: Quantity = 0.0
) -> Ending:
    """Follow a person through "first_line" or "second_line". `other_death` is their risk of dying of another cause.

    Each regimen has its own chances, so a person has one fate per regimen, whichever arm gives it to them.
    """
    if chance(f"{regimen}_death", p[f"death_on_{regimen}_{hiv_status(hiv)}"]):
        return Ending(tb_death=True)
    if chance(f"{regimen}_other_death", other_death):
        return Ending(other_death=True)
    if chance(f"{regimen}_cure", _cure(p, regimen, resistant)):
        return Ending(cured=True)
    at_risk = regimen == "first_line" and not resistant
    return Ending(failed=True, acquired_resistance=at_risk and chance("acquisition", p.resistance_acquisition))


def _cure(p: Values, regimen: str, resistant: bool) -> Quantity:
    if regimen == "second_line":
        return p.cure_second_line
    return p.cure_first_line_resistant if resistant else p.cure_first_line_susceptible
