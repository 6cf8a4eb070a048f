"""Shorter regimens, against the printed tables, the appendix's equations and the properties of their pairing."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from cohorts.short_course import study
from microsim import InputError, Results
from tests.cohorts.summaries import means

STATES = ["susceptible", "latent", "active", *(f"treatment_phase_{phase}" for phase in (1, 2, 3, 4)), "cured"]


def expected(**options: Any) -> pd.Series:
    return means(study.run(engine="expected", point=True, threads=1, **options))


@cache
def primary() -> pd.Series:
    return expected()


@cache
def replicates() -> Results:
    return study.run(point=True, draws=40, people=100_000, arms=["four-month"], seed=1, threads=1)


def appendix_equations(time: float, y: np.ndarray, phases: int, cure: list[float]) -> list[float]:
    """At the point values. The last two entries add up cases and TB deaths."""
    susceptible, latent, active, treated, cured = y[0], y[1], y[2], y[3:7], y[7]
    length, mu = np.array([1 / 24, 1 / 8, 1 / 6, 1 / 6]), 1 / 70
    default = 0.07 * np.array([0.03, 0.27, 0.38, 0.32]) / length * treated
    death = 0.04 * np.array([0.27, 0.32, 0.205, 0.205]) / length * treated
    failure = 0.02 * (np.arange(1, 5) == phases) / length * treated
    finish = treated / length - default - death - failure
    onward = finish * (np.arange(1, 5) < phases)
    force = 8.5 * (active + 0.5 * treated[0]) / 100_000
    from_latent, from_cured = latent * (0.06 * force + 0.0005), cured * (0.06 * force + 0.001)
    cases = 0.15 * force * susceptible + from_latent + from_cured
    return [
        mu * (latent + active + cured) + 0.2 * active + death.sum() - force * susceptible,
        0.85 * force * susceptible - from_latent - mu * latent,
        cases + default @ (1 - np.array(cure)) + failure.sum() - (mu + 0.2 + 0.2 + 0.84) * active,
        *(np.array([0.84 * active, *onward[:3]]) - treated / length),
        0.2 * active + default @ cure + (finish - onward).sum() - from_cured - mu * cured,
        cases,
        0.2 * active + (death - mu * treated).sum(),
    ]


def test_the_steady_state_and_the_headline_are_those_in_print() -> None:
    found = primary()
    assert [round(found["six-month", state]) for state in STATES] == [62280, 31197, 104, 4, 11, 14, 13, 6377]
    assert round(found["four-month", "incidence_reduction_pct"], 1) == 1.9
    assert round(found["four-month", "mortality_reduction_pct"], 1) == 3.5


def test_the_events_give_the_appendix_equations_with_cure_capped_at_one() -> None:
    found = expected(arms=["two-week"], set={"cure_shift": 0.9})
    start = [*(found["six-month", state] for state in STATES), 0, 0]
    end = solve_ivp(appendix_equations, (0, 10), start, args=(1, [0, 1, 1, 0.86]), rtol=1e-9, atol=1e-9).y[:, -1]
    ours = [found["two-week", name] for name in [*STATES, "cases", "tb_deaths"]]
    assert ours == pytest.approx(end, rel=2e-5, abs=1e-5)


@pytest.mark.parametrize(
    ("variant", "partial_efficacy", "printed"),
    [("declining-incidence", 0, 9.3), ("three-stage-latency", 1, 0.9), ("age-differential-infection", 1, 2.4)],
)
def test_each_structure_gives_its_printed_figure(variant: str, partial_efficacy: int, printed: float) -> None:
    found = expected(variant=variant, arms=["four-month"], set={"partial_efficacy": partial_efficacy})
    assert round(found["four-month", "incidence_reduction_pct"], 1) == printed


def test_calibration_follows_the_setting_and_ignores_a_users_values() -> None:
    fitted = expected(setting="high-burden", arms=["six-month"])["six-month"]
    changed = expected(setting="high-burden", arms=["six-month"], set={"treatment_rate": 0.7})["six-month"]
    assert fitted["incidence"] == pytest.approx(300, rel=1e-5)
    assert changed["effective_transmission_rate"] == pytest.approx(fitted["effective_transmission_rate"])
    assert changed["incidence"] > 330


def test_draws_are_kept_only_within_the_incidence_filter() -> None:
    results = study.run(engine="expected", draws=100, arms=["two-week"], threads=1)
    incidence = results.outcome("incidence")["six-month"]
    assert incidence.between(62, 188).all()
    assert abs(len(incidence) - 37) < 4 * np.sqrt(100 * 0.37 * 0.63)


def test_people_agree_with_the_ode() -> None:
    found = replicates().summary.set_index(["arm", "outcome"])
    for outcome in ["cases", "tb_deaths", "latent", "cured", "cases_averted", "tb_deaths_averted"]:
        row = found.loc["four-month", outcome]
        assert abs(row["mean"] - primary()["four-month", outcome]) < 4 * row["mc_error"], outcome


def test_pairing_cuts_the_variance_of_cases_averted_at_least_twentyfold() -> None:
    independent = replicates().outcome("cases").var().sum()
    assert independent >= 20 * replicates().outcome("cases_averted")["four-month"].var() > 0


def test_identical_arms_give_identical_histories() -> None:
    twins = study.extend(arms={"twin": {"regimen_phases": 4}})
    events = twins.list_people(point=True, people=20_000, arms=["twin", "four-month"])
    assert events["cases"].sum() > 100
    assert events["in[twin]"].equals(events["in[six-month]"])
    first_difference = events[events["in[four-month]"] != events["in[six-month]"]].sort_values("time").iloc[0]
    assert first_difference["event"] in ("end of phase 2", "end of phase 3", "end of phase 4", "result of course")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"partial_efficacy": 0.5}, "partial_efficacy.*0 or 1"),
        ({"failure_fraction": 0.99}, "failure_fraction"),
        ({"transmission_rate": 1}, "endemic"),
    ],
)
def test_impossible_values_are_refused(values: dict[str, float], message: str) -> None:
    with pytest.raises(InputError, match=message):
        expected(set=values, arms=["six-month"])
