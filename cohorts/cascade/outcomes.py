"""What the study reports. Costs and DALYs are discounted; counts are not."""

from functools import partial

from cohorts.natural_history import ENTRY_AGE
from cohorts.tb import SEXES, YEARLY, counted, discounted_years, hiv_status, recorded
from microsim import Arm, Outcome, Quantity, Values, added, averted

COST = "US$ per 100,000 people"
CURRENT_CARE = ("current-care",)
TALLIES = (
    *("tb_cases", "resistant_cases", "tb_deaths"),
    *("tests", "true_positives", "false_positives"),
    *("first_line_treatments", "second_line_treatments", "unnecessary_treatments"),
    *("courses", "courses_6h", "courses_3hp"),
)
BENEFITS = {"cases_averted": "tb_cases", "deaths_averted": "tb_deaths", "dalys_averted": "dalys"}
BASELINE = {
    "baseline_tb_incidence": YEARLY,
    "baseline_tb_mortality": YEARLY,
    "baseline_tb_prevalence": "per 100,000 people",
    "baseline_hiv_share_pct": "percent",
    "baseline_tb_share_of_tested_pct": "percent",
    "baseline_hiv_share_of_deaths_pct": "percent",
    "baseline_resistant_share_pct": "percent",
    "baseline_hiv_prevalence_pct": "percent",
    "baseline_latent_pct": "percent",
    "baseline_previously_treated_pct": "percent",
}


def years_lost_per_death(p: Values, hiv: bool) -> Quantity:
    """The model has no ages, so a death is valued at the mean over the ages of `ltbi`'s adult cases."""
    total: Quantity = 0.0
    cases: Quantity = 0.0
    for sex in SEXES:
        ages, people = p.by_age_sex.bands("population", sex=sex)
        for age, number in zip(ages, people):
            if age < ENTRY_AGE:
                continue
            value_of = partial(p.by_age_sex, sex=sex, age=age)
            share = value_of("hiv_prevalence") if hiv else 1 - value_of("hiv_prevalence")
            weight = number * share * value_of(f"tb_incidence_{hiv_status(hiv)}")
            total += weight * discounted_years(p, value_of("years_lost_per_death"))
            cases += weight
    return total / cases


def yll(arm: Arm, p: Values) -> Quantity:
    return sum(
        years_lost_per_death(p, hiv) * arm.count("tb_deaths", among={"hiv": hiv}, discount=p.discount_rate)
        for hiv in (False, True)
    )


def yld(arm: Arm, p: Values) -> Quantity:
    return sum(
        p[f"disability_weight_{hiv_status(hiv)}"]
        * arm.person_years("infectious", among={"hiv": hiv}, discount=p.discount_rate)
        for hiv in (False, True)
    )


def cost(arm: Arm, p: Values) -> Quantity:
    unit_costs = {
        "tests": p.xpert_test_cost if p.reading == "xpert" else p.ultra_test_cost,
        "first_line_treatments": p.first_line_cost,
        "second_line_treatments": p.second_line_cost,
        "courses_6h": p.drug_cost_6h + p.tpt_delivery_cost,
        "courses_3hp": p.drug_cost_3hp + p.tpt_delivery_cost,
    }
    return sum(unit_cost * arm.count(tally, discount=p.discount_rate) for tally, unit_cost in unit_costs.items())


def split(benefit: str, burden: str) -> dict[str, Outcome]:
    """A benefit, the part of it that remains with the comparator's contacts, and the part due to less transmission."""
    return {
        benefit: averted(burden),
        f"{benefit}_direct": Outcome(lambda arm, p: arm.comparator[burden] - arm.direct[burden]),
        f"{benefit}_indirect": Outcome(lambda arm, p: arm[benefit] - arm[f"{benefit}_direct"]),
        f"{benefit}_indirect_pct": Outcome(lambda arm, p: 100 * arm[f"{benefit}_indirect"] / arm[benefit], "percent"),
    }


OUTCOMES = {
    **{tally: counted(tally) for tally in TALLIES},
    "yll": Outcome(yll),
    "yld": Outcome(yld),
    "dalys": Outcome(lambda arm, p: arm.yll + arm.yld),
    "cost": Outcome(cost, COST),
    **{name: each for benefit, burden in BENEFITS.items() for name, each in split(benefit, burden).items()},
    "extra_cost": added("cost", COST),
    "extra_cost_direct": Outcome(lambda arm, p: arm.direct.cost - arm.comparator.cost, COST),
    "extra_courses": added("courses"),
    "unnecessary_treatments_added": added("unnecessary_treatments"),
    **{name: recorded(name, unit, CURRENT_CARE) for name, unit in BASELINE.items()},
    **{
        name: recorded(name, "per year", CURRENT_CARE)
        for name in ("transmission_rate", "hiv_infection_rate", "testing_rate_without_tb")
    },
}
