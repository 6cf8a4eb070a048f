import math

import pytest

from microsim import Advance, Event, Start, StateModel, Study


def test_a_discount_runs_from_the_start_of_the_observed_period():
    study = Study(
        StateModel([Event("visit", 2, {"visits": 1})], tallies=["visits"]),
        attributes={"anyone": bool},
        stages=[Start(10), Advance(15)],
        outcomes={"worth": lambda arm, p: arm.count("visits", discount=0.1)},
        per=1,
    )
    worth = study.run(engine="expected", point=True).summary["mean"].item()
    assert worth == pytest.approx(2 * (1 - math.exp(-0.5)) / 0.1)
