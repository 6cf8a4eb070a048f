"""The stages of a run: a steady state under current care that has WHO's incidence, and then the arms."""

from cohorts.cascade.states import INFECTIOUS, START, WITHOUT_TB
from microsim import Advance, Arm, Condition, Part, Quantity, Record, Solve, Stage, Steady, Values


def stages(p: Values) -> list[Stage]:
    """Testing people without TB changes only their history, so its rate follows from the first steady state."""
    return [
        Record(diagnosed_per_visit),
        Solve({"transmission_rate": (1, 200), "hiv_infection_rate": (1e-7, 1)}, targets, [Steady(START)]),
        Steady(START),
        Record(testing_without_tb),
        Steady(START),
        Record(baseline),
        Part(),
        Advance(START + p.horizon_years),
    ]


def diagnosed_per_visit(now: Arm, p: Values) -> dict[str, Quantity]:
    """Under current care. It is recorded, so that an arm with better diagnosis does not make people come less often."""
    return {
        "diagnosed_per_visit": 1 - (1 - p.xpert_sensitivity_hiv_negative) * (1 - p.empiric_treatment),
        "diagnosed_per_visit_hiv": 1 - (1 - p.xpert_sensitivity_hiv_positive) * (1 - p.empiric_treatment),
    }


def share(now: Arm, tally: str, among: Condition) -> Quantity:
    return now.rate(tally, among=among) / now.rate(tally)


def targets(now: Arm, p: Values) -> dict[str, tuple[Quantity, Quantity]]:
    return {
        "incidence": (now.rate("tb_cases"), p.target_incidence),
        "HIV share": (share(now, "tb_cases", {"hiv": True}), p.target_hiv_share),
    }


def testing_without_tb(now: Arm, p: Values) -> dict[str, Quantity]:
    tests = now.rate("tests", among={"tb": INFECTIOUS}) * (1 / p.tb_share_of_tested - 1)
    return {"testing_rate_without_tb": tests / now.number(among={"tb": WITHOUT_TB})}


def baseline(now: Arm, p: Values) -> dict[str, Quantity]:
    return {
        "baseline_tb_incidence": now.rate("tb_cases"),
        "baseline_tb_mortality": now.rate("tb_deaths"),
        "baseline_tb_prevalence": now.number("infectious"),
        "baseline_hiv_share_pct": 100 * share(now, "tb_cases", {"hiv": True}),
        "baseline_tb_share_of_tested_pct": 100 * share(now, "tests", {"tb": INFECTIOUS}),
        "baseline_hiv_share_of_deaths_pct": 100 * share(now, "tb_deaths", {"hiv": True}),
        "baseline_resistant_share_pct": 100 * now.rate("resistant_cases") / now.rate("tb_cases"),
        "baseline_hiv_prevalence_pct": 100 * now.number(among={"hiv": True}) / now.number(),
        "baseline_latent_pct": 100 * now.number(among={"tb": "latent"}) / now.number(),
        "baseline_previously_treated_pct": 100 * now.number(among={"previously_treated": True}) / now.number(),
    }
