import numpy as np
import pytest

from microsim.results.statistics import percentiles, summarise

VALUES = np.random.default_rng(0).normal(size=101)


def test_plain_summaries_are_numpys():
    wanted = (VALUES.mean(), *np.percentile(VALUES, [50, 2.5, 97.5]), VALUES.std(ddof=1) / np.sqrt(101), 101)
    assert summarise(VALUES) == pytest.approx(wanted)
    assert summarise(VALUES, np.full(101, 0.3), np.arange(101)) == pytest.approx(wanted)


def test_missing_draws_are_left_out_and_counted():
    assert summarise(np.array([1.0, np.nan, 3.0]))[::5] == (2.0, 2)
    assert np.isnan(summarise(np.array([np.nan]))[:5]).all() and np.isnan(summarise(np.array([1.0]))[4])


def test_a_percentile_that_touches_an_infinite_draw_is_infinite():
    assert percentiles(np.array([1.0, 2.0, np.inf]), np.array([0.25, 0.5, 0.51, 1])).tolist() == [
        1.5,
        2,
        np.inf,
        np.inf,
    ]
    assert summarise(np.array([1.0, np.inf]))[0] == np.inf


def test_copies_within_a_cluster_add_no_precision():
    assert summarise(VALUES.repeat(10), None, np.arange(101).repeat(10))[4] == pytest.approx(summarise(VALUES)[4])
