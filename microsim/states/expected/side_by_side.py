"""The explicit steps of a model without ages, for several draws at once: one in each lane of the processor's vectors.

Only the arithmetic is shared. Each lane has its own time and its own step, and a lane that rejects a step keeps its
state while the others move on. A draw that comes to a stop leaves its lane for what happens there, and one that ends or
fails makes room for the next. So no draw waits for another, or can tell which others there are.
"""

from typing import NamedTuple

from microsim.arrays import Array
from microsim.compiling import called, inlined, kernel
from microsim.compiling.references import by_reference
from microsim.states.expected.explicit import MEAN, NODES, WEIGHTS, check_stiffness, judge_explicit, may_be_stiff
from microsim.states.expected.integrator import Run, pass_stops, start_draw
from microsim.states.expected.lane_equations import (
    LaneDraws,
    blank_draws,
    enter_lane,
    from_lane,
    lane_derivative,
    to_lane,
)
from microsim.states.expected.lanes import LANES, Lanes, blank_lanes, lanes, larger, where
from microsim.states.expected.stepping import ABSOLUTE_ERROR, RELATIVE_ERROR, choose_size, moment
from microsim.states.expected.system import OdeSystem
from microsim.states.failures import NO_FAILURE
from microsim.states.program import TIME_SLOT, breaks_guard

_NO_DRAW = -1


class LaneSteps(NamedTuple):
    """The last axis of each array is the lane. Those by row are as in an `OdeWorkspace`."""

    draws: LaneDraws
    y: Array
    trial: Array
    slopes: Array
    integral: Array
    times: Array  # by slope after the first
    size: Array  # of the step, like the next two in one row
    error: Array
    is_accepted: Array


def blank_steps(system: OdeSystem) -> LaneSteps:
    rows = system.rows.count
    return LaneSteps(
        draws=blank_draws(system),
        y=blank_lanes(rows),
        trial=blank_lanes(rows),
        slopes=blank_lanes(len(WEIGHTS), rows),
        integral=blank_lanes(rows if len(system.tables.accruals.entries) else 0),
        times=blank_lanes(len(NODES)),
        size=blank_lanes(1),
        error=blank_lanes(1),
        is_accepted=blank_lanes(1),
    )


@kernel
def integrate_side_by_side(given_run: Run, given_steps: LaneSteps) -> None:
    run, steps = by_reference(given_run), by_reference(given_steps)
    for lane in range(LANES):
        run.progress[lane].draw = _NO_DRAW
    started = 0
    while True:
        busy = 0
        for lane in range(LANES):
            started = _occupy(run, steps, lane, started)
            if run.progress[lane].draw != _NO_DRAW:
                _plan_step(run, steps, lane)
                busy += 1
        if not busy:
            return
        _try_step(run, steps)
        for lane in range(LANES):
            steps.is_accepted[0, lane] = run.progress[lane].draw != _NO_DRAW and _judge_step(run, steps, lane)
        _accept(steps)


@inlined
def _occupy(run: Run, steps: LaneSteps, lane: int, started: int) -> int:
    """See that a lane holds a draw with a step to take, if any is left. Gives how many draws have then started."""
    progress = run.progress[lane]
    if progress.draw != _NO_DRAW and run.failures[progress.draw].kind == NO_FAILURE:
        if not progress.has_arrived:
            return started
        _leave_lane(run, steps, lane)
        if _begin_leg(run, steps, lane):
            return started
    for draw in range(started, len(run.states)):
        start_draw(run, progress, draw)
        enter_lane(steps.draws, lane, run.work, run.values[draw, 0])
        if _begin_leg(run, steps, lane):
            return draw + 1
    progress.draw = _NO_DRAW
    return len(run.states)


@called
def _leave_lane(run: Run, steps: LaneSteps, lane: int) -> None:
    """Of the slope, a stop reads only the outputs."""
    work = run.work
    first_output = run.tables.unborn + 1
    from_lane(steps.draws.coefficients, lane, work.coefficients[0])
    from_lane(steps.y, lane, run.states[run.progress[lane].draw])
    from_lane(steps.slopes[0, first_output:], lane, work.slopes[0, first_output:])
    from_lane(steps.integral, lane, work.integral[: len(steps.integral)])


@called
def _begin_leg(run: Run, steps: LaneSteps, lane: int) -> bool:
    progress = run.progress[lane]
    if not pass_stops(run, progress):
        return False
    to_lane(run.values[progress.draw, 0], steps.draws.values, lane)
    to_lane(run.states[progress.draw], steps.y, lane)
    to_lane(run.work.slopes[0], steps.slopes[0], lane)
    to_lane(run.work.integral[: len(steps.integral)], steps.integral, lane)
    return True


@inlined
def _plan_step(run: Run, steps: LaneSteps, lane: int) -> None:
    progress = run.progress[lane]
    steps.size[0, lane] = choose_size(progress)
    for known in range(len(NODES)):
        steps.times[known, lane] = moment(progress, NODES[known])


@called
def _try_step(run: Run, steps: LaneSteps) -> None:
    y, trial, slopes = lanes(steps.y), lanes(steps.trial), lanes(steps.slopes)
    size = lanes(steps.size)[0]
    for known in range(len(NODES)):
        _combine(WEIGHTS[known], known, size, slopes, y, trial)
        lanes(steps.draws.values)[TIME_SLOT] = lanes(steps.times)[known]
        lane_derivative(run.tables, steps.draws, trial, slopes[known + 1])
    worst = 0.0
    for row in range(run.work.controlled):
        allowed = ABSOLUTE_ERROR + RELATIVE_ERROR * larger(abs(y[row]), abs(trial[row]))
        worst = larger(worst, abs(_weighed(WEIGHTS[-1], slopes, row)) / allowed)
    lanes(steps.error)[0] = size * worst / run.stops.looseness


@inlined
def _combine(w: Array, last: int, size: Lanes, k: Array, y: Array, trial: Array) -> None:
    """Weigh the slopes up to `last` into the trial state. One pass with six weights, some 0, beats a loop over them."""
    a, b, c, d, e, f = size * w[0], size * w[1], size * w[2], size * w[3], size * w[4], size * w[5]
    k1, k2, k3, k4, k5, k6 = k[0], k[min(1, last)], k[min(2, last)], k[min(3, last)], k[min(4, last)], k[min(5, last)]
    for row in range(len(y)):
        trial[row] = y[row] + (a * k1[row] + b * k2[row] + c * k3[row]) + (d * k4[row] + e * k5[row] + f * k6[row])


@inlined
def _weighed(weights: Array, slopes: Array, row: int) -> Lanes:
    found = weights[0] * slopes[0, row]
    for at in range(2, len(weights)):  # The second slope has no weight in the error or the mean.
        found += weights[at] * slopes[at, row]
    return found


@inlined
def _judge_step(run: Run, steps: LaneSteps, lane: int) -> bool:
    progress = run.progress[lane]
    failure = run.failures[progress.draw]
    is_accepted = judge_explicit(progress, steps.error[0, lane], failure)
    if is_accepted:
        breaks_guard(run.tables.code.guards, steps.draws.values[:, lane], failure)
    if may_be_stiff(progress):
        values = run.values[progress.draw]
        from_lane(steps.draws.values, lane, values[0])
        from_lane(steps.draws.coefficients, lane, run.work.coefficients[0])
        check_stiffness(run.tables, run.work, values, progress, failure)
    return is_accepted


@inlined
def _accept(steps: LaneSteps) -> None:
    """The last trial state is the step's result, and its slope is the first of the next step."""
    y, trial, slopes, integral = lanes(steps.y), lanes(steps.trial), lanes(steps.slopes), lanes(steps.integral)
    size, is_accepted = lanes(steps.size)[0], lanes(steps.is_accepted)[0]
    for row in range(len(integral)):
        mean = y[row] + size * _weighed(MEAN[:5], slopes, row)
        integral[row] += where(is_accepted, size * mean, 0.0)
    for row in range(len(y)):
        y[row] = where(is_accepted, trial[row], y[row])
        slopes[0, row] = where(is_accepted, slopes[-1, row], slopes[0, row])
