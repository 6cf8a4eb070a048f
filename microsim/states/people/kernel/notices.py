"""Telling members that their group has changed, and sparing a turn to those who do not mind. That changes no result.

A birth matters only to a source of infection in the home. The views of those who are passed over are brought up to
date at their next turn.
"""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined
from microsim.states.people.kernel.group_tables import NO_GROUP
from microsim.states.people.kernel.interpreter import VALID, alone, try_routine
from microsim.states.people.kernel.records import NOTICE, Run, categories_of
from microsim.states.people.kernel.tables import NO_LEAF, TRIGGER, Categories, Integer, Word, look_up
from microsim.states.people.kernel.views import add_to_total, look_around, weigh
from microsim.states.people.kernel.visits import AT_HAND, give_notice
from microsim.vectors import prefetch

_FETCHED = 8
"""So many members are fetched side by side, which is all of most homes."""


@called
def recount(run: Run, index: Integer, time: float) -> float:
    """Count someone anew in their groups. Gives when time will change what they count for."""
    person, groups = run.store.records[index], run.groups
    next_change = np.inf
    for at in range(len(run.tables.groups.counted)):
        counted = run.tables.groups.counted[at]
        weight, changes_at = weigh(run, counted.weight, categories_of(person), run.store.numbers[index], time)
        next_change = min(next_change, changes_at)
        gain = weight - groups.weights[at, person.slot]
        groups.weights[at, person.slot] = weight
        group = np.int64(groups.members[counted.kind, person.slot].group) if gain else NO_GROUP
        if group != NO_GROUP:
            add_to_total(run, at, group, gain)
            announce(run, np.int64(counted.kind), group, counted.bit, time)
    return next_change


@called
def announce(run: Run, kind: Integer, group: Integer, changed: Word, time: float) -> None:
    """That some views of a group have changed. Its members get notice, unless it is clear that none of them minds."""
    if changed & run.tables.groups.personal or _may_fire_for_all(
        run, run.groups.rows[kind, group].first, changed, time
    ):
        give_notice(run, kind, group, time)


@inlined
def _may_fire_for_all(run: Run, member: Integer, changed: Word, time: float) -> bool:
    nobody, numbers = np.uint64(0), run.groups.candidate
    for rule in run.tables.rules:
        if rule.numbers & changed:
            look_around(run, np.int64(member), numbers)
            if _may_fire(run, look_up(run.tables.lookups, rule.lookup, (nobody, nobody)), numbers, nobody, time):
                return True
    return False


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
    changed = look_around(run, np.int64(person.slot), numbers)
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


@called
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
