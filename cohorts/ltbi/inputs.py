"""The two tables that describe a country, and what must hold between them and the parameters."""

from pathlib import Path

from cohorts.ltbi.people import END
from cohorts.registers import DEATH_RATES, OLDEST
from cohorts.tb import SEXES, above_zero
from microsim import Quantity, Table, Values

HERE = Path(__file__).parent
INCIDENCES = ("tb_incidence_hiv_negative", "tb_incidence_hiv_positive")

TABLES = {
    "by_age_sex": Table(
        HERE / "by_age_sex.csv",
        values=[
            *("population", "background_mortality_rate", "years_lost_per_death"),
            *("hiv_prevalence", "hiv_incidence_rate", "ltbi_prevalence", *INCIDENCES),
        ],
        keys=["sex"],
        age=("age_start", "age_end"),
        setting="location",
        open_ended=True,
        fractions=["hiv_prevalence", "ltbi_prevalence"],
        valid={
            "background_mortality_rate": DEATH_RATES,
            "years_lost_per_death": (0, OLDEST),
            **dict.fromkeys(("hiv_incidence_rate", *INCIDENCES), (0, 1)),
        },
        units={
            **dict.fromkeys(("background_mortality_rate", "hiv_incidence_rate", *INCIDENCES), "per year"),
            "years_lost_per_death": "years",
            "population": "people",
        },
    ),
    "by_location": Table(
        HERE / "by_location.csv",
        values=[
            *("birth_rate", "male_birth_fraction", "hiv_birth_prevalence", "hiv_excess_mortality_rate"),
            *("infection_rate", "active_tb_duration", "case_fatality_hiv_negative", "case_fatality_hiv_positive"),
            *("contact_prevalence", "coverage_2019_contacts", "coverage_2019_plhiv"),
        ],
        setting="location",
    ),
}


def _column(p: Values, name: str) -> list[float]:
    return [value for sex in SEXES for value in p.by_age_sex.bands(name, sex=sex)[1]]


def _active_tb_fits(p: Values) -> Quantity:
    highest = max(value for name in INCIDENCES for value in _column(p, name))
    return p.tb_incidence_multiplier * highest * p.active_tb_duration <= 1


def _cases_have_a_source(p: Values) -> bool:
    rows = zip(*(_column(p, name) for name in ("ltbi_prevalence", *INCIDENCES)))
    return all(latent > 0 or not any(incidences) for latent, *incidences in rows)


CHECKS = {
    f"scale_up_start_year must be before {END}": lambda p: p.scale_up_start_year < END,
    **above_zero("active_tb_duration", "relative_risk_untreated"),
    "tb_incidence_multiplier x incidence x active_tb_duration, the share with active TB, passes 1 in some age group": (
        _active_tb_fits
    ),
    "an age group in by_age_sex has TB incidence, but an ltbi_prevalence of 0": _cases_have_a_source,
}
