"""Each person's clocks: one for every event name.

The clock of a rate is an exponential threshold that hazard uses up. It reads the time at which it rings; or, if that is
not before the end, the end plus what would be left of the threshold then. So the next event is the lowest reading. A
change touches only the clocks whose rate it changes, and the others ring at the very same time in every arm. Until
something has happened to a person nothing is stored, since their clocks follow from their key.
"""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined
from microsim.expressions.timing import SAME_INSTANT
from microsim.randomness import minus_log, recurrence, uniform
from microsim.states.people.kernel.group_tables import NO_GROUP
from microsim.states.people.kernel.hazards import most_hazard, use_up
from microsim.states.people.kernel.interpreter import Subject, alone, report, try_routine
from microsim.states.people.kernel.pairs import take_aim
from microsim.states.people.kernel.quadrature import INVALID_WITHIN
from microsim.states.people.kernel.records import (
    ANY,
    CHECK,
    COUNTED,
    ENDLESS,
    IMPLIED,
    NO_ROW,
    NOTHING,
    PAUSED,
    STORED,
    WATCH,
    Change,
    PersonRecord,
    Run,
    categories_of,
    fail,
)
from microsim.states.people.kernel.tables import NO_SLOT, ActiveRate, Categories, Integer, look_up
from microsim.vectors import DOUBLES, doubles_at_most, fill_eight, least_of, lowest_bit

NEVER = np.inf
"""The reading of a clock that has not been started."""
SILENT = 1e300
"""That of a first threshold which is known not to ring at its rate so far, and so has not been worked out."""
CHECK_CLOCK, WATCH_CLOCK = -2, -1
MOST_IN_NO_TIME = 1_000
_IN_NO_TIME, _INSTANT = -2, -1
"""The last columns of the occurrences."""
NO_TIME = 1e-9


@inlined
def occurrences(run: Run, person: PersonRecord, counter: Integer) -> Integer:
    """How often an event or a trigger has happened to someone."""
    return np.int64(run.store.occurrences[np.uint32(person.row), np.uint32(counter)]) if person.clocks != IMPLIED else 0


def row_width(columns: int) -> int:
    """Of the clocks or the occurrences, with their last two columns, in whole vectors."""
    return -(-(columns + 2) // DOUBLES) * DOUBLES


@inlined
def own_row(run: Run, person: PersonRecord) -> None:
    """A replacement takes over the row of the dead, and their count of events in no time."""
    if person.clocks == IMPLIED:
        is_reused = person.row != NO_ROW
        if not is_reused:
            person.row = person.slot if run.store.rows_by_slot else run.progress.rows
            run.progress.rows += run.together
        counts, clocks = run.store.occurrences[np.uint32(person.row)], run.store.clocks[np.uint32(person.row)]
        in_no_time, instant = (counts[_IN_NO_TIME], counts[_INSTANT]) if is_reused else (np.int32(0), np.int32(0))
        for first in range(0, len(counts), DOUBLES):
            fill_eight(counts, first, 0)
        for first in range(0, len(clocks), DOUBLES):
            fill_eight(clocks, first, NEVER)
        counts[_IN_NO_TIME] = in_no_time
        counts[_INSTANT] = instant
        person.clocks = COUNTED


@inlined
def _rates_in(run: Run, listed: Integer) -> range:
    """The rows of the active rates in a list."""
    rows = run.tables.rates.lists[np.uint32(listed)]
    return range(np.uint64(rows.first), np.uint64(rows.end))


@inlined
def _use_up(
    run: Run, rate: ActiveRate, subject: Subject, start: float, end: float, threshold: float
) -> tuple[float, float]:
    if rate.constant == NO_SLOT:
        return use_up(run, rate.rate, subject, start, end, threshold)
    level = run.program.registers[np.uint32(rate.constant)]
    used = level * (end - start)
    return (start + threshold / level, threshold) if used > threshold else (end, used)


@inlined
def reading_of(run: Run, rate: ActiveRate, subject: Subject, start: float, threshold: float) -> float:
    time, used = _use_up(run, rate, subject, start, run.end, threshold)
    return time + (threshold - used)


@inlined
def threshold_at(share: float) -> float:
    return minus_log(1.0 - share)


@inlined
def _if_it_may_ring(run: Run, rate: ActiveRate, subject: Subject, entered: float) -> float:
    """The first reading, or `SILENT`. A threshold is at least its uniform number, which spares most logarithms."""
    share = uniform(run.program.streams[rate.event], subject.key)
    if rate.constant != NO_SLOT:
        most = run.program.registers[np.uint32(rate.constant)] * (run.end - entered)
    else:
        most = most_hazard(run, rate.rate, subject.numbers, entered)
    return SILENT if share >= most else reading_of(run, rate, subject, entered, threshold_at(share))


@inlined
def _store(run: Run, person: PersonRecord, before: Categories, earlier: Subject, rung: Integer) -> None:
    """Write out the clocks that have run at one rate since their person came."""
    clocks = run.store.clocks[np.uint32(person.row)]
    for block in run.tables.rates.blocks:
        for at in _rates_in(run, look_up(run.tables.lookups, block.lookup, before)):
            rate = run.tables.rates.active[at]
            may_ring = person.suspects & rate.bit and rate.event != rung
            clocks[rate.event] = _if_it_may_ring(run, rate, earlier, person.entered) if may_ring else SILENT


@inlined
def _pause(run: Run, person: PersonRecord, rate: ActiveRate, earlier: Subject, time: float) -> None:
    clocks = run.store.clocks[np.uint32(person.row)]
    reading = clocks[rate.event]
    is_silent = reading == SILENT
    start, end = (person.entered, time) if is_silent else (time, min(reading, run.end))
    _, hazard = _use_up(run, rate, earlier, start, end, np.inf)
    if is_silent:
        left = threshold_at(uniform(run.program.streams[rate.event], person.key)) - hazard
    else:
        left = hazard + max(reading - run.end, 0.0)
    clocks[rate.event] = run.end + left


@inlined
def is_within_a_group(run: Run, event: Integer) -> bool:
    """Such a clock does not follow from its person's key alone, so it is always stored."""
    return bool(run.tables.reaches[run.tables.events[event].reach].kind != NO_GROUP)


@inlined
def _start(run: Run, person: PersonRecord, rate: ActiveRate, subject: Subject, time: float) -> None:
    clocks = run.store.clocks[np.uint32(person.row)]
    left = clocks[rate.event] - run.end
    if len(run.groups.aims) and is_within_a_group(run, rate.event):
        groups, reach = run.groups, run.tables.reaches[run.tables.events[rate.event].reach]
        aim, stream = groups.aims[reach.aim, person.slot], run.program.streams[rate.event]
        left = take_aim(groups.members[reach.kind], groups.rows[reach.kind], aim, stream, np.int64(person.slot), left)
    elif left == NEVER:
        stream = recurrence(run.program.streams[rate.event], run.store.occurrences[np.uint32(person.row), rate.event])
        left = threshold_at(uniform(stream, person.key))
    clocks[rate.event] = reading_of(run, rate, subject, time, max(left, 0.0))


@inlined
def _has_changed(run: Run, rate: ActiveRate, other_list: Integer, change: Change) -> bool:
    rates = run.tables.rates
    if rates.rate_of[np.uint32(other_list), rate.event] != rate.rate:
        return True
    return change.numbers != 0 and rates.rates[rate.rate].numbers & change.numbers != 0


@inlined
def carry(run: Run, index: Integer, change: Change, rung: Integer, time: float) -> None:
    """Bring the clocks of the rates into the person's new state, and start again the one that has `rung`, if any."""
    tables, person = run.tables, run.store.records[np.uint32(index)]
    subject = alone(run.store.numbers[np.uint32(index)], person.key)
    earlier = alone(run.store.earlier if change.numbers else subject.numbers, person.key)
    if person.clocks < PAUSED:
        is_new = time == person.entered
        must_be_exact = run.store.rows_by_slot or tables.rates.may_fail or len(run.groups.aims) > 0
        if is_new and change.categories | change.numbers:  # No time has passed at the old rates.
            person.suspects = ANY
            change = Change(categories_of(person), np.uint64(0), np.uint64(0), change.replaced)
            earlier = subject
        if is_new and person.clocks == IMPLIED and rung < 0 and not must_be_exact:
            return
        own_row(run, person)
        person.clocks = PAUSED if is_new and must_be_exact else STORED
        if person.clocks == STORED:
            _store(run, person, change.before, earlier, rung)
    was_paused = person.clocks == PAUSED
    person.clocks = STORED
    clocks = run.store.clocks[np.uint32(person.row)]
    rung_block = -1
    if rung >= 0:
        run.store.occurrences[np.uint32(person.row), np.uint32(rung)] += 1
        clocks[np.uint32(rung)] = NEVER
        rung_block = np.int64(tables.events[np.uint32(rung)].block)
    run.progress.invalid_from = np.inf
    for number in range(len(tables.rates.blocks)):
        block = tables.rates.blocks[number]
        is_touched = block.reads & change.categories or block.numbers & change.numbers
        if not (is_touched or was_paused or number == rung_block):
            continue
        new = look_up(tables.lookups, block.lookup, categories_of(person))
        old = 0 if was_paused else look_up(tables.lookups, block.lookup, change.before) if is_touched else new
        for at in _rates_in(run, old if is_touched else 0):
            rate = run.tables.rates.active[at]
            if rate.event != rung and _has_changed(run, rate, new, change):
                _pause(run, person, rate, earlier, time)
        for at in _rates_in(run, new):
            rate = run.tables.rates.active[at]
            if rate.event == rung or ((is_touched or was_paused) and _has_changed(run, rate, old, change)):
                _start(run, person, rate, subject, time)
    if tables.rates.may_fail:
        clocks[CHECK_CLOCK] = min(clocks[CHECK_CLOCK], run.progress.invalid_from)


@called
def check_rates(run: Run, index: Integer, time: float) -> None:
    """A rate that was found not to be valid from this time on is a failure, if the person still has it."""
    person = run.store.records[index]
    subject = alone(run.store.numbers[index], person.key)
    run.store.clocks[person.row, CHECK_CLOCK] = NEVER
    for block in run.tables.rates.blocks:
        for at in _rates_in(run, look_up(run.tables.lookups, block.lookup, categories_of(person))):
            whole = np.int64(run.tables.rates.rates[run.tables.rates.active[at].rate].whole)
            for ahead in (10 * INVALID_WITHIN, INVALID_WITHIN / 2):
                report(run.program, try_routine(run.program, whole, subject, time, ahead), run.failure)


@inlined
def find_next(run: Run, index: Integer, time: float) -> None:
    """Of what is due at one instant, the rules come first, and then the events as they were declared."""
    person = run.store.records[np.uint32(index)]
    due, event = run.end, NOTHING
    if person.clocks == IMPLIED:
        subject = alone(run.store.numbers[np.uint32(index)], person.key)
        ringing = 0
        for block in run.tables.rates.blocks:
            for at in _rates_in(run, look_up(run.tables.lookups, block.lookup, categories_of(person))):
                rate = run.tables.rates.active[at]
                reading = _if_it_may_ring(run, rate, subject, time) if person.suspects & rate.bit else SILENT
                if reading < run.end:
                    ringing |= rate.bit
                    if reading < due:
                        due, event = reading, np.int64(rate.event)
        person.suspects = ringing
    else:
        due, event = _lowest(run.store.clocks[np.uint32(person.row)], run.end)
        if due < time + NO_TIME and event != NOTHING:
            _count_in_no_time(run, person, event, time)
    person.due = max(due, time)
    person.event = event


@inlined
def _lowest(clocks: Array, end: float) -> tuple[float, Integer]:
    lowest = least_of(clocks, 0)
    for first in range(DOUBLES, len(clocks), DOUBLES):
        lowest = min(lowest, least_of(clocks, first))
    if not lowest < end - SAME_INSTANT:
        return end, NOTHING
    limit = lowest + SAME_INSTANT
    event = 0
    for first in range(len(clocks) - DOUBLES, -1, -DOUBLES):
        due = doubles_at_most(clocks, first, limit)
        event = first + np.int64(lowest_bit(due | np.uint64(1 << DOUBLES))) if due else event
    return lowest, WATCH if clocks[WATCH_CLOCK] <= limit else CHECK if event == len(clocks) + CHECK_CLOCK else event


@called
def _count_in_no_time(run: Run, person: PersonRecord, event: Integer, time: float) -> None:
    counts = run.store.occurrences[person.row]
    instant = np.int32(np.int64((time - run.start) * 1e5) % 2**31)
    counts[_IN_NO_TIME] = counts[_IN_NO_TIME] + 1 if counts[_INSTANT] == instant else 0
    counts[_INSTANT] = instant
    culprit = run.progress.last_trigger if event == WATCH else event
    if counts[_IN_NO_TIME] > MOST_IN_NO_TIME and culprit >= 0:
        fail(run, ENDLESS, culprit, time)
