"""Explicit steps, by the Dormand-Prince 5(4) pair, and telling when a draw is too stiff for them.

The kernel here takes one draw at a time, and is for models with ages, whose cohorts fill the processor's vectors.
Other models take the same steps in `side_by_side.py`.
"""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined, kernel
from microsim.compiling.references import by_reference
from microsim.states.expected.equations import (
    SPARE_SLOPE,
    OdeWorkspace,
    copy,
    inlined_derivative,
    set_outflows,
)
from microsim.states.expected.integrator import Run, pass_stops, start_draw, values_and_state
from microsim.states.expected.pulses import any_row_breaks
from microsim.states.expected.stepping import (
    ABSOLUTE_ERROR,
    RELATIVE_ERROR,
    SHORTEST_STEP,
    Progress,
    choose_size,
    judge,
    moment,
    time_left,
)
from microsim.states.expected.tables import OdeTables
from microsim.states.failures import NO_FAILURE, STIFF, Failure

# Dormand and Prince, J Comput Appl Math 1980;6:19. The last row gives the error.
NODES = np.array([1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
WEIGHTS = np.array(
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
MEAN = WEIGHTS[5, 1:6] @ WEIGHTS[:5]
"""The weights that give a step's mean state, as the method itself would integrate it."""
_ERROR_ORDER = 5
_MOST_STEPS = 1_000_000

_STABLE_REACH = 3.0
"""A step longer than about this, divided by the fastest rate, is unstable."""
_STEPS_BETWEEN_CHECKS = 64
_STIFF_STEP = 0.003
_STIFF_STEPS_LEFT = 500
"""An implicit step costs dozens of explicit ones, so it pays only in place of so many that are so short."""


@kernel
def integrate_explicitly(given: Run) -> None:
    run = by_reference(given)
    progress = run.progress[0]
    for draw in range(len(run.states)):
        start_draw(run, progress, draw)
        values, y = values_and_state(run, draw)
        while pass_stops(run, progress):
            _advance(run.tables, run.work, values, y, progress, run.failures[draw])


@inlined
def _advance(
    tables: OdeTables, work: OdeWorkspace, values: Array, y: Array, progress: Progress, failure: Failure
) -> None:
    """Take `y` and its slope to the end of the leg."""
    while failure.kind == NO_FAILURE and not progress.has_arrived:
        size = choose_size(progress)
        for known in range(len(NODES)):
            _combine(work, WEIGHTS[known], known, size, y, work.trial, False)
            time = moment(progress, NODES[known])
            inlined_derivative(tables, work, values, time, work.trial, work.slopes[known + 1])
        if judge_explicit(progress, _error(work, size, y), failure):
            any_row_breaks(tables.code.guards, values, failure)
            _accept(work, size, y)
        if may_be_stiff(progress):
            check_stiffness(tables, work, values, progress, failure)


@inlined
def judge_explicit(progress: Progress, error: float, failure: Failure) -> bool:
    return judge(progress, error, _ERROR_ORDER, SHORTEST_STEP, _MOST_STEPS, failure)


@inlined
def may_be_stiff(progress: Progress) -> bool:
    return progress.tried % _STEPS_BETWEEN_CHECKS == 0 or progress.length < SHORTEST_STEP


@called
def check_stiffness(tables: OdeTables, work: OdeWorkspace, values: Array, progress: Progress, failure: Failure) -> None:
    """Give up on a draw whose steps a fast rate keeps short. Any other failure may have come of an unstable step."""
    fastest = set_outflows(tables, work, values, work.slopes[SPARE_SLOPE])
    stable = max(progress.length, _STABLE_REACH / fastest)
    is_held_back = progress.length * fastest > 0.2 and stable < _STIFF_STEP
    if is_held_back and (time_left(progress) > _STIFF_STEPS_LEFT * stable or progress.length < SHORTEST_STEP):
        failure.kind = STIFF


@inlined
def _accept(work: OdeWorkspace, size: float, y: Array) -> None:
    """The last trial state is the step's result, and its slope is the first of the next step."""
    _combine(work, MEAN, 4, size, y, work.integral, True)
    for extent in work.extents:
        copy(work.trial[extent.start : extent.end], y[extent.start :])
        copy(work.slopes[-1, extent.start : extent.end], work.slopes[0, extent.start :])


@inlined
def _combine(work: OdeWorkspace, w: Array, last: int, size: float, y: Array, target: Array, integral: bool) -> None:
    """Weigh the slopes up to `last` into a state, which `target` becomes or, as an `integral`, gains for the step.

    One pass with six weights, some 0, beats a pass for each.
    """
    a, b, c, d, e, f = size * w[0], size * w[1], size * w[2], size * w[3], size * w[4], size * w[5]
    for extent in work.extents:
        first = extent.start
        now = y[first : extent.end]
        result = target[first:]
        k = work.slopes
        k1, k2, k3 = k[0, first:], k[min(1, last), first:], k[min(2, last), first:]
        k4, k5, k6 = k[min(3, last), first:], k[min(4, last), first:], k[min(5, last), first:]
        for at in range(len(now)):
            state = now[at] + (a * k1[at] + b * k2[at] + c * k3[at]) + (d * k4[at] + e * k5[at] + f * k6[at])
            result[at] = result[at] + size * state if integral else state


@inlined
def _error(work: OdeWorkspace, size: float, y: Array) -> float:
    """The worst row's error as a share of what is allowed, with the cohorts of a row taken together."""
    w = WEIGHTS[6]
    k = work.slopes
    one_cohort = len(work.rows) == 1
    worst = 0.0
    for row in range(work.controlled):
        error = scale = 0.0
        start, end = (row, row + 1) if one_cohort else (work.extents[row].start, work.extents[row].end)
        for at in range(np.uint64(start), np.uint64(end)):
            early = w[0] * k[0, at] + w[2] * k[2, at] + w[3] * k[3, at]
            error += abs(early + (w[4] * k[4, at] + w[5] * k[5, at] + w[6] * k[6, at]))
            scale += max(abs(y[at]), abs(work.trial[at]))
        if np.isnan(error):
            return np.nan
        worst = max(worst, size * error / (ABSOLUTE_ERROR + RELATIVE_ERROR * scale))
    return worst
