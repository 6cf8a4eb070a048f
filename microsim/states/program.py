"""What changes while a model runs, as a list of instructions that kernels interpret.

A kernel keeps one row of values for each age cell: the time, the population's sums, the constants of the draw, and
then each instruction's result.
"""

from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from microsim.arrays import Array, Columns, int_table
from microsim.compiling import inlined, kernel
from microsim.errors import ModelError
from microsim.expressions.algebra import CLOCK
from microsim.expressions.evaluation import ROUNDING, Cells, Evaluator, Guard, Guards, Slots
from microsim.expressions.symbols import DYNAMIC, OPERATIONS, POPULATION, Expr, Quantity, node, varies, walk
from microsim.expressions.timing import as_written

_CODES = {name: code for code, name in enumerate(OPERATIONS)}
(
    _ADD,
    _SUBTRACT,
    _MULTIPLY,
    _DIVIDE,
    _POWER,
    _MINIMUM,
    _MAXIMUM,
    _LESS,
    _LESS_EQUAL,
    _EQUAL,
    _EXP,
    _EXPM1,
    _LOG,
    _WHERE,
) = range(14)


class Code(NamedTuple):
    instructions: Array  # operation, three arguments, result
    independent: int  # how many of them come before any that reads the population
    guards: Array  # slot, low, high
    instant_guards: int  # how many of them, from the first, hold at the very instant of a switch too


class Program:
    def __init__(
        self,
        values: Iterable[Quantity],
        sums: Sequence[str],
        guards: Iterable[Guard],
        cells: Cells,
        at_instants: Collection[Quantity] = (),
    ) -> None:
        """`at_instants` are the guarded values that triggers and applied trees read. A rate has no value there."""
        guards = list(guards)
        self.guards = [guard for guard in guards if varies(guard.value) & DYNAMIC]
        self.guards.sort(key=lambda guard: guard.value not in at_instants)
        self._rewritten: dict[Expr, Quantity] = {}
        values = [as_written(each, self._rewritten) for each in (1.0, *values, *(guard.value for guard in self.guards))]
        steps = [each for each in _changing(values) if each.args]
        steps.sort(key=lambda each: bool(each.varies & POPULATION))
        inputs = [*values, *(arg for each in steps for arg in each.args)]
        constants = list(dict.fromkeys(value for value in inputs if not varies(value) & DYNAMIC))
        self._slots = Slots(CLOCK, *(node("sum", (), name) for name in sums), *constants, *steps)
        self.first, self.width, self.cells = 1 + len(sums), len(self._slots), cells
        rows = [(_CODES[each.op], *map(self._slots, (each.args * 3)[:3]), self._slots(each)) for each in steps]
        limits = np.array([(self.slot(guard.value), guard.low, guard.high) for guard in self.guards], float)
        independent = sum(not each.varies & POPULATION for each in steps)
        instant_guards = sum(guard.value in at_instants for guard in self.guards)
        self.code = Code(int_table(rows, 5).astype(np.uint32), independent, limits.reshape(-1, 3), instant_guards)
        self._constants = Evaluator(constants, cells)
        self._checked = Guards.of((guard for guard in guards if not varies(guard.value) & DYNAMIC), cells)

    def slot(self, value: Quantity) -> int:
        """Where in a row one of the program's values lies."""
        return self._slots(self._rewritten.get(value, value) if isinstance(value, Expr) else value)

    def rows(self, columns: Columns, draws: Array) -> Array:
        """The rows of values by draw and cell, with their constants filled in."""
        self._checked.check(columns, draws)
        rows = np.zeros((self.width, len(draws), self.cells.count))
        for slot, value in enumerate(self._constants(columns), self.first):
            rows[slot] = value
        return np.ascontiguousarray(rows.transpose(1, 2, 0))

    def error(self, failure: Array, draw: int) -> ModelError:
        """The error for what `broken` reported."""
        return self.guards[int(failure[0]) - 1].error(failure[1], f" at time {failure[2]:.6g} in draw {draw}")


def _changing(values: Sequence[Quantity]) -> list[Expr]:
    return [each for each in walk(value for value in values if varies(value) & DYNAMIC) if each.varies & DYNAMIC]


@kernel
def interpret(instructions: Array, row: Array) -> None:
    for at in range(len(instructions)):
        code, a, b = instructions[at, 0], row[instructions[at, 1]], row[instructions[at, 2]]
        if code == _MULTIPLY:
            result = a * b
        elif code == _ADD:
            result = a + b
        elif code == _SUBTRACT:
            result = a - b
        elif code == _DIVIDE:
            result = a / b if b != 0 else np.nan
        elif code == _MINIMUM:
            result = b if b < a or b != b else a
        elif code == _MAXIMUM:
            result = b if b > a or b != b else a
        elif code == _WHERE:
            result = b if a != 0 else row[instructions[at, 3]]
        elif code == _LESS:
            result = 1.0 * (a < b)
        elif code == _LESS_EQUAL:
            result = 1.0 * (a <= b)
        elif code == _EQUAL:
            result = 1.0 * (a == b)
        elif code == _EXP:
            result = np.exp(a)
        elif code == _EXPM1:
            result = np.expm1(a)
        elif code == _LOG:
            result = np.log(a)
        elif code == _POWER:
            result = a**b
        else:
            result = a
        row[instructions[at, 4]] = result


@inlined
def broken(guards: Array, row: Array, failure: Any) -> bool:
    """Whether a changing value has left its range. If so, `failure` gets the guard's number, the value and the time."""
    for index in range(len(guards)):
        value = row[np.int64(guards[index, 0])]
        if not (guards[index, 1] - ROUNDING <= value <= guards[index, 2] + ROUNDING and abs(value) < np.inf):
            failure[0], failure[1], failure[2] = index + 1, value, row[0]
            return True
    return False
