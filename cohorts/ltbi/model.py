"""What can happen to one person. There is no transmission, so people are independent of each other."""

from cohorts.ltbi.people import (
    END,
    EXPOSED_UNTIL_AGE,
    contact_share,
    household_factor,
    incidence_2019,
    latent_share,
    newborn,
)
from cohorts.preventive_therapy import (
    REGIMENS,
    coverage_curve,
    is_eligible,
    mean_progression_factor,
    offer_tpt,
    progression_factor,
)
from cohorts.tb import TB_DEATH, discounted_years, hiv_status
from microsim import Births, Chance, Changes, Event, Person, Quantity, StateModel, Trigger, Values, ratio


def infection_rate(person: Person, p: Values) -> Quantity:
    return p.infection_rate * household_factor(p, person.age, person.contact)


def progression_rate(person: Person, p: Values) -> Quantity:
    closed = p.cohort == "closed"
    untreated = p.cohort_progression_rate if closed else untreated_progression(p, person.sex, person.age, person.hiv)
    return untreated * progression_factor(p, person.tpt, person.regimen)


def untreated_progression(p: Values, sex: str, age: Quantity, hiv: bool) -> Quantity:
    """The rate that gives the baseline WHO's incidence just after the first day's treatment. All arms share it."""
    at_risk: Quantity = 0.0
    for contact, share in ((True, contact_share(p, age)), (False, 1 - contact_share(p, age))):
        missed = (1 - p.coverage_2019_plhiv if hiv else 1) * (1 - p.coverage_2019_contacts if contact else 1)
        at_risk += share * latent_share(p, sex, age, hiv, contact) * mean_progression_factor(p, 1 - missed)
    return ratio(incidence_2019(p, sex, age, hiv), at_risk, 0)


def end_of_episode(person: Person, p: Values, chance: Chance) -> Changes:
    if not chance("tb_death", p[f"case_fatality_{hiv_status(person.hiv)}"]):
        return {"tb": "susceptible"}
    years = p.by_age_sex("years_lost_per_death", sex=person.sex, age=person.age)
    return {**TB_DEATH, "yll": discounted_years(p, years)}


def hiv_infection_rate(person: Person, p: Values) -> Quantity:
    return p.by_age_sex("hiv_incidence_rate", sex=person.sex, age=person.age)


def other_death_rate(person: Person, p: Values) -> Quantity:
    background = (
        0 if p.cohort == "closed" else p.by_age_sex("background_mortality_rate", sex=person.sex, age=person.age)
    )
    return background + (p.hiv_excess_mortality_rate if person.hiv else 0)


def is_exposed(person: Person) -> Quantity:
    return person.contact and person.age < EXPOSED_UNTIL_AGE


def is_due(person: Person, p: Values) -> bool:
    """Propensities come last: each comparison splits a state, so only those who could be treated make one."""
    eligible = is_eligible(p, person.tpt, latent=person.tb == "latent", uninfected=person.tb == "susceptible")
    if p.programme == "none" or not eligible:
        return False
    if person.hiv and person.hiv_propensity < coverage(p, p.coverage_2019_plhiv):
        return True
    return bool(is_exposed(person) and person.contact_propensity < coverage(p, p.coverage_2019_contacts))


def coverage(p: Values, in_2019: Quantity) -> Quantity:
    target = p.coverage_target if p.programme == "scale-up" else in_2019
    return coverage_curve(p, in_2019, target, start=p.scale_up_start_year, end=END)


def start_tpt(person: Person, p: Values, chance: Chance) -> Changes:
    regimen, tpt = offer_tpt(
        p, p.preferred_regimen, person.adherence_propensity, start=p.scale_up_start_year, age=person.age
    )
    tallies = {"courses": 1, f"courses_{regimen}": 1, "adherent_courses": tpt == "adherent"}
    return {"tpt": tpt, "regimen": regimen, **tallies}


def disability(person: Person, p: Values) -> Quantity:
    return p[f"disability_weight_{hiv_status(person.hiv)}"] if person.tb == "active" else 0


MODEL = StateModel(
    [
        Event("tb_infection", infection_rate, {"tb": "latent"}, when={"tb": "susceptible"}),
        Event("progression", progression_rate, {"tb": "active", "tb_cases": 1}, when={"tb": "latent"}),
        Event("end_of_episode", lambda person, p: 1 / p.active_tb_duration, end_of_episode, when={"tb": "active"}),
        Event("hiv_infection", hiv_infection_rate, {"hiv": True}, when={"hiv": False}),
        Event("other_death", other_death_rate, {"alive": False, "other_deaths": 1}),
        Trigger("preventive_therapy", is_due, start_tpt),
    ],
    births=Births(newborn, rate="birth_rate"),
    tallies=[
        *("tb_cases", "tb_deaths", "other_deaths", "yll"),
        *("courses", "adherent_courses", *(f"courses_{regimen}" for regimen in REGIMENS)),
    ],
    sums={"latent": {"tb": "latent"}, "active": {"tb": "active"}, "disability": disability},
)
