"""Integrating a batch of draws, each with its own steps: the Dormand-Prince 5(4) pair, restarted at every stop.

A stop is a time at which something switches or is measured. So no step crosses a jump in the rates. At each stop the
pulses that are due are applied, and then `_advance` takes as many steps as the error needs to reach the next.

Whatever calls a large kernel is a kernel itself: numba inlines all that an `inlined` function calls, which would take
three times as long to compile.
"""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined, kernel
from microsim.expressions.timing import INSTANT
from microsim.states.expected.equations import (
    SPARE_SLOPE,
    OdeWorkspace,
    accrue,
    inlined_derivative,
    set_coefficients,
    total,
)
from microsim.states.expected.placing import take_slope
from microsim.states.expected.pulses import Instant, after_measuring, any_row_breaks, before_measuring
from microsim.states.expected.tables import OdeTables
from microsim.states.failures import NO_FAILURE, STALLED, Failure
from microsim.states.measurements import SAME_TIME

RELATIVE_ERROR = 1e-6
ABSOLUTE_ERROR = 1e-12
MAX_STEPS = 1_000_000
_FIRST_STEP = 0.05
_SHORTEST_STEP = 1e-9
"""A step this short is taken whatever its error, unless that is hopeless."""
_HOPELESS_ERROR = 1e6
NO_MARK = -1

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


class Stops(NamedTuple):
    """By draw: the times, in order from the start, and what `integrate` finds of each output at its marks."""

    times: Array
    marks: Array  # by stop, the mark that it is, or NO_MARK
    rounds: Array  # by stop, the group of pulses that is due
    before: Array  # by mark, the total so far. After the last comes the final total.
    just_before: Array  # the derivative
    at_the_instant: Array  # the derivative once any switch has been made. It is empty if that makes no difference.
    fewest: float  # A draw ends early once fewer people than this are left.
    reached: Array  # the time at which each draw ended


@kernel
def integrate(
    tables: OdeTables, work: OdeWorkspace, by_draw: Array, states: Array, stops: Stops, failure: Failure
) -> None:
    """Take each draw's state through its stops, in place, until one fails. `by_draw` holds each one's values."""
    for draw in range(len(states)):
        failure.draw = draw
        y, times, rounds = states[draw], stops.times[draw], stops.rounds[draw]
        set_coefficients(tables, work, by_draw[draw])
        values = work.own_values if tables.age_slot else by_draw[draw]
        step = _FIRST_STEP
        is_over = False
        first = 0
        while first < len(times):  # The stops from `first` until before `end` count as one instant.
            end = first + 1
            while end < len(times) and times[end] <= times[first] + SAME_TIME:
                end += 1
            now = Instant(times[first:end], rounds[first:end], first == 0, end == len(times))
            if now.is_start:
                before_measuring(tables, work, values, y, now, failure)
            for mark in stops.marks[draw, first:end]:
                if mark != NO_MARK:
                    _measure(tables, work, values, y, now, stops, draw, mark)
            if not is_over:
                stops.reached[draw] = times[first]
                after_measuring(tables, work, values, y, now, failure)
                is_over = stops.fewest > 0 and total(y[: tables.living * len(work.rows)]) < stops.fewest
            if failure.kind == NO_FAILURE and not is_over and not now.is_end:
                take_slope(tables, work, values, y, times[end - 1] + INSTANT)
                step = _advance(tables, work, values, y, times[first], times[end], step, failure)
                accrue(tables, work, values, work.integral, y)
            if failure.kind != NO_FAILURE:
                return
            first = end
        _add_outputs(y, len(work.rows), stops.before[draw, -1])


@kernel
def read_instant(
    tables: OdeTables, work: OdeWorkspace, by_draw: Array, states: Array, times: Array, slopes: Array
) -> None:
    """The outputs' derivatives at each draw's time."""
    for draw in range(len(states)):
        set_coefficients(tables, work, by_draw[draw])
        values = work.own_values if tables.age_slot else by_draw[draw]
        take_slope(tables, work, values, states[draw], times[draw])
        _add_output_slopes(tables, work, values, states[draw], slopes[draw])


@kernel
def _measure(
    tables: OdeTables, work: OdeWorkspace, values: Array, y: Array, now: Instant, stops: Stops, draw: int, mark: int
) -> None:
    """The last step left the slope of just before, unless there was none, or another mark may have replaced it."""
    time = now.times[0]
    if not now.is_start:
        _add_outputs(y, len(work.rows), stops.before[draw, mark])
    if now.is_start or len(stops.at_the_instant):
        take_slope(tables, work, values, y, time + INSTANT if now.is_start else time - INSTANT)
    _add_output_slopes(tables, work, values, y, stops.just_before[draw, mark])
    if len(stops.at_the_instant):
        take_slope(tables, work, values, y, time)
        _add_output_slopes(tables, work, values, y, stops.at_the_instant[draw, mark])


@inlined
def _advance(
    tables: OdeTables,
    work: OdeWorkspace,
    values: Array,
    y: Array,
    start: float,
    end: float,
    step: float,
    failure: Failure,
) -> float:
    """Take `y` and its slope from one stop to the next. Gives the step to try after that."""
    time = start
    work.integral[:] = 0.0
    for _ in range(MAX_STEPS):
        if time == start and any_row_breaks(tables.code.guards, values, failure):
            return step
        steps_left = np.ceil((end - time) / step * 0.99)
        size = (end - time) / steps_left
        for known in range(len(_NODES)):
            _combine(work, _WEIGHTS[known], known, size, y, work.trial, False)
            moment = min(max(time + _NODES[known] * size, start + INSTANT), end - INSTANT)
            inlined_derivative(tables, work, values, moment, work.trial, work.slopes[known + 1])
        error = _error(work, size, y)
        proposed = size * _growth(error)
        if error <= 1 or size < _SHORTEST_STEP:
            if any_row_breaks(tables.code.guards, values, failure):
                return step
            if not error < _HOPELESS_ERROR:
                break
            _accept(work, size, y)
            if steps_left == 1:  # The stop may have cut this step short, which need not hold the next one back.
                return max(step, proposed) if error < 0.5 else proposed
            time += size
        step = proposed
    failure.kind = STALLED
    failure.time = time
    return step


@inlined
def _growth(error: float) -> float:
    """How many times as long the next step can be."""
    return 0.2 if np.isnan(error) else min(5.0, max(0.2, 0.9 * error**-0.2))


@inlined
def _accept(work: OdeWorkspace, size: float, y: Array) -> None:
    """The last trial state is the step's result, and its slope is the first of the next step."""
    _combine(work, _MEAN, 4, size, y, work.integral, True)
    for extent in work.extents:
        _copy(work.trial[extent.start : extent.end], y[extent.start :])
        _copy(work.slopes[-1, extent.start : extent.end], work.slopes[0, extent.start :])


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
    w = _WEIGHTS[6]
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


@kernel
def _add_output_slopes(tables: OdeTables, work: OdeWorkspace, values: Array, y: Array, totals: Array) -> None:
    first_output = (tables.unborn + 1) * len(work.rows)
    slope = work.slopes[SPARE_SLOPE]
    _copy(work.slopes[0, first_output:], slope[first_output:])
    accrue(tables, work, values, y, slope)
    _add_outputs(slope, len(work.rows), totals)


@inlined
def _add_outputs(y: Array, cohorts: int, totals: Array) -> None:
    """Sum the outputs, which are the last rows, over the cohorts."""
    first = len(y) - len(totals) * cohorts
    for output in range(len(totals)):
        for share in y[first + output * cohorts : first + (output + 1) * cohorts]:
            totals[output] += share


@inlined
def _copy(source: Array, target: Array) -> None:
    for at in range(len(source)):
        target[at] = source[at]
