"""New people: those who are born or arrive at a rate, and the children that effects give."""

import numpy as np

from microsim.compiling import called, inlined
from microsim.randomness import GAMMA, mixed, recurrence, uniform
from microsim.states.people.kernel.clocks import MOST_IN_NO_TIME
from microsim.states.people.kernel.interpreter import Subject
from microsim.states.people.kernel.records import (
    BIRTH,
    CHILDBIRTH,
    ENDLESS_BIRTHS,
    ENTRY,
    NO_ROOM,
    Cause,
    PersonRecord,
    Run,
    begin_record,
    cause_of,
    fail,
)
from microsim.states.people.kernel.tables import Integer, LeafRow, Word

_SLOT = np.uint64(0xD1B54A32D192ED03)
_CHILD = np.uint64(0x8CB92BA72F3D8DD7)


@inlined
def _one_of(word: Word, slots: int) -> Integer:
    """Uniform, and changed by a further slot only if it picks that one (Lamping and Veach's jump hash)."""
    slot = 0
    while True:
        jump = (slot + 1) / uniform(_SLOT, word + np.uint64(slot + 1) * GAMMA)
        if jump >= slots:
            return slot
        slot = np.int64(jump)


@inlined
def _new_slot(run: Run, key: Word) -> Integer:
    """The next slot, if people come in the same order in every arm. Otherwise one that follows from their key.

    There are then two new slots for each new person, so that nearly everyone has the same in every arm, and is picked
    by the same contacts, whoever else is born.
    """
    intake, progress = run.intake, run.progress
    progress.slots += 2 if len(intake.taken) else 1
    if progress.slots > intake.room:
        fail(run, NO_ROOM, 0, run.start)
        return 0
    if not len(intake.taken):
        return progress.slots - 1
    word = key
    while True:
        word = mixed(word + GAMMA)
        slot = intake.starters + _one_of(word, progress.slots - intake.starters)
        if not intake.taken[slot]:
            intake.taken[slot] = True
            return slot


@inlined
def entry_tree(run: Run, event: Integer) -> Integer:
    return np.int64(run.tables.entries[BIRTH - event])


@inlined
def admit_newcomer(run: Run, index: Integer) -> tuple[Cause, Integer]:
    """Fill in a record for the next to be born or to arrive. Gives the cause and the tree that bring them to life."""
    newcomer, person = run.intake.newcomers[run.progress.arrived], run.store.records[index]
    run.progress.arrived += 1
    begin_record(person, _new_slot(run, newcomer.key), newcomer.key, newcomer.time)
    person.alive = False
    return cause_of(newcomer.time, newcomer.event, newcomer.key, 0), entry_tree(run, newcomer.event)


@called
def expect_child(run: Run, parent: PersonRecord, time: float, event: Integer, subject: Subject, leaf: LeafRow) -> None:
    """Put a child on the stack. Their key follows from the luck of the event that gave them."""
    intake, progress = run.intake, run.progress
    if progress.children == len(intake.children):
        fail(run, NO_ROOM, 0, time)
        return
    child, numbers = intake.children[progress.children], intake.child_numbers[progress.children]
    progress.children += 1
    if parent.entered == time and (parent.slot >= len(run.people.kind) or time > run.start):
        _count_hasty_birth(run, event, time)
    for kind in range(len(run.tables.groups.kinds)):
        inherited = run.groups.inherited[progress.children - 1, kind]
        inherited.group = run.groups.members[kind, parent.slot].group
        inherited.label = run.groups.rows[kind, max(inherited.group, 0)].label
    stream = run.program.streams[-1 if event == ENTRY else max(event, 0)]
    child.tree = leaf.birth
    child.time = time
    child.key = mixed(mixed(recurrence(stream ^ _CHILD, subject.occurrence) + subject.luck) + parent.key)
    child.low = leaf.set_low
    child.high = leaf.set_high
    child.parent = parent.key
    child.parent_slot = parent.slot
    child.parent_generation = parent.generation
    child.turn = progress.turn
    for assignment in run.tables.trees.assignments[leaf.first_number : leaf.end_number]:
        value = run.program.registers[assignment.slot]
        numbers[assignment.column] = time - value if assignment.is_clock else value


@inlined
def _count_hasty_birth(run: Run, event: Integer, time: float) -> None:
    progress = run.progress
    progress.hasty_births = progress.hasty_births + 1 if progress.hasty_at == time else 1
    progress.hasty_at = time
    if progress.hasty_births > MOST_IN_NO_TIME + 10 * len(run.people.kind) and event >= 0:
        fail(run, ENDLESS_BIRTHS, event, time)


@called
def admit_child(run: Run, index: Integer) -> tuple[Cause, Integer]:
    """Fill in a record for the last child on the stack. Gives the cause and the tree that bring them to life."""
    intake, progress, person = run.intake, run.progress, run.store.records[index]
    progress.children -= 1
    child = intake.children[progress.children]
    begin_record(person, _new_slot(run, child.key), child.key, child.time)
    person.low = child.low
    person.high = child.high
    person.alive = False
    for column in range(len(run.people.numbers)):
        run.store.numbers[index, column] = intake.child_numbers[progress.children, column]
    return cause_of(child.time, CHILDBIRTH, child.key, 0), child.tree
