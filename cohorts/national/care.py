"""People with symptoms visit a clinic, are tested, and may start a course. Visits are independent of each other."""

from collections.abc import Callable

from cohorts.national.natural_history import speed
from cohorts.national.policies import scaled_up, since_2010
from cohorts.national.states import has_hiv
from cohorts.national.treatment import start_course
from microsim import Chance, Changes, Event, Person, Quantity, Values, interpolate, minimum

TESTS = ("smear", "xpert", "ultra")
TALLIES = ["visits", "smears", "rapid_tests", "diagnoses", "notifications", "patients_supported"]
OnNotification = Callable[[Person, Values, Chance], dict[str, object]]
"""What else happens when someone is notified, such as a visit to their home."""


def visit_ratio(p: Values, time: Quantity | None = None) -> Quantity:
    """Visits, with TB or without, over those of current care."""
    return 1 + (p.earlier_care_ratio - 1) * scaled_up(p, "earlier_care", time) if p.earlier_care == "yes" else 1


def visit_rate(person: Person, p: Values) -> Quantity:
    trend = interpolate(p.time, [1995, p.last_data_year], [p.care_seeking_past_ratio, 1])
    return speed(person, p) * p.care_seeking_rate * trend * visit_ratio(p)


def shares_of_tests(p: Values, time: Quantity | None = None) -> dict[str, Quantity]:
    policy = p.rapid_test_coverage * scaled_up(p, "rapid_tests", time) if p.rapid_tests == "yes" else 0
    rapid = p.rapid_test_share * since_2010(p, time)
    shares = {"smear": (1 - rapid) * (1 - policy), "xpert": 0, "ultra": policy}
    shares[p.current_rapid_test] += rapid * (1 - policy)
    return shares


def sensitivity(person: Person, p: Values, test: str) -> Quantity:
    """In pulmonary TB with symptoms."""
    return p[f"{test}_sensitivity_hiv" if has_hiv(person) else f"{test}_sensitivity"]


def supported_share(p: Values, time: Quantity | None = None) -> Quantity:
    return p.support_coverage * scaled_up(p, "patient_support", time) if p.patient_support == "yes" else 0


def notified_share(p: Values) -> Quantity:
    in_2010 = minimum(p.notified_share * p.notified_past_ratio, 1)
    return interpolate(p.time, [2010, p.last_data_year], [in_2010, p.notified_share])


def diagnosed(
    person: Person, p: Values, chance: Chance, *, by_rapid_test: bool, on_notification: OnNotification | None = None
) -> dict[str, object]:
    """From a diagnosis of TB to the start of a course. Only a positive rapid test can show resistance."""
    is_supported = chance("supported", supported_share(p))
    lapses = p.support_ratio if is_supported else 1
    if chance("lost before treatment", p.pretreatment_loss * lapses):
        return {"diagnoses": 1}
    regimen = "first_line"
    if person.resistant and by_rapid_test and chance("resistance is found", p.resistance_sensitivity):
        gets_bpalm = p.bpalm == "yes" and chance("gets BPaLM", p.bpalm_coverage * scaled_up(p, "bpalm"))
        regimen = "bpalm" if gets_bpalm else "second_line"
    started = {"diagnoses": 1, "patients_supported": is_supported, **start_course(person, p, chance, regimen, lapses)}
    if not chance("notified", notified_share(p)):
        return started
    return {**started, "notifications": 1, **(on_notification(person, p, chance) if on_notification else {})}


def clinic_visits(on_notification: OnNotification | None = None) -> Event:
    def visits(person: Person, p: Values, chance: Chance) -> Changes:
        test = chance.choose("test", shares_of_tests(p))
        visit = {"visits": 1, "smears" if test == "smear" else "rapid_tests": 1}
        is_positive = person.pulmonary and chance("positive", sensitivity(person, p, test))
        on_signs = p.clinical_diagnosis if person.pulmonary else p.noninfectious_diagnosis
        if not is_positive and not chance("diagnosed on signs", on_signs):
            return visit
        is_rapid = is_positive and test != "smear"
        return visit | diagnosed(person, p, chance, by_rapid_test=is_rapid, on_notification=on_notification)

    return Event("clinic visit", visit_rate, visits, when={"tb": ("symptomatic", "noninfectious")})
