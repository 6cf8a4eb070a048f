"""Visits to groups, and notices to their members that the group has changed. Each gives every member a turn.

They wait in a heap. At one instant they come after everyone's own events. The latest to have been set off goes first,
so that an endless chain shows before it has filled the memory. Their luck decides the rest, alike in every arm.
"""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined
from microsim.expressions.timing import SAME_INSTANT
from microsim.randomness import GAMMA, mixed, recurrence
from microsim.states.people.kernel.clocks import MOST_IN_NO_TIME, NO_TIME
from microsim.states.people.kernel.group_records import Visits
from microsim.states.people.kernel.group_tables import NO_GROUP
from microsim.states.people.kernel.interpreter import Subject
from microsim.states.people.kernel.records import (
    ENDLESS,
    ENDLESS_VISITS,
    LIVING,
    NO_ROOM_FOR_VISITS,
    NOBODY,
    NOTICE,
    VISIT,
    Cause,
    PersonRecord,
    Run,
    categories_of,
    cause_of,
    fail,
    record_in,
)
from microsim.states.people.kernel.tables import NO_COLUMN, NO_TREE, Categories, Integer, Word, look_up

AT_HAND = -1


@inlined
def is_for_members(event: Integer) -> bool:
    return event in (NOTICE, VISIT)


@inlined
def _is_before(pending: Array, first: Integer, second: Integer) -> bool:
    one, other = pending[first], pending[second]
    if one.time != other.time:
        return bool(one.time < other.time)
    if (one.visit == NOTICE) != (other.visit == NOTICE):
        return bool(one.visit == NOTICE)
    return bool(one.depth > other.depth if one.depth != other.depth else one.luck < other.luck)


@called
def _settle(pending: Array, order: Array, at: int, size: int) -> None:
    """Move one element of the heap up or down to its place."""
    row = order[at]
    while at > 0 and _is_before(pending, row, order[(at - 1) // 2]):
        order[at] = order[(at - 1) // 2]
        at = (at - 1) // 2
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and _is_before(pending, order[child + 1], order[child])
        if not _is_before(pending, order[child], row):
            break
        order[at] = order[child]
        at = child
    order[at] = row


@called
def _add(run: Run, visit: Integer, kind: Integer, group: Integer, luck: Word, now: float, after: float) -> Integer:
    """Gives its row. If there is no room the run has failed, and any row will do."""
    progress, visits = run.progress, run.visits
    depth = progress.depth + 1 if after < NO_TIME else 0
    if depth > MOST_IN_NO_TIME + 2 * run.ledger.counts[0, LIVING]:
        fail(
            run,
            ENDLESS if visit == NOTICE else ENDLESS_VISITS,
            progress.last_trigger if visit == NOTICE else visit,
            now,
        )
    if progress.pending == len(visits.order):
        fail(run, NO_ROOM_FOR_VISITS, visit, now)
        return 0
    at = np.int64(visits.order[progress.pending])
    row = visits.pending[at]
    row.time = now + after
    row.called = now
    row.luck = luck
    row.depth = depth
    row.visit = visit
    row.kind = kind
    row.group = group
    row.label = run.groups.rows[kind, group].label
    row.source = np.uint64(0)
    progress.pending += 1
    _settle(visits.pending, visits.order, progress.pending - 1, progress.pending)
    return at


@called
def give_notice(run: Run, kind: Integer, group: Integer, time: float) -> None:
    row = run.groups.rows[kind, group]
    if not row.has_news:
        row.has_news = True
        _add(run, NOTICE, kind, group, mixed(np.uint64(row.label) * GAMMA + np.uint64(kind)), time, 0.0)


@inlined
def luck_of(run: Run, stream: Integer, subject: Subject) -> Word:
    """For something that one event does to one person."""
    return mixed(mixed(recurrence(run.program.streams[stream], subject.occurrence) + subject.luck) + subject.key)


@called
def call_visit(run: Run, person: PersonRecord, row: Integer, subject: Subject, time: float) -> None:
    """Set a visit off, to the group that someone is in, and note who they are."""
    call = run.tables.groups.calls[row]
    group = run.groups.members[call.kind, person.slot].group
    if group == NO_GROUP:
        return
    after = max(run.program.registers[call.after], 0.0)
    at = _add(run, np.int64(call.visit), np.int64(call.kind), group, luck_of(run, call.stream, subject), time, after)
    visit = run.visits.pending[at]
    visit.source = person.key
    visit.source_slot = person.slot
    visit.source_generation = person.generation
    visit.low = person.low
    visit.high = person.high
    for column in range(run.visits.callers.shape[1]):
        run.visits.callers[at, column] = subject.numbers[column]


@inlined
def next_visit(run: Run) -> float:
    """When it is, or infinity. One that was to be at once belongs to this phase, even at its last instant."""
    if not run.progress.pending:
        return np.inf
    visit = run.visits.pending[run.visits.order[0]]
    return visit.time if visit.time < run.end - SAME_INSTANT or visit.time == visit.called else np.inf


@called
def open_visit(visits: Visits, members: Array, groups: Array, progress: np.record) -> None:
    """Take the first from the heap, and list whom it is for, last first. A group that has ended has nobody."""
    order, at = visits.order, visits.order[0]
    visits.pending[AT_HAND] = visits.pending[at]
    for column in range(visits.callers.shape[1]):
        visits.callers[AT_HAND, column] = visits.callers[at, column]
    progress.pending -= 1
    order[0] = order[progress.pending]
    order[progress.pending] = at
    _settle(visits.pending, order, 0, progress.pending)
    visit = visits.pending[AT_HAND]
    group = groups[visit.kind, visit.group]
    slot = group.last if group.label == visit.label else NOBODY
    group.has_news &= slot == NOBODY or visit.visit != NOTICE
    while slot != NOBODY:
        member = members[visit.kind, slot]
        visits.listed[progress.listed] = slot
        progress.listed += member.key != visit.source
        slot = member.previous


@called
def next_member(run: Run) -> tuple[Integer, Cause, Integer]:
    """The turn of the next on the list: their record, the cause and their tree."""
    visit, tables = run.visits.pending[AT_HAND], run.tables
    run.progress.listed -= 1
    run.progress.depth = visit.depth
    index = record_in(run, run.visits.listed[run.progress.listed])
    person = run.store.records[index]
    if visit.visit == NOTICE:
        return index, cause_of(visit.time, NOTICE, person.key, 0), np.int64(NO_TREE)
    caller = run.visits.callers[AT_HAND]
    show_other(tables.groups.others, (visit.low, visit.high), caller, visit.called, run.store.numbers[index])
    tree = look_up(tables.lookups, tables.groups.visits[visit.visit], categories_of(person))
    return index, cause_of(visit.time, VISIT, mixed(visit.luck + person.key), 0), tree


@inlined
def show_other(others: Array, categories: Categories, numbers: Array, time: float, shown: Array) -> None:
    """Copy what is read of a second person, as they are at some time, into someone's numbers."""
    for other in others:
        if other.source == NO_COLUMN:
            word = categories[1] if other.is_high else categories[0]
            shown[other.column] = word >> np.uint64(other.shift) & np.uint64(other.mask)
        else:
            shown[other.column] = time - numbers[other.source] if other.is_clock else numbers[other.source]
