"""Comparing a further regimen with 6H and 3HP."""

from dataclasses import replace

from cohorts.ltbi.outcomes import counts
from microsim import (
    Beta,
    Gamma,
    InputError,
    LogitNormal,
    LogNormal,
    Normal,
    Parameter,
    SciPy,
    Study,
    Triangular,
    Uniform,
    Weibull,
)

Belief = float | Beta | Gamma | LogitNormal | LogNormal | Normal | SciPy | Triangular | Uniform | Weibull
"""A number, or a distribution of one."""


def add_regimen(study: Study, name: str, *, adherence: Belief, efficacy: Belief, minimum_age: Belief = 0) -> Study:
    """The study with the arm `NAME-scale-up` and the outcome `courses_NAME`. Those too young for the regimen get 6H.

    `efficacy` is the share by which the regimen lowers an adherent person's rate of progression. Each value is a number
    or a distribution, and becomes a parameter: `adherence_NAME`, `efficacy_NAME` and `minimum_age_NAME`.
    """
    if name in study.attributes["regimen"]:
        raise InputError(f'the study already has a regimen called "{name}"')
    return study.extend(
        model=replace(study.model, tallies=[*study.model.tallies, f"courses_{name}"]),
        attributes={"regimen": [*study.attributes["regimen"], name]},
        parameters={
            f"adherence_{name}": Parameter(adherence, f"share who adhere to {name}", unit="probability"),
            f"efficacy_{name}": Parameter(efficacy, f"fall in progression if adherent to {name}", unit="fraction"),
            f"minimum_age_{name}": Parameter(minimum_age, f"youngest age for {name}", unit="years"),
        },
        arms={f"{name}-scale-up": {"programme": "scale-up", "preferred_regimen": name}},
        labels={f"{name}-scale-up": f"{name.upper()} scale-up"},
        outcomes=counts(f"courses_{name}"),
    )
