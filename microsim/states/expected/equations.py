"""Evaluating a derived ODE inside kernels. The state has one row for each birth cohort, or just one without ages."""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined, kernel
from microsim.states.expected.system import System, Tables, Terms
from microsim.states.program import interpret


class Work(NamedTuple):
    flows: Array  # the constant of each entry, by cell
    refills: Array
    pulses: Array
    cells: Array  # each cohort's age cell, or -1 before its birth
    stages: Array


def workspace(system: System, cohorts: int) -> Work:
    tables = system.tables
    flows, refills, pulses = (
        np.empty((system.cells.count, len(terms.entries))) for terms in (tables.flows, tables.refills, tables.pulses)
    )
    return Work(flows, refills, pulses, np.zeros(cohorts, np.int64), np.zeros((9, cohorts, system.size)))


@inlined
def _fold(terms: Terms, rows: Array, constants: Array) -> None:
    for cell in range(len(rows)):
        constants[cell, :] = 0.0
        for part in terms.parts:
            constants[cell, part[0]] += part[2] * rows[cell, part[1]]


@kernel
def fold_constants(tables: Tables, work: Work, rows: Array) -> None:
    _fold(tables.flows, rows, work.flows)
    _fold(tables.refills, rows, work.refills)
    _fold(tables.pulses, rows, work.pulses)


@inlined
def set_time(tables: Tables, rows: Array, time: float) -> None:
    for cell in range(len(rows)):
        rows[cell, 0] = time
        interpret(tables.code.instructions[: tables.code.independent], rows[cell])


@inlined
def take_sums(tables: Tables, work: Work, rows: Array, y: Array) -> None:
    """Put each sum's mean over the living in the first row."""
    sums, living = rows[0, 1 : 1 + tables.sums], 0.0
    sums[:] = 0.0
    for cohort in range(len(y) if tables.sums else 0):
        row, people = rows[max(work.cells[cohort], 0)], y[cohort]
        for state in range(tables.living):
            living += people[state]
        for at in range(len(tables.members)):
            sums[tables.members[at, 0]] += row[tables.members[at, 2]] * people[tables.members[at, 1]]
    for index in range(len(sums)):
        sums[index] = max(sums[index] / living, 0.0) if living > 0 else 0.0


@inlined
def use_sums(tables: Tables, rows: Array) -> None:
    for cell in range(len(rows) if tables.sums else 0):
        for slot in range(1, 1 + tables.sums):
            rows[cell, slot] = rows[0, slot]
        interpret(tables.code.instructions[tables.code.independent :], rows[cell])


@inlined
def add_terms(entries: Array, constants: Array, row: Array, source: Array, target: Array) -> None:
    for at in range(len(entries)):
        target[entries[at, 0]] += constants[at] * row[entries[at, 2]] * source[entries[at, 1]]


@kernel
def derivative(tables: Tables, work: Work, rows: Array, time: float, y: Array, change: Array) -> None:
    set_time(tables, rows, time)
    take_sums(tables, work, rows, y)
    use_sums(tables, rows)
    for cohort in range(len(y)):
        cell, target = work.cells[cohort], change[cohort]
        target[:] = 0.0
        if cell >= 0:
            add_terms(tables.flows.entries, work.flows[cell], rows[cell], y[cohort], target)
            add_terms(tables.refills.entries, work.refills[cell], rows[cell], target, target)
