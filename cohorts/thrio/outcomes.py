"""True counts of TB, and beside them the authors' count. All are per 100,000 of the whole population."""

from collections.abc import Callable

from cohorts.thrio.model import WITH_HIV
from microsim import Arm, Condition, Outcome, Quantity, Values, averted, reduction_pct

PeriodCount = Callable[[Arm, float, float], Quantity]
"""A count in one arm, from a start to an end."""

YEARS = 5
# The authors' program reads "the end of year 5" at time 4.9, so yearly rates count the year around that.
FIFTH_YEAR = (4.4, 5.4)
MEDIAN_FOLLOW_UP = 2.8
HIV = {"hiv": WITH_HIV}
MDR = {"mdr": True}


def tally(name: str, among: Condition | None = None) -> PeriodCount:
    return lambda arm, start, end: arm.count(name, start, end, among=among)


def authors_count(entries: list[PeriodCount], among: Condition | None = None) -> PeriodCount:
    """Every flow into a group's active compartments, even from another active one, less the deaths in them."""
    deaths = tally("deaths_with_tb", among)
    return lambda arm, start, end: sum(entry(arm, start, end) for entry in entries) - deaths(arm, start, end)


def between(count: PeriodCount, start: float, end: float, unit: str | None = None) -> Outcome:
    return Outcome(lambda arm, p: count(arm, start, end), unit)


# Every HIV move ends in a state with HIV, so all of them enter the authors' count with HIV.
AUTHORS_TB = authors_count([tally("onsets"), tally("resistance_on_treatment"), tally("hiv_moves_with_tb")])
AUTHORS_HIV_TB = authors_count(
    [tally("onsets", HIV), tally("resistance_on_treatment", HIV), tally("hiv_moves_with_tb")], HIV
)
AUTHORS_MDR_TB = authors_count([tally("mdr_cases"), tally("hiv_moves_with_tb", MDR)], MDR)

RATES = {
    "tb_incidence": tally("onsets"),
    "hiv_tb_incidence": tally("onsets", HIV),
    "mdr_tb_incidence": tally("mdr_cases"),
    "tb_mortality": tally("deaths_with_tb"),
    "hiv_tb_mortality": tally("deaths_with_tb", HIV),
    "hiv_mortality": tally("deaths_with_hiv"),
    "authors_tb_incidence": AUTHORS_TB,
    "authors_hiv_tb_incidence": AUTHORS_HIV_TB,
    "authors_mdr_tb_incidence": AUTHORS_MDR_TB,
}
TOTALS = {
    "tb_cases": tally("onsets"),
    "hiv_tb_cases": tally("onsets", HIV),
    "mdr_tb_cases": tally("mdr_cases"),
    "tb_deaths": tally("deaths_with_tb"),
}


def art_coverage_pct(arm: Arm, p: Values) -> Quantity:
    on_art, untreated = (arm.number("with_hiv", YEARS, among={"hiv": hiv}) for hiv in ("art", "low-cd4"))
    return 100 * on_art / (on_art + untreated)


OUTCOMES = {
    **{name: between(count, *FIFTH_YEAR, "per 100,000 per year") for name, count in RATES.items()},
    **{f"{name}_reduction_pct": reduction_pct(name) for name in RATES if name != "hiv_mortality"},
    **{name: between(count, 0, YEARS) for name, count in TOTALS.items()},
    **{f"{name}_averted": averted(name) for name in TOTALS},
    "authors_hiv_tb_cases_early": between(AUTHORS_HIV_TB, 0, MEDIAN_FOLLOW_UP),
    "authors_hiv_tb_cases_early_reduction_pct": reduction_pct("authors_hiv_tb_cases_early"),
    "ipt_courses": between(tally("ipt_courses"), 0, YEARS),
    "tb_prevalence": Outcome(lambda arm, p: arm.number("active_tb", YEARS)),
    "hiv_prevalence": Outcome(lambda arm, p: arm.number("with_hiv", YEARS)),
    "art_coverage_pct": Outcome(art_coverage_pct, "percent"),
}
