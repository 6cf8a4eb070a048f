"""Preventive therapy for people with HIV."""

from cohorts.cascade.states import START
from cohorts.preventive_therapy import coverage_curve, is_eligible, offer_tpt
from microsim import Chance, Changes, Person, Trigger, Values


def is_due(person: Person, p: Values) -> bool:
    """The propensity comes last: each comparison splits a state, so only those who could be treated make one."""
    latent = person.tb == "latent"
    uninfected = person.tb == "susceptible"
    if not (person.hiv and is_eligible(p, person.tpt, latent=latent, uninfected=uninfected)):
        return False
    target = p.coverage_target if p.programme == "scale-up" else p.coverage_2019_plhiv
    coverage = coverage_curve(p, p.coverage_2019_plhiv, target, start=START, end=START + p.scale_up_years)
    return person.coverage_propensity < coverage


def start_tpt(person: Person, p: Values, chance: Chance) -> Changes:
    regimen, tpt = offer_tpt(p, p.preferred_regimen, person.adherence_propensity, start=START)
    return {"tpt": tpt, "courses": 1, f"courses_{regimen}": 1}


PREVENTION = Trigger("preventive therapy", is_due, start_tpt)
