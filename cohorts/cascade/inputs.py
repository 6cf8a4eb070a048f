"""The parameters that come from the other studies, those that arms and stages set, and what must hold between them."""

from dataclasses import replace

from cohorts import ltbi, regimen_profiles, ultra
from cohorts.diagnosis import READING
from cohorts.tb import ACCURACIES, above_zero
from microsim import Parameter

SETTINGS = ("south-africa", "india")

FROM_REGIMEN_PROFILES = (
    *("background_mortality_rate", "tb_mortality_rate", "rapid_progression", "reactivation_rate"),
    *("background_mortality_rate_hiv", "tb_mortality_rate_hiv", "rapid_progression_hiv", "reactivation_rate_hiv"),
    *("superinfection_progression_ratio", "self_cure_rate", "rifampin_resistant_fitness"),
    *("diagnosis_rate_new", "diagnosis_rate_new_hiv", "pretreatment_loss"),
    *("relapse_share", "relapse_rate", "years_to_retreat_failure"),
)
FROM_ULTRA = (
    *(f"xpert_{accuracy}" for accuracy in ACCURACIES),
    *(f"trace_{accuracy}_xpert_{result}" for accuracy in ACCURACIES for result in ("negative", "positive")),
    *("resistance_sensitivity", "resistance_sensitivity_ultra_only", "resistance_specificity"),
    *("empiric_treatment", "ultra_empiric_reduction"),
    *("death_on_first_line_hiv_negative", "death_on_first_line_hiv_positive"),
    *("death_on_second_line_hiv_negative", "death_on_second_line_hiv_positive"),
    *("cure_first_line_susceptible", "cure_first_line_resistant", "cure_second_line", "resistance_acquisition"),
    *("first_line_cost", "second_line_cost"),
)
FROM_LTBI = (
    *("adherence_6h", "adherence_3hp", "relative_risk_untreated", "relative_risk_nonadherent"),
    *("coverage_2019_plhiv", "treat_uninfected", "disability_weight_hiv_negative", "disability_weight_hiv_positive"),
)


def borrowed(setting: str) -> dict[str, Parameter]:
    """Each keeps its name, and so has the same draws as in its own study, except the one that would mislead here."""
    disease = regimen_profiles.study.values(setting=setting, variant="rs-regimen-as-described")
    care = ultra.study.values(setting=setting)
    prevention = ltbi.study.values(setting=setting)
    return {
        **{name: disease[name] for name in FROM_REGIMEN_PROFILES},
        **{name: care[name] for name in FROM_ULTRA},
        **{name: prevention[name] for name in FROM_LTBI},
        "tb_share_of_tested": care["tb_prevalence"],
        "coverage_target": replace(prevention["coverage_target"], meaning="coverage at the end of a scale-up"),
    }


COMPUTED = {
    "reading": replace(READING, meaning="The cartridge: standard Xpert, or Ultra", choices=("xpert", "trace")),
    "preferred_regimen": Parameter("6h", "The regimen of preventive therapy", choices=("6h", "3hp"), computed=True),
    "programme": Parameter("held", "The coverage of preventive therapy", choices=("held", "scale-up"), computed=True),
    "testing_rate_without_tb": Parameter(0, "Rate at which people without TB seek care", computed=True),
}

CHECKS = above_zero(
    "target_incidence",
    "target_hiv_share",
    "tb_share_of_tested",
    "horizon_years",
    "scale_up_years",
    "years_to_retreat_failure",
    "relative_risk_untreated",
)
