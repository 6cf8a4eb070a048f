"""Sparing members a turn when their group has changed in no way that they mind. It changes no result.

A birth gives notice to a whole household, but matters only to a source of infection there. The views of those who are
passed over are brought up to date at their next turn.
"""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined
from microsim.states.people.kernel.interpreter import VALID, alone, try_routine
from microsim.states.people.kernel.records import NOTICE, Run, categories_of
from microsim.states.people.kernel.tables import NO_LEAF, TRIGGER, Categories, Integer, Word, look_up
from microsim.states.people.kernel.views import seen
from microsim.states.people.kernel.visits import AT_HAND
from microsim.vectors import prefetch

_FETCHED = 8
"""So many members are fetched side by side, which is all of most homes."""


@called
def pass_over_unconcerned(run: Run) -> None:
    """Take members off the list of a notice, up to the next who needs a turn."""
    visit, progress = run.visits.pending[AT_HAND], run.progress
    for slot in run.visits.listed[: min(progress.listed, _FETCHED)]:
        prefetch(run.store.records, run.store.record_of[slot])
        prefetch(run.store.numbers, run.store.record_of[slot])
    while progress.listed and visit.visit == NOTICE:
        index = run.store.record_of[run.visits.listed[progress.listed - 1]]
        if index < 0 or _is_concerned(run, index, visit.time):
            return
        progress.listed -= 1


@inlined
def _is_concerned(run: Run, index: Integer, time: float) -> bool:
    tables, person, numbers = run.tables, run.store.records[index], run.groups.candidate
    for column in range(len(numbers)):
        numbers[column] = run.store.numbers[index, column]
    changed = np.uint64(0)
    for view in tables.groups.views:
        value = seen(run, view, person.slot)
        changed |= np.uint64(value != numbers[view.column]) << np.uint64(view.column & 63)
        numbers[view.column] = value
    categories = categories_of(person)
    if len(tables.stocks.accrued) or _is_read(run, categories, changed):
        return True
    for rule in tables.rules:
        if rule.numbers & changed:
            tree = look_up(tables.lookups, rule.lookup, categories)
            if rule.kind != TRIGGER or rule.is_timed or _may_fire(run, tree, numbers, person.key, time):
                return True
    return False


@inlined
def _is_read(run: Run, categories: Categories, changed: Word) -> bool:
    """By a sum, or by one of the person's rates."""
    rates = run.tables.rates
    for block in run.tables.stocks.blocks:
        if block.numbers & changed:
            return True
    for block in rates.blocks:
        if block.numbers & changed:
            rows = rates.lists[look_up(run.tables.lookups, block.lookup, categories)]
            for at in range(rows.first, rows.end):
                if rates.rates[rates.active[at].rate].numbers & changed:
                    return True
    return False


@inlined
def _may_fire(run: Run, tree: Integer, numbers: Array, key: Word, time: float) -> bool:
    """Unless plain conditions lead to the leaf that does nothing."""
    program = run.program
    while True:
        node = run.tables.trees.nodes[tree]
        if node.leaf != NO_LEAF:
            return bool(node.leaf or node.routine)
        if not node.is_condition or program.routines[node.routine].reads_sums:
            return True
        if try_routine(program, np.int64(node.routine), alone(numbers, key), time, 0.0) != VALID:
            return True
        tree = np.int64(node.yes if program.registers[node.slot] else node.no)
