"""The regimen profiles study, against its calibration targets, sums by hand and the properties of its pairing."""

from dataclasses import replace
from functools import cache
from typing import Any

import pandas as pd
import pytest
from scipy.stats import norm

from cohorts.regimen_profiles import study
from cohorts.regimen_profiles.care import course_risks, relapse_after_dropout
from cohorts.regimen_profiles.prescribing import rifampin_testing
from cohorts.tb import recorded
from microsim import Arm, InputError, Quantity, Study, Values, reduction_pct
from tests.cohorts.summaries import means

BASELINE = ["current-care"]


@cache
def one_regimen() -> Study:
    """The study with only the optimal regimen, which is much quicker to trace than sixteen arms."""
    return replace(
        study,
        arms={arm: study.arms[arm] for arm in ("current-care", "all-optimal")},
        outcomes={name: each for name, each in study.outcomes.items() if "impact" not in name and "_vs_" not in name}
        | {"on_treatment_reduction_pct": reduction_pct("on_treatment")},
        headline=(),
    )


def expected(**options: Any) -> pd.Series:
    return means(one_regimen().run(engine="expected", point=True, threads=1, **options))


def point(variant: str = "rs-regimen", **changes: object) -> Values:
    return Values(({name: each.point for name, each in study.values(variant=variant).items()} | changes).__getitem__)


@pytest.mark.parametrize(("setting", "prevalence"), [("brazil", 52), ("south-africa", 696)])
def test_without_resistance_the_epidemic_stays_at_its_target(setting: str, prevalence: float) -> None:
    found = expected(setting=setting, set={"acquired_rifampin_resistance": 0}, arms=BASELINE)["current-care"]
    assert found["tb_prevalence"] == pytest.approx(prevalence, rel=1e-5)
    assert found["incidence_trend_pct"] == pytest.approx(0, abs=1e-4)
    assert found["rr_incidence"] == 0


def test_with_perfect_treatment_the_burden_follows_from_the_rates() -> None:
    """Nearly nobody has HIV. Active TB then lasts until death, self-cure or treatment, which takes five periods."""
    perfect = {"acquired_rifampin_resistance": 0, "first_line_efficacy": 1, "monthly_dropout": 0}
    values = {**perfect, "diagnosis_rate_retreatment": 0.7, "target_hiv_share": 1e-5}
    found = expected(set=values, arms=BASELINE)["current-care"]
    active = found["tb_incidence"] / (0.012 + 0.1 + 0.2 + 0.85 * 0.7)
    finishing = (12 / 12.012) ** 4 * (6 / 6.012)
    assert found["tb_mortality"] == pytest.approx(0.1 * active, rel=1e-3)
    assert found["on_treatment"] == pytest.approx(0.85 * 0.7 * active * (1 - finishing) / 0.012, rel=1e-3)


def test_the_default_matches_a_separate_solution_of_the_authors_model() -> None:
    found = means(study.run(engine="expected", point=True, arms=["only-efficacy"], threads=1))
    assert found["current-care", "transmission_rate"] == pytest.approx(4.79317, rel=1e-5)
    assert found["all-minimal", "tb_mortality_reduction_pct"] == pytest.approx(-2.183, abs=0.005)
    assert found["all-optimal", "tb_mortality_reduction_pct"] == pytest.approx(9.152, abs=0.005)
    assert found["only-efficacy", "impact_share_pct"] == pytest.approx(42.98, abs=0.02)


@pytest.mark.parametrize(
    ("variant", "outcome", "separate"),
    [
        ("rr-regimen", "rr_mortality_reduction_pct", 28.6),
        ("rr-regimen-as-described", "rr_mortality_reduction_pct", 25.6),
        ("rs-regimen-as-described", "tb_mortality_reduction_pct", 7.8),
    ],
)
def test_the_variants_match_a_separate_solution(variant: str, outcome: str, separate: float) -> None:
    assert expected(variant=variant)["all-optimal", outcome] == pytest.approx(separate, abs=0.05)


def test_uneven_mixing_stays_at_its_prevalence_and_at_the_subgroups_ratio() -> None:
    def prevalence_ratio(arm: Arm, p: Values) -> Quantity:
        subgroup, others = ({"high_risk": high_risk} for high_risk in (True, False))
        ill = arm.number("tb_prevalence", among=subgroup) / arm.number("tb_prevalence", among=others)
        return ill * arm.number(among=others) / arm.number(among=subgroup)

    declared = replace(one_regimen(), outcomes={**one_regimen().outcomes, "prevalence_ratio": prevalence_ratio})
    values = {"acquired_rifampin_resistance": 0, "target_prevalence_ratio": 5}
    results = declared.run(variant="uneven-mixing", engine="expected", point=True, set=values, arms=BASELINE, threads=1)
    found = means(results)["current-care"]
    assert found["tb_prevalence"] == pytest.approx(195, rel=1e-5)
    assert found["prevalence_ratio"] == pytest.approx(5, rel=1e-5)


def test_a_subgroup_that_is_hardly_at_higher_risk_changes_little() -> None:
    found = expected(variant="uneven-mixing", set={"target_prevalence_ratio": 1.1})
    assert found["all-optimal", "tb_mortality_reduction_pct"] == pytest.approx(9.152, abs=0.02)


def test_primary_is_the_regimen_for_susceptible_tb() -> None:
    assert study.values(variant="rs-regimen") == study.values()


@pytest.mark.parametrize(("thirds", "ratio"), [(1, 7.5), (1.5, 5.25), (2, 3), (3, 1)])
def test_relapse_after_dropout_passes_through_the_ratios(thirds: float, ratio: float) -> None:
    p, full = point(), 0.06 * 0.67 / (1 - 0.06 * 0.33)
    assert relapse_after_dropout(p, course_risks(p, "first-line", "sensitive"), thirds) == pytest.approx(ratio * full)


@pytest.mark.parametrize(
    ("time", "fast", "new", "retreatment"),
    [(-12, 0, 0, 0), (-5, 0, 0.1, 0.35), (0, 0, 0.2, 0.7), (10, 0, 0.4, 0.85), (3, 1, 0.8, 1)],
)
def test_rifampin_testing_follows_its_curve(time: float, fast: int, new: float, retreatment: float) -> None:
    p = point("rr-regimen", time=time, fast_dst=fast, novel_regimen=1)
    assert [rifampin_testing(p, False), rifampin_testing(p, True)] == pytest.approx([new, retreatment])


def test_people_agree_with_the_equations() -> None:
    found = one_regimen().run(setting="south-africa", point=True, draws=12, people=50_000, seed=2, threads=1).summary
    found, exact = found.set_index(["arm", "outcome"]), expected(setting="south-africa")["all-optimal"]
    for outcome in ("tb_incidence", "tb_mortality", "tb_prevalence", "on_treatment", "on_treatment_reduction_pct"):
        row = found.loc["all-optimal", outcome]
        assert abs(row["mean"] - exact[outcome]) < 4 * row["mc_error"] < 0.4 * exact[outcome]


def test_a_regimen_that_nobody_gets_changes_nobody() -> None:
    results = one_regimen().run(point=True, draws=2, people=20_000, set={"novel_coverage": 0}, threads=1)
    incidence = results.outcome("tb_incidence")
    assert incidence["all-optimal"].min() > 0
    assert list(incidence["all-optimal"]) == list(incidence["current-care"])


def test_a_ratio_without_events_is_missing() -> None:
    results = one_regimen().run(point=True, people=100, threads=1)
    assert results.outcome("rr_mortality_reduction_pct").isna().all(axis=None)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"duration_months_optimal": 5}, "duration_months_optimal"),
        ({"transmission_trend": -0.2}, "transmission_trend"),
        ({"measurement_window_years": 30}, "measurement_window_years"),
        ({"target_hiv_share": 0}, "target_hiv_share"),
        ({"transmission_rate": 5}, "transmission_rate"),
    ],
)
def test_bad_values_are_refused(values: dict[str, float], message: str) -> None:
    with pytest.raises(InputError, match=message):
        expected(set=values)


def test_a_run_that_keeps_no_draw_names_the_target() -> None:
    with pytest.raises(InputError, match="RR share"):
        one_regimen().run(engine="expected", draws=3, set={"target_rr_share": 0.9}, arms=BASELINE, threads=1)


def test_likelihood_weights_are_the_product_of_three_normal_densities() -> None:
    names = ["baseline_tb_incidence", "baseline_tb_mortality", "baseline_rr_share"]
    declared = replace(one_regimen(), outcomes={name: recorded(name) for name in names})
    results = declared.run(variant="likelihood-weights", engine="expected", draws=12, arms=BASELINE, threads=1)
    found = pd.concat([results.outcome(name) for name in names], axis=1)
    widths = [179 - 156, 27 + 2.9 - 12 - 2.0, 0.022 * 1.5 - 0.022 / 1.5]
    density = norm([167, 17 + 2.4, 0.022], [width / 4 for width in widths]).pdf(found).prod(axis=1)
    weights = results.status.set_index("draw").loc[found.index, "weight"]
    assert len(found) > 6
    assert weights.tolist() == pytest.approx(density / density.sum(), rel=1e-6)
