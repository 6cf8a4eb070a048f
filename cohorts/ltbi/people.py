"""Who is there at the start of 2019, and who is born later."""

from cohorts.preventive_therapy import REGIMENS, TPT_STATES
from cohorts.registers import OLDEST
from cohorts.tb import SEXES, hiv_status
from microsim import Chance, Number, Propensity, Quantity, Values, minimum, where

START, END = 2019, 2025
EXPOSED_UNTIL_AGE = 5

ATTRIBUTES = {
    "sex": list(SEXES),
    "age": Number(0, OLDEST),
    "tb": ["susceptible", "latent", "active"],
    "hiv": bool,
    "contact": bool,
    "tpt": list(TPT_STATES),
    "regimen": ["none", *REGIMENS],
    "hiv_propensity": Propensity(),
    "contact_propensity": Propensity(),
    "adherence_propensity": Propensity(),
}


def starter(p: Values, chance: Chance) -> dict[str, object]:
    """One person alive at the start. Nobody has had preventive therapy yet."""
    if p.cohort == "closed":
        return {"sex": "female", "age": p.cohort_age, "tb": "latent", "hiv": True}
    pyramid = {sex: p.by_age_sex.bands("population", sex=sex) for sex in SEXES}
    women, men = (sum(pyramid[sex][1]) for sex in SEXES)
    sex = "male" if chance("male", men / (women + men)) else "female"
    age = chance.number("age", *pyramid[sex])
    hiv = chance("hiv", p.by_age_sex("hiv_prevalence", sex=sex, age=age))
    contact = chance("contact", contact_share(p, age))
    shares = {"active": active_share(p, sex, age, hiv), "latent": latent_share(p, sex, age, hiv, contact)}
    tb = chance.choose("tb", shares, otherwise="susceptible")
    return {"sex": sex, "age": age, "tb": tb, "hiv": hiv, "contact": contact}


def newborn(p: Values, chance: Chance) -> dict[str, object]:
    return {
        "sex": "male" if chance("male", p.male_birth_fraction) else "female",
        "hiv": chance("hiv", p.hiv_birth_prevalence),
        "contact": chance("contact", p.contact_prevalence),
    }


def contact_share(p: Values, age: Quantity) -> Quantity:
    return where(age < EXPOSED_UNTIL_AGE, p.contact_prevalence, 0)


def household_factor(p: Values, age: Quantity, contact: bool) -> Quantity:
    """A child's risk of infection, relative to the mean of all children."""
    mean = 1 + p.contact_prevalence * (p.contact_relative_risk - 1)
    return where(age < EXPOSED_UNTIL_AGE, (p.contact_relative_risk if contact else 1) / mean, 1)


def incidence_2019(p: Values, sex: str, age: Quantity, hiv: bool) -> Quantity:
    return p.tb_incidence_multiplier * p.by_age_sex(f"tb_incidence_{hiv_status(hiv)}", sex=sex, age=age)


def active_share(p: Values, sex: str, age: Quantity, hiv: bool) -> Quantity:
    return incidence_2019(p, sex, age, hiv) * p.active_tb_duration


def latent_share(p: Values, sex: str, age: Quantity, hiv: bool, contact: bool) -> Quantity:
    infected = household_factor(p, age, contact) * p.by_age_sex("ltbi_prevalence", sex=sex, age=age)
    return minimum(infected, 1 - active_share(p, sex, age, hiv))
