"""One adult's evaluation at the clinic, from the test to survival or death."""

from functools import partial

from cohorts.diagnosis import accuracy_name, reading_for
from cohorts.tb import ACCURACIES
from microsim import Chance, Person, Quantity, Values

TALLIES = (
    "tb_deaths",
    "unnecessary_treatments",
    "true_positives",
    "false_negatives",
    "false_positives",
    "true_negatives",
    "tb_treated",
    "tb_untreated",
    "resistance_results",
    "resistance_results_in_cases",
    "positives_without_resistance_result",
    "repeat_tests",
)

TRACE_RESULTS = ("trace, positive if repeated", "trace, negative if repeated")

COUNTED_AS_POSITIVE = {
    "xpert": ("full positive",),
    "no_trace": ("full positive",),
    "repeat_trace": ("full positive", "trace, positive if repeated"),
    "trace": ("full positive", *TRACE_RESULTS),
}


def presumptive_patient(p: Values, chance: Chance) -> dict[str, bool]:
    """One new person. HIV plays no part without TB, so only people with TB are given it."""
    tb = chance("tb", p.tb_prevalence)
    return {
        "tb": tb,
        "hiv": tb and chance("hiv", p.hiv_in_cases),
        "previous_tb": chance("previous_tb", p.previous_tb_prevalence),
    }


def visit(person: Person, p: Values, chance: Chance) -> dict[str, bool]:
    """Test, treat or not, and follow those with TB to the end of their illness."""
    tb = person.tb
    result = _test_result(person, p, chance)
    positive = result in COUNTED_AS_POSITIVE[reading_for(p.reading, person.previous_tb)]
    resistance_result = positive and _gives_resistance_result(person, p, chance, result)
    treated = positive or chance("empiric", p.empiric_treatment)
    return {
        "tb_deaths": tb and chance("death", p.death_if_treated if treated else p.death_if_untreated),
        "unnecessary_treatments": not tb and treated,
        "true_positives": tb and positive,
        "false_negatives": tb and not positive,
        "false_positives": not tb and positive,
        "true_negatives": not tb and not positive,
        "tb_treated": tb and treated,
        "tb_untreated": tb and not treated,
        "resistance_results": resistance_result,
        "resistance_results_in_cases": tb and resistance_result,
        "positives_without_resistance_result": positive and not resistance_result,
        "repeat_tests": p.reading == "repeat_trace" and result in TRACE_RESULTS,
    }


def _test_result(person: Person, p: Values, chance: Chance) -> str:
    """One number gives the result of either cartridge, so Ultra finds everyone whom a less sensitive Xpert finds."""
    accuracy = accuracy_name(tb=person.tb, hiv=person.tb and person.hiv, previous_tb=person.previous_tb)
    if p.reading == "xpert":
        return "full positive" if chance("test", p[f"xpert_{accuracy}"]) else "negative"
    no_trace, repeat_trace, trace = _ultra_positives(p, accuracy)
    results = {
        "full positive": no_trace,
        "trace, positive if repeated": repeat_trace - no_trace,
        "trace, negative if repeated": trace - repeat_trace,
    }
    return chance.choose("test", results, otherwise="negative")


def _gives_resistance_result(person: Person, p: Values, chance: Chance, result: str) -> bool:
    """Whether a positive comes with a rifampin result. It changes no treatment."""
    if result in TRACE_RESULTS:
        return p.reading == "repeat_trace" and chance("resistance_result", p.repeat_gives_resistance_result)
    unreadable = p.xpert_resistance_unreadable if p.reading == "xpert" else p.ultra_resistance_unreadable
    return not (person.tb and chance("resistance_result", unreadable))


def _ultra_positives(p: Values, accuracy: str) -> tuple[Quantity, Quantity, Quantity]:
    return p[f"no_trace_{accuracy}"], p[f"repeat_trace_{accuracy}"], p[f"trace_{accuracy}"]


def _in_order(accuracy: str, p: Values) -> Quantity:
    no_trace, repeat_trace, trace = _ultra_positives(p, accuracy)
    return (no_trace <= repeat_trace) & (repeat_trace <= trace)


ORDER_CHECKS = {
    f"the values must keep the order no_trace_{name} <= repeat_trace_{name} <= trace_{name}": partial(_in_order, name)
    for name in ACCURACIES
}
