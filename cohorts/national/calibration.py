"""The stages: a steady state in 1970, a fit to the targets, and people from ten years before the arms part."""

from collections.abc import Iterator

from cohorts.national.demography import FIRST_YEAR
from cohorts.national.settings import HIV_MATTERS
from cohorts.national.states import is_adult, is_child, is_man
from microsim import Advance, Arm, Condition, Fit, LogNormal, Part, Person, Quantity, Record, Stage, Steady, Values

FITTED = [
    *("transmission_rate", "transmission_decline", "recent_extra_decline"),
    *("adult_risk_ratio", "child_risk_ratio", "male_risk_ratio"),
    *("symptom_onset_rate", "care_seeking_rate", "care_seeking_past_ratio", "tb_death_ratio"),
    *("notified_share", "notified_past_ratio"),
]
FITTED_WITH_HIV = ["hiv_risk_ratio", "hiv_risk_past_ratio", "hiv_exposure_ratio", "hiv_death_ratio"]
MOST_STEPS = 90
"""Three times the usual. A fit that has not converged by then stops, and the run says so."""
YEARS_TO_CLUSTER = 10
"""People start with infection spread evenly over their homes."""
RECORDED_YEARS = (2010, 2015, 2025)
"""Outcomes read these from the ODE, if they come before the people do."""
_WITH_HIV = {"hiv": ("untreated", "art")}


def _is_uninfected_adult(person: Person, p: Values) -> bool:
    return person.tb == "uninfected" and person.hiv == "negative" and is_adult(person, p)


def rate_in(arm: Arm, tally: str, year: float, among: Condition | None = None) -> Quantity:
    """For 100,000 of the whole population."""
    return 100_000 * arm.count(tally, year, year + 1, among=among) / arm.person_years("alive", year, year + 1)


def adult_prevalence(arm: Arm, year: float) -> Quantity:
    """Of what a survey would confirm, for 100,000 adults."""
    adults = arm.person_years("alive", year, year + 1, among=is_adult)
    return 100_000 * arm.person_years("pulmonary_tb", year, year + 1, among=is_adult) / adults


def _figures(now: Arm, p: Values) -> Iterator[tuple[str, str, Quantity]]:
    """Each target's label, the stem of its parameters' names, and the model's value."""
    last = p.last_data_year
    yield f"incidence, {last:g}", "incidence", rate_in(now, "cases", last)
    for year, suffix in ((2010, "_2010"), (last, "")):
        without_hiv = rate_in(now, "tb_deaths", year, {"hiv": "negative"})
        yield f"notifications, {year:g}", f"notifications{suffix}", rate_in(now, "notifications", year)
        yield f"deaths without HIV, {year:g}", f"deaths_without_hiv{suffix}", without_hiv
        if p.target_hiv_share > HIV_MATTERS:
            share = rate_in(now, "cases", year, _WITH_HIV) / rate_in(now, "cases", year)
            yield f"deaths with HIV, {year:g}", f"deaths_with_hiv{suffix}", rate_in(now, "tb_deaths", year, _WITH_HIV)
            yield f"share of cases with HIV, {year:g}", f"hiv_share{suffix}", share
    children, men, adults = (rate_in(now, "cases", last, among) for among in (is_child, is_man, is_adult))
    yield f"children's share of cases, {last:g}", "child_share", children / (children + adults)
    yield f"men's share of adult cases, {last:g}", "male_share", men / adults
    for survey in ("earlier_survey", "survey"):
        if (year := p[f"{survey}_year"]) <= last:
            yield f"adult prevalence, {year:g}", f"{survey}_prevalence", adult_prevalence(now, year)


def targets(now: Arm, p: Values) -> dict[str, tuple[Quantity, LogNormal]]:
    found = {
        label: (value, LogNormal(median=p[f"target_{name}"], sigma=p[f"target_{name}_sigma"]))
        for label, name, value in _figures(now, p)
        if p[f"target_{name}"] > 0
    }
    if p.target_incidence > 0 and p.target_incidence_2010 > 0:
        change = rate_in(now, "cases", p.last_data_year) / rate_in(now, "cases", 2010)
        data = LogNormal(median=p.target_incidence / p.target_incidence_2010, sigma=p.target_incidence_ratio_sigma)
        found = {f"incidence, {p.last_data_year:g} over 2010": (change, data), **found}
    return found | _in_the_first_year(now, p)


def _in_the_first_year(now: Arm, p: Values) -> dict[str, tuple[Quantity, LogNormal]]:
    """There are no estimates so early. Without a loose guess, a fit can make TB nearly extinct until HIV came."""
    year = "_2010" if p.target_incidence_2010 > 0 else ""
    without_hiv = p[f"target_incidence{year}"] * (1 - p[f"target_hiv_share{year}"])
    if not without_hiv * p.first_year_incidence_ratio > 0:
        return {}
    guess = LogNormal(median=without_hiv * p.first_year_incidence_ratio, sigma=p.first_year_incidence_sigma)
    return {f"incidence, {FIRST_YEAR} (assumed)": (rate_in(now, "cases", FIRST_YEAR), guess)}


def people_begin(p: Values) -> float:
    return max(2011, min(p.start_year - YEARS_TO_CLUSTER, p.last_data_year))


def _before_people(now: Arm, p: Values) -> dict[str, Quantity]:
    last = people_begin(p) - 1
    at_risk = now.person_years("alive", last, last + 1, among=_is_uninfected_adult)
    return {
        "people_at_the_start": now.number(),
        "force_of_infection": now.count("infections", last, last + 1, among=_is_uninfected_adult) / at_risk,
        **{
            f"{tally}_in_{year}": rate_in(now, tally, year)
            for tally in ("cases", "tb_deaths")
            for year in RECORDED_YEARS
            if year <= last
        },
    }


def stages(p: Values) -> list[Stage]:
    fitted = FITTED + FITTED_WITH_HIV * (p.target_hiv_share > HIV_MATTERS)
    return [
        Steady(FIRST_YEAR, keeping=["age", "sex"]),
        Fit(fitted, targets, [Advance(p.last_data_year + 1)], steps=MOST_STEPS),
        Advance(people_begin(p)),
        Record(_before_people),
        Part(at=p.start_year),
        Advance(p.end_year),
    ]
