"""The stages of a run: fit an epidemic without MDR, let MDR emerge, keep the draws that match 2014, and project."""

from cohorts.mdr_regimen.disease import DECLINE_STARTS
from cohorts.mdr_regimen.testing import SWITCH, expansion
from microsim import (
    Accept,
    Advance,
    Arm,
    Nested,
    Parameter,
    Part,
    Quantity,
    Record,
    Solve,
    Stage,
    Steady,
    Values,
    maximum,
)

FITTED = 2014
END = 2024.5
EARLIER_INCIDENCE = 1.3
"""Incidence in the steady state before 1999, relative to that of 2014."""
WITHOUT_MDR = {"acquired_resistance": 0}
BEFORE_DECLINE = {"transmission_decline": 0, "dst_coverage_new": 0, "dst_coverage_retreatment": 0}
"""These have no effect before 1999. Saying so leaves the MDR regimens out of those years, which saves time."""

SAMPLING = Nested(
    outer=[
        "background_mortality",
        "tb_mortality_rate",
        "rapid_progression",
        "latent_protection",
        "reactivation_rate",
        "early_duration",
        "early_severity",
        "diagnosis_rate",
        "self_cure_rate",
        "first_line_response",
        "retreatment_response_ratio",
        "first_line_relapse",
        "retreatment_relapse_ratio",
        "time_to_relapse",
        "first_line_loss",
        "active_after_first_line_loss",
        "immediate_retreatment",
        "failing_severity",
    ],
    draws=40,
)
CALIBRATED = {
    "transmission_coefficient": Parameter(0, "Infections a year from one active case, before 1999", computed=True),
    "transmission_decline": Parameter(0, "Share of that lost in each year from 1999", computed=True),
    "extra_dst_new": Parameter(0, "Coverage that the expansion adds for new patients", computed=True),
    "extra_dst_retreatment": Parameter(0, "Coverage that the expansion adds for retreatment patients", computed=True),
}


def stages(p: Values) -> list[Stage]:
    target = p.drug_susceptible_incidence_target
    years_of_decline = FITTED - DECLINE_STARTS
    return [
        Solve(
            {"transmission_coefficient": (0.1, 1_000)},
            lambda now, p: {"incidence in 1999": (now.rate("tb_cases"), EARLIER_INCIDENCE * target)},
            [Steady(DECLINE_STARTS)],
            given=WITHOUT_MDR,
        ),
        Solve(
            {"transmission_decline": (0, 1 / years_of_decline)},
            lambda now, p: {"incidence in 2014": (now.rate("tb_cases"), target)},
            [Steady(DECLINE_STARTS), Advance(FITTED)],
            given=WITHOUT_MDR,
        ),
        Steady(FITTED - maximum(years_of_decline, p.years_since_mdr_emergence), given=WITHOUT_MDR),
        Advance(DECLINE_STARTS, given=BEFORE_DECLINE),
        Advance(FITTED - 1),
        Record(lambda now, p: {"tb_incidence_2013": now.rate("tb_cases")}),
        Advance(FITTED),
        Record(epidemic_in_2014),
        Accept(intervals),
        Advance(SWITCH),
        Record(origins_of_mdr),
        Record(expansion),
        Part(),
        Advance(END),
    ]


def epidemic_in_2014(now: Arm, p: Values) -> dict[str, Quantity]:
    def mdr_pct(notifications: str) -> Quantity:
        return 100 * now.rate(notifications, among={"mdr": True}) / now.rate(notifications)

    return {
        "tb_incidence_2014": now.rate("tb_cases"),
        "mdr_incidence_2014": now.rate("mdr_cases"),
        "tb_prevalence_2014": now.number("tb_prevalence"),
        "tb_mortality_2014": now.rate("tb_deaths"),
        "mdr_among_new_pct": mdr_pct("new_notifications"),
        "mdr_among_retreatment_pct": mdr_pct("retreatment_notifications"),
    }


def intervals(now: Arm, p: Values) -> dict[str, tuple[Quantity, Quantity, Quantity]]:
    mdr = {"MDR among new patients": (p.mdr_among_new_pct, p.lowest_mdr_new_pct, p.highest_mdr_new_pct)}
    if not p.full_filter:
        return mdr
    return {
        "incidence": (p.tb_incidence_2014, p.lowest_incidence, p.highest_incidence),
        "prevalence": (p.tb_prevalence_2014, p.lowest_prevalence, p.highest_prevalence),
        "mortality": (p.tb_mortality_2014, p.lowest_mortality, p.highest_mortality),
        **mdr,
        "MDR among retreatment patients": (
            p.mdr_among_retreatment_pct,
            p.lowest_mdr_retreatment_pct,
            p.highest_mdr_retreatment_pct,
        ),
    }


def origins_of_mdr(now: Arm, p: Values) -> dict[str, Quantity]:
    cases = now.rate("mdr_cases")
    acquired = now.rate("mdr_cases", among={"tb": "relapsing"})
    return {
        "mdr_transmitted_pct": 100 * (1 - acquired / cases),
        "mdr_recently_transmitted_pct": 100 * now.rate("recent_mdr_cases") / cases,
    }
