"""What the study reports."""

from cohorts.mdr_regimen.calibration import END
from cohorts.mdr_regimen.testing import SWITCH, dst_coverage
from cohorts.tb import YEARLY, counted, recorded
from microsim import Outcome, averted, reduction_pct


def in_2024(tally: str) -> Outcome:
    """The count in the year centred on 2024, which stands for the rate at that instant."""
    return Outcome(lambda arm, p: arm.count(tally, END - 1, END), YEARLY)


OUTCOMES = {
    "transmission_coefficient": recorded("transmission_coefficient", "per year"),
    "transmission_decline_pct": Outcome(lambda arm, p: 100 * p.transmission_decline, "percent a year"),
    "tb_incidence_2014": recorded("tb_incidence_2014", YEARLY),
    "mdr_incidence_2014": recorded("mdr_incidence_2014", YEARLY),
    "tb_incidence_annual_change_pct": Outcome(
        lambda arm, p: 100 * (p.tb_incidence_2014 / p.tb_incidence_2013 - 1), "percent"
    ),
    "tb_prevalence_2014": recorded("tb_prevalence_2014"),
    "tb_mortality_2014": recorded("tb_mortality_2014", YEARLY),
    "mdr_among_new_pct": recorded("mdr_among_new_pct", "percent"),
    "mdr_among_retreatment_pct": recorded("mdr_among_retreatment_pct", "percent"),
    "mdr_transmitted_pct": recorded("mdr_transmitted_pct", "percent"),
    "mdr_recently_transmitted_pct": recorded("mdr_recently_transmitted_pct", "percent"),
    "tb_incidence": in_2024("tb_cases"),
    "mdr_incidence": in_2024("mdr_cases"),
    "mdr_mortality": in_2024("mdr_deaths"),
    "mdr_cases": counted("mdr_cases"),
    "mdr_deaths": counted("mdr_deaths"),
    "mdr_treatments": counted("mdr_treatments"),
    "mdr_incidence_change_pct": Outcome(lambda arm, p: 100 * (arm.mdr_incidence / p.mdr_incidence_2014 - 1), "percent"),
    "dst_coverage_new_pct": Outcome(lambda arm, p: 100 * dst_coverage(p, "new", SWITCH), "percent"),
    "mdr_incidence_reduction_pct": reduction_pct("mdr_incidence"),
    "mdr_mortality_reduction_pct": reduction_pct("mdr_mortality"),
    "mdr_cases_averted": averted("mdr_cases"),
}
