"""The examples that have an exact ODE give the answers of formulas and of heemod."""

import math
from pathlib import Path

import pytest
from scipy.integrate import quad

from microsim import load_study
from tests.microsim.states.ode_checks import means


def example(name):
    return load_study(Path(__file__).parents[3] / "docs" / "examples" / f"{name}.py")


@pytest.mark.parametrize(("age", "slope"), [(60, 0.09), (71.5, 0.08)])
def test_gompertz(age, slope):
    def dead(years):
        return -math.expm1(-5e-5 / slope * math.exp(slope * age) * math.expm1(slope * years))

    found = means(example("gompertz"), set={"start_age": age, "slope": slope})
    assert found == pytest.approx({"deaths": dead(20), "years_lost": quad(dead, 0, 20)[0]}, rel=1e-6)


def test_hiv_cycles():
    study = example("hiv_cycles")
    assert means(study)["icer"] == pytest.approx(6275.956, abs=5e-4)
    assert study.run(engine="expected", draws=50).draws["value"].notna().all()


@pytest.mark.parametrize(("old_age", "rate"), [(50, 0.02), (64.5, 0.1)])
def test_steady_ages(old_age, rate):
    def years(further):
        """Those that a newborn can expect before and after old age, under a further hazard."""
        young = 0.005 + further
        return -math.expm1(-young * old_age) / young, math.exp(-young * old_age) / (0.05 + further)

    found = means(example("steady_ages"), set={"old_age": old_age, "infection_rate": rate})
    life = sum(years(0))
    assert found == pytest.approx({"old": years(0)[1] / life, "infected": 1 - sum(years(rate)) / life}, rel=1e-5)
