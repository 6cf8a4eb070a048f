"""One person's way from the test to cure or death (Figure 4.1)."""

from cohorts.diagnosis import choose_regimen, diagnose
from cohorts.treatment import treatment_outcome
from cohorts.ultra.adjustments import adjusted_positivity
from microsim import Chance, Person, Quantity, Values, minimum

YEARS_ON_TREATMENT = 0.5
"""The time at risk of death from other causes. The source uses it for both regimens."""

TALLIES = (
    "tb_deaths",
    "unnecessary_treatments",
    "tb_cases",
    "resistant_cases",
    "true_positives",
    "false_positives",
    "tb_treated",
    "second_line_treatments",
    "unnecessary_second_line",
    "susceptible_missed",
    "resistant_missed",
    "tb_deaths_on_treatment",
    "other_deaths_on_treatment",
    "cures",
    "treatment_failures",
    "resistance_acquired",
    "tb_deaths_after_failure",
    "tb_deaths_untreated",
)


def visit(person: Person, p: Values, chance: Chance) -> dict[str, bool]:
    """Test, treat or not, and follow those with TB to the end of their illness."""
    resistant = person.tb and person.rifampin_resistant
    diagnosis = diagnose(chance, adjusted_positivity(person, p, chance))
    regimen = choose_regimen(p, chance, diagnosis, tb=person.tb, resistant=resistant)
    if not person.tb:
        return {"false_positives": diagnosis.positive, "unnecessary_treatments": regimen is not None}
    return {
        "tb_cases": True,
        "resistant_cases": resistant,
        "true_positives": diagnosis.positive,
        "tb_treated": regimen is not None,
        "second_line_treatments": regimen == "second_line",
        "unnecessary_second_line": not resistant and regimen == "second_line",
        "susceptible_missed": not resistant and regimen is None,
        "resistant_missed": resistant and regimen != "second_line",
        **(_treated(person, p, chance, regimen) if regimen else _untreated(person, p, chance)),
    }


def _treated(person: Person, p: Values, chance: Chance, regimen: str) -> dict[str, bool]:
    resistant = person.rifampin_resistant
    ending = treatment_outcome(
        p, chance, regimen, hiv=person.hiv, resistant=resistant, other_death=_other_death(person, p)
    )
    fatality = _case_fatality(p, resistant or ending.acquired_resistance)
    dies_later = ending.failed and chance(f"{regimen}_later_death", fatality)
    return {
        "tb_deaths": ending.tb_death or dies_later,
        "tb_deaths_on_treatment": ending.tb_death,
        "other_deaths_on_treatment": ending.other_death,
        "cures": ending.cured,
        "treatment_failures": ending.failed,
        "resistance_acquired": ending.acquired_resistance,
        "tb_deaths_after_failure": dies_later,
    }


def _untreated(person: Person, p: Values, chance: Chance) -> dict[str, bool]:
    dies = chance("untreated_death", _case_fatality(p, person.rifampin_resistant))
    return {"tb_deaths": dies, "tb_deaths_untreated": dies}


def _other_death(person: Person, p: Values) -> Quantity:
    schedule = "hiv-positive" if person.hiv else p.mortality_schedule
    age = person.age + YEARS_ON_TREATMENT
    rate = p.background_mortality("deaths_per_year", schedule=schedule, sex=person.sex, age=age)
    return minimum(1, YEARS_ON_TREATMENT * p.background_mortality_multiplier * rate)


def _case_fatality(p: Values, resistant: bool) -> Quantity:
    return p.case_fatality_resistant if resistant else p.case_fatality_susceptible
