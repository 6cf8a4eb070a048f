"""Seeking care, being tested and being treated, with or without TB."""

from collections.abc import Mapping

from cohorts.cascade.states import INFECTIOUS, RESPONDING, WITHOUT_TB
from cohorts.diagnosis import chances_of_positive, choose_regimen, diagnose
from cohorts.natural_history import by_hiv
from cohorts.tb import FIRST_LINE_MONTHS, SECOND_LINE_MONTHS, TB_DEATH
from cohorts.treatment import treatment_outcome
from microsim import Chance, Changes, Event, Person, Quantity, Values

MONTHS = {"first_line": FIRST_LINE_MONTHS, "second_line": SECOND_LINE_MONTHS}


def care_seeking_rate(person: Person, p: Values) -> Quantity:
    """Visits come just often enough for current care to diagnose TB at `diagnosis_rate_new`.

    A history does not hasten them. If it did, a false positive would speed up the diagnosis of any later TB.
    """
    if person.tb == "failing":
        return 1 / p.years_to_retreat_failure
    return by_hiv(p, "diagnosis_rate_new", person.hiv) / by_hiv(p, "diagnosed_per_visit", person.hiv)


def visit(person: Person, p: Values, chance: Chance) -> Changes:
    """One diagnostic episode. Whoever starts no treatment stays as they were, and may come back."""
    tb = person.tb in INFECTIOUS
    positivity = chances_of_positive(p, p.reading, tb=tb, hiv=person.hiv, previous_tb=person.previously_treated)
    diagnosis = diagnose(chance, positivity)
    regimen = choose_regimen(p, chance, diagnosis, tb=tb, resistant=tb and person.resistant)
    tested = {"tests": 1, "true_positives" if tb else "false_positives": diagnosis.positive}
    if regimen is None or chance("pretreatment loss", p.pretreatment_loss):
        return tested
    effect = start_treatment(person, p, chance, regimen) if tb else {"unnecessary_treatments": 1}
    return {**tested, f"{regimen}_treatments": 1, "previously_treated": True, **effect}


def start_treatment(person: Person, p: Values, chance: Chance, regimen: str) -> Mapping[str, object]:
    """How a course will end is settled at its start, since that decides who goes on transmitting during it."""
    ending = treatment_outcome(p, chance, regimen, hiv=person.hiv, resistant=person.resistant)
    if ending.tb_death:
        return TB_DEATH
    if ending.cured:
        return {"tb": "treated", "regimen": regimen, "resistant": False}
    resistant = person.resistant or ending.acquired_resistance
    if chance(f"{regimen}_relapse", p.relapse_share):
        return {"tb": "suppressed", "regimen": regimen, "resistant": resistant}
    return {"tb": "failing", "resistant": resistant}


def end_of_treatment(person: Person, p: Values, chance: Chance) -> Changes:
    return {"tb": "susceptible" if person.tb == "treated" else "pending", "regimen": "none"}


CARE = [
    Event("visit with TB", care_seeking_rate, visit, when={"tb": INFECTIOUS}),
    Event("visit without TB", "testing_rate_without_tb", visit, when={"tb": WITHOUT_TB}),
    Event("end of treatment", lambda person, p: 12 / MONTHS[person.regimen], end_of_treatment, when={"tb": RESPONDING}),
]
