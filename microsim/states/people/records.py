"""What the event kernels know of each person.

The starting people are never copied or changed, so all arms share them. Someone gets a record only once anything may
happen to them, and a row of clocks only once it has.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined
from microsim.states.failures import Failure

Integer: TypeAlias = int | np.signedinteger
"""An index or a count. Kernels convert some to a fixed width, so that numba gives a variable one type."""
Key: TypeAlias = np.uint64
"""What tells one person's random numbers, or one stream of them, from another's."""
PersonRecord: TypeAlias = np.record
"""One element of an array of RECORD."""

DEAD = -1
"""The state of someone dead, or not yet born."""
NOTHING, WATCH, BIRTH, FLIP = -1, -2, -3, -4
"""What is due, if no event is. The flip of propensity i is FLIP - i."""
NOWHERE = -1
ANY = 2**16 - 1

RECORD = np.dtype(
    [
        ("due", "f8"),
        ("key", "u8"),
        ("born", "f8"),  # in a model without ages, the start for those who were there then
        ("slot", "i4"),
        ("generation", "i4"),
        ("state", "i4"),
        ("event", "i4"),
        ("origin", "i4"),
        ("next", "i4"),  # in the queue's bucket
        ("place", "i4"),  # a bucket, NOWHERE, or -2 - the index in the queue's heap
        ("row", "i4"),  # of clocks, or -1
        ("clocked", "i4"),  # the state whose rates the clocks are running at
        ("suspects", "u2"),  # until the clocks are stored, the `event_bit` of each that may ring
        ("counted", "?"),  # whether the row holds this person's counts
        ("clocks_stored", "?"),  # and their slack
    ],
    align=True,
)
_COUNTERS = ("living", "born", "records", "rows", "replayed", "picks", "logged", "remembered")
_FLAGS = ("fresh", "at_instant", "simultaneous")
PROGRESS = np.dtype([*((name, "i8") for name in (*_COUNTERS, *_FLAGS)), ("seen_at", "f8")])


class PeopleBySlot(NamedTuple):
    """People by slot. An empty array means 0 for everyone, or for `origin` that nothing is known."""

    state: Array
    keys: Array
    generation: Array
    born: Array
    origin: Array  # which row of `ranges` a person's propensities lie in
    ranges: Array
    counts: Array  # the living, by state


class SimulationState(NamedTuple):
    """All that changes while one draw's people go through one phase."""

    waiting: Array  # the slots that screening found
    suspects: Array  # and for each, the events that may ring
    births: Array  # the times of the births, whose slots follow the starting people's
    birth_keys: Array
    record_of: Array  # by slot, or -1
    records: Array
    slack: Array  # by row and event
    occurrences: Array  # by row, for each event and then each trigger
    counts: Array  # the living, by state
    seen: Array  # the same at the start of an instant in which many people may change
    starters: int
    carried: bool  # whether everyone has their slot's row of clocks, which lasts from one Advance to the next
    progress: Array  # one PROGRESS
    failure: Failure


@inlined
def event_bit(event: Integer) -> Integer:
    """Beyond 16 events some share a bit, which only makes more of them suspects."""
    return 1 << (np.int64(event) & 15)


@inlined
def admit(
    people: PeopleBySlot, run: SimulationState, person: PersonRecord, slot: Integer, start: float, suspects: Integer
) -> None:
    """Fill in the record of a starting person, or of someone to be born."""
    newborn = slot - len(people.state)
    person.slot, person.place, person.next, person.row, person.event = slot, NOWHERE, -1, -1, NOTHING
    person.generation, person.origin, person.counted, person.clocks_stored = 0, len(people.ranges) - 1, False, False
    at = np.uint64(slot)
    if newborn >= 0:
        person.state, person.key, person.born = DEAD, run.birth_keys[newborn], run.births[newborn]
    else:
        person.state, person.key = people.state[at], people.keys[at]
        person.born = people.born[at] if len(people.born) else start
        if len(people.generation):
            person.generation = people.generation[slot]
        if len(people.origin):
            person.origin = people.origin[slot]
    person.clocked, person.suspects = person.state, suspects


@inlined
def release(after: PeopleBySlot, person: PersonRecord) -> None:
    """Note how someone ended, if a later stage needs to know."""
    if len(after.state):
        slot = person.slot
        after.state[slot], after.keys[slot], after.generation[slot] = person.state, person.key, person.generation
        after.origin[slot] = person.origin
        if len(after.born):
            after.born[slot] = person.born
