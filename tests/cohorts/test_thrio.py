"""THRio, against the authors' calibration, the printed reductions and closed forms."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pytest

from cohorts.thrio import study
from microsim import InputError, Outcome
from tests.cohorts.summaries import means

COMMON_HIV = {"hiv_infection_rate": 0.004, "ipt_rate": 1}


def expected(**options: Any) -> pd.Series:
    return means(study.run(engine="expected", point=True, threads=1, **options))


@cache
def primary() -> pd.Series:
    return expected()


def test_people_occupy_exactly_the_31_compartments() -> None:
    def people_in(**among: object) -> Outcome:
        return Outcome(lambda arm, p: arm.number(among=among))

    levels = study.attributes
    cells = {
        f"in_{tb}_{mdr}_{hiv}".lower().replace("-", "_"): people_in(tb=tb, mdr=mdr, hiv=hiv)
        for tb in levels["tb"]
        for mdr in (False, True)
        for hiv in levels["hiv"]
    }
    numbers = study.extend(outcomes=cells).run(engine="expected", point=True, threads=1).summary
    numbers = numbers[numbers["outcome"].isin(cells)]
    assert numbers[numbers["mean"] > 0].groupby("arm").size().to_dict() == {"no-ipt": 28, "ipt": 31}
    assert numbers.groupby("arm")["mean"].sum().tolist() == pytest.approx([100_000] * 2)


def test_the_steady_state_meets_the_authors_calibration() -> None:
    calibration = {
        "authors_tb_incidence": 122,
        "authors_hiv_tb_incidence": 15.74,
        "authors_mdr_tb_incidence": 1.87,
        "tb_mortality": 6.5,
        "hiv_tb_mortality": 1.54,
        "hiv_mortality": 24.6,
        "tb_prevalence": 132,
        "hiv_prevalence": 600,
        "art_coverage_pct": 80,
    }
    assert primary()["no-ipt"][list(calibration)].to_dict() == pytest.approx(calibration, rel=0.0025)


def test_the_reductions_are_those_in_print() -> None:
    printed = {
        "authors_tb_incidence": 3.0,
        "authors_hiv_tb_incidence": 15.6,
        "tb_mortality": 4.0,
        "hiv_tb_mortality": 14.3,
        "authors_mdr_tb_incidence": -0.3,
    }
    assert {name: round(primary()["ipt", f"{name}_reduction_pct"], 1) for name in printed} == printed


def test_without_transmission_or_hiv_tb_follows_a_closed_form() -> None:
    found = expected(set={"transmission_rate": 0, "hiv_infection_rate": 0, "treatment_resistance_fraction": 0})
    leaving = 0.022 + 0.004
    # The people in each state, for one entrant a year.
    latent = 0.08 / (0.0005 + leaving)
    relapsing = 0.0132 / (0.0132 + leaving)
    active = 0.0005 * latent / (0.87 * (1 - relapsing) + 0.0376 + leaving)
    population = (1 - 0.0376 * active) / leaving
    assert found["no-ipt", "tb_prevalence"] == pytest.approx(100_000 * active / population, rel=1e-6)
    assert found["ipt", "ipt_courses"] == 0


def test_mdr_falls_if_ipt_only_selects_for_resistance() -> None:
    assert expected(variant="realistic-resistance")["ipt", "authors_mdr_tb_incidence_reduction_pct"] > 0


def test_waning_protection_means_more_courses_and_less_benefit() -> None:
    waning, lasting = expected(variant="waning-protection")["ipt"], primary()["ipt"]
    assert waning["ipt_courses"] > lasting["ipt_courses"]
    assert 0 < waning["hiv_tb_cases_averted"] < lasting["hiv_tb_cases_averted"] / 2


def test_people_agree_with_the_ode() -> None:
    results = study.run(point=True, draws=30, people=30_000, set=COMMON_HIV, seed=1, threads=1)
    found, exact = results.summary.set_index(["arm", "outcome"]), expected(set=COMMON_HIV)
    for name in ["tb_cases", "authors_hiv_tb_incidence", "tb_deaths", "ipt_courses", "hiv_tb_cases_averted"]:
        row = found.loc["ipt", name]
        assert abs(row["mean"] - exact["ipt", name]) < 4 * row["mc_error"] < exact["ipt", name] / 4, name


def test_ipt_that_does_nothing_changes_nobodys_tb() -> None:
    useless = {**COMMON_HIV, "ipt_efficacy": 0, "ipt_resistance_fraction": 0}
    results = study.run(point=True, draws=2, people=30_000, set=useless, threads=1)
    assert np.all(results.outcome("ipt_courses")["ipt"] > 0)
    assert np.all(results.outcome("tb_cases_averted") == 0)


@pytest.mark.parametrize(("name", "value"), [("art_relative_risk", 1.5), ("ipt_efficacy", 67), ("ipt_rate", -1)])
def test_impossible_values_are_refused(name: str, value: float) -> None:
    with pytest.raises(InputError, match=name):
        expected(set={name: value})
