"""With people, the examples of histories give the answers of their formulas, or of their exact ODE."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from tests.microsim.states import formulas
from tests.microsim.states.checks import exact, simulated
from tests.microsim.states.test_ode_examples import example


def test_fixed_course():
    names = ["on_treatment_at_1", "completed_by_1", "relapsed_by_3"]
    simulated(example("fixed_course"), dict(zip(names, formulas.fixed_course())))


@pytest.mark.parametrize(
    ("options", "cumulative_hazard", "reinfection"),
    [
        ({"set": {"reinfection_rate": 0.3}}, formulas.stepped_hazard, 0.3),
        ({"variant": "weibull"}, lambda years: 0.1 * years**0.3, 0),
    ],
)
def test_since_infection(options, cumulative_hazard, reinfection):
    wanted = {f"ill_by_{years}": formulas.ill_by(years, cumulative_hazard, reinfection) for years in (3, 10)}
    simulated(example("since_infection"), wanted, people=30_000, **options)


def test_frailty():
    simulated(example("frailty"), dict(zip(["ever_ill", "ill_twice"], stats.nbinom(0.5, 0.5).sf([0, 1]))))


@pytest.mark.parametrize(
    ("arm", "protection"), [("fixed", lambda s: 0.5 * (s < 10)), ("fading", lambda s: 0.5 * np.exp(-s / 10))]
)
def test_vaccine(arm, protection):
    simulated(example("vaccine"), {"cases_averted": formulas.averted_by_vaccine(protection)}, arms=["none", arm])


def test_hip():
    simulated(example("hip"), dict(zip(["qalys", "revision_cost"], formulas.hip(0))), arms=["standard"])


def test_births_and_arrivals():
    simulated(example("birth_death"), {"alive": 100 * np.exp(-0.5)}, people=1_000)
    simulated(example("birth_death"), {"alive": -10 * np.expm1(-5)}, variant="arrivals")


def test_many_conditions():
    well = expm(10 * np.array([[-0.105, 0.1], [0.3, -0.315]]))[0].sum()
    wanted = {"with_first_condition": 1 - well, "with_no_condition": well**12}
    simulated(example("many_conditions"), wanted, people=4_000)


@pytest.mark.parametrize("name", ["gompertz", "steady_ages", "hiv_cycles"])
def test_people_agree_with_an_exact_ode(name):
    wanted = exact(example(name)).summary.groupby("outcome")["mean"].last().drop("icer", errors="ignore")
    simulated(example(name), wanted.to_dict(), people=4_000)
