"""Random models with history have no exact ODE, so their people are held to the plain simulation, and to each other.

`RANDOM_MODELS` sets how many there are, and `make random-models` runs many under numba's bounds checks.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from microsim import After, Every, Trigger
from tests.microsim.states.plain_simulation import Simulation
from tests.microsim.states.random_clockwork import Clockwork
from tests.microsim.states.random_histories import RandomHistory
from tests.microsim.states.test_random_models import ERRORS, SEEDS, assert_close, with_direct

HALF_THE_SEEDS = SEEDS[: (len(SEEDS) + 1) // 2]
"""Models with luck take many people each."""
PEOPLE, REPLICATES, PLAIN_REPLICATES = RandomHistory.size, 48, 4
TALLIES = ["moves", "deaths", "cases", "offers", "cost"]


def arm_values(model, drawn=()):
    return [{**model.points, **dict(drawn), "leaflets": 0, **model.study.arms[arm]} for arm in ("usual", "new")]


def by_draw(results):
    return results.draws.query("arm == 'new'").pivot(index="draw", columns="outcome", values="value")


def size_of(study):
    return {"people": PEOPLE} if callable(study.people) else {}


@pytest.mark.parametrize("seed", HALF_THE_SEEDS)
def test_people_and_a_plain_simulation_agree(seed):
    """Both have as many people, so they have the same spread, and chains of infection die out as often."""
    model = RandomHistory(seed)
    study = with_direct(model)
    people = by_draw(study.run(point=True, draws=REPLICATES, arms=["new"], threads=1, **size_of(study)))
    assert (people["moves"] + people["deaths"]).mean() > 0.1, "too little happens to tell anything"
    runs = [Simulation(study, model, arm_values(model), PEOPLE, f"{seed} {k}") for k in range(PLAIN_REPLICATES)]
    plain = pd.DataFrame([each.run(model.reads_direct) for each in runs])
    error = people[plain.columns].std() * np.sqrt(1 / PLAIN_REPLICATES + 1 / REPLICATES)
    rare_events = 3 / (PEOPLE * PLAIN_REPLICATES)
    assert_close(plain.mean(), people[plain.columns].mean(), ERRORS * error + rare_events)


@pytest.mark.parametrize("seed", SEEDS)
def test_without_luck_people_and_a_plain_simulation_are_the_same(seed):
    """At the point values many instants tie. Drawn values are cut to six decimals, so that the plain times can tie."""
    model = Clockwork(seed)
    at_point = model.study.run(point=True, draws=2, arms=["new"], threads=1)
    drawn = model.study.run(draws=2, arms=["new"], seed=seed, threads=1)
    for results, values in (at_point, {}), (drawn, drawn.parameters.loc[1, ["scale", "launch", "shape"]]):
        rounded = {name: round(float(value), 6) for name, value in values.items()}
        plain = pd.Series(Simulation(model.study, model, arm_values(model, rounded), model.size, 0, 6).run(False))
        assert_close(by_draw(results).loc[1, plain.index], plain, 1e-4 * plain.abs() + 1e-5)


@pytest.mark.parametrize("seed", HALF_THE_SEEDS)
def test_arms_are_paired(seed):
    model = RandomHistory(seed)
    study, options = model.study, {"point": True, "tallies": TALLIES, **size_of(model.study)}
    events = study.list_people(**options)
    assert len(events) > 100
    assert events["in[twin]"].equals(events["in[usual]"]), "a round that changes nobody changed someone's history"
    if not model.interacts and model.births != "replace":  # A replacement's slot is freed when its holder dies.
        assert not events.query("not target")["differs"].any(), "the intervention changed someone it did not reach"

    ordered = [each for each in study.model.events if isinstance(each, Trigger) or isinstance(each.rate, After | Every)]
    shuffled = [each for each in study.model.events[::-1] if each not in ordered] + ordered
    again = study.extend(model=replace(study.model, events=shuffled)).list_people(**options)
    pd.testing.assert_frame_equal(again, events, check_exact=False, atol=1e-6)


@pytest.mark.parametrize("seed", SEEDS[::10])
def test_threads_change_nothing(seed):
    model = RandomHistory(seed)
    study = model.study.extend(people=model.anyone())
    one, two = (study.run(draws=130, arms=["new"], threads=threads, people=10).draws for threads in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
