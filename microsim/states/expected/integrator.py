"""Integrating a batch of draws, each with its own steps: the Dormand-Prince 5(4) pair, restarted at every stop."""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined, kernel
from microsim.states.expected.equations import Work, add_terms, derivative, fold_constants
from microsim.states.expected.system import Tables
from microsim.states.outputs import SAME_TIME
from microsim.states.program import INSTANT, broken

RELATIVE_ERROR, ABSOLUTE_ERROR = 1e-7, 1e-13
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


@kernel
def integrate(
    tables: Tables,
    work: Work,
    rows: Array,
    states: Array,
    born: Array,
    stops: Array,
    before: Array,
    at: Array,
    failure: Array,
) -> int:
    """Take each draw's state through its stops, the first of which is its start. Gives a draw that fails, or -1.

    `before` gets the outputs' totals before each stop, and then their final totals. `at` gets their derivatives.
    """
    for draw in range(len(states)):
        y, values = states[draw], rows[draw]
        fold_constants(tables, work, values)
        start = time = stops[draw, 0]
        step, settled = 0.05, True
        _enter(tables, work, values, y, born, time, True)
        for index in range(stops.shape[1]):
            if stops[draw, index] > time + SAME_TIME:
                if not settled:
                    _enter(tables, work, values, y, born, time, tables.repeats)
                step = _segment(tables, work, values, y, time, stops[draw, index], step, failure)
                if failure[0]:
                    return draw
                time, settled = stops[draw, index], False
            if time > start:
                _total(y, tables.unborn + 1, before[draw, index])
            _total(work.stages[0], tables.unborn + 1, at[draw, index])
        if broken(tables.code.guards, values[0], failure):
            return draw
        _total(y, tables.unborn + 1, before[draw, -1])
    return -1


@kernel
def read_instant(tables: Tables, work: Work, rows: Array, states: Array, born: Array, times: Array, at: Array) -> None:
    """The outputs' derivatives just before each draw's time."""
    for draw in range(len(states)):
        fold_constants(tables, work, rows[draw])
        _locate(tables, work, born, times[draw] + SAME_TIME)
        derivative(tables, work, rows[draw], times[draw] - INSTANT, states[draw], work.stages[0])
        _total(work.stages[0], tables.unborn + 1, at[draw])


@inlined
def _total(y: Array, first: int, totals: Array) -> None:
    for cohort in range(len(y)):
        for output in range(len(totals)):
            totals[output] += y[cohort, first + output]


@inlined
def _locate(tables: Tables, work: Work, born: Array, time: float) -> None:
    for cohort in range(len(born)):
        cell = 0
        while cell < len(tables.age_edges) and time - born[cohort] >= tables.age_edges[cell]:
            cell += 1
        work.cells[cohort] = cell if time >= born[cohort] else -1


@kernel
def _enter(tables: Tables, work: Work, rows: Array, y: Array, born: Array, time: float, pulse: bool) -> None:
    """Begin a segment: birthdays, births and triggers, and then the first derivative."""
    _locate(tables, work, born, time + 2 * SAME_TIME)
    slope, change = work.stages[0], work.stages[1, 0]
    derivative(tables, work, rows, time + INSTANT, y, slope)
    if pulse and len(tables.pulses.entries):
        for cohort in range(len(y)):
            cell = work.cells[cohort]
            if cell >= 0:
                change[:] = 0.0
                add_terms(tables.pulses.entries, work.pulses[cell], rows[cell], y[cohort], change)
                for row in range(len(change)):
                    y[cohort, row] += change[row]
                if born[cohort] > -np.inf:
                    y[cohort, tables.unborn] = 0.0
        derivative(tables, work, rows, time + INSTANT, y, slope)


@inlined
def _segment(
    tables: Tables, work: Work, rows: Array, y: Array, start: float, end: float, step: float, failure: Array
) -> float:
    """Advance `y` to `end`, leaving its derivative in the first stage. Gives the step to try next."""
    stages, time = work.stages, start
    for _ in range(MAX_STEPS):
        for cell in range(len(rows) if time == start else 0):
            if broken(tables.code.guards, rows[cell], failure):
                return step
        pieces = np.ceil((end - time) / step * 0.99)
        size = (end - time) / pieces
        for stage in range(6):
            _combine(stages, stage, size, y, stages[7])
            moment = min(max(time + _NODES[stage] * size, start + INSTANT), end - INSTANT)
            derivative(tables, work, rows, moment, stages[7], stages[stage + 1])
        error = _error(stages, size, y)
        proposed = size * min(5.0, max(0.2, 0.9 * error**-0.2)) if error == error else size * 0.2
        if error <= 1 or size < 1e-9:
            for cell in range(len(rows)):
                if broken(tables.code.guards, rows[cell], failure):
                    return step
            if not error < 1e6:
                break
            _copy(stages[7], y)
            _copy(stages[6], stages[0])
            if pieces == 1:
                return max(step, proposed) if error < 0.5 else proposed
            time += size
        step = proposed
    failure[0], failure[2] = STALLED, time
    return step


@inlined
def _combine(stages: Array, stage: int, size: float, y: Array, trial: Array) -> None:
    """One pass with all six weights, some of them 0, is faster than a pass for each."""
    w = _WEIGHTS[stage]
    a, b, c, d, e, f = size * w[0], size * w[1], size * w[2], size * w[3], size * w[4], size * w[5]
    for cohort in range(len(y)):
        now, result = y[cohort], trial[cohort]
        k1, k2, k3, k4, k5, k6 = (
            stages[0, cohort],
            stages[min(1, stage), cohort],
            stages[min(2, stage), cohort],
            stages[min(3, stage), cohort],
            stages[min(4, stage), cohort],
            stages[min(5, stage), cohort],
        )
        for row in range(len(now)):
            result[row] = now[row] + a * k1[row] + b * k2[row] + c * k3[row] + d * k4[row] + e * k5[row] + f * k6[row]


@inlined
def _error(stages: Array, size: float, y: Array) -> float:
    """The worst row's error as a share of what is allowed, with the cohorts of a row taken together."""
    w, worst = _WEIGHTS[6], 0.0
    for row in range(y.shape[1]):
        error = scale = 0.0
        for cohort in range(len(y)):
            slope = 0.0
            for stage in range(7):
                slope += w[stage] * stages[stage, cohort, row]
            error += abs(slope)
            scale += max(abs(y[cohort, row]), abs(stages[7, cohort, row]))
        share = size * error / (ABSOLUTE_ERROR + RELATIVE_ERROR * scale)
        if not share <= worst:
            worst = share
            if share != share:
                break
    return worst


@inlined
def _copy(source: Array, target: Array) -> None:
    for cohort in range(len(source)):
        for row in range(source.shape[1]):
            target[cohort, row] = source[cohort, row]
