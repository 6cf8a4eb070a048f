"""Evaluating a derived ODE inside kernels.

The state is one flat array, by row and then birth cohort. Without ages there is one cohort, and each term is one
multiplication. With them each term is a vector operation, over just the span of cohorts in which its column can hold
anyone.
"""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined, kernel
from microsim.states.expected.system import OdeTerms, System, Terms
from microsim.states.program import interpret


class OdeWorkspace(NamedTuple):
    flows: Array  # the terms' constants, by cell
    refills: Array
    pulses: Array
    gathers: Array
    cells: Array  # each cohort's age cell, or -1 before its birth
    by_cohort: Array  # the constants of the flows and then the gathers, by constant and cohort
    spans: Array  # by row, the start and end of the part of the state that can be other than 0; or one for all
    stages: Array  # seven derivatives, a trial state, and the state's integral over the segment so far
    controlled: int  # how many rows the error is controlled on


def workspace(system: System, cohorts: int, outputs: int = 0) -> OdeWorkspace:
    tables = system.tables
    constants = [
        np.empty((system.cells.count, each.constants))
        for each in (tables.flows, tables.refills, tables.pulses, tables.gathers)
    ]
    return OdeWorkspace(
        constants[0],
        constants[1],
        constants[2],
        constants[3],
        np.zeros(cohorts, np.int64),
        np.empty((tables.flows.constants + tables.gathers.constants, cohorts)),
        np.zeros((system.size, 2), np.int64) if cohorts > 1 else np.array([[0, system.size]]),
        np.zeros((9, system.size * cohorts)),
        system.unborn + 1 + outputs,
    )


@inlined
def _fold(terms: Terms, rows: Array, constants: Array) -> None:
    for cell in range(len(rows)):
        constants[cell, :] = 0.0
        for part in terms.parts:
            constants[cell, part[0]] += part[2] * rows[cell, part[1]]


@kernel
def fold_constants(tables: OdeTerms, work: OdeWorkspace, rows: Array) -> None:
    _fold(tables.flows, rows, work.flows)
    _fold(tables.refills, rows, work.refills)
    _fold(tables.pulses, rows, work.pulses)
    _fold(tables.gathers, rows, work.gathers)


@kernel
def arrange(tables: OdeTerms, work: OdeWorkspace, y: Array) -> None:
    """After a change of cells or a pulse, lay the constants out by cohort and find each row's span."""
    cohorts, spans, entries = len(work.cells), work.spans, tables.flows.entries
    if cohorts == 1:
        return
    for cohort in range(cohorts):
        flows, gathers = work.flows[max(work.cells[cohort], 0)], work.gathers[max(work.cells[cohort], 0)]
        for at in range(len(work.by_cohort)):
            work.by_cohort[at, cohort] = flows[at] if at < len(flows) else gathers[at - len(flows)]
    for row in range(len(spans)):
        spans[row, 0], spans[row, 1] = cohorts, 0
        for cohort in range(cohorts):
            if y[row * cohorts + cohort] != 0:
                spans[row, 0], spans[row, 1] = min(spans[row, 0], cohort), cohort + 1
    growing = True
    while growing:
        growing = False
        for entry in entries:
            to, source = spans[entry[0]], spans[entry[1]]
            if source[0] < to[0] or source[1] > to[1]:
                to[0], to[1], growing = min(to[0], source[0]), max(to[1], source[1]), True
    for row in range(len(spans)):
        spans[row, 0], spans[row, 1] = row * cohorts + min(spans[row, 0], spans[row, 1]), row * cohorts + spans[row, 1]
    work.stages[7, :] = 0.0  # The population's sums read the trial state outside the spans too.


@inlined
def set_time(tables: OdeTerms, rows: Array, time: float) -> None:
    for cell in range(len(rows)):
        rows[cell, 0] = time
        interpret(tables.code.instructions[: tables.code.independent], rows[cell])


@inlined
def take_sums(tables: OdeTerms, work: OdeWorkspace, rows: Array, y: Array) -> None:
    """Put each sum's mean over the living in the first row."""
    cohorts, living, members = len(work.cells), 0.0, tables.members
    for share in y[: tables.living * cohorts * (tables.sums > 0)]:
        living += share
    sums = rows[0, 1 : 1 + tables.sums]
    sums[:] = 0.0
    for cohort in range(cohorts if tables.sums else 0):
        row, people = rows[max(work.cells[cohort], 0)], y[cohort:]
        for at in range(len(members)):
            sums[members[at, 0]] += row[members[at, 2]] * people[members[at, 1] * np.uint64(cohorts)]
    for index in range(len(sums)):
        sums[index] = max(sums[index] / living, 0.0) if living > 0 else 0.0


@inlined
def use_sums(tables: OdeTerms, rows: Array) -> None:
    for cell in range(len(rows) if tables.sums else 0):
        for slot in range(1, 1 + tables.sums):
            rows[cell, slot] = rows[0, slot]
        interpret(tables.code.instructions[tables.code.independent :], rows[cell])


@inlined
def add_terms(entries: Array, constants: Array, row: Array, source: Array, target: Array, stride: int) -> None:
    """One cohort's terms."""
    step = np.uint64(stride)
    for at in range(len(entries)):
        target[entries[at, 0] * step] += constants[entries[at, 3]] * row[entries[at, 2]] * source[entries[at, 1] * step]


@inlined
def _add_for_cohorts(terms: Terms, by_cohort: Array, work: OdeWorkspace, rows: Array, y: Array, change: Array) -> None:
    cohorts, entries = len(work.cells), terms.entries
    for at in range(len(entries)):
        to, column, slot = np.int64(entries[at, 0]), np.int64(entries[at, 1]), entries[at, 2]
        people = y[work.spans[column, 0] : work.spans[column, 1]]
        first = work.spans[column, 0] - column * cohorts
        target, constants, factor = change[to * cohorts + first :], by_cohort[entries[at, 3], first:], rows[0, slot]
        if terms.aged[at]:
            for k in range(len(people)):
                target[k] += constants[k] * rows[max(work.cells[first + k], 0), slot] * people[k]
        elif factor != 0:
            for k in range(len(people)):
                target[k] += constants[k] * factor * people[k]


@kernel
def gather(tables: OdeTerms, work: OdeWorkspace, rows: Array, source: Array, target: Array) -> None:
    """Add what `derivative` leaves out of the outputs: their rates given the state, or totals given its integral."""
    if len(work.cells) > 1:
        _add_for_cohorts(tables.gathers, work.by_cohort[tables.flows.constants :], work, rows, source, target)
    else:
        add_terms(tables.gathers.entries, work.gathers[work.cells[0]], rows[0], source, target, 1)


@kernel
def derivative(tables: OdeTerms, work: OdeWorkspace, rows: Array, time: float, y: Array, change: Array) -> None:
    evaluate(tables, work, rows, time, y, change)


@inlined
def evaluate(tables: OdeTerms, work: OdeWorkspace, rows: Array, time: float, y: Array, change: Array) -> None:
    """`derivative`, for the one loop in which the cost of a call would show."""
    set_time(tables, rows, time)
    take_sums(tables, work, rows, y)
    use_sums(tables, rows)
    if len(work.cells) > 1:
        for span in work.spans[: tables.unborn]:
            change[span[0] : span[1]] = 0.0
        change[tables.unborn * len(work.cells) :] = 0.0
        _add_for_cohorts(tables.flows, work.by_cohort, work, rows, y, change)
    else:
        cell = work.cells[0]
        change[:] = 0.0
        add_terms(tables.flows.entries, work.flows[cell], rows[cell], y, change, 1)
        add_terms(tables.refills.entries, work.refills[cell], rows[cell], change, change, 1)
