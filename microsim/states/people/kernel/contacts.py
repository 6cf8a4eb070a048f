"""Whom a contact reaches, and the comparator's contacts as another arm replays them."""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined
from microsim.randomness import mixed, recurrence
from microsim.states.people.kernel.clocks import is_within_a_group, occurrences
from microsim.states.people.kernel.group_tables import ANYONE, NO_GROUP, Reach
from microsim.states.people.kernel.pairs import strike
from microsim.states.people.kernel.picks import (
    FOR_CONTACTS,
    PICKED_AHEAD,
    begin_picks,
    expect_picks,
    first_starter,
    next_pick,
    top_level,
)
from microsim.states.people.kernel.records import (
    NOBODY,
    NOTHING,
    UNSHARED,
    Cause,
    PersonRecord,
    Run,
    cause_of,
    fail,
    has_groups,
    is_shared,
    record_in,
)
from microsim.states.people.kernel.renewals import catch_up
from microsim.states.people.kernel.tables import CONTACT, NO_COLUMN, Integer, Word
from microsim.vectors import prefetch

_TARGET = np.uint64(0xD1B54A32D192ED03)
"""Sets the stream that picks a contact's target apart from the stream of its clock."""


@inlined
def is_contact(run: Run, event: Integer) -> bool:
    return bool(event >= 0 and run.tables.events[np.uint32(event)].kind == CONTACT)


@inlined
def _luck_of_picks(run: Run, event: Integer, key: Word, occurrence: Integer) -> Word:
    return mixed(recurrence(run.program.streams[np.uint32(event)] ^ _TARGET, occurrence) + key)


@inlined
def likely_target(run: Run, person: PersonRecord) -> Integer:
    """The slot that someone's next event, which is a contact, will try first."""
    if len(run.groups.aims) and is_within_a_group(run, person.event):
        return max(run.groups.aims[_reach_of(run, person.event).aim, person.slot].slot, 0)
    return first_starter(run, _luck_of_picks(run, person.event, person.key, occurrences(run, person, person.event)))


@inlined
def expect_contact(run: Run, person: PersonRecord) -> None:
    """Start fetching the likely target of someone's next event."""
    if is_contact(run, person.event):
        slot = likely_target(run, person)
        prefetch(run.store.record_of, slot)
        prefetch(run.people.kind, slot)
        prefetch(run.people.keys, slot)


@inlined
def _reach_of(run: Run, event: Integer) -> Reach:
    return run.tables.reaches[run.tables.events[np.uint32(event)].reach]


@inlined
def contact_by(run: Run, index: Integer) -> Cause:
    """The one that is due. In a group it is already known whom it is for."""
    source = run.store.records[np.uint32(index)]
    event, reach = np.int64(source.event), _reach_of(run, source.event)
    if not has_groups(run) or reach.kind == NO_GROUP:
        return Cause(source.due, event, source.key, occurrences(run, source, event), index)
    run.progress.aimed, luck = strike(run, reach, source)
    return Cause(source.due, event, luck, np.int64(0), index)


@inlined
def find_target(run: Run, cause: Cause) -> Integer:
    """The record of a living person taken at random: slots are picked until one holds someone within reach.

    A replay takes those picks one at a time, and finds `NOBODY` in any other slot. With a longer span it takes its
    own picks in between. Every slot is then picked as often as in the comparator, so the force of infection is the
    comparator's, whoever is alive.
    """
    progress, logs, taken = run.progress, run.logs, run.picks[FOR_CONTACTS]
    reach = np.int64(run.tables.events[np.uint32(cause.event)].reach)
    in_group = has_groups(run) and run.tables.reaches[reach].kind != NO_GROUP
    is_column = reach != ANYONE and not in_group
    word = _luck_of_picks(run, cause.event, cause.key, cause.occurrence)
    progress.picks *= logs.replaying
    progress.met = 0
    top = max(top_level(run), logs.history[progress.replayed].level) if logs.replaying else top_level(run)
    if not progress.picks:
        begin_picks(taken, top)
    index = NOBODY
    while not (progress.aimed == NOBODY if in_group else is_column and cause.time < run.empty_until[reach]):
        if is_column and not progress.picks % PICKED_AHEAD:
            expect_picks(run, taken, word, np.int64(top))
        progress.picks += 1
        index = record_in(run, progress.aimed if in_group else next_pick(run, taken, word, top)[0])
        if is_column and index != NOBODY and _record_enters(run, reach, index, cause.time) > cause.time:
            index = NOBODY
        if index != NOBODY or logs.replaying or in_group:
            break
        if is_column and progress.picks == 64 + progress.slots // 4:
            _look_for_anyone(run, reach, cause.time)
    if index == progress.records:
        catch_up(run, run.store.records[np.uint32(index)], cause.time)
    if 0 < progress.remembered <= len(logs.history):
        row = logs.history[progress.remembered - 1]
        row.picks = progress.picks if index != NOBODY else 0
        row.level = top
        row.aimed = progress.aimed
    return index


@inlined
def _enters(reach: Reach, person: PersonRecord, numbers: Array, time: float) -> float:
    """From when someone is in a column of a mixing matrix, if nothing happens to them. Infinity is never again."""
    if person.low & reach.mask_low != reach.bits_low or person.high & reach.mask_high != reach.bits_high:
        return np.inf
    if reach.column == NO_COLUMN:
        return time
    number = numbers[reach.column]
    if reach.is_clock:
        return max(number + reach.low, time) if time < number + reach.high else np.inf
    return time if reach.low <= number < reach.high else np.inf


@inlined
def _record_enters(run: Run, reach: Integer, index: Integer, time: float) -> float:
    return _enters(run.tables.reaches[reach], run.store.records[index], run.store.numbers[index], time)


@called
def _look_for_anyone(run: Run, reach: int, time: float) -> None:
    """Find out whether a column is empty, and if so, for how long."""
    first = np.inf
    for slot in range(run.progress.slots):
        index = record_in(run, slot)
        if index != NOBODY:
            first = min(first, _record_enters(run, reach, index, time))
        if first <= time:
            return
    if is_shared(run):  # It would have to be known of each arm.
        fail(run, UNSHARED, 0, time)
    run.empty_until[reach] = first
    run.progress.has_empty_reach = True


@called
def fill_empty_columns(reaches: Array, empty_until: Array, person: PersonRecord, numbers: Array, time: float) -> None:
    """With someone who is new, or has changed."""
    for reach in range(len(reaches)):
        empty_until[reach] = min(empty_until[reach], _enters(reaches[reach], person, numbers, time))


@called
def replayed_contact(run: Run, before: float) -> Cause:
    """The comparator's next contact with a pick left, if it comes before a time. Its history is then at that row."""
    progress, history = run.progress, run.logs.history
    while progress.replayed < len(history) and history[progress.replayed].time < before:
        row = history[progress.replayed]
        if row.event != NOTHING and row.picks:
            in_group = _reach_of(run, row.event).kind != NO_GROUP
            if not progress.picks or (not in_group and run.picks[FOR_CONTACTS, row.level] < row.picks):
                progress.aimed = row.aimed
                return cause_of(row.time, row.event, row.source, row.occurrence)
        progress.replayed += 1
        progress.picks = 0
    return cause_of(0.0, NOTHING, np.uint64(0), 0)
