"""Finding the people to whom anything may happen. Most have no event before the end, and are never looked at again."""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined, kernel
from microsim.randomness import cutoff, fill_coarse
from microsim.states.people.axis import passed
from microsim.states.people.hazards import Hazards, integral
from microsim.states.people.ledger import Ledger, stay
from microsim.states.people.records import ANY, Integer, PeopleBySlot, event_bit
from microsim.states.people.tables import NONE, EventTables, RateRecord
from microsim.vectors import at_most, lowest_bit

BLOCK = 1024
_RARE = 64
"""People with an event that fewer than one in this many can have are looked at singly, which beats hashing everyone."""
_FEW = 2**31 // 6
_BUSY = ANY + 1
"""A flag beyond the events' bits."""


@inlined
def _most(hazards: Hazards, rate: RateRecord, first: int) -> float:
    """A bound on the chance of an event, for anyone who starts in an age cell."""
    oldest = hazards.ages.points[first] + hazards.end - hazards.start
    total, cell = 0.0, first * rate.by_age
    while True:
        part = hazards.rows[cell, rate.slot] * integral(hazards, rate.factor, cell, hazards.end)
        total = total + part if rate.factor else max(total, part)
        if not (rate.by_age and hazards.ages.points[cell] < oldest):
            return total * (1 - total / 2 + total * total / 6) + 1e-12  # at least 1 - exp(-total)
        cell += 1


@inlined
def _set_limits(tables: EventTables, hazards: Hazards, people: PeopleBySlot, limits: Array, highest: Array) -> int:
    """By event and kind of person, the highest number that can ring its clock. Kind 0 is the dead.

    `highest` gets each row's maximum, or -1 for an event that is too rare to hash. Those who can have one, and those
    whom a trigger or curve may reach, are marked in the last row. Gives the bits of the rare events.
    """
    cells, rare = len(hazards.rows), 0
    limits[:], highest[:] = -1, 0
    for state in range(len(people.counts)):
        for rate in tables.rates[tables.states[state].first : tables.states[state].end]:
            highest[rate.event] += people.counts[state]
    for event in range(len(highest)):
        highest[event] = 0 if highest[event] * _RARE > len(people.state) else -1
        rare |= event_bit(event) if highest[event] and event < len(tables.contacts) else 0
    for state in range(len(people.counts)):
        about, kinds = tables.states[state], limits[:, (state + 1) * cells : (state + 2) * cells]
        busy = about.instant != NONE or about.flips
        for rate in tables.rates[about.first : about.end if people.counts[state] else about.first]:
            busy |= highest[rate.event] < 0
            for cell in range(cells if highest[rate.event] >= 0 else 0):
                kinds[rate.event, cell] = cutoff(_most(hazards, rate, cell))
                highest[rate.event] = max(highest[rate.event], kinds[rate.event, cell])
        if busy and people.counts[state]:
            kinds[-1, :], highest[-1] = 0, 0
    return rare


@inlined
def _sort_block(hazards: Hazards, ledger: Ledger, states: Array, born: Array, kinds: Array) -> None:
    """Each person's kind. Those who may yet pass an edge of the ledger move there from its last band."""
    cells, last = len(hazards.rows), len(ledger.cells) - 1
    for at in range(len(states)):
        kinds[at] = (states[at] + 1) * cells
    for at in range(len(states) if cells > 1 else 0):
        age = hazards.start - born[at]
        kinds[at] += passed(hazards.ages, age)
        if last and age < ledger.ages.points[last - 1] and states[at] >= 0:
            ledger.changes[0, last, states[at], 0] -= 1
            stay(ledger, hazards, 0, states[at], born[at], hazards.start, 1.0)


@inlined
def _flag(flags: Array, bit: Integer, uniforms: Array, kinds: Array, limit: Array, highest: Integer, size: int) -> None:
    """Set a bit for whoever's number is within their kind's limit. If few can be, one vector comparison finds them."""
    if highest > _FEW:
        for at in range(size):
            flags[at] |= bit if uniforms[at] <= limit[np.uint32(kinds[at])] else 0
        return
    for start in range(0, size, 64):
        people = at_most(uniforms, start, np.int32(highest)) & (~np.uint64(0) >> np.uint64(max(start + 64 - size, 0)))
        while people:
            at = np.uint64(start) + lowest_bit(people)
            flags[at] |= bit if uniforms[at] <= limit[np.uint32(kinds[at])] else 0
            people &= people - np.uint64(1)


@kernel
def screen(
    tables: EventTables,
    hazards: Hazards,
    ledger: Ledger,
    streams: Array,
    people: PeopleBySlot,
    limits: Array,
    highest: Array,
    work: Array,
    found: Array,
    suspects: Array,
) -> int:
    """Enter everyone in the ledger, and list in `found` those who need a closer look. Gives how many they are."""
    rare = _set_limits(tables, hazards, people, limits, highest)
    for state in range(len(people.counts)):
        ledger.changes[0, -1, state, 0] += people.counts[state]
    size, kinds, flags, uniforms = 0, work[0], work[1], work[2]
    for start in range(0, len(people.state), BLOCK):
        keys = people.keys[start : start + BLOCK]
        _sort_block(hazards, ledger, people.state[start : start + BLOCK], people.born[start:], kinds)
        flags[:] = 0
        for event in range(len(tables.contacts)):
            if highest[event] >= 0:
                fill_coarse(uniforms, streams[event], keys)
                _flag(flags, np.int32(event_bit(event)), uniforms, kinds, limits[event], highest[event], len(keys))
        for at in range(len(keys) if highest[-1] >= 0 else 0):
            flags[at] |= ~limits[-1, np.uint32(kinds[at])] & _BUSY
        for first in range(0, len(keys), 64):
            flagged = ~at_most(flags, first, np.int32(0))
            while flagged:
                person = first + np.int64(lowest_bit(flagged))
                found[np.uint64(size)], suspects[np.uint64(size)] = start + person, flags[person] | rare
                flagged, size = flagged & (flagged - np.uint64(1)), size + 1
    return size
