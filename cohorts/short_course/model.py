"""What can happen to one person, in each of the paper's three structures.

The events are cut so that a person's course of treatment runs alike in every arm. Each phase has an event of its own,
so dropping a phase shifts no other phase's random numbers. Failure is decided once a course is completed, whichever
phase was its last, so the same courses fail under every regimen.
"""

from itertools import pairwise

from cohorts.short_course.regimens import YEARS_IN_PHASE, cure_after_default, defaulting, dying, failing, finishing
from cohorts.tb import TB_DEATH
from microsim import (
    Births,
    Chance,
    Changes,
    Event,
    Infection,
    Parameter,
    Person,
    Quantity,
    StateModel,
    Trigger,
    Values,
    minimum,
)

PHASE = {f"phase-{phase}": phase for phase in YEARS_IN_PHASE}
LATENT = ["latent-first-year", "latent-recent", "latent"]
AGE_BANDS = ["0-14", "15-29", "30-44", "45+"]
NEXT_BAND = dict(pairwise(AGE_BANDS))
ATTRIBUTES = {"tb": ["susceptible", *LATENT, "active", *PHASE, "completed", "cured"], "age_band": ["all", *AGE_BANDS]}
STRUCTURE = Parameter(
    "basic",
    "The structure of the variant's model",
    choices=("basic", "declining-incidence", "three-stage-latency", "age-bands"),
    computed=True,
)

ONSET = {"tb": "active", "cases": 1}


def newborn(p: Values, chance: Chance) -> dict[str, str]:
    return {"age_band": "0-14" if p.structure == "age-bands" else "all"}


def first_case(p: Values, chance: Chance) -> dict[str, str]:
    """The person from whom the steady state's states are found."""
    return {**newborn(p, chance), "tb": "active"}


def calibrated_transmission_rate(p: Values) -> Quantity:
    drop = p.transmission_drop if p.structure == "declining-incidence" else 0
    return p.transmission_multiplier * p.transmission_rate * (1 - drop)


def contact_rate(person: Person, p: Values) -> Quantity:
    return calibrated_transmission_rate(p) * (1 if person.tb == "active" else p.early_treatment_infectiousness)


def contacted(person: Person, p: Values, chance: Chance) -> Changes:
    if person.tb not in ("susceptible", "latent-recent", "latent", "cured"):
        return None
    susceptibility = 1 if person.tb == "susceptible" else p.reinfection_susceptibility
    if person.age_band == "0-14":
        susceptibility = susceptibility * p.child_infection_ratio
    if not chance("infected", susceptibility):
        return None
    if p.structure == "three-stage-latency":
        return {"tb": "latent-first-year"}
    if chance("rapid progression", p.rapid_progression_fraction):
        return ONSET
    return {"tb": "latent"} if person.tb == "susceptible" else None


def end_of_latent_stage(person: Person, p: Values, chance: Chance) -> Changes:
    first_year = person.tb == "latent-first-year"
    share = p.first_year_share if first_year else 1 - p.first_year_share
    if chance("progression", p.rapid_progression_fraction * share):
        return ONSET
    return {"tb": "latent-recent" if first_year else "latent"}


def reactivation_rate(person: Person, p: Values) -> Quantity:
    return p.reactivation_rate * (p.child_reactivation_ratio if person.age_band == "0-14" else 1)


def other_death_rate(person: Person, p: Values) -> Quantity:
    """On treatment, the phase's deaths include these."""
    band = person.age_band.replace("-", "_to_").replace("+", "_plus")
    rate = p.background_mortality_rate if person.age_band == "all" else p[f"mortality_rate_age_{band}"]
    if phase := PHASE.get(person.tb):
        return minimum(rate, dying(phase, p) / YEARS_IN_PHASE[phase])
    return rate


def phase_exit_rate(person: Person, p: Values) -> Quantity:
    """By every way but death from other causes, whose clock runs through all states."""
    return 1 / YEARS_IN_PHASE[PHASE[person.tb]] - other_death_rate(person, p)


def end_of_phase(person: Person, p: Values, chance: Chance) -> Changes:
    phase = PHASE[person.tb]
    other_deaths = other_death_rate(person, p) * YEARS_IN_PHASE[phase]
    shares = {"default": defaulting(phase, p), "death": dying(phase, p) - other_deaths}
    way = chance.choose("way out", {way: share / (1 - other_deaths) for way, share in shares.items()}, "finish")
    if way == "default":
        return {"tb": "cured" if chance("cure after default", cure_after_default(phase, p)) else "active"}
    if way == "death":
        return TB_DEATH
    if phase < p.regimen_phases:
        return {"tb": f"phase-{phase + 1}"}
    return {"tb": "completed" if phase == p.regimen_phases else "cured"}


def result_of_course(person: Person, p: Values, chance: Chance) -> Changes:
    return {"tb": "active" if chance("failure", failing(p) / finishing(p.regimen_phases, p)) else "cured"}


MODEL = StateModel(
    [
        Infection("infection", contact_rate, contacted, when={"tb": ["active", "phase-1"]}),
        Event(
            "end of latent stage",
            lambda person, p: 1 if person.tb == "latent-first-year" else 1 / 4,
            end_of_latent_stage,
            when={"tb": ["latent-first-year", "latent-recent"]},
        ),
        Event("reactivation", reactivation_rate, ONSET, when={"tb": "latent"}),
        Event("relapse", "relapse_rate", ONSET, when={"tb": "cured"}),
        Event("self-cure", "self_cure_rate", {"tb": "cured"}, when={"tb": "active"}),
        Event("death from TB", "tb_mortality_rate", TB_DEATH, when={"tb": "active"}),
        Event("start of treatment", "treatment_rate", {"tb": "phase-1"}, when={"tb": "active"}),
        *[Event(f"end of phase {n}", phase_exit_rate, end_of_phase, when={"tb": name}) for name, n in PHASE.items()],
        Trigger("result of course", {"tb": "completed"}, result_of_course),
        Event("other death", other_death_rate, {"alive": False}),
        Event(
            "ageing",
            1 / 15,
            lambda person, p, chance: {"age_band": NEXT_BAND[person.age_band]},
            when={"age_band": list(NEXT_BAND)},
        ),
    ],
    births=Births(newborn),
    tallies=["cases", "tb_deaths"],
    sums={
        "susceptible": {"tb": "susceptible"},
        "latent": {"tb": LATENT},
        "active": {"tb": "active"},
        "on_treatment": {"tb": list(PHASE)},
        "cured": {"tb": "cured"},
    },
)
