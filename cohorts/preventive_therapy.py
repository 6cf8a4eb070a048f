"""Who gets TB preventive therapy (TPT), with which regimen, and what it does (IHME, "Latent tuberculosis treatment").

A study keeps each person's `tpt` state, `regimen` and propensities, and does the tallying. A regimen is a name, with
the parameters `adherence_NAME` and, unless it is the standard one, `minimum_age_NAME`. 6H and 3HP share the efficacy
that `relative_risk_untreated` implies. Quantity other regimen has its own `efficacy_NAME`.
"""

from math import inf
from typing import NamedTuple

from microsim import Quantity, Values, interpolate, maximum

STANDARD = "6h"
REGIMENS = (STANDARD, "3hp")
TPT_STATES = ("untreated", "adherent", "nonadherent")


class Course(NamedTuple):
    """The regimen that a person starts, and their TPT state from then on."""

    regimen: str
    tpt: str


def is_eligible(p: Values, tpt: str, *, latent: bool, uninfected: bool) -> bool:
    """Whether a member of a risk group can be treated. Nobody is treated twice, or while they have active TB."""
    return tpt == "untreated" and (latent or (uninfected and bool(p.treat_uninfected)))


def coverage_curve(p: Values, initial: Quantity, target: Quantity, *, start: Quantity, end: Quantity) -> Quantity:
    """Coverage now: `initial` until `start`, then a straight line up to `target` at `end`. It never falls.

    An eligible person is treated as soon as their lifelong propensity is below it.
    """
    return interpolate(p.time, [start, end], [initial, maximum(initial, target)])


def offer_tpt(
    p: Values, preferred: str, adherence_propensity: Quantity, *, start: Quantity, age: Quantity = inf
) -> Course:
    """Give the `preferred` regimen from `start` to those old enough, and 6H otherwise. Leave out the age of adults.

    One propensity serves all regimens, so whoever would adhere to a harder regimen adheres to an easier one.
    """
    suitable = preferred != STANDARD and p.time >= start and (age is inf or age >= p[f"minimum_age_{preferred}"])
    regimen = preferred if suitable else STANDARD
    return Course(regimen, "adherent" if adherence_propensity < p[f"adherence_{regimen}"] else "nonadherent")


def progression_factor(p: Values, tpt: str, regimen: str) -> Quantity:
    """A person's rate of progression to active TB, relative to the untreated. The effect is immediate and lifelong."""
    if tpt == "untreated":
        return 1.0
    adherent = 1 / p.relative_risk_untreated if regimen in REGIMENS else 1 - p[f"efficacy_{regimen}"]
    return adherent if tpt == "adherent" else adherent * p.relative_risk_nonadherent


def mean_progression_factor(p: Values, coverage: Quantity) -> Quantity:
    """The mean factor among latently infected people, of whom the share `coverage` has just been given 6H."""
    adherence = p[f"adherence_{STANDARD}"]
    adherent, nonadherent = (progression_factor(p, tpt, STANDARD) for tpt in ("adherent", "nonadherent"))
    return 1 - coverage + coverage * (adherence * adherent + (1 - adherence) * nonadherent)
