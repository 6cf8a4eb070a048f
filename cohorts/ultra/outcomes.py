"""What the study reports besides its tallies. Resistant and susceptible mean at the time of testing."""

from cohorts.tradeoffs import TRADEOFF, unnecessary_treatments_per
from microsim import Arm, Outcome, Quantity, Values, added, averted


def susceptible_missed_pct(arm: Arm, p: Values) -> Quantity:
    return 100 * arm.susceptible_missed / (arm.tb_cases - arm.resistant_cases)


def resistant_missed_pct(arm: Arm, p: Values) -> Quantity:
    return 100 * arm.resistant_missed / arm.resistant_cases


def properly_treated_pct(arm: Arm, p: Values) -> Quantity:
    return 100 * (1 - (arm.susceptible_missed + arm.resistant_missed) / arm.tb_cases)


def treatment_cost(arm: Arm, p: Values) -> Quantity:
    first_line_treatments = arm.tb_treated + arm.unnecessary_treatments - arm.second_line_treatments
    return p.first_line_cost * first_line_treatments + p.second_line_cost * arm.second_line_treatments


COST = "US$ per 1,000 people"

OUTCOMES = {
    "susceptible_missed_pct": Outcome(susceptible_missed_pct, "percent"),
    "resistant_missed_pct": Outcome(resistant_missed_pct, "percent"),
    "properly_treated_pct": Outcome(properly_treated_pct, "percent"),
    "treatment_cost": Outcome(treatment_cost, COST),
    **TRADEOFF,
    "susceptible_missed_averted": averted("susceptible_missed"),
    "resistant_missed_averted": averted("resistant_missed"),
    "true_positives_added": added("true_positives"),
    "treatment_cost_added": added("treatment_cost", COST),
    "unnecessary_treatments_per_case_detected": unnecessary_treatments_per("true_positives_added", "per case detected"),
}
