"""Treatment duration, against the slides' formula for R0, their equations and their conclusions."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pytest

from cohorts.treatment_duration import study
from microsim import InputError, Results, Uniform
from tests.cohorts.summaries import means

RANGES = {
    "transmission_rate": (5, 400),
    "mortality_rate": (0.005, 0.05),
    "primary_exit_rate": (1, 20),
    "rapid_progression_fraction": (0.01, 0.3),
    "reinfection_susceptibility": (0, 1),
    "reactivation_rate": (0, 0.005),
    "treatment_rate": (0.3, 4),
    "treatment_duration": (0.3, 1),
    "short_treatment_duration": (0.05, 0.3),
    "default_fraction": (0.05, 0.6),
    "reduced_default_fraction": (0, 0.05),
    "treated_infectiousness": (0, 1),
    "treated_relative_susceptibility": (0, 1),
}
ARMS = {
    "baseline": ("treatment_duration", "default_fraction"),
    "shorter": ("short_treatment_duration", "default_fraction"),
    "less-default": ("treatment_duration", "reduced_default_fraction"),
    "shorter-and-less-default": ("short_treatment_duration", "reduced_default_fraction"),
}


def expected(**options: Any) -> pd.Series:
    return means(study.run(engine="expected", point=True, threads=1, **options))


@cache
def random_sets() -> Results:
    return study.run(engine="expected", draws=200, set={n: Uniform(*ends) for n, ends in RANGES.items()}, threads=1)


def symbols(arm: str) -> list[pd.Series]:
    """The slides' beta, mu, delta, phi, sigma, omega, tau, theta, sigma_0, delta_T and phi_T, in each random set."""
    p, (duration, default) = random_sets().parameters, ARMS[arm]
    sigma_0 = p["reinfection_susceptibility"] * p["treated_relative_susceptibility"]
    columns = [*(p[name] for name in list(RANGES)[:7]), p["treated_infectiousness"], sigma_0, 1 / p[duration]]
    return [column.to_numpy() for column in [*columns, p[default]]]


@pytest.mark.parametrize("arm", ARMS)
def test_the_derived_r0_is_the_slides_formula(arm: str) -> None:
    beta, mu, delta, phi, _, omega, tau, theta, _, delta_t, phi_t = symbols(arm)
    exits = (mu + omega) * (mu + delta_t + tau) + tau * delta_t * (1 - phi_t)
    formula = beta * delta * (omega + phi * mu) * (mu + delta_t + theta * tau) / (mu * (delta + mu) * exits)
    assert random_sets().outcome("basic_reproduction_number")[arm].to_numpy() == pytest.approx(formula, rel=1e-9)


@pytest.mark.parametrize("arm", ARMS)
def test_each_arm_sits_at_an_equilibrium_of_the_slides_equations(arm: str) -> None:
    beta, mu, _, _, _, _, tau, theta, sigma_0, delta_t, phi_t = symbols(arm)
    infectious, treated, susceptible, incidence, r0 = (
        random_sets().outcome(name)[arm].to_numpy() for name in list(study.outcomes)[:5]
    )
    force, active = beta * infectious, infectious - theta * treated
    assert np.array_equal(infectious > 0, r0 > 1)
    assert (force + mu) * susceptible == pytest.approx(mu, rel=1e-6)
    assert (sigma_0 * force + delta_t + mu) * treated == pytest.approx(tau * active, rel=1e-6)
    assert incidence / 100_000 + phi_t * delta_t * treated == pytest.approx((tau + mu) * active, rel=1e-6)


@pytest.mark.parametrize(("variant", "sign"), [("model-1", -1), ("model-2", 1), ("model-3", -1)])
def test_shortening_alone_does_harm_unless_the_treated_transmit(variant: str, sign: int) -> None:
    results = study.run(
        engine="expected", variant=variant, draws=20, set={"transmission_rate": Uniform(30, 300)}, threads=1
    )
    efficacy, r0 = results.outcome("efficacy_pct"), results.outcome("basic_reproduction_number")
    assert (np.sign(efficacy["shorter"]) == sign).all()
    assert (np.sign(r0["baseline"] - r0["shorter"]) == sign).all()
    assert (efficacy["shorter-and-less-default"] > 0).all()


def test_efficacy_is_100_where_only_the_arm_has_no_tb_and_missing_where_the_comparator_has_none() -> None:
    assert expected(set={"transmission_rate": 30})["less-default", "efficacy_pct"] == 100
    found = expected(set={"transmission_rate": 25})
    assert found["baseline", "proportion_susceptible"] == pytest.approx(1)
    assert found.xs("efficacy_pct", level="outcome").isna().tolist() == [True] * 3


@pytest.mark.parametrize(("variant", "people", "sign"), [("model-2", 300, 1), ("model-3", 1_000, -1)])
def test_people_show_the_benefit_and_the_harm(variant: str, people: int, sign: int) -> None:
    options: Any = {"variant": variant, "set": {"transmission_rate": 250}, "arms": ["shorter"]}
    results = study.run(point=True, draws=8, people=people, seed=1, threads=1, **options)
    row = results.summary.set_index(["arm", "outcome"]).loc["shorter", "efficacy_pct"]
    assert sign * row["mean"] > 4 * row["mc_error"]
    assert abs(row["mean"] - expected(**options)["shorter", "efficacy_pct"]) < 4 * row["mc_error"]


@pytest.mark.parametrize("name", ["treatment_duration", "short_treatment_duration", "mortality_rate"])
def test_values_that_must_be_positive_are_refused_at_zero(name: str) -> None:
    with pytest.raises(InputError, match=name):
        expected(set={name: 0})
