"""What can happen to one adult. TB state, strain and HIV state make the paper's 31 compartments."""

from microsim import Births, Chance, Changes, Event, Infection, Person, Quantity, StateModel, Values

WITH_HIV = ["high-cd4", "low-cd4", "art"]
ATTRIBUTES = {
    "tb": ["uninfected", "latent", "protected", "active", "recovered"],
    "mdr": bool,
    "hiv": ["negative", *WITH_HIV],
}


def entrant(p: Values, chance: Chance) -> dict[str, object]:
    if chance("latent at entry", p.entry_latent_fraction):
        return {"tb": "latent", "mdr": chance("MDR at entry", p.entry_mdr_fraction)}
    return {"tb": "uninfected"}


def onset(mdr: bool) -> Changes:
    return {"tb": "active", "mdr": mdr, "onsets": 1, "mdr_cases": mdr}


def art_factor(person: Person, p: Values) -> Quantity:
    return p.art_relative_risk if person.hiv == "art" else 1


def rapid_progression(person: Person, p: Values) -> Quantity:
    """The probability that a contact ends in active TB at once."""
    if person.hiv == "negative":
        return p.rapid_progression_fraction * (p.reinfection_susceptibility if person.tb == "latent" else 1)
    protection = p.ipt_reinfection_efficacy if person.tb == "protected" else 0
    return p.hiv_rapid_progression_fraction * art_factor(person, p) * (1 - protection)


def contact_rate(person: Person, p: Values) -> Quantity:
    strain = p.mdr_relative_infectiousness if person.mdr else 1
    return p.transmission_rate * strain * (1 if person.hiv == "negative" else p.hiv_relative_infectiousness)


def infection(name: str, mdr: bool) -> Infection:
    """Reinfection that does not progress at once changes nothing."""

    def contacted(person: Person, p: Values, chance: Chance) -> Changes:
        if person.tb != "active" and chance("rapid progression", rapid_progression(person, p)):
            return onset(mdr)
        return {"tb": "latent", "mdr": mdr} if person.tb == "uninfected" else None

    return Infection(name, contact_rate, contacted, when={"tb": "active", "mdr": mdr})


def reactivation_rate(person: Person, p: Values) -> Quantity:
    return p.reactivation_rate if person.hiv == "negative" else p.hiv_reactivation_rate * art_factor(person, p)


def reactivation(person: Person, p: Values, chance: Chance) -> Changes:
    """IPT stops a share of reactivations, and the rest come at the same moment in both arms."""
    if person.tb == "latent":
        return onset(person.mdr)
    if chance("prevented", p.ipt_efficacy):
        return None
    return onset(chance("resistant after IPT", p.post_ipt_resistant_fraction))


def start_treatment(person: Person, p: Values, chance: Chance) -> Changes:
    if not person.mdr and chance("resistance", p.treatment_resistance_fraction):
        return {"mdr": True, "mdr_cases": 1, "resistance_on_treatment": 1}
    return {"tb": "recovered"}


def start_tpt(person: Person, p: Values, chance: Chance) -> Changes:
    result = {"mdr": True} if chance("resistance", p.ipt_resistance_fraction) else {"tb": "protected"}
    return {**result, "ipt_courses": 1}


def hiv_move(name: str, rate: str, before: str, after: str) -> Event:
    """The authors count such a move as incidence if it happens during active TB, so those are tallied."""

    def move(person: Person, p: Values, chance: Chance) -> Changes:
        return {"hiv": after, "hiv_moves_with_tb": person.tb == "active"}

    return Event(name, rate, move, when={"hiv": before})


def other_death_rate(person: Person, p: Values) -> Quantity:
    from_hiv = {
        "negative": 0,
        "high-cd4": p.hiv_mortality_rate_high_cd4,
        "low-cd4": p.hiv_mortality_rate_low_cd4,
        "art": p.hiv_mortality_rate_art,
    }
    return p.background_mortality_rate + from_hiv[person.hiv]


def tb_death_rate(person: Person, p: Values) -> Quantity:
    if person.hiv == "negative":
        return p.tb_mortality_rate
    return p.tb_mortality_rate_high_cd4 if person.hiv == "high-cd4" else p.tb_mortality_rate_low_cd4


def death(person: Person, p: Values, chance: Chance) -> Changes:
    return {"alive": False, "deaths_with_tb": person.tb == "active", "deaths_with_hiv": person.hiv != "negative"}


MODEL = StateModel(
    [
        infection("infection", mdr=False),
        infection("MDR infection", mdr=True),
        Event("reactivation", reactivation_rate, reactivation, when={"tb": ["latent", "protected"]}),
        Event(
            "relapse",
            lambda person, p: p.relapse_rate * art_factor(person, p),
            lambda person, p, chance: onset(person.mdr),
            when={"tb": "recovered"},
        ),
        Event("treatment", "treatment_rate", start_treatment, when={"tb": "active"}),
        Event(
            "IPT",
            lambda person, p: p.ipt_rate if p.ipt_offered else 0,
            start_tpt,
            when={"tb": "latent", "mdr": False, "hiv": WITH_HIV},
        ),
        Event("end of protection", "ipt_waning_rate", {"tb": "latent"}, when={"tb": "protected"}),
        hiv_move("HIV infection", "hiv_infection_rate", "negative", "high-cd4"),
        hiv_move("CD4 decline", "cd4_decline_rate", "high-cd4", "low-cd4"),
        hiv_move("start of ART", "art_start_rate", "low-cd4", "art"),
        hiv_move("end of ART", "art_stop_rate", "art", "low-cd4"),
        Event("ageing out", "ageing_out_rate", {"alive": False}),
        Event("other death", other_death_rate, death),
        Event("death from TB", tb_death_rate, death, when={"tb": "active"}),
    ],
    births=Births(entrant),
    tallies=[
        "onsets",
        "mdr_cases",
        "resistance_on_treatment",
        "hiv_moves_with_tb",
        "deaths_with_tb",
        "deaths_with_hiv",
        "ipt_courses",
    ],
    sums={"active_tb": {"tb": "active"}, "with_hiv": {"hiv": WITH_HIV}, "protected": {"tb": "protected"}},
)
