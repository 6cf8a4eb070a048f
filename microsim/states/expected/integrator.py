"""Integrating a batch of draws, each with its own steps: the Dormand-Prince 5(4) pair, restarted at every stop."""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined, kernel
from microsim.expressions.timing import INSTANT, SAME_INSTANT
from microsim.states.expected.equations import (
    OdeWorkspace,
    add_terms,
    arrange,
    derivative,
    evaluate,
    fold_constants,
    gather,
)
from microsim.states.expected.system import OdeTerms
from microsim.states.measurements import SAME_TIME
from microsim.states.program import broken

RELATIVE_ERROR, ABSOLUTE_ERROR = 1e-6, 1e-12
MAX_STEPS = 1_000_000
STALLED = -1

# Dormand and Prince, J Comput Appl Math 1980;6:19. The last row gives the error.
_NODES = np.array([1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_WEIGHTS = np.array(
    [
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
        [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
    ]
)
_MEAN = _WEIGHTS[5, 1:6] @ _WEIGHTS[:5]
"""The weights that give a step's mean state, as the method itself would integrate it."""


@kernel
def integrate(
    tables: OdeTerms,
    work: OdeWorkspace,
    rows: Array,
    states: Array,
    born: Array,
    stops: Array,
    measured: Array,
    before: Array,
    at: Array,
    levels: Array,
    failure: Array,
) -> int:
    """Take each draw's state through its stops, the first of which is its start. Gives a draw that fails, or -1.

    `before` gets the outputs' totals before each stop, and then their final totals. At the stops that are `measured`,
    `at` gets their derivatives just before, and `levels`, unless it is empty, their derivatives at that very instant.
    """
    for draw in range(len(states)):
        y, values = states[draw], rows[draw]
        fold_constants(tables, work, values)
        start = time = stops[draw, 0]
        lasts = stops[draw, -1] > start + SAME_TIME
        _pulse(tables, work, values, y, born, start if tables.just_after or not lasts else start + INSTANT, failure)
        step, has_derivative = 0.05, False
        for index in range(stops.shape[1]):
            if stops[draw, index] > time + SAME_TIME and not failure[0]:
                latest = stops[draw, index - 1]  # of the stops that count as this one
                if time > start and tables.repeats and tables.just_after:
                    _pulse(tables, work, values, y, born, latest, failure)
                if tables.repeats and (time > start or tables.just_after or latest > start):
                    _pulse(tables, work, values, y, born, latest + INSTANT, failure)
                _look(tables, work, values, y, born, latest + INSTANT)
                step = _segment(tables, work, values, y, time, stops[draw, index], step, failure)
                time, has_derivative = stops[draw, index], True
                gather(tables, work, values, work.stages[8], y)
            if failure[0]:
                return draw
            if time > start:
                _total(y, len(born), before[draw, index])
            if measured[draw, index]:
                if not has_derivative:
                    _look(tables, work, values, y, born, time - INSTANT if time > start else time + INSTANT)
                _rates(tables, work, values, y, at[draw, index])
                has_derivative = len(levels) == 0
                if len(levels):
                    _look(tables, work, values, y, born, time)
                    _rates(tables, work, values, y, levels[draw, index])
        _total(y, len(born), before[draw, -1])
    return -1


@kernel
def read_instant(
    tables: OdeTerms, work: OdeWorkspace, rows: Array, states: Array, born: Array, times: Array, at: Array
) -> None:
    """The outputs' derivatives at each draw's time."""
    for draw in range(len(states)):
        fold_constants(tables, work, rows[draw])
        _look(tables, work, rows[draw], states[draw], born, times[draw])
        _rates(tables, work, rows[draw], states[draw], at[draw])


@inlined
def _rates(tables: OdeTerms, work: OdeWorkspace, rows: Array, y: Array, totals: Array) -> None:
    first = (tables.unborn + 1) * len(work.cells)
    _copy(work.stages[0, first:], work.stages[1, first:])
    gather(tables, work, rows, y, work.stages[1])
    _total(work.stages[1], len(work.cells), totals)


@inlined
def _total(y: Array, cohorts: int, totals: Array) -> None:
    """The outputs are the last rows."""
    first = len(y) - len(totals) * cohorts
    for output in range(len(totals)):
        for share in y[first + output * cohorts : first + (output + 1) * cohorts]:
            totals[output] += share


@kernel
def _look(tables: OdeTerms, work: OdeWorkspace, rows: Array, y: Array, born: Array, time: float) -> None:
    """Find each cohort's age cell at a time, and put the derivative there in the first stage."""
    for cohort in range(len(born)):
        cell, age = 0, time - born[cohort]
        while cell < len(tables.age_limits) and age >= tables.age_limits[cell]:
            cell += 1
        work.cells[cohort] = cell if age >= -SAME_INSTANT else -1
    arrange(tables, work, y)
    derivative(tables, work, rows, time, y, work.stages[0])


@kernel
def _pulse(
    tables: OdeTerms, work: OdeWorkspace, rows: Array, y: Array, born: Array, time: float, failure: Array
) -> None:
    """What happens at an instant: births, triggers or an applied tree."""
    if not len(tables.pulses.entries) or failure[0]:
        return
    _look(tables, work, rows, y, born, time)
    for cell in range(len(rows)):
        if broken(tables.code.guards[: tables.code.instant_guards], rows[cell], failure):
            return
    change, cohorts = work.stages[1], len(born)
    change[:] = 0.0
    for cohort in range(cohorts):
        cell = work.cells[cohort]
        if cell >= 0:
            add_terms(tables.pulses.entries, work.pulses[cell], rows[cell], y[cohort:], change[cohort:], cohorts)
            if born[cohort] > -np.inf:
                y[tables.unborn * cohorts + cohort] = 0.0
    for at in range(len(y)):
        y[at] += change[at]


@inlined
def _segment(
    tables: OdeTerms, work: OdeWorkspace, rows: Array, y: Array, start: float, end: float, step: float, failure: Array
) -> float:
    """Advance `y` to `end`, leaving its derivative in the first stage. Gives the step to try next."""
    stages, time = work.stages, start
    stages[8, :] = 0.0
    for _ in range(MAX_STEPS):
        for cell in range(len(rows) if time == start else 0):
            if broken(tables.code.guards, rows[cell], failure):
                return step
        pieces = np.ceil((end - time) / step * 0.99)
        size = (end - time) / pieces
        for stage in range(6):
            _combine(work, _WEIGHTS[stage], stage, size, y, stages[7], False)
            moment = min(max(time + _NODES[stage] * size, start + INSTANT), end - INSTANT)
            evaluate(tables, work, rows, moment, stages[7], stages[stage + 1])
        error = _error(work, size, y)
        proposed = size * min(5.0, max(0.2, 0.9 * error**-0.2)) if error == error else size * 0.2
        if error <= 1 or size < 1e-9:
            for cell in range(len(rows)):
                if broken(tables.code.guards, rows[cell], failure):
                    return step
            if not error < 1e6:
                break
            _combine(work, _MEAN, 4, size, y, stages[8], True)
            for span in work.spans:
                _copy(stages[7, span[0] : span[1]], y[span[0] :])
                _copy(stages[6, span[0] : span[1]], stages[0, span[0] :])
            if pieces == 1:
                return max(step, proposed) if error < 0.5 else proposed
            time += size
        step = proposed
    failure[0], failure[2] = STALLED, time
    return step


@inlined
def _combine(work: OdeWorkspace, w: Array, last: int, size: float, y: Array, target: Array, integral: bool) -> None:
    """Weigh the stages up to `last` into a state. One pass with six weights, some 0, beats a pass for each."""
    a, b, c, d, e, f = size * w[0], size * w[1], size * w[2], size * w[3], size * w[4], size * w[5]
    for span in work.spans:
        now, result, stages = y[span[0] : span[1]], target[span[0] :], work.stages
        k1, k2, k3 = stages[0, span[0] :], stages[min(1, last), span[0] :], stages[min(2, last), span[0] :]
        k4, k5, k6 = stages[min(3, last), span[0] :], stages[min(4, last), span[0] :], stages[min(5, last), span[0] :]
        for at in range(len(now)):
            state = now[at] + (a * k1[at] + b * k2[at] + c * k3[at]) + (d * k4[at] + e * k5[at] + f * k6[at])
            result[at] = result[at] + size * state if integral else state


@inlined
def _error(work: OdeWorkspace, size: float, y: Array) -> float:
    """The worst row's error as a share of what is allowed, with the cohorts of a row taken together."""
    w, k, worst, single = _WEIGHTS[6], work.stages, 0.0, len(work.cells) == 1
    for row in range(work.controlled):
        error = scale = 0.0
        start, end = (row, row + 1) if single else (work.spans[row, 0], work.spans[row, 1])
        for at in range(np.uint64(start), np.uint64(end)):
            early = w[0] * k[0, at] + w[2] * k[2, at] + w[3] * k[3, at]
            error += abs(early + (w[4] * k[4, at] + w[5] * k[5, at] + w[6] * k[6, at]))
            scale += max(abs(y[at]), abs(k[7, at]))
        if error != error:
            return np.nan
        worst = max(worst, size * error / (ABSOLUTE_ERROR + RELATIVE_ERROR * scale))
    return worst


@inlined
def _copy(source: Array, target: Array) -> None:
    for at in range(len(source)):
        target[at] = source[at]
