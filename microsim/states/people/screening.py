"""Finding the people to whom anything may happen. Most have no event before the end, and are never looked at again."""

from typing import Any

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined, kernel
from microsim.randomness import cutoff, fill_coarse
from microsim.states.people.axis import passed
from microsim.states.people.hazards import Hazards, integral
from microsim.states.people.ledger import Ledger, stay
from microsim.states.people.records import People, event_bit
from microsim.states.people.tables import NONE, Tables

BLOCK = 1024
_RARE = 64
"""People with an event that fewer than one in this many can have are looked at singly, which beats hashing everyone."""
_ALWAYS = 2**31 - 1


@inlined
def _most(hazards: Hazards, rate: Any, first: int) -> float:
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
def _set_limits(tables: Tables, hazards: Hazards, people: People, limits: Array, exposed: Array) -> None:
    """By event and kind of person, the highest number that can ring its clock. Kind 0 is the dead.

    Only events that stay `exposed` are hashed. The first of them also lets through everyone who needs a look anyway.
    """
    cells, first = len(hazards.rows), len(exposed) - 1
    limits[:], exposed[:] = -1, 0
    for state in range(len(people.counts)):
        for rate in tables.rates[tables.states[state].first : tables.states[state].end]:
            exposed[rate.event] += people.counts[state]
    for event in range(first, -1, -1):
        exposed[event] = exposed[event] * _RARE > len(people.state)
        first = event if exposed[event] else first
    exposed[first] = True
    for state in range(len(people.counts)):
        about, kinds = tables.states[state], limits[:, (state + 1) * cells : (state + 2) * cells]
        busy = about.instant != NONE or about.flips
        for rate in tables.rates[about.first : about.end if people.counts[state] else about.first]:
            busy |= not exposed[rate.event]
            for cell in range(cells):
                kinds[rate.event, cell] = cutoff(_most(hazards, rate, cell))
        if busy:
            kinds[first, :] = _ALWAYS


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


@kernel
def screen(
    tables: Tables,
    hazards: Hazards,
    ledger: Ledger,
    streams: Array,
    people: People,
    limits: Array,
    exposed: Array,
    work: Array,
    found: Array,
    suspects: Array,
) -> int:
    """Enter everyone in the ledger, and list in `found` those who need a closer look. Gives how many they are."""
    _set_limits(tables, hazards, people, limits, exposed)
    for state in range(len(people.counts)):
        ledger.changes[0, -1, state, 0] += people.counts[state]
    unhashed = 0
    for event in range(len(exposed)):
        unhashed |= 0 if exposed[event] else event_bit(event)
    size, kinds, flags, uniforms = np.uint64(0), work[0], work[1], work[2]
    for start in range(0, len(people.state), BLOCK):
        keys = people.keys[start : start + BLOCK]
        _sort_block(hazards, ledger, people.state[start : start + BLOCK], people.born[start:], kinds)
        flags[:] = 0
        for event in range(len(exposed)):
            if exposed[event]:
                stream, limit = streams[event] if event < len(tables.contacts) else np.uint64(0), limits[event]
                bit = np.int32(event_bit(event))
                fill_coarse(uniforms, stream, keys)
                for at in range(len(keys)):
                    flags[at] |= bit if uniforms[at] <= limit[np.uint32(kinds[at])] else 0
        for at in range(len(keys)):
            found[size], suspects[size] = start + at, flags[at] | unhashed
            size += np.uint64(flags[at] != 0)
    return np.int64(size)  # type: ignore[return-value]
