"""The cascade study, against its two engines, the studies that it joins, and sums by hand."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from math import exp
from typing import Any

import numpy as np
import pandas as pd
import pytest

from cohorts import ltbi, ultra
from cohorts.cascade import study
from cohorts.cascade.care import visit
from cohorts.cascade.outcomes import BENEFITS, TALLIES
from microsim import Apply, Chance, InputError, Outcome, Results, Start, StateModel, Study, Values
from tests.cohorts.summaries import means

BOTH = "ultra-and-3hp"
ARMS = {
    "current-care": {},
    BOTH: study.arms[BOTH],
    "unchanged": {},
    "same-spread": {"xpert_false_positive_no_history": 0.2, "disability_weight_hiv_positive": 0},
}
COSTS = {
    **{"xpert_test_cost": 11, "ultra_test_cost": 17, "first_line_cost": 300, "second_line_cost": 4000},
    **{"drug_cost_6h": 3, "drug_cost_3hp": 13, "tpt_delivery_cost": 7},
}
DISCOUNT = 0.05
REPLAYED = ("tb_cases", "tb_deaths", "dalys", "cost")


@cache
def probed() -> Study:
    replays = {f"replayed_{name}": Outcome(lambda arm, p, name=name: arm.direct[name]) for name in REPLAYED}
    return replace(study, arms=ARMS, outcomes={**study.outcomes, **replays}, labels={})


@cache
def expected() -> Results:
    return probed().run(engine="expected", point=True, set={**COSTS, "discount_rate": DISCOUNT}, threads=1)


@cache
def simulated() -> Results:
    """Undiscounted, so that cost can be worked out from the counts."""
    return probed().run(point=True, draws=36, people=10_000, set={**COSTS, "discount_rate": 0}, seed=1, threads=1)


def by_draw(results: Results, arm: str) -> pd.DataFrame:
    return results.draws[results.draws.arm == arm].pivot(index="draw", columns="outcome", values="value")


def test_the_engines_agree() -> None:
    found, exact = simulated().summary.set_index(["arm", "outcome"]), means(expected())
    paired = [f"{benefit}_averted{part}" for benefit in ("cases", "deaths") for part in ("", "_direct", "_indirect")]
    counts = [tally for tally in TALLIES if tally != "resistant_cases"]  # too rare for a standard error
    for key in [*(("current-care", name) for name in counts), *((BOTH, name) for name in [*counts, *paired])]:
        assert abs(found["mean"][key] - exact[key]) <= 4 * found["mc_error"][key], key
    assert found["mc_error"][BOTH, "cases_averted"] < exact[BOTH, "cases_averted"] / 6


@pytest.mark.parametrize("run", [expected, simulated])
def test_an_arm_with_nothing_changed_averts_exactly_nothing(run: Callable[[], Results]) -> None:
    found = by_draw(run(), "unchanged")
    assert (found[[*BENEFITS, "extra_cost", "extra_courses", "unnecessary_treatments_added"]] == 0).all(axis=None)


@pytest.mark.parametrize(("run", "error"), [(expected, 1e-5), (simulated, 0)])
def test_the_comparator_replaying_its_own_contacts_is_itself(run: Callable[[], Results], error: float) -> None:
    found = by_draw(run(), "current-care")
    for name in REPLAYED:
        np.testing.assert_allclose(found[f"replayed_{name}"], found[name], rtol=error)


@pytest.mark.parametrize(("run", "error"), [(expected, 1e-5), (simulated, 0)])
def test_what_changes_nobodys_infectiousness_has_no_indirect_part(run: Callable[[], Results], error: float) -> None:
    """More false positives cost money, and relief from symptoms averts DALYs, but neither changes who transmits."""
    found = by_draw(run(), "same-spread")
    assert (found.extra_cost > 0.05 * found.cost).all()
    assert (found.dalys_averted > 100).all()
    assert ((found.extra_cost - found.extra_cost_direct).abs() <= error * found.cost).all()
    for benefit, burden in BENEFITS.items():
        assert (found[f"{benefit}_indirect"].abs() <= error * found[burden]).all()


def test_ultra_and_3hp_have_both_parts() -> None:
    found = means(expected())[BOTH]
    for benefit in BENEFITS:
        assert 0.1 * found[benefit] < found[f"{benefit}_direct"] < 0.9 * found[benefit]


def priced(counts: pd.DataFrame, test_cost: float) -> pd.Series:
    treatment = 300 * counts["first_line_treatments"] + 4000 * counts["second_line_treatments"]
    return test_cost * counts["tests"] + treatment + 10 * counts["courses_6h"] + 20 * counts["courses_3hp"]


def test_cost_is_unit_costs_times_events() -> None:
    before, after = by_draw(simulated(), "current-care"), by_draw(simulated(), BOTH)
    np.testing.assert_allclose(before.cost, priced(before, 11))
    np.testing.assert_allclose(after.cost, priced(after, 17))
    np.testing.assert_allclose(after.extra_cost, priced(after, 17) - priced(before, 11))


def test_current_care_stays_steady_and_is_discounted_as_an_annuity() -> None:
    found = means(expected())["current-care"]
    assert found["tb_cases"] == pytest.approx(10 * 615, rel=1e-5)
    assert found["cost"] == pytest.approx(priced(found, 11) / 10 * (1 - exp(-10 * DISCOUNT)) / DISCOUNT, rel=1e-5)


def test_a_death_costs_the_mean_years_lost_by_adult_cases() -> None:
    rows = pd.read_csv(ltbi.study.tables["by_age_sex"].source).query("location == 'south-africa' and age_start >= 15")
    years = (1 - np.exp(-DISCOUNT * rows.years_lost_per_death)) / DISCOUNT
    with_hiv = np.average(years, weights=rows.population * rows.hiv_prevalence * rows.tb_incidence_hiv_positive)
    without = np.average(years, weights=rows.population * (1 - rows.hiv_prevalence) * rows.tb_incidence_hiv_negative)
    found = means(expected())["current-care"]
    share = found["baseline_hiv_share_of_deaths_pct"] / 100
    deaths = found["baseline_tb_mortality"] * (1 - exp(-10 * DISCOUNT)) / DISCOUNT
    assert found["yll"] == pytest.approx(deaths * (share * with_hiv + (1 - share) * without), rel=1e-5)


@pytest.mark.parametrize(
    ("setting", "incidence", "share"), [("south-africa", 615, 209 / 360), ("india", 193, 71 / 2640)]
)
def test_calibration_hits_its_targets_in_every_draw(setting: str, incidence: float, share: float) -> None:
    results = study.run(engine="expected", setting=setting, draws=6, arms=["current-care"], seed=1, threads=1)
    found = by_draw(results, "current-care")
    assert len(found) == 6
    assert found.transmission_rate.std() > 0.1
    np.testing.assert_allclose(found.tb_cases, 10 * incidence, rtol=1e-5)
    np.testing.assert_allclose(found.baseline_hiv_share_pct, 100 * share, rtol=1e-5)
    np.testing.assert_allclose(found.baseline_tb_share_of_tested_pct, 100 / 8.5, rtol=1e-5)


def ultras_patient(p: Values, chance: Chance) -> dict[str, object]:
    """The mix of people that `ultra` evaluates in India."""
    tb = chance("tb", 1 / 8.5)
    history = chance("history", 0.22 if tb else 0.14)
    resistant = tb and chance("resistant", 0.16 if history else 0.025)
    stage = "active" if tb else "susceptible"
    return {"tb": stage, "previously_treated": history, "resistant": resistant, "hiv": chance("hiv", 0.05)}


def test_one_diagnostic_episode_gives_ultras_results_draw_by_draw() -> None:
    same = ("true_positives", "false_positives", "unnecessary_treatments", "second_line_treatments")
    names = {**{name: name for name in same}, "tb_deaths": "tb_deaths_on_treatment"}
    episode = replace(
        study,
        model=StateModel([], tallies=TALLIES),
        people=ultras_patient,
        stages=[Start(), Apply(visit)],
        outcomes={name: study.outcomes[name] for name in names},
        headline=(),
        labels={},
        economics=None,
        per=1_000,
    )
    options: Any = {"engine": "expected", "setting": "india", "draws": 4, "arms": ["ultra"], "seed": 1, "threads": 1}
    ours, theirs = episode.run(set={"pretreatment_loss": 0}, **options), ultra.study.run(**options)
    for our_name, their_name in names.items():
        np.testing.assert_allclose(ours.outcome(our_name), theirs.outcome(their_name), rtol=1e-9)


@pytest.mark.parametrize("name", ["tb_share_of_tested", "target_incidence", "scale_up_years"])
def test_a_zero_that_would_be_divided_by_is_refused(name: str) -> None:
    with pytest.raises(InputError, match=f"{name} must be above 0"):
        study.run(engine="expected", point=True, set={name: 0})
