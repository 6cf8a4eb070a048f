"""Implicit steps for a stiff draw, whose length a fast rate does not limit.

The method is the L-stable, singly diagonally implicit 4(3) pair of Kennedy and Carpenter, Appl Numer Math 2003;44:139.
Each stage is a state Y = known + slope(Y) / shift, which Newton's method finds. The last is the step's result.

A state that people leave at once holds almost nobody, yet as many pass through it as through any other. So the absolute
error that a state is allowed falls with its stay, and the flows out of it are as accurate as the levels.
"""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined, kernel
from microsim.compiling.references import by_reference
from microsim.states.expected.equations import OdeWorkspace, copy, derivative, set_outflows
from microsim.states.expected.integrator import Run, pass_stops, start_draw, values_and_state
from microsim.states.expected.jacobian import Jacobian, blank_jacobian, linearise, solve
from microsim.states.expected.pulses import any_row_breaks
from microsim.states.expected.stepping import (
    ABSOLUTE_ERROR,
    RELATIVE_ERROR,
    SHORTEST_STEP,
    Progress,
    choose_size,
    judge,
    moment,
)
from microsim.states.expected.system import OdeSystem
from microsim.states.expected.tables import OdeTables
from microsim.states.failures import NO_FAILURE, TOO_FAST, Failure

MOST_MOVES = 1e11
"""Each move between states loses or makes a share of about 1e-17 of a person, by rounding."""
FASTEST_RATE = 1e20
"""Beyond this, the people in a state are lost in the rounding of a stage, and the steps shrink."""
_MOST_STEPS = 50_000
_ERROR_ORDER = 4

_DIAGONAL = 1 / 4
_NODES = np.array([0, 1 / 2, 83 / 250, 31 / 50, 17 / 20, 1])
_WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 4, _DIAGONAL, 0, 0, 0, 0],
        [8611 / 62500, -1743 / 31250, _DIAGONAL, 0, 0, 0],
        [5012029 / 34652500, -654441 / 2922500, 174375 / 388108, _DIAGONAL, 0, 0],
        [15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768, 2285395 / 8070912, _DIAGONAL, 0],
        [82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211, _DIAGONAL],
    ]
)
_THIRD_ORDER = np.array(
    [4586570599 / 29645900160, 0, 178811875 / 945068544, 814220225 / 1159782912, -3700637 / 11593932, 61727 / 225920]
)
_ERROR_WEIGHTS = 7 * (_WEIGHTS[-1] - _THIRD_ORDER)
"""The two orders are so alike that their difference is a seventh of the true error, for growth by e in one step."""

_MOST_CORRECTIONS = 8
_SETTLED = 0.01
"""A correction below this share of the allowed error ends Newton's search."""
_UNSETTLED_ERROR = 20.0
"""The least error that is put down to a step with a stage that was not found. It halves the step."""
_STALE = 0.2
"""The Jacobian is taken anew if a rate has changed by this share, or a correction is still this share of the last."""


class Stages(NamedTuple):
    """Each array is like `y`."""

    jacobian: Jacobian
    known: Array  # the part of a stage that the earlier slopes give
    correction: Array
    mean: Array  # the state over the step
    outflows: Array  # the rate at which people leave
    linearised_outflows: Array  # those that the Jacobian has


def blank_stages(system: OdeSystem, work: OdeWorkspace) -> Stages:
    return Stages(blank_jacobian(system, work), *np.zeros((5, len(work.trial))))


@kernel
def integrate_implicitly(given_run: Run, given_stages: Stages, draws: Array) -> None:
    run, stages = by_reference(given_run), by_reference(given_stages)
    progress = run.progress[0]
    for draw in draws:
        start_draw(run, progress, draw)
        values, y = values_and_state(run, draw)
        while pass_stops(run, progress):
            _advance(run.tables, run.work, values, y, stages, progress, run.failures[draw])


@inlined
def _advance(
    tables: OdeTables, work: OdeWorkspace, values: Array, y: Array, stages: Stages, progress: Progress, failure: Failure
) -> None:
    """Take `y` and its slope to the end of the leg."""
    _take_slope(tables, work, values, moment(progress, 0.0), y, work.slopes[0])
    fastest = set_outflows(tables, work, values, stages.outflows)
    while failure.kind == NO_FAILURE and not progress.has_arrived:
        size = choose_size(progress)
        shortest = SHORTEST_STEP / max(fastest, 1.0)
        error = _try_step(tables, work, values, y, stages, progress, size < shortest)
        if judge(progress, error, _ERROR_ORDER, shortest, _MOST_STEPS, failure):
            any_row_breaks(tables.code.guards, values, failure)
            fastest = set_outflows(tables, work, values, stages.outflows)
            _accept(work, y, stages, progress)
        if failure.kind == NO_FAILURE and (progress.moves > MOST_MOVES or fastest > FASTEST_RATE):
            failure.kind = TOO_FAST
            failure.time = progress.start + progress.elapsed


@called
def _take_slope(tables: OdeTables, work: OdeWorkspace, values: Array, time: float, y: Array, slope: Array) -> None:
    """The steps here read all of a slope, and not just its extents."""
    slope[:] = 0.0
    derivative(tables, work, values, time, y, slope)


@inlined
def _try_step(
    tables: OdeTables, work: OdeWorkspace, values: Array, y: Array, stages: Stages, progress: Progress, must_end: bool
) -> float:
    """Leave the step's result as the trial state, and give its error. It may be abandoned, unless it `must_end`."""
    size = progress.length
    unsettled = 0.0
    copy(y, work.trial)
    stages.mean[:] = 0.0
    _add(stages.mean, _WEIGHTS[-1, 0], y)
    for stage in range(1, len(_NODES)):
        copy(y, stages.known)
        for earlier in range(stage):
            _add(stages.known, size * _WEIGHTS[stage, earlier], work.slopes[earlier])
        left = _find_stage(tables, work, values, stages, progress, stage)
        if not left <= _SETTLED:
            unsettled += left + _UNSETTLED_ERROR
            if not must_end:
                return unsettled
        _add(stages.mean, _WEIGHTS[-1, stage], work.trial)
    errors = stages.correction
    errors[:] = 0.0
    for stage in range(len(_NODES)):
        _add(errors, size * _ERROR_WEIGHTS[stage], work.slopes[stage])
    return unsettled + _worst(errors, work, stages, work.controlled)


@inlined
def _find_stage(
    tables: OdeTables, work: OdeWorkspace, values: Array, stages: Stages, progress: Progress, stage: int
) -> float:
    """Correct the trial state until it is the stage, and fill in its slope. Gives the size of the last correction."""
    trial, known, correction, slope = work.trial, stages.known, stages.correction, work.slopes[stage]
    shift = 1 / (_DIAGONAL * progress.length)
    states = tables.first_hub * len(work.rows)
    left = np.inf
    is_stale = stage == 1
    for tried in range(_MOST_CORRECTIONS):
        _take_slope(tables, work, values, moment(progress, _NODES[stage]), trial, slope)
        if is_stale or tried == 0:
            set_outflows(tables, work, values, stages.outflows)
        if is_stale or _rates_have_changed(stages, shift):
            linearise(tables, work, values, trial, shift, stages.jacobian)
            copy(stages.outflows, stages.linearised_outflows)
        for at in range(states):
            correction[at] = slope[at] - shift * (trial[at] - known[at])
        solve(stages.jacobian, correction)
        _add(trial[:states], 1.0, correction)
        before = left
        left = _worst(correction, work, stages, tables.first_hub)
        if np.isnan(left) or (left <= _SETTLED and tried > 0):
            break
        is_stale = left > _STALE * before
    for at in range(states):  # The derivative itself would multiply what is left of the error by the fast rates.
        slope[at] = shift * (trial[at] - known[at])
    for at in range(states, len(trial)):  # No slope depends on these rows, so they need no search.
        trial[at] = known[at] + slope[at] / shift
    return left


@inlined
def _rates_have_changed(stages: Stages, shift: float) -> bool:
    """With a rate far above the true one, the corrections would be small however wrong the state was."""
    for at in range(len(stages.outflows)):
        outflow = stages.outflows[at]
        if abs(outflow - stages.linearised_outflows[at]) > _STALE * (shift + outflow):
            return True
    return False


@called
def _worst(errors: Array, work: OdeWorkspace, stages: Stages, rows: int) -> float:
    """The worst of the first rows' errors as a share of what is allowed, with the cohorts of a row taken together."""
    cohorts = len(work.rows)
    worst = 0.0
    for row in range(rows):
        error = level = 0.0
        outflow = 1.0
        for at in range(row * cohorts, (row + 1) * cohorts):
            error += abs(errors[at])
            level += abs(work.trial[at])
            outflow = max(outflow, stages.outflows[at])
        if not error + level < np.inf:
            return np.nan
        worst = max(worst, error / (ABSOLUTE_ERROR / outflow + RELATIVE_ERROR * level))
    return worst


@inlined
def _accept(work: OdeWorkspace, y: Array, stages: Stages, progress: Progress) -> None:
    _add(work.integral, progress.length, stages.mean)
    copy(work.trial, y)
    copy(work.slopes[len(_NODES) - 1], work.slopes[0])
    people = moves = 0.0
    for at in range(len(y)):
        if stages.outflows[at] > 0:
            people += abs(y[at])
            moves += abs(y[at]) * stages.outflows[at]
    progress.moves += progress.length * moves / max(people, 1.0)


@inlined
def _add(target: Array, weight: float, source: Array) -> None:
    for at in range(len(target)):
        target[at] += weight * source[at]
