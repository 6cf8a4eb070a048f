"""What happens to the ODE's state at an instant: births, triggers, an applied tree, and the rounds of schedules.

The sums over the population are taken once, before any of it, so everyone in one instant sees the same.
"""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined
from microsim.expressions.timing import INSTANT, SAME_INSTANT
from microsim.states.expected.equations import (
    SPARE_SLOPE,
    OdeWorkspace,
    add_terms,
    refill,
    set_time,
    take_sums,
    use_sums,
)
from microsim.states.expected.placing import place_cohorts
from microsim.states.expected.tables import OdeTables
from microsim.states.failures import NO_FAILURE, Failure
from microsim.states.measurements import SAME_TIME
from microsim.states.program import breaks_guard

TRIGGERS = 0
"""The group of pulses that every instant has. Each later group is a schedule's."""


class Instant(NamedTuple):
    """Some stops that are so close that they count as one."""

    times: Array
    rounds: Array  # by stop, the group of pulses that is due
    is_start: bool
    is_end: bool


@called
def before_measuring(
    tables: OdeTables, work: OdeWorkspace, values: Array, y: Array, start: Instant, failure: Failure
) -> None:
    """What happens at the start is seen by whatever is read there."""
    at = _first_round(start)
    is_exact = at >= 0 or tables.pulses_just_after or start.is_end
    _pulse(tables, work, values, y, start.times[max(at, 0)] + (0.0 if is_exact else INSTANT), start.rounds, failure)


@called
def after_measuring(
    tables: OdeTables, work: OdeWorkspace, values: Array, y: Array, now: Instant, failure: Failure
) -> None:
    """What happens at a later instant itself, and then just after any."""
    at = _first_round(now)
    latest = now.times[-1]
    repeat = tables.pulses_repeat and not now.is_end
    if not now.is_start and (at >= 0 or (repeat and tables.pulses_just_after)):
        _pulse(tables, work, values, y, now.times[at], now.rounds, failure)
    if repeat and (not now.is_start or tables.pulses_just_after or latest > now.times[0]):
        _pulse(tables, work, values, y, latest + INSTANT, now.rounds[:0], failure)


@inlined
def _first_round(now: Instant) -> int:
    """Its place among the stops, or else -1, which is the last stop."""
    for at in range(len(now.rounds)):
        if now.rounds[at] != TRIGGERS:
            return at
    return -1


@called
def _pulse(
    tables: OdeTables, work: OdeWorkspace, values: Array, y: Array, time: float, due: Array, failure: Failure
) -> None:
    """The triggers, and then those of the other groups that are `due`, in the order of their declaration."""
    if failure.kind != NO_FAILURE or not len(tables.pulses.entries) + len(tables.round_guards):
        return
    place_cohorts(tables, work, values, y, time)
    set_time(tables, work, values, time)
    take_sums(tables, work, values, y)
    use_sums(tables, values)
    if any_row_breaks(tables.code.guards[: tables.code.instant_guards], values, failure):
        return
    _receive_at_once(work, time)
    for index in range(len(tables.pulse_groups)):
        group = tables.pulse_groups[index]
        if index == TRIGGERS or _is_among(index, due):
            if any_row_breaks(tables.round_guards[group.first_guard : group.end_guard], values, failure):
                failure.guard += len(tables.code.guards) + group.first_guard
                return
            _apply(tables, work, values, y, time, tables.pulses.entries[group.first : group.end])


@inlined
def _apply(tables: OdeTables, work: OdeWorkspace, values: Array, y: Array, time: float, entries: Array) -> None:
    """Those whom a cohort is owed by a birth rate wait in the unborn row until its date."""
    cohorts = len(work.cohorts)
    change = work.slopes[SPARE_SLOPE]
    change[:] = 0.0
    unborn = y[tables.unborn * cohorts :]
    for at in range(cohorts):
        cohort = work.cohorts[at]
        if time < cohort.first - SAME_TIME:
            continue
        waiting = unborn[at]
        is_born = time - cohort.born >= -SAME_INSTANT
        unborn[at] = waiting if is_born else 0.0
        add_terms(entries, work.coefficients[cohort.cell], values[work.rows[at]], y[at:], change[at:], cohorts)
        unborn[at] = 0.0 if is_born and cohort.born > -np.inf else waiting
    if tables.hubs_fill_cohorts:
        refill(tables, work, values, change)
    for at in range(len(y)):
        y[at] += change[at]


@inlined
def _receive_at_once(work: OdeWorkspace, time: float) -> None:
    """Those who are born at an instant join the cohort of that very date, if there is one."""
    for at in range(len(work.cohorts)):
        cohort = work.cohorts[at]
        if cohort.first == cohort.last and abs(time - cohort.born) <= SAME_TIME:
            work.receiver[0] = at


@inlined
def _is_among(group: int, groups: Array) -> bool:
    for at in range(len(groups)):  # noqa: SIM110 (numba has no generator expressions.)
        if groups[at] == group:
            return True
    return False


@inlined
def any_row_breaks(guards: Array, values: Array, failure: Failure) -> bool:
    for row in range(len(values)):  # noqa: SIM110 (numba has no generator expressions.)
        if breaks_guard(guards, values[row], failure):
            return True
    return False
