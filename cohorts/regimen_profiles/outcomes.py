"""What the study reports."""

from typing import NamedTuple

from cohorts.tb import YEARLY, recorded
from microsim import Arm, Outcome, Quantity, Values, reduction_pct

CURRENT_CARE = ("current-care",)


class YearlyRate(NamedTuple):
    tallies: tuple[str, ...]
    unit: str = YEARLY

    def read(self, arm: Arm, at: Quantity | None = None, window: Quantity = 0.0) -> Quantity:
        return sum(arm.rate(tally, at, window=window) for tally in self.tallies)


class Headcount(NamedTuple):
    name: str
    unit: str | None = None

    def read(self, arm: Arm, at: Quantity | None = None, window: Quantity = 0.0) -> Quantity:
        return arm.number(self.name, at, window=window)


BURDEN: dict[str, YearlyRate | Headcount] = {
    "new_tb_incidence": YearlyRate(("new_tb_cases",)),
    "new_rr_incidence": YearlyRate(("new_rr_cases",)),
    "tb_incidence": YearlyRate(("new_tb_cases", "relapses")),
    "rr_incidence": YearlyRate(("new_rr_cases", "rr_relapses")),
    "tb_mortality": YearlyRate(("tb_deaths",)),
    "rr_mortality": YearlyRate(("rr_deaths",)),
    "tb_prevalence": Headcount("tb_prevalence"),
    "on_treatment": Headcount("on_treatment"),
}


def at_horizon(measure: YearlyRate | Headcount) -> Outcome:
    return Outcome(lambda arm, p: measure.read(arm, p.horizon_years, p.measurement_window_years), measure.unit)


def incidence_trend(arm: Arm, p: Values) -> Quantity:
    return 100 * ((arm.tb_incidence / p.baseline_tb_incidence) ** (1 / p.horizon_years) - 1)


def mortality(arm: Arm, p: Values) -> Quantity:
    """Mortality from the kind of TB that the novel regimen is judged on."""
    return arm.rr_mortality if p.novel_regimen_for == "rr" else arm.tb_mortality


def share_of_optimal(start: str) -> Outcome:
    """How far the arm's mortality has come, from that of the arm `start` towards that of the optimal regimen."""

    def share(arm: Arm, p: Values) -> Quantity:
        worst, best = mortality(arm.other(start), p), mortality(arm.other("all-optimal"), p)
        return 100 * (worst - mortality(arm, p)) / (worst - best)

    return Outcome(share, "percent")


OUTCOMES = {
    **{name: at_horizon(measure) for name, measure in BURDEN.items()},
    **{
        f"baseline_{name}": recorded(f"baseline_{name}", measure.unit, CURRENT_CARE) for name, measure in BURDEN.items()
    },
    "baseline_rr_share_pct": Outcome(lambda arm, p: 100 * p.baseline_rr_share, "percent", CURRENT_CARE),
    "transmission_rate": recorded("transmission_rate", "per year", CURRENT_CARE),
    "hiv_infection_rate": recorded("hiv_infection_rate", "per year", CURRENT_CARE),
    "incidence_trend_pct": Outcome(incidence_trend, "percent a year", CURRENT_CARE),
    **{
        f"{name}_reduction_pct": reduction_pct(name)
        for name in ("tb_incidence", "tb_mortality", "rr_incidence", "rr_mortality")
    },
    "impact_share_pct": share_of_optimal("all-minimal"),
    "impact_retained_pct": share_of_optimal("current-care"),
    "mortality_reduction_vs_minimal_pct": Outcome(
        lambda arm, p: 100 * (1 - mortality(arm, p) / mortality(arm.other("all-minimal"), p)), "percent"
    ),
    "on_treatment_reduction_vs_minimal_pct": Outcome(
        lambda arm, p: 100 * (1 - arm.on_treatment / arm.other("all-minimal").on_treatment), "percent"
    ),
}
