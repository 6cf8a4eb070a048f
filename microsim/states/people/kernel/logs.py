"""The log of events that `microsim people` lists. A row is begun before a leaf is taken, and kept if need be."""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined
from microsim.states.people.kernel.group_tables import NO_GROUP
from microsim.states.people.kernel.records import CHILDBIRTH, VISIT, Cause, Run
from microsim.states.people.kernel.tables import Integer
from microsim.states.people.kernel.visits import AT_HAND


@inlined
def _row(run: Run) -> Integer:
    """Once the log is full, its last row is written over. The run is then repeated with more room."""
    return min(run.progress.logged, len(run.logs.events) - 1)


@inlined
def _copy_numbers(run: Run, index: Integer, amounts: Array) -> None:
    for column in range(len(run.people.numbers)):
        amounts[column] = run.store.numbers[index, column]
    for kind in range(len(run.tables.groups.kinds)):
        group = run.groups.members[kind, run.store.records[index].slot].group
        amounts[len(run.people.numbers) + kind] = 0 if group == NO_GROUP else run.groups.rows[kind, group].label


@inlined
def _width(run: Run) -> Integer:
    """Of someone's numbers, and the labels of their groups."""
    return len(run.people.numbers) + len(run.tables.groups.kinds)


@called
def log_before(run: Run, index: Integer, cause: Cause, event: Integer) -> None:
    person, row, amounts = run.store.records[index], run.logs.events[_row(run)], run.logs.amounts[_row(run)]
    row.time = cause.time
    row.event = event
    row.key = person.key
    row.slot = person.slot
    row.generation = person.generation
    row.before[0] = person.low
    row.before[1] = person.high
    row.is_birth = not person.alive
    row.source = np.uint64(0)
    if event == cause.event and cause.source >= 0:
        source = run.store.records[cause.source]
        _log_source(run, source.key, source.slot, source.generation)
    elif event == VISIT:
        visit = run.visits.pending[AT_HAND]
        row.visit = visit.visit
        _log_source(run, visit.source, visit.source_slot, visit.source_generation)
    elif event == CHILDBIRTH:
        child = run.intake.children[run.progress.children]
        _log_source(run, child.parent, child.parent_slot, child.parent_generation)
    amounts[:] = 0.0
    _copy_numbers(run, index, amounts)


@inlined
def _log_source(run: Run, key: np.uint64, slot: Integer, generation: Integer) -> None:
    row = run.logs.events[_row(run)]
    row.source = key
    row.source_slot = slot
    row.source_generation = generation


@called
def log_amount(run: Run, output: Integer, amount: float) -> None:
    run.logs.amounts[_row(run), 2 * _width(run) + output] += amount


@called
def log_after(run: Run, index: Integer, is_kept: bool) -> None:
    person, row = run.store.records[index], run.logs.events[_row(run)]
    row.after[0] = person.low
    row.after[1] = person.high
    row.is_death = not person.alive
    _copy_numbers(run, index, run.logs.amounts[_row(run), _width(run) :])
    run.progress.logged += is_kept
