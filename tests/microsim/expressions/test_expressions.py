import pickle

import numpy as np
import pytest

from microsim import ModelError, exp, interpolate, maximum, minimum, ratio, steps, where
from microsim.expressions.algebra import CLOCK, extremes
from microsim.expressions.cells import Cells
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.symbols import OPERATIONS, QUANTILES, apply, node
from microsim.expressions.timing import switches
from microsim.states.program import Program, interpret

X, AGE, SUM = node("parameter", (), "x"), node("number", (), "age"), node("sum", (), "sum")


def test_equal_expressions_are_one_object_even_after_pickling():
    assert pickle.loads(pickle.dumps(exp(X * 2) + 1)) is exp(X * 2) + 1


def test_functions_take_numbers_arrays_and_symbols_alike():
    def formula(x):
        return where(x > 0.5, minimum(x, 0.8), maximum(exp(-x), 0.7)) + ratio(1, x, -1) + interpolate(x, [0, 1], [2, 4])

    xs = np.array([0.0, 0.2, 0.6, 0.9, 1.5])
    by_hand = [1 - 1 + 2, np.exp(-0.2) + 5 + 2.4, 0.6 + 1 / 0.6 + 3.2, 0.8 + 1 / 0.9 + 3.8, 0.8 + 1 / 1.5 + 4]
    assert formula(xs) == pytest.approx(by_hand)
    assert [formula(x) for x in xs.tolist()] == pytest.approx(by_hand)
    assert Evaluator([formula(X)])({"x": xs})[0].ravel() == pytest.approx(by_hand)


@pytest.mark.parametrize("op", [name for name in OPERATIONS if name not in ("curve", *QUANTILES)])
def test_the_kernels_interpreter_agrees_with_numpy(op):
    value = apply(op, *{"exp": [CLOCK], "expm1": [CLOCK], "log": [CLOCK], "where": [CLOCK, X, 7.0]}.get(op, [X, CLOCK]))
    program = Program([value], (), (), Cells())
    for time in (0.0, 0.5, 2.0, np.nan):
        columns = {"x": np.array([0.5])}
        row = program.rows(columns, np.zeros(1))[0, 0]
        row[0] = time
        interpret(program.code.instructions, row)
        wanted = Evaluator([value])(columns, {CLOCK: time})[0].item()
        assert row[program.slot(value)] == pytest.approx(wanted, nan_ok=True)


def test_comparisons_with_a_number_put_the_limit_on_the_right_side():
    values = [AGE < 5, AGE <= 5, AGE > 5, AGE >= 5, steps(AGE + 0.5, [5.5], [10, 20])]
    cells = Cells(values)
    table = Evaluator(values, cells).table({}, 1)[0][cells.locate({"age": np.array([4.9, 5.0, 5.1])}, 3)]
    assert table.T.tolist() == [[1, 0, 0], [1, 1, 0], [0, 0, 1], [0, 1, 1], [10, 20, 20]]


def test_switches_are_found_through_straight_lines():
    rate = where((CLOCK >= 3) & (CLOCK < 3.1), 2, 1) * maximum(0, 1 - (CLOCK - 10) / 4)
    assert sorted(switches([rate])) == pytest.approx([3, 3.1, 14])
    with pytest.raises(ModelError, match="cannot tell when"):
        switches([where(exp(CLOCK) > 2, 1, 0)])


def test_extremes_hold_for_every_value_of_a_sum():
    value = 3 * SUM / (1 + SUM) + exp(-SUM) * (1 - SUM) + where(SUM > 0.5, SUM**2, 0.1)
    found = Evaluator([value])({}, {SUM: np.linspace(0, 2, 201)})[0]
    low, high = extremes(value, {"sum": 2.0})
    assert low <= found.min() and found.max() <= high < 20
