"""Each person's clocks: one for every event name, kept in a record that is made when it is first needed.

A clock is an exponential threshold that hazard uses up. It is stored as its slack: what would be left of it at the end
if the person stayed as they are. Only a clock with negative slack rings, and a change of state touches only the clocks
whose rate it changes, so the others ring at the very same time in every arm.
"""

from typing import Any, NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined
from microsim.randomness import recurrence, uniform
from microsim.states.people.axis import Axis, passed
from microsim.states.people.hazards import Hazards, remaining, time_with
from microsim.states.people.queue import DUE
from microsim.states.people.tables import Tables

SLACK = 1
SLOT, EVENT, COUNT = 3, 4, 5
"""The fields of a record after the queue's. Each event has a slack, and each event and trigger a count."""
NOTHING, WATCH, BIRTH, FLIP = -1, -2, -3, -4
"""What is due, if no event is. The flip of propensity i is FLIP - i."""
_JUST_AFTER = 1e-9


class People(NamedTuple):
    state: Array
    keys: Array
    generation: Array
    born: Array  # empty in a model without ages
    origin: Array  # which row of `ranges` a person's propensities lie in; empty if nothing was known of anyone's
    ranges: Array


class Draw(NamedTuple):
    streams: Array
    curves: Array  # by propensity and knot: time, value
    switches: Axis


@inlined
def birth_of(people: People, slot: Any) -> float:
    return people.born[slot] if len(people.born) else 0.0


@inlined
def propensity(tables: Tables, draw: Draw, people: People, slot: Any, index: Any) -> float:
    share = uniform(draw.streams[tables.rates.shape[1] + index], people.keys[slot])
    if len(people.origin) == 0:
        return share
    low, high = people.ranges[people.origin[slot], index, 0], people.ranges[people.origin[slot], index, 1]
    return low + share * (high - low)


@inlined
def rewind(numbers: Array, integers: Array) -> None:
    """No threshold is drawn until its event first has a rate."""
    numbers[SLACK:] = np.nan
    integers[COUNT:] = 0


@inlined
def _threshold(draw: Draw, integers: Array, key: Any, event: Any) -> float:
    return -np.log(1.0 - uniform(recurrence(draw.streams[event], integers[COUNT + event]), key))


@inlined
def adjust(
    tables: Tables,
    hazards: Hazards,
    draw: Draw,
    numbers: Array,
    integers: Array,
    key: Any,
    born: float,
    old: Any,
    new: Any,
    time: float,
) -> None:
    """Carry the clocks from one state into another, and start any that need it. An `old` of -1 had no rates."""
    for at in range(1, 1 + tables.running[old, 0] if old >= 0 and old != new else 1):
        event = tables.running[old, at]
        if tables.rates[old, event, 3] != tables.rates[new, event, 3]:
            numbers[SLACK + event] += remaining(hazards, tables.rates[old, event], born, time)
    for at in range(1, 1 + tables.running[new, 0]):
        event = tables.running[new, at]
        slack = numbers[SLACK + event]
        if slack != slack:
            slack = _threshold(draw, integers, key, event)
        elif tables.rates[old, event, 3] == tables.rates[new, event, 3]:
            continue
        numbers[SLACK + event] = slack - remaining(hazards, tables.rates[new, event], born, time)


@inlined
def find_next(
    tables: Tables, hazards: Hazards, draw: Draw, people: People, numbers: Array, integers: Array, time: float
) -> None:
    slot = integers[SLOT]
    state, born, due, next_event = people.state[slot], birth_of(people, slot), hazards.end, NOTHING
    for at in range(1, 1 + tables.running[state, 0]):
        event = tables.running[state, at]
        if numbers[SLACK + event] < 0:
            rings = time_with(hazards, tables.rates[state, event], born, -numbers[SLACK + event])
            if rings < due:
                due, next_event = rings, event
    for index in range(tables.flips.shape[1]):
        if tables.flips[state, index] >= 0:
            passes = _passing_time(draw.curves[index], propensity(tables, draw, people, slot, index))
            if passes < due:
                due, next_event = passes, FLIP - index
    if tables.watched[state]:
        birthday = born + hazards.ages.points[passed(hazards.ages, time - born)]
        soon = min(birthday, draw.switches.points[passed(draw.switches, time)]) + _JUST_AFTER
        if soon < due:
            due, next_event = soon, WATCH
    numbers[DUE], integers[EVENT] = max(due, time), next_event


@inlined
def _passing_time(curve: Array, level: float) -> float:
    for knot in range(1, len(curve)):
        if curve[knot, 1] > level:
            share = max(level - curve[knot - 1, 1], 0.0) / max(curve[knot, 1] - curve[knot - 1, 1], 1e-300)
            return curve[knot - 1, 0] + share * (curve[knot, 0] - curve[knot - 1, 0])
    return np.inf
