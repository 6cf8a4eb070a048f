"""Random models, held to each other in three ways: the ODE, people, and a plain simulation that shares no code.

`RANDOM_MODELS` sets how many there are, and `make random-models` runs many under numba's bounds checks.
"""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from microsim import Trigger
from tests.microsim.states.plain_simulation import Simulation
from tests.microsim.states.random_models import RandomModel

SEEDS = range(int(os.environ.get("RANDOM_MODELS", "6")))
PEOPLE, REPLICATES = 4_000, 60
PLAIN_PEOPLE, PLAIN_REPLICATES = 400, 8
ERRORS = 5
"""The standard errors allowed. Of the 20,000 comparisons in a long batch, none should stray so far by chance."""


def with_direct(model):
    """A replay needs the comparator's stages, which the twin does not have."""
    if not model.reads_direct:
        return model.study
    direct = {
        "direct_cases": lambda arm, p: arm.direct.count("cases"),
        "direct_cost": lambda arm, p: arm.direct.count("cost"),
        "direct_years": lambda arm, p: arm.direct.person_years("ill"),
    }
    return model.study.extend(outcomes=direct)


def means(results):
    return results.summary.query("arm == 'new'").set_index("outcome")


@pytest.mark.parametrize("seed", SEEDS)
def test_the_ode_people_and_a_plain_simulation_agree(seed):
    model = RandomModel(seed)
    study = with_direct(model)
    solved = study.run(engine="expected", point=True, arms=["new"], threads=1)
    exact = means(solved)["mean"]
    assert exact["moves"] + exact["deaths"] > 0.1, "too little happens to tell anything"
    ode_error = (2e-3 if any("may be off" in note for note in solved.notes) else 2e-4) * exact.abs()

    size = {} if model.earlier == "none" and not callable(study.people) else {"people": PEOPLE}
    people = means(study.run(point=True, draws=REPLICATES, arms=["new"], threads=1, **size))
    finite_size = 4 * model.interacts * exact.abs() + 5 / REPLICATES  # per person: chains die out, and rare events
    assert_close(people["mean"], exact, ERRORS * people["mc_error"] + ode_error + finite_size / PEOPLE)

    values = [{**model.points, "leaflets": 0, **study.arms[arm]} for arm in ("usual", "new")]
    runs = [Simulation(study, model, values, PLAIN_PEOPLE, f"{seed} {k}") for k in range(PLAIN_REPLICATES)]
    plain = pd.DataFrame([each.run(model.reads_direct) for each in runs])
    expected_error = people["mc_error"] * np.sqrt(PEOPLE * REPLICATES / (PLAIN_PEOPLE * PLAIN_REPLICATES))
    error = np.maximum(plain.sem(), expected_error).clip(lower=np.sqrt(exact.abs().clip(upper=0.1) / 3_200))
    assert_close(plain.mean(), exact, ERRORS * error + finite_size / PLAIN_PEOPLE)


def assert_close(found, wanted, allowed):
    table = pd.DataFrame({"found": found, "wanted": wanted, "allowed": allowed})
    wrong = table[~((table["found"] - table["wanted"]).abs() <= table["allowed"])]
    assert wrong.empty, f"\n{wrong}"


@pytest.mark.parametrize("seed", SEEDS)
def test_a_draw_gives_what_its_values_give_when_fixed(seed):
    study = RandomModel(seed).study
    drawn = study.run(engine="expected", draws=3, arms=["new"], seed=seed, threads=1)
    values = drawn.parameters.loc[2, ["scale", "launch", "shape"]].to_dict()
    fixed = means(study.run(engine="expected", point=True, arms=["new"], set=values, threads=1))["mean"]
    last = drawn.draws.query("arm == 'new' and draw == 2").set_index("outcome")["value"]
    assert_close(last, fixed, 2e-3 * fixed.abs() + 1e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_arms_are_paired(seed):
    model = RandomModel(seed)
    study, options = model.study, {"point": True, "tallies": ["moves", "deaths", "cases", "offers", "cost"]}
    if callable(study.people) or model.earlier != "none":
        options["people"] = 600
    events = study.list_people(**options)
    assert len(events) > 100
    assert events["in[twin]"].equals(events["in[usual]"]), "a round that changes nobody changed someone's history"
    if not model.interacts and model.births != "replace":  # A replacement's slot is freed when its holder dies.
        assert not events.query("not target")["differs"].any(), "the intervention changed someone it did not reach"

    declared = study.model.events
    shuffled = [e for e in declared[::-1] if not isinstance(e, Trigger)] + [
        e for e in declared if isinstance(e, Trigger)
    ]
    again = study.extend(model=replace(study.model, events=shuffled)).list_people(**options)
    pd.testing.assert_frame_equal(again, events, check_exact=False, atol=1e-6)
