"""The clinic calculator, against its printed table, sums by hand and the properties of its pairing."""

from functools import cache
from typing import Any

import pandas as pd
import pytest

from cohorts.ultra_calculator import study
from microsim import InputError, Results, Uniform, reproduce
from tests.cohorts.summaries import means


def expected(**options: Any) -> pd.Series:
    return means(study.run(engine="expected", point=True, threads=1, **options))


@cache
def replicates() -> Results:
    return study.run(point=True, draws=100, people=50_000, seed=3, threads=1)


def test_the_printed_table_is_reproduced_but_for_its_known_gaps() -> None:
    table = reproduce(study, threads=1)
    rows = table[table["note"] == ""]
    fitted = rows["outcome"].str.contains("resistance_result")
    assert len(rows) == 63
    assert (rows.loc[~fitted, "verdict"] == "reproduced").all()
    assert ((rows["ours"] - rows["published"].astype(float)).abs() < 0.1).all()


def test_conditional_trace_discards_a_trace_after_previous_tb() -> None:
    found = expected(population=pd.DataFrame({"tb": [1, 1], "hiv": [1, 1], "previous_tb": [0, 1]}))
    positive = (0.896 + 0.843) / 2
    treated = positive + (1 - positive) * 0.017
    assert found["ultra-conditional-trace", "true_positives"] == pytest.approx(1000 * positive)
    assert found["ultra-conditional-trace", "tb_deaths"] == pytest.approx(70 * treated + 300 * (1 - treated))
    assert found["ultra-repeat-trace", "repeat_tests"] == pytest.approx(896 - 843)


def test_people_agree_with_the_expectation() -> None:
    summary = replicates().summary.set_index(["arm", "outcome"])
    counts = summary.drop("unnecessary_treatments_per_death_averted", level="outcome")
    assert ((counts["mean"] - expected()[counts.index]).abs() <= 4.5 * counts["mc_error"]).all()


def test_shared_numbers_order_the_arms_in_every_draw() -> None:
    assert (replicates().outcome("tb_deaths_averted") >= 0).all(axis=None)
    for name in ("true_positives", "false_positives"):
        positives = replicates().outcome(name)
        for arm in ("ultra-conditional-trace", "ultra-repeat-trace"):
            assert positives[arm].between(positives["ultra-no-trace"], positives["ultra"]).all()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("no_trace_sensitivity_hiv_negative", 0.95),
        ("trace_sensitivity_hiv_positive", 0.85),
        ("repeat_trace_false_positive_no_history", 0.01),
        ("repeat_trace_false_positive_history", Uniform(0.03, 0.09)),
    ],
)
def test_readings_out_of_order_are_refused_by_name(name: str, value: object) -> None:
    with pytest.raises(InputError, match=name):
        study.run(set={name: value}, engine="expected", draws=20, threads=1)
