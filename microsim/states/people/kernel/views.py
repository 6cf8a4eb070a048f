"""What members see of their groups: the size, whether they are its head, and sums over it.

Each view is a column of the person's numbers, so that rates, rules and the ledger treat it as any other. It is brought
up to date at each of their turns. If anything but an effect reads it, a change gives the members notice.
"""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined, kernel
from microsim.compiling.references import by_reference
from microsim.states.people.kernel.group_tables import COUNT, IS_HEAD, NO_GROUP, SIZE, ViewRow
from microsim.states.people.kernel.interpreter import alone, report, try_routine
from microsim.states.people.kernel.records import DEAD, Run
from microsim.states.people.kernel.tables import NO_SLOT, Categories, Integer, Word, look_up


@inlined
def seen(run: Run, view: ViewRow, slot: Integer) -> float:
    group = run.groups.members[view.kind, slot].group
    if group == NO_GROUP:
        return 0.0
    if view.what == COUNT:
        return run.groups.totals[view.counted, group]
    row = run.groups.rows[view.kind, group]
    return np.float64(
        row.headcount if view.what == SIZE else row.first == slot if view.what == IS_HEAD else row.last_join
    )


@called
def add_to_total(run: Run, counted: Integer, group: Integer, gain: float) -> None:
    """Once a member or a weight has changed. Only whole numbers add exactly, so any others are all added up anew."""
    totals, kind = run.groups.totals[counted], run.tables.groups.counted[counted].kind
    if gain % 1 == 0 and totals[group] % 1 == 0 and abs(gain) + totals[group] < 1e9:
        totals[group] += gain
        return
    totals[group] = 0.0
    slot = run.groups.rows[kind, group].first
    for _ in range(run.groups.rows[kind, group].headcount):
        totals[group] += run.groups.weights[counted, slot]
        slot = run.groups.members[kind, slot].next


@called
def weigh(run: Run, lookup: Integer, categories: Categories, numbers: Array, time: float) -> tuple[float, float]:
    """Someone's weight in a sum or a test, and when that next changes."""
    program = run.program
    node = run.tables.trees.nodes[look_up(run.tables.lookups, lookup, categories)]
    if node.routine:
        report(
            program, try_routine(program, np.int64(node.routine), alone(numbers, np.uint64(0)), time, 0.0), run.failure
        )
    return program.registers[node.slot], np.inf if node.next_change == NO_SLOT else program.registers[node.next_change]


@called
def look_around(run: Run, slot: Integer, numbers: Array) -> Word:
    """Put what someone sees into their numbers. Gives a mask of the views that differ."""
    changed = np.uint64(0)
    for view in run.tables.groups.views:
        value = seen(run, view, slot)
        changed |= np.uint64(value != numbers[view.column]) << np.uint64(view.column & 63)
        numbers[view.column] = value
    return changed


@kernel
def fill_views(given: Run) -> None:
    """For everyone at the start of a phase. Weights and totals are all 0 before."""
    run = by_reference(given)
    people, groups, numbers = run.people, run.groups, run.store.earlier
    for at in range(len(run.tables.groups.counted)):
        counted = run.tables.groups.counted[at]
        for slot in range(len(people.kind)):
            kind, group = people.kind[slot], groups.members[counted.kind, slot].group
            if kind != DEAD:
                for column in range(len(people.numbers)):
                    numbers[column] = people.numbers[column, slot]
                categories = people.categories[kind, 0], people.categories[kind, 1]
                groups.weights[at, slot] = weigh(run, counted.weight, categories, numbers, run.start)[0]
            if group != NO_GROUP:
                groups.totals[at, group] += groups.weights[at, slot]
    for view in run.tables.groups.views:
        for slot in range(len(people.kind)):
            people.numbers[view.column, slot] = seen(run, view, slot)
