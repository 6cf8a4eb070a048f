"""Finding the people to whom anything may happen. Most have no event before the end, and are never looked at again."""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined, kernel
from microsim.randomness import coarse, cutoff
from microsim.states.people.axis import passed
from microsim.states.people.hazards import Hazards, integral
from microsim.states.people.ledger import Ledger, stay
from microsim.states.people.tables import NONE, Tables

BLOCK = 1024
_RARE = 64
"""People with an event that fewer than one in this many can have are looked at singly, which beats hashing everyone."""


@inlined
def _most(hazards: Hazards, rate: Array, first: int) -> float:
    """A bound on the chance of an event, for anyone who starts in an age cell."""
    oldest = hazards.ages.points[first] + hazards.end - hazards.start
    total, cell = 0.0, first * rate[2]
    while True:
        part = hazards.rows[cell, rate[0]] * integral(hazards, rate[1], cell, hazards.end)
        total = total + part if rate[1] else max(total, part)
        if not (rate[2] and hazards.ages.points[cell] < oldest):
            return total * (1 - total / 2 + total * total / 6) + 1e-12  # at least 1 - exp(-total)
        cell += 1


@kernel
def screen(
    tables: Tables,
    hazards: Hazards,
    ledger: Ledger,
    streams: Array,
    state: Array,
    keys: Array,
    born: Array,
    counts: Array,
    limits: Array,
    work: Array,
    found: Array,
) -> int:
    """Count everyone, enter them in the ledger, and list in `found` those who need a closer look. Gives how many.

    `limits` has a row for each event, by state and cell, and a last row for those who always need that look.
    """
    cells, events = len(hazards.rows), tables.rates.shape[1]
    for at in state:
        if at >= 0:
            counts[np.uint32(at)] += 1
    for at in range(len(counts)):
        busy = tables.instant[at] != NONE
        for flip in tables.flips[at]:
            busy |= flip >= 0
        limits[events, at * cells : (at + 1) * cells] = busy
    for event in range(events):
        exposed = 0
        for at in range(len(counts)):
            exposed += counts[at] * (tables.rates[at, event, 0] >= 0)
        limits[event, -1] = exposed * _RARE > len(state)
        for at in range(len(counts)):
            for cell in range(cells if counts[at] and tables.rates[at, event, 0] >= 0 else 0):
                limits[event, at * cells + cell] = cutoff(_most(hazards, tables.rates[at, event], cell))
                limits[events, at * cells + cell] |= limits[event, -1] == 0
    by_person = len(ledger.cells) > 1
    for at in range(0 if by_person else len(counts)):
        ledger.changes[0, 0, at, 0] += counts[at]
    size, kinds, flags, uniforms = 0, work[0], work[1], work[2]
    for start in range(0, len(state), BLOCK):
        states, block = state[start : start + BLOCK], keys[start : start + BLOCK]
        for at in range(len(states)):
            kinds[at] = states[at] * cells if states[at] >= 0 else limits.shape[1] - 2
        for at in range(len(states) if cells > 1 else 0):
            if states[at] >= 0:
                kinds[at] += passed(hazards.ages, hazards.start - born[start + at])
                if by_person:
                    stay(ledger, hazards, 0, states[at], born[start + at], hazards.start, 1.0)
        for at in range(len(states)):
            flags[at] = limits[events, np.uint32(kinds[at])]
        for event in range(events):
            if limits[event, -1]:
                stream, limit = streams[event], limits[event]
                for at in range(len(block)):
                    uniforms[at] = coarse(stream, block[at])
                for at in range(len(block)):
                    flags[at] |= uniforms[at] <= limit[np.uint32(kinds[at])]
        for at in range(len(states)):
            found[np.uint64(size)] = start + at
            size += flags[at]
    return size
