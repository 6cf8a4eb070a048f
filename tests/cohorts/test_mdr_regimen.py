"""The MDR regimen study, against its calibration targets, sums by hand and the properties of its pairing."""

from functools import cache
from math import exp, prod
from typing import Any

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from cohorts.mdr_regimen import TABLE_2_4, study
from microsim import InputError
from tests.cohorts.summaries import means

FITTING = {"mdr_relative_transmissibility": 0.41}
PAIR = ["short-course"]


def expected(**options: Any) -> pd.Series:
    return means(study.run(engine="expected", point=True, threads=1, **options))


@cache
def fitting() -> pd.Series:
    return expected(set=FITTING)


def test_without_mdr_the_fitted_transmission_holds_the_steady_state_found_by_hand() -> None:
    """The balance of each state at the point values, with both histories, solved for the force of infection."""

    def steady(force: float) -> tuple[float, float]:
        flows, cases = np.zeros((12, 12)), np.zeros(12)
        failing, relapsing, infected = 10, 11, 1 - exp(-15 * force)
        severity = np.array([0, 0, 0.22, 1, 0] * 2 + [0.5, 0])
        for first, response, relapse in ((0, 0.98, 0.04), (5, 0.98 * 0.95, 0.08)):
            clear, latent, early, active, responding = range(first, first + 5)
            cases[[clear, latent]] = flows[[clear, latent], early] = 0.14 * force, 0.07 * force + 0.001
            flows[clear, latent], flows[early, active], flows[[early, active], clear] = 0.86 * force, 1 / 0.6, 0.13
            flows[active, [responding, failing]] = response, 1 - response
            flows[responding, [8, relapsing, 5]] = 2 * 0.024, 2 * 0.94 * relapse, 2 * (0.976 - 0.94 * relapse)
        flows[failing, [5, 8, 9]] = 0.13, 2 * 0.25, 2 * 0.75 * 0.98 * 0.95
        cases[relapsing] = flows[relapsing, 8] = 1 / 1.5
        flows[:, :2] += np.outer(0.0167 + 0.15 * severity, [1 - infected, infected])
        balance = (flows - np.diag(flows.sum(axis=1))).T
        balance[0] = 1
        shares = np.linalg.solve(balance, np.eye(12)[0])
        return 1e5 * shares @ cases, force / (shares @ severity)

    force = brentq(lambda force: steady(force)[0] - 1.3 * 198.94, 1e-4, 1)
    found = expected(set={"acquired_resistance": 0}, arms=["longer-therapy"])["longer-therapy"]
    assert found["transmission_coefficient"] == pytest.approx(steady(force)[1], rel=1e-6)
    assert found["tb_incidence_2014"] == pytest.approx(198.94, rel=1e-5)
    assert found["mdr_cases"] == 0


@pytest.mark.parametrize(
    ("outcome", "low", "high"),
    [
        ("tb_incidence_2014", 192, 232),
        ("tb_prevalence_2014", 224, 330),
        ("tb_mortality_2014", 20.9, 32.6),
        ("mdr_among_new_pct", 1.9, 2.6),
        ("mdr_among_retreatment_pct", 14, 18),
    ],
)
def test_a_less_transmissible_strain_meets_table_2_2(outcome: str, low: float, high: float) -> None:
    assert low < fitting()["longer-therapy", outcome] < high


def test_the_scenarios_match_a_separate_solution_of_the_equations() -> None:
    reductions = fitting().xs("mdr_incidence_reduction_pct", level="outcome")
    separate = [21.999, 12.268, 14.316, 5.508, 29.416, -0.475, 31.502, 16.775, 16.346]
    assert list(reductions[list(study.arms)[1:]]) == pytest.approx(separate, abs=0.01)


def test_only_an_expansion_raises_testing() -> None:
    coverage = fitting().xs("dst_coverage_new_pct", level="outcome")
    assert list(coverage[["longer-therapy", "efficacy-only"]]) == pytest.approx([3.8, 3.8])
    assert coverage["short-course"] == pytest.approx(64.71, abs=0.01)


def test_gradual_testing_keeps_its_slope_in_the_comparator() -> None:
    found = expected(variant="gradual-dst", arms=["longer-therapy"])
    assert found["longer-therapy", "dst_coverage_new_pct"] == pytest.approx(3.8 * 12 / 10)


def test_universal_testing_leaves_nothing_to_expand() -> None:
    found = expected(variant="universal-dst", arms=[*PAIR, "efficacy-only"])
    assert found["longer-therapy", "dst_coverage_new_pct"] == 100
    assert found["short-course", "mdr_cases"] == pytest.approx(found["efficacy-only", "mdr_cases"])


def test_a_cell_of_table_2_4_is_an_arm_of_table_2_3() -> None:
    cell = expected(set={**FITTING, "ineligible_fair_share": 0, "ineligible_fraction": 0.3}, arms=PAIR)
    assert cell["short-course", "mdr_cases"] == pytest.approx(fitting()["more-ineligible", "mdr_cases"])
    assert prod(map(len, TABLE_2_4.values())) == 48


def test_draws_share_the_first_stage_and_accepted_ones_meet_the_filter() -> None:
    results = study.run(setting="high-tb-high-mdr", engine="expected", draws=120, arms=["longer-therapy"], threads=1)
    share = results.outcome("mdr_among_new_pct")["longer-therapy"].dropna()
    assert 0 < len(share) < 120
    assert share.between(8, 34).all()
    fitted = results.outcome("transmission_coefficient")["longer-therapy"].dropna()
    assert (fitted.groupby(fitted.index // 40).nunique() == 1).all()


def test_people_agree_with_the_equations() -> None:
    found = study.run(point=True, draws=20, people=100_000, arms=PAIR, seed=2, threads=1).summary
    found, exact = found.set_index(["arm", "outcome"]), expected(arms=PAIR)["short-course"]
    for outcome in ("tb_incidence", "mdr_cases", "mdr_deaths", "mdr_treatments", "mdr_cases_averted"):
        row = found.loc["short-course", outcome]
        assert abs(row["mean"] - exact[outcome]) < 4 * row["mc_error"] < 0.5 * exact[outcome]


def test_a_short_course_that_nobody_takes_changes_nobody() -> None:
    unused = {"ineligible_fraction": 1, "ineligible_fair_share": 1, "access_multiplier": 1}
    results = study.run(point=True, draws=2, people=50_000, arms=PAIR, set=unused, threads=1)
    for outcome in ("tb_incidence", "mdr_cases", "mdr_deaths", "mdr_treatments"):
        counts = results.outcome(outcome)
        assert counts["short-course"].min() > 0
        assert list(counts["short-course"]) == list(counts["longer-therapy"])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"short_course_duration": 0.5}, "must exceed the intensive phase"),
        ({"access_multiplier": 0.5}, "access_multiplier"),
        ({"retreatment_relapse_ratio": 30}, "cannot exceed 1"),
        ({"transmission_coefficient": 9}, "computed by the study"),
        ({"drug_susceptible_incidence_target": 90_000}, "incidence in 1999"),
    ],
)
def test_bad_values_are_refused(values: dict[str, float], message: str) -> None:
    with pytest.raises(InputError, match=message):
        expected(set=values, arms=["longer-therapy"])


def test_a_run_that_keeps_no_draw_names_the_target() -> None:
    with pytest.raises(InputError, match="MDR among"):
        study.run(engine="expected", draws=40, set={"acquired_resistance": 0}, arms=["longer-therapy"], threads=1)
