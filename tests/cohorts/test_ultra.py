"""The Ultra study, against sums by hand, printed figures and the properties of its pairing."""

from functools import cache
from math import inf, sqrt
from typing import Any

import numpy as np
import pandas as pd
import pytest

from cohorts.ultra import study
from cohorts.ultra.published_indexing import CASES, PatientGroup, weight
from microsim import InputError, Results, Values
from tests.cohorts.summaries import means

POINT = {name: each.point for name, each in study.values().items()}
PAIR = ["xpert", "ultra"]
PATIENT = {"tb": 1, "previous_tb": 0, "rifampin_resistant": 0, "hiv": 0, "sex": "female", "age": 39.75}


def expected(**options: Any) -> pd.Series:
    return means(study.run(engine="expected", point=True, threads=1, **options))


@cache
def india() -> pd.Series:
    return expected()


@cache
def replicates() -> Results:
    return study.run(point=True, draws=200, people=100_000, seed=3, threads=1)


@pytest.mark.parametrize(
    ("arm", "no_history", "history"),
    [
        ("xpert", 0.0165, 0.02),
        ("ultra", 0.0165 * 0.833 + 0.9835 * 0.0224, 0.02 * 0.999 + 0.98 * 0.0492),
        ("ultra-no-trace", 0.0165 * 0.833 + 0.9835 * 0.0112, 0.02 * 0.8 + 0.98 * 0.0082),
        ("ultra-conditional-trace", 0.0165 * 0.833 + 0.9835 * 0.0224, 0.02 * 0.8 + 0.98 * 0.0082),
        ("ultra-repeat-trace", 0.0165 * 0.833 + 0.9835 * 0.014, 0.02 * 0.8 + 0.98 * 0.0369),
    ],
)
def test_unnecessary_treatments_follow_each_arms_reading(arm: str, no_history: float, history: float) -> None:
    positive = 0.86 * no_history + 0.14 * history
    assert india()[arm, "unnecessary_treatments"] == pytest.approx(7500 / 8.5 * (positive + (1 - positive) * 0.04))


def test_one_patients_risk_of_death_and_cost_are_the_sums_over_her_paths() -> None:
    found = expected(population=pd.DataFrame([PATIENT]), arms=PAIR)
    other_death = 0.5 * 0.003  # She is 40 by the end of treatment, when the rate has risen from 0.002.
    first_line, second_line, untreated = 0.899 * 0.98 + 0.101 * 0.04, 0.899 * 0.02, 0.101 * 0.96
    death_on_first = 0.04 + 0.96 * (1 - other_death) * 0.12 * (0.99 * 0.18 + 0.01 * 0.43)
    death_on_second = 0.06 + 0.94 * (1 - other_death) * 0.15 * 0.18
    deaths = first_line * death_on_first + second_line * death_on_second + untreated * 0.18
    assert found["xpert", "tb_deaths"] == pytest.approx(1000 * deaths)
    assert found["xpert", "treatment_cost"] == pytest.approx(1000 * (350 * first_line + 5000 * second_line))


def test_resistance_is_called_less_often_when_only_ultra_is_positive() -> None:
    found = expected(population=pd.DataFrame([{**PATIENT, "rifampin_resistant": 1, "hiv": 1}]), arms=PAIR)
    called = 0.765 * 0.977 * 0.954 + 0.235 * 0.63 * 0.57
    assert found["ultra", "resistant_missed_pct"] == pytest.approx(100 * (1 - called))


def test_people_agree_with_the_expectation() -> None:
    summary = replicates().summary.set_index(["arm", "outcome"])
    counts = summary[~summary.index.get_level_values("outcome").str.contains("_per_|_pct")]
    assert ((counts["mean"] - india()[counts.index]).abs() <= 4.5 * counts["mc_error"]).all()


def test_pairing_narrows_deaths_averted() -> None:
    deaths = replicates().outcome("tb_deaths")
    unpaired = sqrt(deaths["xpert"].var() + deaths["ultra"].var())
    assert replicates().outcome("tb_deaths_averted")["ultra"].std() < unpaired / 3.5


def test_every_draw_accounts_for_all_its_cases() -> None:
    outcome = replicates().outcome
    endings = ("tb_deaths_on_treatment", "other_deaths_on_treatment", "cures", "treatment_failures")
    deaths = ("tb_deaths_on_treatment", "tb_deaths_after_failure", "tb_deaths_untreated")
    np.testing.assert_allclose(sum(map(outcome, endings)), outcome("tb_treated"))
    np.testing.assert_allclose(sum(map(outcome, deaths)), outcome("tb_deaths"))
    assert (outcome("tb_cases").nunique(axis=1) == 1).all()


def test_an_ultra_that_copies_xpert_changes_nobody() -> None:
    copy = {name: name.endswith("_xpert_positive") for name in POINT if "trace_" in name}
    draws = study.run(set=copy, draws=5, people=20_000, threads=1).draws
    paired = draws[draws["outcome"].str.contains("_averted|_added|_per_")]
    assert len(copy) == 24 and len(paired) and (paired["value"] == 0).all()


def test_the_ratio_is_infinite_with_harm_and_no_gain() -> None:
    worse = {name: 0 for name in POINT if name.startswith("trace_sensitivity")}
    assert expected(set=worse, arms=PAIR)["ultra", "unnecessary_treatments_per_death_averted"] == inf


@pytest.mark.parametrize("xpert_positive", [False, True])
def test_indexing_weights_match_a_sorted_list_of_people(xpert_positive: bool) -> None:
    def share(group: PatientGroup) -> float:
        resistance = 0.16 if group.previous_tb else 0.025
        chances = zip((group.previous_tb, group.resistant, group.hiv), (0.22, resistance, 0.05))
        return float(np.prod([chance if flag else 1 - chance for flag, chance in chances]))

    sizes = np.array([2e6 * share(group) for group in CASES])
    hiv = np.array([group.hiv for group in CASES])
    sensitivity = np.where(hiv, 0.765, 0.899)
    with_result = sizes * (sensitivity if xpert_positive else 1 - sensitivity)
    groups = np.repeat(np.arange(8), with_result.round().astype(int))
    taken_for_hiv = np.repeat(hiv, sizes.round().astype(int))[: len(groups)]
    weights = [weight(group, xpert_positive, Values(POINT.__getitem__)) for group in CASES]
    assert weights == pytest.approx([taken_for_hiv[groups == index].mean() for index in range(8)], abs=0.002)


def test_the_printed_deaths_averted_need_the_indexing_error() -> None:
    def median(variant: str) -> float:
        results = study.run(setting="kisugu", variant=variant, engine="expected", arms=PAIR, draws=500, threads=1)
        return float(results.outcome("tb_deaths_averted")["ultra"].median())

    three_errors = 3 * 1.25 * 0.85 / sqrt(500)  # Of a median, from the printed range of 1.0 to 4.3.
    assert median("as-published") == pytest.approx(2.5, abs=0.05 + three_errors)
    assert median("primary") < 1.7


def test_imperfect_culture_moves_false_positives_to_true_ones_and_adds_none() -> None:
    found = expected(variant="imperfect-culture", arms=PAIR)
    assert found["xpert", "tb_cases"] == pytest.approx(123.8, abs=0.05)  # Table A3.10
    assert found["ultra", "true_positives"] - india()["ultra", "true_positives"] == pytest.approx(3.1, abs=0.05)
    for arm in PAIR:
        before, after = (each[arm, "true_positives"] + each[arm, "false_positives"] for each in (india(), found))
        assert after == pytest.approx(before)


def test_confirmation_and_less_empiric_treatment_act_on_ultra_alone() -> None:
    found = expected(variant="confirmatory-xray", set={"ultra_empiric_reduction": 0.2}, arms=PAIR)
    positives = india()["ultra", "false_positives"] / 2
    assert found["ultra", "unnecessary_treatments"] == pytest.approx(positives + (7500 / 8.5 - positives) * 0.032)
    assert found["xpert"].to_dict() == pytest.approx(india()["xpert"].to_dict())


def test_a_setting_without_costs_reports_none_and_a_specificity_variant_has_two_arms() -> None:
    found = expected(setting="china", variant="lower-incidence-specificity")
    assert list(found.index.unique("arm")) == PAIR
    assert "treatment_cost" not in found["ultra"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"population": pd.DataFrame([{**PATIENT, "age": 14}])}, "age"),
        ({"population": pd.DataFrame([{**PATIENT, "tb": 0, "rifampin_resistant": 1}])}, "without tb"),
        ({"set": {"culture_sensitivity": 0.1}}, "at least tb_prevalence"),
        ({"set": {"published_indexing": 0.5}}, "0 or 1"),
        ({"variant": "higher-incidence-specificity", "arms": ["ultra-no-trace"]}, "arm for the variant"),
    ],
)
def test_bad_input_is_refused(options: dict[str, Any], message: str) -> None:
    with pytest.raises(InputError, match=message):
        expected(**options)
