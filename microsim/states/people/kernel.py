"""The kernels that make things happen to people: one for people who affect each other, and one for those who do not."""

import numpy as np

from microsim.compiling import inlined, kernel
from microsim.expressions.timing import INSTANT
from microsim.randomness import GAMMA, mixed, recurrence, uniform
from microsim.states.people.clocks import DrawStreams, carry, find_next, occurrences
from microsim.states.people.effects import (
    CONTACT,
    FIRST_SUM,
    OCCURRENCE,
    PICKS,
    SLOTS,
    WHEN,
    Cause,
    Logs,
    apply_event,
    refresh,
)
from microsim.states.people.hazards import Hazards
from microsim.states.people.ledger import Ledger
from microsim.states.people.queue import Queue, earliest, file, withdraw
from microsim.states.people.records import (
    ANY,
    BIRTH,
    DEAD,
    NOTHING,
    WATCH,
    Integer,
    Key,
    PeopleBySlot,
    PersonRecord,
    SimulationState,
    admit,
    release,
)
from microsim.states.people.tables import NONE, EventTables
from microsim.vectors import prefetch

_TARGET = np.uint64(0xD1B54A32D192ED03)
"""Sets the stream that picks a contact's target apart from the stream of its clock."""


@inlined
def _begin(
    tables: EventTables, hazards: Hazards, people: PeopleBySlot, run: SimulationState, person: PersonRecord, index: int
) -> None:
    """Admit one of those waiting or yet to be born, with a birth or a trigger as their first event if one is due."""
    if index < len(run.waiting):
        slot, suspects = np.int64(run.waiting[index]), np.int64(run.suspects[index])
    else:
        slot, suspects = len(people.state) + index - len(run.waiting), ANY
    admit(people, run, person, slot, hazards.start, suspects)
    if run.carried:
        person.row, person.counted = slot, person.state != DEAD
    if person.state == DEAD:
        person.due, person.event = person.born, BIRTH
    elif tables.states[person.state].instant != NONE:
        person.due, person.event = hazards.start, WATCH


@inlined
def _sourceless(time: float, event: Integer, key: Key, occurrence: Integer) -> Cause:
    return Cause(time=time, event=event, key=key, occurrence=occurrence, source=-1, source_generation=0)


@inlined
def _own_cause(run: SimulationState, person: PersonRecord) -> Cause:
    event = np.int64(person.event)
    occurrence = occurrences(run, person, event) if event >= 0 else 0
    return _sourceless(person.due, event, person.key, occurrence)


@kernel
def simulate_apart(
    tables: EventTables,
    hazards: Hazards,
    ledger: Ledger,
    draw: DrawStreams,
    people: PeopleBySlot,
    after: PeopleBySlot,
    run: SimulationState,
    logs: Logs,
) -> None:
    """Each person goes from start to end alone, in one record that stays in the cache."""
    person = run.records[0]
    _remember_sums(tables, hazards, run, logs, hazards.start, WATCH)
    for index in range(len(run.waiting) + len(run.births)):
        _begin(tables, hazards, people, run, person, index)
        time, rung, known = hazards.start, NOTHING, person.event != NOTHING
        while not run.failure.kind:
            if person.state != DEAD:
                carry(tables, hazards, draw, run, person, rung, time)
            if not known:
                find_next(tables, hazards, draw, run, person, time)
                if person.event == NOTHING:
                    break
            cause = _own_cause(run, person)
            replaced = apply_event(tables, hazards, ledger, draw, run, logs, person, cause)
            if person.state == DEAD:
                break
            time, rung, known = cause.time, NOTHING if replaced else cause.event, False
        release(after, person)


@kernel
def simulate_together(
    tables: EventTables,
    hazards: Hazards,
    ledger: Ledger,
    draw: DrawStreams,
    people: PeopleBySlot,
    after: PeopleBySlot,
    run: SimulationState,
    logs: Logs,
    queue: Queue,
) -> None:
    """A queue puts everyone's events in order. A contact takes two turns: its source's, and then its target's."""
    records, progress = run.records, run.progress[0]
    _remember_sums(tables, hazards, run, logs, hazards.start, WATCH)
    for waiting in range(len(run.waiting) + len(run.births)):
        person = records[progress.records]
        _begin(tables, hazards, people, run, person, waiting)
        if run.carried and person.state != DEAD:
            carry(tables, hazards, draw, run, person, NOTHING, hazards.start)
        if person.event == NOTHING:
            find_next(tables, hazards, draw, run, person, hazards.start)
        if person.event != NOTHING:
            file(queue, records, _keep(run, person))
        elif run.carried:
            _keep(run, person)
    while not run.failure.kind:
        index = earliest(queue, run)
        cause = _replayed(logs, people, run, records[index].due if index >= 0 else np.inf)
        if cause.event == NOTHING:
            if index < 0:
                break
            cause = _own_cause(run, records[index])
        else:
            index = -1
        progress.born += cause.event == BIRTH
        contact = cause.event >= 0 and tables.contacts[cause.event]
        if len(logs.history) and not logs.replaying and (contact or tables.sums):
            _remember(tables, hazards, run, logs, cause, contact)
        for turn in range(index < 0, 1 + contact):
            rung = cause.event
            if turn == 1:
                if index >= 0:
                    source, generation = np.int64(records[index].slot), np.int64(records[index].generation)
                    cause = Cause(
                        time=cause.time,
                        event=cause.event,
                        key=cause.key,
                        occurrence=cause.occurrence,
                        source=source,
                        source_generation=generation,
                    )
                index, rung = _target(hazards, draw, people, run, logs, cause), NOTHING
                if index < 0:
                    break
            person = records[index]
            if turn == 1 or not contact:
                before = person.state
                if apply_event(tables, hazards, ledger, draw, run, logs, person, cause):
                    rung = NOTHING
                elif turn == 1 and person.state == before and not person.counted:
                    break
                if index == progress.records:
                    _keep(run, person)
            filed = person.due if turn == 1 and person.event != NOTHING else np.nan
            person.event = NOTHING
            if person.state != DEAD:
                carry(tables, hazards, draw, run, person, rung, cause.time)
                find_next(tables, hazards, draw, run, person, cause.time)
            if person.event == NOTHING or person.due != filed:
                withdraw(queue, records, index)
                if person.event != NOTHING:
                    file(queue, records, index)
                    _expect_contact(tables, draw, people, run, person)
    if hazards.end > hazards.start:
        _remember_sums(tables, hazards, run, logs, hazards.end - INSTANT, NOTHING)
    for person in records[: progress.records]:
        release(after, person)


@inlined
def _keep(run: SimulationState, person: PersonRecord) -> Integer:
    """Make the first free record, which holds this person, theirs."""
    index = run.record_of[person.slot] = run.progress[0].records
    run.progress[0].records += 1
    return index


@inlined
def _first_pick(draw: DrawStreams, cause: Cause) -> Key:
    return mixed(recurrence(draw.streams[cause.event] ^ _TARGET, cause.occurrence) + cause.key)


@inlined
def _slot(word: Key, starters: int, slots: int) -> Integer:
    """Uniform among the slots, and changed by a birth only if it picks the newborn (Lamping and Veach's jump hash)."""
    slot, reached = np.int64(np.int64(word >> np.uint64(24)) * 2.0**-40 * starters), starters
    while reached < slots:
        jump = reached / uniform(_TARGET, word + np.uint64(reached) * GAMMA)
        if jump >= slots:
            break
        slot = np.int64(jump)
        reached = slot + 1
    return slot


@inlined
def _expect_contact(
    tables: EventTables, draw: DrawStreams, people: PeopleBySlot, run: SimulationState, person: PersonRecord
) -> None:
    if person.event >= 0 and tables.contacts[person.event]:
        slot = _slot(_first_pick(draw, _own_cause(run, person)), run.starters, run.starters)
        prefetch(run.record_of, slot)
        prefetch(people.state, slot)
        prefetch(people.keys, slot)


@inlined
def _target(
    hazards: Hazards, draw: DrawStreams, people: PeopleBySlot, run: SimulationState, logs: Logs, cause: Cause
) -> Integer:
    """The record of a living person taken at random: slots are picked until one holds someone.

    A replay takes those picks one at a time, and gives -1 for an empty slot. Every slot is then picked as often as in
    the comparator, so the force of infection is the comparator's, whoever is alive.
    """
    progress, word = run.progress[0], _first_pick(draw, cause)
    slots = len(people.state) + progress.born
    progress.picks *= logs.replaying
    for _ in range(progress.picks):
        word = mixed(word + GAMMA)
    while True:
        progress.picks += 1
        slot = _slot(word, run.starters, slots)
        index = np.int64(run.record_of[slot])
        if index < 0:
            index = progress.records
            admit(people, run, run.records[index], slot, hazards.start, 0)
        if run.records[index].state != DEAD:
            break
        if logs.replaying:
            return -1
        word = mixed(word + GAMMA)
    if 0 < progress.remembered <= len(logs.history):
        row = logs.history[progress.remembered - 1]
        row[PICKS], row[SLOTS] = progress.picks, slots
    return index


@inlined
def _replayed(logs: Logs, people: PeopleBySlot, run: SimulationState, before: float) -> Cause:
    """The comparator's next contact with a pick left, if it comes before a time. Its history is then at that row."""
    progress = run.progress[0]
    while logs.replaying and progress.replayed < len(logs.history) and logs.history[progress.replayed, WHEN] < before:
        row, source = logs.history[progress.replayed], logs.sources[progress.replayed]
        if row[CONTACT] >= 0:
            picks = row[PICKS] * (len(people.state) + progress.born) / row[SLOTS]  # A fraction of one is a chance.
            if progress.picks + uniform(recurrence(_TARGET, np.int64(row[OCCURRENCE])), source) < picks:
                return _sourceless(row[WHEN], np.int64(row[CONTACT]), source, np.int64(row[OCCURRENCE]))
        progress.replayed += 1
        progress.picks = 0
    return _sourceless(0.0, NOTHING, np.uint64(0), 0)


@inlined
def _remember_sums(
    tables: EventTables, hazards: Hazards, run: SimulationState, logs: Logs, time: float, event: int
) -> None:
    """Before the first event and after the last, so that a replay finds the comparator's sums at any time."""
    if len(logs.history) and not logs.replaying and tables.sums:
        _remember(tables, hazards, run, logs, _sourceless(time, np.int64(event), np.uint64(0), 0), False)


@inlined
def _remember(
    tables: EventTables, hazards: Hazards, run: SimulationState, logs: Logs, cause: Cause, contact: bool
) -> None:
    progress = run.progress[0]
    if progress.remembered < len(logs.history):
        row, logs.sources[progress.remembered] = logs.history[progress.remembered], cause.key
        row[WHEN], row[CONTACT], row[OCCURRENCE] = cause.time, cause.event if contact else -1, cause.occurrence
        if tables.sums:
            progress.fresh, progress.at_instant, progress.simultaneous = False, cause.event == WATCH, False
            refresh(tables, run, logs, hazards.rows[0], cause.time)
        for index in range(tables.sums):
            row[FIRST_SUM + index] = hazards.rows[0, 1 + index]
    progress.remembered += 1
