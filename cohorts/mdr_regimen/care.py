"""Diagnosis, first-line therapy, the two MDR regimens, and relapse."""

from collections.abc import Mapping
from typing import NamedTuple

from cohorts.mdr_regimen.states import CURED, incident
from cohorts.mdr_regimen.testing import dst_coverage
from microsim import Chance, Changes, Event, Person, Quantity, Values

FIRST_LINE_YEARS = 0.5
INTENSIVE_YEARS = 0.5
ACTIVE_AGAIN = {"tb": "active", "previously_treated": True}
FAILING = {"tb": "failing", "previously_treated": True}
CHRONIC = {"tb": "chronic", "previously_treated": True, "regimen": "none"}


class Regimen(NamedTuple):
    duration: Quantity
    response: Quantity
    relapse: Quantity
    loss: Quantity


def mdr_regimen(p: Values, name: str) -> Regimen:
    if name == "longer":
        return Regimen(
            duration=p.longer_duration, response=p.longer_response, relapse=p.longer_relapse, loss=p.longer_loss
        )
    return Regimen(
        duration=p.short_course_duration,
        response=p.short_course_response,
        relapse=p.short_course_relapse,
        loss=p.longer_loss * p.short_course_loss_ratio,
    )


def notify(person: Person, p: Values, chance: Chance) -> Changes:
    """A diagnosis of TB, and the start of whatever treatment follows."""
    patients = "retreatment" if person.previously_treated else "new"
    return {**start_treatment(person, p, chance, patients), f"{patients}_notifications": 1}


def start_treatment(person: Person, p: Values, chance: Chance, patients: str) -> Mapping[str, object]:
    if person.mdr:
        return start_mdr_regimen(p, chance) if chance("tested", dst_coverage(p, patients, p.time)) else FAILING
    response = p.first_line_response * (p.retreatment_response_ratio if person.previously_treated else 1)
    return {"tb": "responding"} if chance("response", response) else FAILING


def start_mdr_regimen(p: Values, chance: Chance) -> Mapping[str, object]:
    regimen = None if chance("lost before treatment", p.mdr_pretreatment_loss) else choose_regimen(p, chance)
    if regimen is None:
        return CHRONIC
    tb = "intensive" if chance("response", mdr_regimen(p, regimen).response) else "mdr-failing"
    return {"tb": tb, "regimen": regimen, "previously_treated": True, "mdr_treatments": 1}


def choose_regimen(p: Values, chance: Chance) -> str | None:
    """People who cannot take the short course have "fair" outcomes on the longer regimen, or "very poor" on none."""
    if not p.short_course_offered:
        return "longer"
    if not chance("ineligible", p.ineligible_fraction):
        return "short"
    return "longer" if chance("fair outcome", p.ineligible_fair_share) else None


def end_of_first_line(person: Person, p: Values, chance: Chance) -> Changes:
    if person.tb == "failing":
        return notify(person, p, chance) if chance("retreated at once", p.immediate_retreatment) else ACTIVE_AGAIN
    again = person.previously_treated
    if chance("acquired resistance", p.acquired_resistance * (p.retreatment_resistance_ratio if again else 1)):
        return {"tb": "relapsing", "mdr": True, "previously_treated": True}
    if chance("lost", p.first_line_loss):
        return ACTIVE_AGAIN if chance("active after loss", p.active_after_first_line_loss) else CURED
    if chance("relapse", p.first_line_relapse * (p.retreatment_relapse_ratio if again else 1)):
        return {"tb": "relapsing", "previously_treated": True}
    return CURED


def mdr_exit_rate(person: Person, p: Values) -> Quantity:
    return 1 / (mdr_regimen(p, person.regimen).duration - (INTENSIVE_YEARS if person.tb == "continuation" else 0))


def end_of_mdr_regimen(person: Person, p: Values, chance: Chance) -> Changes:
    if person.tb == "mdr-failing":
        return CHRONIC
    regimen = mdr_regimen(p, person.regimen)
    if chance("lost", regimen.loss):
        return CHRONIC if chance("active after loss", p.active_after_mdr_loss) else CURED
    return {"tb": "mdr-relapsing", "regimen": "none"} if chance("relapse", regimen.relapse) else CURED


def relapse(person: Person, p: Values, chance: Chance) -> Changes:
    """The source splits MDR incidence into transmitted and acquired, so relapse after an MDR regimen is not a case."""
    return CHRONIC if person.tb == "mdr-relapsing" else {**ACTIVE_AGAIN, **incident(person.mdr)}


CARE = [
    Event("diagnosis", "diagnosis_rate", notify, when={"tb": "active"}),
    Event("end of first-line", 1 / FIRST_LINE_YEARS, end_of_first_line, when={"tb": ("responding", "failing")}),
    Event("end of intensive phase", 1 / INTENSIVE_YEARS, {"tb": "continuation"}, when={"tb": "intensive"}),
    Event("end of MDR regimen", mdr_exit_rate, end_of_mdr_regimen, when={"tb": ("continuation", "mdr-failing")}),
    Event("relapse", lambda person, p: 1 / p.time_to_relapse, relapse, when={"tb": ("relapsing", "mdr-relapsing")}),
]
