"""What becomes of the people who enter each phase of treatment. A shorter regimen leaves out the last phases."""

from cohorts.tb import above_zero
from microsim import Parameter, Quantity, Values, maximum, minimum

PHASES_OF_REGIMEN = {"six-month": 4, "four-month": 3, "two-month": 2, "two-week": 1}
REGIMEN_PHASES = Parameter(4, "Phases in a full course of the arm's regimen", choices=(1, 2, 3, 4), computed=True)

# Appendix S1, Table S2.
YEARS_IN_PHASE = {1: 1 / 24, 2: 1 / 8, 3: 1 / 6, 4: 1 / 6}
SHARE_OF_DEFAULTS = {1: 0.03, 2: 0.27, 3: 0.38, 4: 0.32}
SHARE_OF_DEATHS = {1: 0.27, 2: 0.32, 3: 0.205, 4: 0.205}


def defaulting(phase: int, p: Values) -> Quantity:
    """The share of those who enter a phase who default in it. Without partial efficacy, default counts as failure."""
    return p.default_fraction * SHARE_OF_DEFAULTS[phase] if p.partial_efficacy else 0.0


def dying(phase: int, p: Values) -> Quantity:
    """The share who die in it, of any cause."""
    return p.treatment_death_fraction * SHARE_OF_DEATHS[phase]


def finishing(phase: int, p: Values) -> Quantity:
    """The share who reach its end."""
    return 1 - defaulting(phase, p) - dying(phase, p)


def failing(p: Values) -> Quantity:
    """The share of those who enter the regimen's last phase whom it fails."""
    if p.partial_efficacy:
        return p.failure_fraction
    success = {4: p.success_six_month, 3: p.success_four_month, 2: p.success_two_month, 1: p.success_two_week}
    deaths = sum(dying(phase, p) for phase in YEARS_IN_PHASE if phase <= p.regimen_phases)
    return maximum(0, 1 - success[p.regimen_phases] - deaths)


def cure_after_default(phase: int, p: Values) -> Quantity:
    """Each phase that a regimen drops moves cure in phases 2 and 3 some way towards that in the next phase."""
    if phase == 1:
        return 0.0
    cure = p[f"cure_after_default_phase_{phase}"]
    if phase == 4:
        return cure
    shift = (4 - p.regimen_phases) * p.cure_shift
    shifted = cure + shift * (p[f"cure_after_default_phase_{phase + 1}"] - cure)
    # A shift above 1 overshoots the next phase's probability, and can leave 0 to 1.
    return minimum(1, maximum(0, shifted))


def _exits_fit(p: Values) -> Quantity:
    return failing(p) <= minimum(*[finishing(phase, p) for phase in YEARS_IN_PHASE]) if p.partial_efficacy else True


CHECKS = {
    "failure_fraction, with a phase's shares of default_fraction and treatment_death_fraction, must not exceed 1": (
        _exits_fit
    ),
    "lowest_incidence must not exceed highest_incidence": lambda p: p.lowest_incidence <= p.highest_incidence,
    **above_zero("target_incidence"),
}
