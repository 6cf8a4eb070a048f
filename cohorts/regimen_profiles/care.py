"""A course of treatment, from its start to cure or relapse."""

from typing import NamedTuple

from cohorts.natural_history import by_hiv
from cohorts.regimen_profiles.disease import trend
from cohorts.regimen_profiles.prescribing import choose_regimen
from cohorts.regimen_profiles.states import COMPANION, CURED, INFECTIOUS, NOVEL, PERIOD_MONTHS, RIFAMPIN, gaining
from cohorts.tb import FIRST_LINE_MONTHS, SECOND_LINE_MONTHS
from microsim import Chance, Changes, Event, Person, Quantity, Values, minimum, ratio


class CourseRisks(NamedTuple):
    """Probabilities for one regimen and strain. `failure` and `relapse` share out what efficacy leaves."""

    months: float
    monthly_dropout: Quantity
    failure: Quantity
    relapse: Quantity


def course_risks(p: Values, regimen: str, strain: str) -> CourseRisks:
    dropout = p.monthly_dropout
    if regimen == "novel":
        months = p.duration_months
        efficacy = p.efficacy
        dropout *= 1 - p.dropout_reduction
    elif regimen == "second-line":
        months = SECOND_LINE_MONTHS
        efficacy = p.second_line_efficacy
    else:
        months = FIRST_LINE_MONTHS
        efficacy = p.first_line_efficacy_rr if RIFAMPIN in strain else p.first_line_efficacy
    return CourseRisks(
        months=months,
        monthly_dropout=dropout,
        failure=(1 - efficacy) * (1 - p.relapse_share),
        relapse=(1 - efficacy) * p.relapse_share,
    )


def treatment_rate(person: Person, p: Values) -> Quantity:
    if person.tb == "failing":
        return 1 / p.years_to_retreat_failure
    if person.previously_treated:
        return (1 - p.pretreatment_loss) * by_hiv(p, "diagnosis_rate_retreatment", person.hiv)
    rising = 1 if person.hiv else trend(p, "diagnosis")
    return (1 - p.pretreatment_loss) * by_hiv(p, "diagnosis_rate_new", person.hiv) * rising


def start_treatment(person: Person, p: Values, chance: Chance) -> Changes:
    regimen = choose_regimen(person, p, chance)
    if drugs := acquired(regimen, person.strain, p, chance):
        return {"tb": "pending", "strain": gaining(person.strain, *drugs), "previously_treated": True}
    if chance("failure", course_risks(p, regimen, person.strain).failure):
        return {"tb": "failing", "previously_treated": True}
    return {"tb": "treated", "regimen": regimen, "period": 1, "previously_treated": True}


def acquired(regimen: str, strain: str, p: Values, chance: Chance) -> list[str]:
    """The drugs to which a course makes the strain resistant."""
    if regimen == "first-line" and RIFAMPIN not in strain:
        return [RIFAMPIN] if chance("acquired resistance", p.acquired_rifampin_resistance) else []
    if regimen == "novel" and chance("acquired resistance", p.acquired_resistance):
        return [NOVEL, COMPANION] if chance("companion too", p.companion_coresistance) else [NOVEL]
    return []


def period_exit_rate(person: Person, p: Values) -> Quantity:
    return 12 / PERIOD_MONTHS[person.period - 1]


def end_of_period(person: Person, p: Values, chance: Chance) -> Changes:
    taken = course_risks(p, person.regimen, person.strain)
    length = PERIOD_MONTHS[person.period - 1]
    elapsed = sum(PERIOD_MONTHS[: person.period])
    if chance("dropout", 1 - (1 - taken.monthly_dropout) ** length):
        risk = relapse_after_dropout(p, taken, thirds=3 * (elapsed - length / 2) / taken.months)
    elif elapsed < taken.months:
        return {"period": person.period + 1}
    else:
        risk = taken.relapse
    ending = {"tb": "pending"} if chance("relapse", risk) else CURED
    return {**ending, "regimen": "none", "period": 0}


def relapse_after_dropout(p: Values, taken: CourseRisks, thirds: float) -> Quantity:
    """Straight lines from certainty at the start, through the two relapse ratios, to the risk after a full course."""
    full = ratio(taken.relapse, 1 - taken.failure, 0)
    first, second = p.relapse_ratio_one_third, p.relapse_ratio_two_thirds
    if thirds < 1:
        return 1 - thirds * (1 - minimum(1, full * first))
    if thirds < 2:
        return minimum(1, full * (first + (second - first) * (thirds - 1)))
    return minimum(1, full * (second + (1 - second) * (thirds - 2)))


def relapse(person: Person, p: Values, chance: Chance) -> Changes:
    return {"tb": "active", "relapses": 1, "rr_relapses": RIFAMPIN in person.strain}


CARE = [
    Event("start of course", treatment_rate, start_treatment, when={"tb": INFECTIOUS}),
    Event("end of period", period_exit_rate, end_of_period, when={"tb": "treated"}),
    Event("relapse", "relapse_rate", relapse, when={"tb": "pending"}),
]
