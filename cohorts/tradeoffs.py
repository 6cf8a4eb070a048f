"""Weighing the unnecessary treatments that a test adds against what it gains."""

from math import inf

from cohorts.words import ABBREVIATIONS
from microsim import Arm, Outcome, Quantity, Values, added, averted, maximum, ratio, where


def unnecessary_treatments_per(gain: str, unit: str) -> Outcome:
    """Treatments added per unit of a paired outcome. As in Kendall 2018: 0 with none added, else inf with no gain."""

    def value(arm: Arm, p: Values) -> Quantity:
        harm = arm.unnecessary_treatments_added
        return where(harm <= 0, 0, ratio(harm, maximum(arm[gain], 0), inf))

    return Outcome(value, unit)


TRADEOFF = {
    "tb_deaths_averted": averted("tb_deaths"),
    "unnecessary_treatments_added": added("unnecessary_treatments"),
    "unnecessary_treatments_per_death_averted": unnecessary_treatments_per("tb_deaths_averted", "per death averted"),
}

LABELS = {
    "xpert": "Xpert",
    "ultra": "Ultra",
    "ultra-no-trace": "Ultra, trace as negative",
    "ultra-conditional-trace": "Ultra, trace unless past TB",
    "ultra-repeat-trace": "Ultra, trace repeated",
    **ABBREVIATIONS,
}
"""Plain words for the arms and outcomes of both Ultra studies."""
