"""Whom a contact reaches, and the comparator's contacts as another arm replays them."""

import numpy as np

from microsim.compiling import inlined
from microsim.randomness import GAMMA, mixed, recurrence, uniform
from microsim.states.people.kernel.clocks import occurrences
from microsim.states.people.kernel.newcomers import pick_slot
from microsim.states.people.kernel.records import NOTHING, Cause, PersonRecord, Run, admit, cause_of
from microsim.states.people.kernel.tables import CONTACT, Integer, Word
from microsim.vectors import prefetch

NOBODY = -1
_TARGET = np.uint64(0xD1B54A32D192ED03)
"""Sets the stream that picks a contact's target apart from the stream of its clock."""


@inlined
def is_contact(run: Run, event: Integer) -> bool:
    return bool(event >= 0 and run.tables.events[np.uint32(event)].kind == CONTACT)


@inlined
def _first_pick(run: Run, event: Integer, key: Word, occurrence: Integer) -> Word:
    return mixed(recurrence(run.program.streams[np.uint32(event)] ^ _TARGET, occurrence) + key)


@inlined
def expect_contact(run: Run, person: PersonRecord) -> None:
    """Start fetching the likely target of someone's next event."""
    if is_contact(run, person.event):
        word = _first_pick(run, person.event, person.key, occurrences(run, person, person.event))
        slot = pick_slot(word, run.intake.starters, run.intake.starters)
        prefetch(run.store.record_of, slot)
        prefetch(run.people.kind, slot)
        prefetch(run.people.keys, slot)


@inlined
def find_target(run: Run, cause: Cause) -> Integer:
    """The record of a living person taken at random: slots are picked until one holds someone.

    A replay takes those picks one at a time, and finds `NOBODY` in an empty slot. Every slot is then picked as often
    as in the comparator, so the force of infection is the comparator's, whoever is alive.
    """
    progress, logs = run.progress, run.logs
    word = _first_pick(run, cause.event, cause.key, cause.occurrence)
    progress.picks *= logs.replaying
    for _ in range(progress.picks):
        word = mixed(word + GAMMA)
    while True:
        progress.picks += 1
        index = record_in(run, pick_slot(word, run.intake.starters, progress.slots))
        if index != NOBODY or logs.replaying:
            break
        word = mixed(word + GAMMA)
    if 0 < progress.remembered <= len(logs.history):
        row = logs.history[progress.remembered - 1]
        row.picks = progress.picks
        row.slots = progress.slots
    return index


@inlined
def record_in(run: Run, slot: Integer) -> Integer:
    """That of whoever lives in a slot. If they have none yet, the first free one is filled in, but not kept."""
    index = np.int64(run.store.record_of[np.uint32(slot)])
    if index < 0:
        if slot >= len(run.people.kind):
            return NOBODY
        index = run.progress.records
        admit(run, index, slot)
        run.store.records[np.uint32(index)].suspects = 0
    return index if run.store.records[np.uint32(index)].alive else NOBODY


@inlined
def replayed_contact(run: Run, before: float) -> Cause:
    """The comparator's next contact with a pick left, if it comes before a time. Its history is then at that row."""
    progress, history = run.progress, run.logs.history
    while progress.replayed < len(history) and history[progress.replayed].time < before:
        row = history[progress.replayed]
        if row.event != NOTHING:
            picks = row.picks * progress.slots / row.slots  # A fraction of one is a chance.
            if progress.picks + uniform(recurrence(_TARGET, row.occurrence), row.source) < picks:
                return cause_of(row.time, row.event, row.source, row.occurrence)
        progress.replayed += 1
        progress.picks = 0
    return cause_of(0.0, NOTHING, np.uint64(0), 0)
