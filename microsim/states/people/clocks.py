"""Each person's clocks: one for every event name.

A clock is an exponential threshold that hazard uses up. It is stored as its slack: what would be left of it at the end
if the person stayed as they are. Only a clock with negative slack rings, and a change of state touches only the clocks
whose rate it changes, so the others ring at the very same time in every arm. Until something has happened to a person
nothing is stored, since their clocks follow from their key.
"""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined
from microsim.expressions.timing import SAME_INSTANT
from microsim.randomness import recurrence, uniform
from microsim.states.people.axis import Axis, passed
from microsim.states.people.hazards import Hazards, remaining, time_with
from microsim.states.people.records import ANY, FLIP, NOTHING, WATCH, Integer, PersonRecord, SimulationState, event_bit
from microsim.states.people.tables import EventTables, RateRecord

_PAST_THE_LIMIT = 1.5 * SAME_INSTANT
"""A trigger is tried this long after a comparison has changed, which is still the instant that it names."""
_UNDRAWN = np.nan
"""No threshold is drawn until its event first has a rate."""
_SILENT = np.inf
"""The slack of a first threshold that is known not to ring at its rate so far, and so has not been worked out."""


class DrawStreams(NamedTuple):
    streams: Array
    curves: Array  # by propensity and knot: time, value
    switches: Axis
    ranges: Array  # by origin and propensity: low, high


@inlined
def propensity(tables: EventTables, draw: DrawStreams, person: PersonRecord, index: Integer) -> float:
    low, high = draw.ranges[person.origin, index, 0], draw.ranges[person.origin, index, 1]
    return low + (high - low) * uniform(draw.streams[len(tables.contacts) + index], person.key)


@inlined
def occurrences(run: SimulationState, person: PersonRecord, counter: Integer) -> Integer:
    """How often an event or trigger has happened to someone."""
    return np.int64(run.occurrences[person.row, counter]) if person.counted else 0


@inlined
def own_row(run: SimulationState, person: PersonRecord) -> None:
    if not person.counted:
        if person.row < 0:
            person.row = run.progress[0].rows
            run.progress[0].rows += len(run.slack) > 1
        run.occurrences[person.row, :] = 0
        person.counted = True


@inlined
def _first_slack(hazards: Hazards, draw: DrawStreams, person: PersonRecord, rate: RateRecord) -> float:
    """The slack of a clock that has run at one rate since its person came."""
    threshold = -np.log(1.0 - uniform(draw.streams[rate.event], person.key))
    return threshold - remaining(hazards, rate, person.born, max(person.born, hazards.start))


@inlined
def carry(
    tables: EventTables,
    hazards: Hazards,
    draw: DrawStreams,
    run: SimulationState,
    person: PersonRecord,
    rung: Integer,
    time: float,
) -> None:
    """Bring the clocks into the person's new state, and start again the one that has `rung`, if any."""
    old, new = np.uint32(person.clocked), np.uint32(person.state)
    resuming, person.clocked = run.carried and not person.clocks_stored, person.state
    if resuming:
        if old != new:  # a newborn
            run.slack[person.row, :] = _UNDRAWN
    elif not person.clocks_stored and rung < 0 and (old == new or time == max(person.born, hazards.start)):
        person.suspects = person.suspects if old == new else ANY
        return
    own_row(run, person)
    slack, counts = run.slack[np.uint32(person.row)], run.occurrences[np.uint32(person.row)]
    if not person.clocks_stored and not resuming:
        slack[:] = _UNDRAWN
    leaving = tables.states[new if resuming else old]
    for at in range(leaving.first, leaving.first if resuming or (old == new and person.clocks_stored) else leaving.end):
        rate = tables.rates[at]
        if rate.event != rung:
            changes = rate.kind != tables.kinds[new, rate.event]
            if not person.clocks_stored:
                slack[rate.event] = _SILENT
            if slack[rate.event] == _SILENT and (
                changes or (not person.clocks_stored and person.suspects & event_bit(rate.event))
            ):
                slack[rate.event] = _first_slack(hazards, draw, person, rate)
            if changes:
                slack[rate.event] += remaining(hazards, rate, person.born, time)
    person.clocks_stored = True
    if rung >= 0:
        counts[rung] += 1
        slack[rung] = _UNDRAWN
    for at in range(tables.states[new].first, tables.states[new].end):
        rate = tables.rates[at]
        left = slack[rate.event]
        if np.isnan(left):
            left = -np.log(1.0 - uniform(recurrence(draw.streams[rate.event], counts[rate.event]), person.key))
        elif not resuming and rate.kind == tables.kinds[old, rate.event]:
            continue
        slack[rate.event] = left - remaining(hazards, rate, person.born, time)


@inlined
def find_next(
    tables: EventTables, hazards: Hazards, draw: DrawStreams, run: SimulationState, person: PersonRecord, time: float
) -> None:
    state, born, due, event = tables.states[np.uint32(person.state)], person.born, hazards.end, NOTHING
    ringing = 0
    for at in range(state.first, state.end):
        rate, slack = tables.rates[at], 0.0
        if person.clocks_stored:
            slack = run.slack[np.uint32(person.row), rate.event]
        elif person.suspects & event_bit(rate.event):
            share = uniform(draw.streams[rate.event], person.key)
            total = remaining(hazards, rate, born, max(born, hazards.start))
            if share < total:  # A threshold is at least its uniform, which spares most logarithms.
                slack = -np.log(1.0 - share) - total
        if slack < 0:
            rings, ringing = time_with(hazards, rate, born, -slack), ringing | event_bit(rate.event)
            if rings < due:
                due, event = rings, np.int64(rate.event)
    person.suspects = ringing
    for index in range(tables.flips.shape[1] if state.flips else 0):
        if tables.flips[person.state, index] >= 0:
            passes = _passing_time(draw.curves[index], propensity(tables, draw, person, index))
            if passes < due:
                due, event = passes, FLIP - index
    if state.watched:
        birthday = born + hazards.ages.points[passed(hazards.ages, time - born)]
        soon = min(birthday, draw.switches.points[passed(draw.switches, time)]) + _PAST_THE_LIMIT
        soon = max(soon, time + abs(time) * 4e-16)  # in case dates are so large that rounding hides that
        if soon < due:
            due, event = soon, WATCH
    person.due, person.event = max(due, time), event


@inlined
def _passing_time(curve: Array, level: float) -> float:
    for knot in range(1, len(curve)):
        if curve[knot, 1] > level:
            share = max(level - curve[knot - 1, 1], 0.0) / max(curve[knot, 1] - curve[knot - 1, 1], 1e-300)
            return curve[knot - 1, 0] + share * (curve[knot, 0] - curve[knot - 1, 0])
    return np.inf
