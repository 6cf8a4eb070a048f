"""Draws that are missing or have no weight leave the others' weights and clusters as they were."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from microsim import InputError, Pathway, Study, Uniform, Weigh, interpolate, where
from microsim.results.statistics import percentiles, summarise


def run(outcome, stages=(), **options):
    study = Study(
        Pathway(lambda person, p, chance: {"visits": 1}),
        parameters={"x": Uniform(0, 10), "y": Uniform(0, 1)},
        outcomes={"value": lambda arm, p: outcome(p)},
        stages=stages,
    )
    return study.run(engine="expected", **options)


def summary(results):
    return results.summary.set_index("outcome").loc["value"]


def test_a_weighted_mean_leaves_out_a_missing_draw_and_its_weight():
    draws = pd.DataFrame({"x": [1, 0, 2, 4], "weight": [1, 5, 1, 2]})
    found = summary(run(lambda p: 4 / p.x, draws_from=draws))
    assert [found["mean"], found["draws_used"]] == pytest.approx([(4 + 2 + 2 * 1) / 4, 3])


def test_weights_that_differ_only_among_equal_values_shift_nothing():
    draws = pd.DataFrame({"x": [0, 0, 1, 1], "y": [0.1, 0.3, 0.2, 0.4], "weight": [9, 1, 9, 1]})
    shifts = run(lambda p: p.x + p.y, draws_from=draws).posterior().set_index("parameter")["shift"]
    assert dict(shifts) == pytest.approx({"x": 0, "y": 0.9 - 0.5})


@pytest.mark.parametrize("column", ["x", "weight"])
def test_a_folder_is_not_resumed_with_other_given_draws(column, tmp_path):
    draws = pd.DataFrame({"x": [1, 2, 3], "weight": [1, 2, 3]})
    run(lambda p: p.x, draws_from=draws, out=tmp_path)
    with pytest.raises(InputError, match="different run"):
        run(lambda p: p.x, draws_from=draws.assign(**{column: [3, 2, 1]}), out=tmp_path)


def test_an_outcome_is_missing_in_the_draws_in_which_its_knots_cross():
    results = run(lambda p: interpolate(6, [p.x, 8], [0, 1]), draws_from=pd.DataFrame({"x": [0, 9, 4]}))
    assert list(results.outcome("value")["baseline"]) == pytest.approx([0.75, np.nan, 0.5], nan_ok=True)


def test_a_draw_without_weight_is_not_used():
    assert summarise(np.array([1.0, 99.0, 3.0]), np.array([1.0, 0.0, 1.0])) == summarise(np.array([1.0, 3.0]))


def test_a_weighted_draw_stands_at_the_middle_of_its_weight():
    """The middles are at 0.5, 2 and 5.5, so the second draw is 30% of the way from the first to the last."""
    found = percentiles(np.array([30.0, 10.0, 20.0]), np.array([0.15, 0.3, 0.65]), np.array([5.0, 1.0, 2.0]))
    assert found == pytest.approx([15, 20, 25])


def test_the_error_counts_the_clusters_that_are_left_when_the_first_is_missing():
    values = np.array([np.nan, 1.0, 2.0, 6.0])
    assert summarise(values.repeat(2), None, np.arange(4).repeat(2))[4] == pytest.approx(stats.sem(values[1:]))


def test_a_figure_that_never_varies_has_its_own_value_and_no_error():
    found = summary(run(lambda p: 0.1, draws=3))  # The mean of three, by adding them, is not 0.1.
    assert [found["mean"], found["mc_error"]] == [0.1, 0]


def test_correlations_leave_out_draws_whose_weight_rounds_to_zero():
    weigh = Weigh(lambda now, p: where(p.x < 5, 0, -1e4))
    table = run(lambda p: p.x + p.y, [weigh], draws=40).sensitivity("value")
    assert set(table["draws_used"]) == {20}


@pytest.mark.parametrize(
    ("outcome", "rows"),
    [(lambda p: 1, 0), (lambda p: p.x / (p.x < 6), 0), (lambda p: p.x / (p.x < 7), 2)],
    ids=["constant", "in six draws", "in seven"],
)
def test_correlations_need_an_outcome_that_varies_in_five_more_draws_than_there_are_parameters(outcome, rows):
    assert len(run(outcome, draws=10).sensitivity("value")) == rows
