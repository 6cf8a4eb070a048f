"""Testing one person for TB with Xpert or Xpert Ultra, and choosing a regimen (Kendall 2018, chapter 4).

One episode of care, for any study that has the parameters of `ultra`:

    positivity = chances_of_positive(p, reading, tb=tb, hiv=hiv, previous_tb=previous_tb)
    diagnosis = diagnose(chance, positivity)
    regimen = choose_regimen(p, chance, diagnosis, tb=tb, resistant=resistant)
"""

from typing import NamedTuple

from cohorts.tb import hiv_status
from microsim import Chance, Parameter, Quantity, Values

READING = Parameter(
    "xpert",
    "The cartridge: standard Xpert, or Ultra with one of four ways to read a trace result",
    choices=("xpert", "trace", "no_trace", "conditional_trace", "repeat_trace"),
    computed=True,
)
"""The parameter that tells the arms apart."""

READINGS = {
    "xpert": "xpert",
    "ultra": "trace",
    "ultra-no-trace": "no_trace",
    "ultra-conditional-trace": "conditional_trace",
    "ultra-repeat-trace": "repeat_trace",
}
"""The reading of each arm that the source compares."""

XPERT_RESULTS = {False: "xpert_negative", True: "xpert_positive"}


class Positivity(NamedTuple):
    """One person's probabilities of a positive result. `ultra` is by Xpert result, and empty if Ultra is not used."""

    xpert: Quantity
    ultra: dict[bool, Quantity]


class Diagnosis(NamedTuple):
    """The result of the cartridge in use, and what standard Xpert shows or would have shown."""

    positive: bool
    xpert_positive: bool
    by_ultra: bool


def reading_for(reading: str, previous_tb: bool) -> str:
    """The reading that applies to one person. A conditional trace counts only if they never had TB."""
    if reading == "conditional_trace":
        return "no_trace" if previous_tb else "trace"
    return reading


def accuracy_name(*, tb: bool, hiv: bool, previous_tb: bool) -> str:
    """Which accuracy applies: sensitivity depends on HIV, and false positives on a history of TB."""
    if tb:
        return f"sensitivity_{hiv_status(hiv)}"
    return "false_positive_history" if previous_tb else "false_positive_no_history"


def chances_of_positive(p: Values, reading: str, *, tb: bool, hiv: bool, previous_tb: bool) -> Positivity:
    """Look up a person's test probabilities under one of the choices of `READING`."""
    accuracy = accuracy_name(tb=tb, hiv=hiv, previous_tb=previous_tb)
    if reading == "xpert":
        return Positivity(p[f"xpert_{accuracy}"], {})
    reading = reading_for(reading, previous_tb)
    ultra = {result: p[f"{reading}_{accuracy}_{name}"] for result, name in XPERT_RESULTS.items()}
    return Positivity(p[f"xpert_{accuracy}"], ultra)


def diagnose(chance: Chance, positivity: Positivity) -> Diagnosis:
    """Test one person. Ultra's result is conditional on Xpert's, which correlates the two cartridges."""
    xpert_positive = chance("xpert", positivity.xpert)
    if not positivity.ultra:
        return Diagnosis(xpert_positive, xpert_positive, by_ultra=False)
    return Diagnosis(chance("ultra", positivity.ultra[xpert_positive]), xpert_positive, by_ultra=True)


def choose_regimen(p: Values, chance: Chance, diagnosis: Diagnosis, *, tb: bool, resistant: bool) -> str | None:
    """The regimen that a person starts: "first_line", "second_line", or None if they go untreated."""
    if not diagnosis.positive:
        reduction = p.ultra_empiric_reduction if diagnosis.by_ultra else 0
        return "first_line" if chance("empiric", p.empiric_treatment * (1 - reduction)) else None
    if not tb:
        return "first_line"
    if resistant:
        called = p.resistance_sensitivity if diagnosis.xpert_positive else p.resistance_sensitivity_ultra_only
    else:
        called = 1 - p.resistance_specificity
    return "second_line" if chance("resistance_result", called) else "first_line"
