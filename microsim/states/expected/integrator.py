"""Taking a draw through its stops: all that integrating it involves, apart from the steps between them.

A stop is a time at which something switches or is measured. So no step crosses a jump in the rates. Each method of
stepping has a kernel of its own, which is compiled only when a model needs it. They all call `start_draw`, and then
`pass_stops` and their own steps by turns.
"""

from typing import NamedTuple

from microsim.arrays import Array
from microsim.compiling import called, inlined, kernel
from microsim.compiling.references import by_reference
from microsim.expressions.timing import INSTANT
from microsim.states.expected.equations import SPARE_SLOPE, OdeWorkspace, accrue, copy, set_coefficients, total
from microsim.states.expected.placing import take_slope
from microsim.states.expected.pulses import Instant, after_measuring, any_row_breaks, before_measuring
from microsim.states.expected.stepping import Progress, begin_draw, begin_leg
from microsim.states.expected.tables import OdeTables
from microsim.states.failures import NO_FAILURE
from microsim.states.measurements import SAME_TIME

NO_MARK = -1


class Stops(NamedTuple):
    """By draw: the times, in order from the start, and what is found of each output at its marks."""

    times: Array
    marks: Array  # by stop, the mark that it is, or NO_MARK
    rounds: Array  # by stop, the group of pulses that is due
    before: Array  # by mark, the total so far. After the last comes the final total.
    just_before: Array  # the derivative
    at_the_instant: Array  # the derivative once any switch has been made. It is empty if that makes no difference.
    fewest: float  # A draw ends early once fewer people than this are left.
    reached: Array  # the time at which each draw ended
    looseness: float = 1.0  # how many times the usual error an explicit step without ages may make


class Run(NamedTuple):
    """All that a method of stepping is given. A draw that fails is left where it is, and the others go on."""

    tables: OdeTables
    work: OdeWorkspace
    values: Array  # by draw, the program's rows
    states: Array  # by draw. They are changed in place.
    stops: Stops
    failures: Array  # by draw
    progress: Array  # of each draw that is under way


@inlined
def start_draw(run: Run, progress: Progress, draw: int) -> None:
    begin_draw(progress, draw)
    set_coefficients(run.tables, run.work, run.values[draw])


@inlined
def values_and_state(run: Run, draw: int) -> tuple[Array, Array]:
    return run.work.own_values if run.tables.age_slot else run.values[draw], run.states[draw]


@called
def pass_stops(run: Run, progress: Progress) -> bool:
    """Do all that is due where the draw has come to. Gives whether there is a leg to go, whose first slope it takes."""
    tables, work, stops, draw = run.tables, run.work, run.stops, progress.draw
    values, y = values_and_state(run, draw)
    failure = run.failures[draw]
    times, rounds = stops.times[draw], stops.rounds[draw]
    if progress.stop > 0:
        accrue(tables, work, values, work.integral, y)
    is_over = False
    while progress.stop < len(times) and failure.kind == NO_FAILURE:
        first = progress.stop  # The stops from `first` until before `end` count as one instant.
        end = first + 1
        while end < len(times) and times[end] <= times[first] + SAME_TIME:
            end += 1
        progress.stop = end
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
            work.integral[:] = 0.0
            begin_leg(progress, times[first], times[end])
            return not any_row_breaks(tables.code.guards, values, failure)
    _add_outputs(y, len(work.rows), stops.before[draw, -1])
    return False


@kernel
def read_instant(
    given_tables: OdeTables, given_work: OdeWorkspace, by_draw: Array, states: Array, times: Array, slopes: Array
) -> None:
    """The outputs' derivatives at each draw's time."""
    tables, work = by_reference(given_tables), by_reference(given_work)
    for draw in range(len(states)):
        set_coefficients(tables, work, by_draw[draw])
        values = work.own_values if tables.age_slot else by_draw[draw]
        take_slope(tables, work, values, states[draw], times[draw])
        _add_output_slopes(tables, work, values, states[draw], slopes[draw])


@called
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


@called
def _add_output_slopes(tables: OdeTables, work: OdeWorkspace, values: Array, y: Array, totals: Array) -> None:
    first_output = (tables.unborn + 1) * len(work.rows)
    slope = work.slopes[SPARE_SLOPE]
    copy(work.slopes[0, first_output:], slope[first_output:])
    accrue(tables, work, values, y, slope)
    _add_outputs(slope, len(work.rows), totals)


@inlined
def _add_outputs(y: Array, cohorts: int, totals: Array) -> None:
    """Sum the outputs, which are the last rows, over the cohorts."""
    first = len(y) - len(totals) * cohorts
    for output in range(len(totals)):
        for share in y[first + output * cohorts : first + (output + 1) * cohorts]:
            totals[output] += share
