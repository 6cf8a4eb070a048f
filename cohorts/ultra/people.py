"""The adults who are evaluated for pulmonary TB (Table 4.1)."""

from cohorts.registers import OLDEST
from cohorts.tb import SEXES
from microsim import Chance, Number, Values

ATTRIBUTES = {
    "tb": bool,
    "previous_tb": bool,
    "rifampin_resistant": bool,
    "hiv": bool,
    "sex": SEXES,
    "age": Number(15, OLDEST),
}

IMPOSSIBLE = {"rifampin_resistant without tb": lambda people: people.rifampin_resistant & ~people.tb}


def presumptive_patient(p: Values, chance: Chance) -> dict[str, object]:
    """One new person. `tb_prevalence` counts only the TB that culture finds."""
    tb = chance("tb", p.tb_prevalence / p.culture_sensitivity)
    previous_tb = chance("previous_tb", p.previous_tb_in_cases if tb else p.previous_tb_in_non_cases)
    resistance = p.resistance_in_previous_cases if previous_tb else p.resistance_in_new_cases
    return {
        "tb": tb,
        "previous_tb": previous_tb,
        "rifampin_resistant": tb and chance("rifampin_resistant", resistance),
        "hiv": chance("hiv", p.hiv_prevalence),
        **_sex_and_age(p, chance),
    }


def _sex_and_age(p: Values, chance: Chance) -> dict[str, object]:
    bands = {sex: p.age_sex.bands("share", population=p.age_sex_population, sex=sex) for sex in SEXES}
    women, men = (sum(shares) for _, shares in bands.values())
    sex = "female" if chance("sex", women / (women + men)) else "male"
    return {"sex": sex, "age": chance.number("age", *bands[sex])}
