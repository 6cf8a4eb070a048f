"""What the event kernel knows of each person, and of the run.

The starting people are never copied or changed, so all arms share them. Someone gets a record only once anything may
happen to them, and a row of clocks only once it has.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined
from microsim.compiling.references import packed_in
from microsim.randomness import GAMMA, mixed
from microsim.states.failures import Failure
from microsim.states.people.kernel.group_records import Groups, Visits
from microsim.states.people.kernel.interpreter import Program
from microsim.states.people.kernel.tables import Categories, EventTables, Integer, Partings, Word

PersonRecord: TypeAlias = np.record
"""One element of an array of RECORD."""

NOTHING, WATCH, CHECK, ENTRY, NOTICE, VISIT, CHILDBIRTH, BIRTH = range(-1, -9, -1)
"""What can happen besides an event: a look at the rules, a look at the rates, the start of the phase, news of a change
in one's group, a visit, the birth that an effect gave, and any other. The model's i-th `Arrival` is BIRTH - 1 - i."""
NOBODY = -1
DEAD = -1
"""The kind of someone who is dead, and of an empty slot."""
NOWHERE = -1
NO_ROW = -1
ANY = 2**15 - 1
"""Every event's bit among a person's `suspects`."""
RULED = ANY + 1
"""The bit of someone whom a rule may reach at the start."""

IMPLIED, COUNTED, PAUSED, STORED = range(4)
"""How someone's clocks are kept. They follow from their key, without a row or with one; they hold what is left of each
threshold; or they hold when each rings."""

ENDLESS, ENDLESS_BIRTHS, ENDLESS_VISITS, NO_ROOM, NO_ROOM_FOR_VISITS, UNSHARED = range(101, 107)
"""Further kinds of failure: something happens again and again in no time, there is no room for more people or more
visits, or the arms cannot share this run."""
LIVING = -1
"""The last counter."""

RECORD = np.dtype(
    [
        ("due", "f8"),
        ("key", "u8"),
        ("low", "u8"),  # the words of the categories
        ("high", "u8"),
        ("entered", "f8"),  # the start of the phase, or their birth in it
        ("slot", "i4"),
        ("next", "i4"),  # in the queue's bucket
        ("place", "i4"),  # a bucket, NOWHERE, or a place in the queue's heap
        ("row", "i4"),  # of clocks
        ("generation", "u2"),
        ("event", "i2"),  # what is due
        ("suspects", "u2"),  # until the clocks are stored, the bit of each that may ring
        ("alive", "?"),
        ("clocks", "u1"),
    ],
    align=True,
)
CHILD = np.dtype(
    [
        ("time", "f8"),
        ("key", "u8"),
        ("low", "u8"),
        ("high", "u8"),
        ("turn", "i8"),  # the event at hand when they were born
        ("tree", "i8"),
        ("parent", "u8"),
        ("parent_slot", "i4"),
        ("parent_generation", "i4"),
    ]
)
WAITING = np.dtype([("due", "f8"), ("slot", "i4"), ("event", "i2"), ("suspects", "u2")], align=True)
"""Someone whom screening found, with their first event; or with ENTRY, if that is yet to be worked out."""
NEWCOMER = np.dtype([("time", "f8"), ("key", "u8"), ("event", "i8")])
TALLIED = np.dtype([("output", "i8"), ("amount", "f8")])
HISTORY = np.dtype(
    [
        ("time", "f8"),
        ("source", "u8"),
        ("event", "i8"),
        ("occurrence", "i8"),
        ("picks", "i8"),  # of a contact: how many it took to find someone, or 0 if it found nobody
        ("level", "i4"),  # of their span
        ("aimed", "i4"),  # in a group, the slot of the one pick
    ]
)
"""An event, as a replay needs it."""
LOGGED = np.dtype(
    [
        ("time", "f8"),
        ("event", "i8"),
        ("visit", "i8"),
        ("key", "u8"),
        ("slot", "i8"),
        ("generation", "i8"),
        ("source", "u8"),  # the key of who made the contact, set the visit off or gave birth; or 0
        ("source_slot", "i8"),
        ("source_generation", "i8"),
        ("before", "u8", 2),
        ("after", "u8", 2),
        ("is_birth", "?"),
        ("is_death", "?"),
    ],
    align=True,
)
_COUNTS = ("slots", "records", "rows", "waiting", "admitted", "arrived", "children", "pending", "listed")
_LOG_COUNTS = ("replayed", "picks", "logged", "remembered")
PROGRESS = np.dtype(
    [
        *((name, "i8") for name in (*_COUNTS, *_LOG_COUNTS, "tallied")),
        ("arms", "i8"),  # those that still share the run
        ("following", "i8"),  # of those, the ones in which the turn at hand is taken by the same person
        ("parting", "i8"),  # of those, the ones in which it may go otherwise
        ("met", "i8"),  # the arms that have a twin of anyone whom the contact at hand has tried
        ("renewal", "i8"),  # the event that only renews some people. Its rate and their categories follow.
        ("renewal_rate", "f8"),
        ("renewed_low", "u8"),
        ("renewed_high", "u8"),
        ("turn", "i8"),  # the event at hand. Rounds that were declared up to it have had their turn at this instant.
        ("depth", "i8"),  # of the visit or the notice at hand, or else 0
        ("aimed", "i8"),  # the slot that the contact at hand is for, in a group
        ("scout", "i8"),  # the record of the next bucket that was fetched last
        ("last_trigger", "i8"),
        ("hasty_births", "i8"),  # by parents who were themselves born at that instant
        ("hasty_at", "f8"),
        ("seen_at", "f8"),  # the instant at which the counts were last set aside
        ("invalid_from", "f8"),  # where quadrature last met a rate that was not valid
        ("sums_are_fresh", "?"),
        ("simultaneous", "?"),
        ("has_empty_reach", "?"),
    ],
    align=True,
)


class PeopleBySlot(NamedTuple):
    kind: Array  # a row of `categories`, or DEAD
    keys: Array
    generation: Array  # empty if it is 0 for everyone
    numbers: Array  # by column and slot
    categories: Array  # by kind and word
    counts: Array  # by kind


class EndingPeople(NamedTuple):
    """By slot, for a later stage. It is empty if none follows."""

    alive: Array
    keys: Array
    generation: Array
    numbers: Array
    categories: Array


class Intake(NamedTuple):
    """Who is yet to be taken in."""

    waiting: Array  # of WAITING
    newcomers: Array  # of NEWCOMER, in order of time
    children: Array  # a stack of CHILD
    child_numbers: Array
    taken: Array  # by slot. It is empty unless new people are scattered over the slots.
    starters: int  # how many slots the run began with
    room: int  # for how many slots there is memory


class Store(NamedTuple):
    """The people who have records."""

    records: Array
    numbers: Array  # by record and column
    earlier: Array  # the numbers that the person at hand had before their event
    record_of: Array  # by slot, or -1
    clocks: Array  # by row: for each event, and then for CHECK and WATCH
    occurrences: Array  # by row: for each event and each trigger, and then of events in no time, and their instant
    rows_by_slot: bool  # whether everyone has their slot's row, which lasts from one phase to the next


class Queue(NamedTuple):
    buckets: Array  # each one's first record, or -1
    heap: Array
    hints: Array  # by record of a crowded bucket, the one that was before it when that list was last walked
    cursor: Array  # the bucket at hand, and the size of the heap
    start: float
    scale: float


class Curves(NamedTuple):
    """By row. A curve that is negative is tabulated without its sign."""

    rows: Array
    pieces: Array  # by row and piece: the integral so far, the level and the slope
    signs: Array
    valid_until: Array


class Ledger(NamedTuple):
    """Interval 0 is the first instant, and interval i ends at mark i. It has one book, unless arms share the run."""

    marks: Array
    changes: Array  # by book, interval, band and counter: the net arrivals, then their integrals for each weighting
    totals: Array  # by book, interval and output
    levels: Array  # by mark and output, of the sums that are accrued
    counts: Array  # by book and counter
    seen: Array  # the same at the start of an instant in which many people may change


class Sharing(NamedTuple):
    """What the arms that share a run have in common. Its arrays are empty if an arm has the run to itself."""

    runs: Array  # by arm, packed
    partings: Partings
    parted: Array  # by record: the arms that have a twin of the person; or, of a twin, its own arm
    twin_of: Array  # by arm and slot, where there is one
    twins: Array  # by arm, how many it has had
    turns: Array  # by arm, how many its own people have had
    most_twins: int
    free_turns: int  # that an arm may have, whatever share they are
    first_twin: int  # among the records
    first_row: int  # of the twins' clocks
    tallied: Array  # of TALLIED, in the turn at hand


class Logs(NamedTuple):
    """Each is written as far as it has room. The run's progress says how much room it needed."""

    events: Array  # of LOGGED
    amounts: Array  # by event: the numbers and groups before it, those after it, and the outputs
    history: Array  # of HISTORY
    sums: Array  # by row of the history, the population's sums just before it
    replaying: bool


class Run(NamedTuple):
    """One draw's people on their way through one phase."""

    tables: EventTables
    program: Program
    curves: Curves
    people: PeopleBySlot
    ending: EndingPeople
    intake: Intake
    store: Store
    queue: Queue
    ledger: Ledger
    logs: Logs
    groups: Groups
    visits: Visits
    sharing: Sharing
    arm: int  # among those that share the run. Each has its own tables, program and curves.
    picks: Array  # by purpose and level
    empty_until: Array  # by reach: a time before which nobody is within it
    start: float
    end: float
    together: bool  # whether people affect each other. If not, each goes from start to end alone, in one record.
    progress: np.record
    failure: Failure


class Cause(NamedTuple):
    """Chances are keyed by `key` and `occurrence`: the source's for a contact, and otherwise the person's own."""

    time: float
    event: Integer
    key: Word
    occurrence: Integer
    source: Integer
    """The record of whoever made the contact, or -1."""


class Change(NamedTuple):
    """What someone was before an event, and masks of what has changed since."""

    before: Categories
    categories: Word
    numbers: Word
    replaced: bool


@inlined
def categories_of(person: PersonRecord) -> Categories:
    return person.low, person.high


@inlined
def has_groups(run: Run) -> bool:
    return len(run.tables.groups.kinds) != 0


@inlined
def is_shared(run: Run) -> bool:
    return len(run.sharing.parted) != 0


@inlined
def is_followed(run: Run) -> bool:
    """Whether it is the comparator's, and other arms still share it."""
    return is_shared(run) and run.arm == 0 and run.progress.arms != 0


@inlined
def run_of(run: Run, arm: Integer) -> Run:
    """That of another arm which shares this one."""
    return packed_in(run.sharing.runs[np.uint32(arm)], run)


@inlined
def own_book(arm: Integer) -> Integer:
    return 2 * arm


@inlined
def parted_book(arm: Integer) -> Integer:
    """That of the comparator's people of whom an arm has twins."""
    return 2 * arm - 1


@inlined
def cause_of(time: float, event: Integer, key: Word, occurrence: Integer) -> Cause:
    return Cause(time, np.int64(event), key, np.int64(occurrence), np.int64(-1))


@inlined
def begin_record(person: PersonRecord, slot: Integer, key: Word, time: float) -> None:
    person.slot = slot
    person.key = key
    person.entered = time
    person.generation = 0
    person.place = NOWHERE
    person.next = -1
    person.row = NO_ROW
    person.event = NOTHING
    person.clocks = IMPLIED
    person.suspects = ANY


@inlined
def renew(person: PersonRecord, time: float) -> None:
    """A newborn takes over the slot and the record, with a key of their own."""
    person.key = mixed(person.key + GAMMA)
    person.generation += 1
    person.entered = time
    person.clocks = IMPLIED
    person.suspects = ANY


@inlined
def keep(run: Run, index: Integer) -> None:
    """Make the first free record, which holds someone, theirs."""
    run.store.record_of[np.uint32(run.store.records[np.uint32(index)].slot)] = index
    run.progress.records += 1


@inlined
def admit(run: Run, index: Integer, slot: Integer) -> None:
    """Fill in a record for someone who was there at the start."""
    people, person, at = run.people, run.store.records[np.uint32(index)], np.uint32(slot)
    begin_record(person, slot, people.keys[at], run.start)
    kind = people.kind[at]
    person.alive = kind != DEAD
    person.low = people.categories[np.uint32(max(kind, 0)), 0]
    person.high = people.categories[np.uint32(max(kind, 0)), 1]
    if len(people.generation):
        person.generation = people.generation[at]
    for column in range(len(people.numbers)):
        run.store.numbers[np.uint32(index), column] = people.numbers[column, at]
    if run.store.rows_by_slot:
        person.row = slot
        person.clocks = PAUSED


@inlined
def record_in(run: Run, slot: Integer) -> Integer:
    """That of whoever lives in a slot. If they have none yet, the first free one is filled in, but not kept."""
    if slot >= run.progress.slots:
        return NOBODY
    index = np.int64(run.store.record_of[np.uint32(slot)])
    if index < 0:
        if slot >= len(run.people.kind):
            return NOBODY
        index = run.progress.records
        admit(run, index, slot)
        run.store.records[np.uint32(index)].suspects = 0
    elif is_shared(run):
        parted = np.int64(run.sharing.parted[np.uint32(index)])
        run.progress.met |= parted
        index = np.int64(run.sharing.twin_of[run.arm, slot]) if parted >> run.arm & 1 else index
    return index if run.store.records[np.uint32(index)].alive else NOBODY


@inlined
def release(run: Run, index: Integer) -> None:
    """Note how someone ended, if a later stage needs to know."""
    ending = run.ending
    if len(ending.alive):
        person = run.store.records[index]
        slot = person.slot
        ending.alive[slot] = person.alive
        ending.keys[slot] = person.key
        ending.generation[slot] = person.generation
        ending.categories[slot, 0] = person.low
        ending.categories[slot, 1] = person.high
        for column in range(len(ending.numbers)):
            ending.numbers[column, slot] = run.store.numbers[index, column]


@called
def fail(run: Run, kind: int, culprit: Integer, time: float) -> None:
    if not run.failure.kind:
        run.failure.kind = kind
        run.failure.guard = culprit
        run.failure.time = time
