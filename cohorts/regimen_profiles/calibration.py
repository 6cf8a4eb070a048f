"""The stages of a run: an equilibrium, 25 years of rifampin resistance, a filter or weights, and the arms."""

from cohorts.regimen_profiles.disease import reveal_resistance
from cohorts.regimen_profiles.outcomes import BURDEN
from microsim import Accept, Advance, Apply, Arm, Part, Quantity, Record, Solve, Stage, Steady, Values, Weigh

RESISTANCE_STARTS = -25
EQUILIBRIUM = Steady(RESISTANCE_STARTS, given={"acquired_rifampin_resistance": 0})


def stages(p: Values) -> list[Stage]:
    unknowns = {"transmission_rate": (0.5, 500), "hiv_infection_rate": (1e-8, 1)}
    if p.uneven_mixing:
        unknowns["subgroup_contact_ratio"] = (0.001, 1_000)
    return [
        Solve(unknowns, targets, [EQUILIBRIUM]),
        EQUILIBRIUM,
        Advance(0),
        Record(baseline),
        Weigh(log_likelihood) if p.likelihood_weights else Accept(resistance_interval),
        Part(),
        Apply(reveal_resistance),
        Advance(p.horizon_years + p.measurement_window_years / 2),
    ]


def targets(now: Arm, p: Values) -> dict[str, tuple[Quantity, Quantity]]:
    prevalence = now.number("tb_prevalence")
    found = {
        "prevalence": (prevalence, p.target_prevalence),
        "HIV share": (now.number("tb_prevalence", among={"hiv": True}) / prevalence, p.target_hiv_share),
    }
    if p.uneven_mixing:
        subgroup, others = (prevalence_among(now, high_risk) for high_risk in (True, False))
        found["prevalence ratio"] = (subgroup / others, p.target_prevalence_ratio)
    return found


def prevalence_among(now: Arm, high_risk: bool) -> Quantity:
    people = {"high_risk": high_risk}
    return now.number("tb_prevalence", among=people) / now.number(among=people)


def baseline(now: Arm, p: Values) -> dict[str, Quantity]:
    burden = {f"baseline_{name}": measure.read(now) for name, measure in BURDEN.items()}
    return {**burden, "baseline_rr_share": now.rate("new_rr_cases") / now.rate("new_tb_cases")}


def resistance_interval(now: Arm, p: Values) -> dict[str, tuple[Quantity, Quantity, Quantity]]:
    target, factor = p.target_rr_share, p.acceptance_factor
    return {"RR share": (p.baseline_rr_share, target / factor, target * factor)}


def log_likelihood(now: Arm, p: Values) -> Quantity:
    """Three independent normals, each with a quarter of its interval as its standard deviation."""
    share, lowest, highest = resistance_interval(now, p)["RR share"]
    misses = [
        (p.baseline_tb_incidence - p.target_incidence) / p.target_incidence_width,
        (p.baseline_tb_mortality - p.target_mortality) / p.target_mortality_width,
        (share - p.target_rr_share) / (highest - lowest),
    ]
    return -sum((4 * miss) ** 2 for miss in misses) / 2
