"""What the study reports: for everyone, for time lived with HIV, and for household contacts."""

from math import inf

from cohorts.ltbi.model import is_exposed
from cohorts.ltbi.people import START
from cohorts.preventive_therapy import REGIMENS
from cohorts.tb import counted
from microsim import Arm, Condition, Outcome, Person, Quantity, Values, added, averted, ratio

GROUPS: dict[str, Condition | None] = {"": None, "plhiv_": {"hiv": True}, "contact_": {"contact": True}}
PER_PERSON_YEARS = "per 100,000 person-years"


def counts(tally: str) -> dict[str, Outcome]:
    """A tally's total in each group."""
    return {prefix + tally: counted(tally, among) for prefix, among in GROUPS.items()}


def _for_group(prefix: str, among: Condition | None) -> dict[str, Outcome]:
    def quotient(top: str, bottom: str, unit: str, scale: float = 1) -> Outcome:
        return Outcome(lambda arm, p: ratio(scale * arm[prefix + top], arm[prefix + bottom], inf), unit)

    def rate_in_2019(tally: str) -> Outcome:
        def rate(arm: Arm, p: Values) -> Quantity:
            years = arm.person_years("alive", START, START + 1, among=among)
            return ratio(100_000 * arm.count(tally, START, START + 1, among=among), years, inf)

        return Outcome(rate, PER_PERSON_YEARS)

    def cases_averted_pct(arm: Arm, p: Values) -> Quantity:
        return ratio(100 * arm[prefix + "cases_averted"], arm.comparator[prefix + "tb_cases"], inf)

    tallies = ("tb_cases", "tb_deaths", "other_deaths", "courses", *(f"courses_{regimen}" for regimen in REGIMENS))
    outcomes = {
        "person_years": Outcome(lambda arm, p: arm.person_years(among=among)),
        **{tally: counted(tally, among) for tally in tallies},
        "yll": Outcome(lambda arm, p: arm.count("yll", among=among, discount=p.discount_rate)),
        "yld": Outcome(lambda arm, p: arm.person_years("disability", among=among, discount=p.discount_rate)),
        "dalys": Outcome(lambda arm, p: arm[prefix + "yll"] + arm[prefix + "yld"]),
        "adherent_fraction": Outcome(
            lambda arm, p: ratio(arm.count("adherent_courses", among=among), arm[prefix + "courses"], inf), "fraction"
        ),
        "tb_incidence": quotient("tb_cases", "person_years", PER_PERSON_YEARS, 100_000),
        "tb_mortality": quotient("tb_deaths", "person_years", PER_PERSON_YEARS, 100_000),
        "daly_rate": quotient("dalys", "person_years", PER_PERSON_YEARS, 100_000),
        "tb_incidence_2019": rate_in_2019("tb_cases"),
        "tb_mortality_2019": rate_in_2019("tb_deaths"),
        "cases_averted": averted(prefix + "tb_cases"),
        "deaths_averted": averted(prefix + "tb_deaths"),
        "dalys_averted": averted(prefix + "dalys"),
        "cases_averted_pct": Outcome(cases_averted_pct, "percent"),
        "extra_courses": added(prefix + "courses"),
        "number_needed_to_treat": quotient("extra_courses", "cases_averted", "courses per case averted"),
    }
    return {prefix + name: outcome for name, outcome in outcomes.items()}


def _at_risk(person: Person, p: Values) -> Quantity:
    return person.hiv or is_exposed(person)


def _treated_and_at_risk(person: Person, p: Values) -> Quantity:
    return person.tpt != "untreated" and _at_risk(person, p)


def _coverage_end(arm: Arm, p: Values) -> Quantity:
    return ratio(arm.number("latent", among=_treated_and_at_risk), arm.number("latent", among=_at_risk), inf)


def _observed_risk_ratio(tpt: str) -> Outcome:
    def risk_ratio(arm: Arm, p: Values) -> Quantity:
        these, adherent = {"hiv": True, "tpt": tpt}, {"hiv": True, "tpt": "adherent"}
        return ratio(
            arm.count("tb_cases", among=these) * arm.person_years("latent", among=adherent),
            arm.count("tb_cases", among=adherent) * arm.person_years("latent", among=these),
            inf,
        )

    return Outcome(risk_ratio, "ratio")


OUTCOMES = {
    **{name: outcome for prefix, among in GROUPS.items() for name, outcome in _for_group(prefix, among).items()},
    "coverage_end": Outcome(_coverage_end, "fraction"),
    "observed_risk_ratio_untreated": _observed_risk_ratio("untreated"),
    "observed_risk_ratio_nonadherent": _observed_risk_ratio("nonadherent"),
}
