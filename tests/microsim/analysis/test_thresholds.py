import numpy as np
import pytest

from microsim import Pathway, Study


@pytest.fixture(scope="module")
def analysis():
    """The new arm buys 4 units of health for 100."""
    study = Study(
        Pathway(lambda person, p, chance: {"cost": p.cost, "harm": p.harm}),
        parameters={"cost": 50, "harm": 10},
        arms={"old": {}, "new": {"cost": 150, "harm": 6}},
        economics=("cost", "harm"),
        per=1,
    )
    return study.run(engine="expected", point=True).cost_effectiveness()


def test_the_usual_thresholds_run_from_zero_to_twice_the_highest_ratio(analysis):
    assert analysis.acceptability().index.to_numpy() == pytest.approx(np.linspace(0, 50, 101))


def test_the_value_of_information_is_found_by_its_threshold(analysis):
    assert analysis.value_of_information([0, 40]).to_frame().to_dict() == {"evpi": {0: 0, 40: 0}}
