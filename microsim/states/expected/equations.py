"""The ODE's derivative, from its tables.

The state `y` is one flat array, by row and then birth cohort. `values` are the program's rows for one draw, by age
cell. Without ages there is one cohort, and each term is one multiplication. With them each term is a vector operation,
over just the cohorts in which its source can hold anyone.
"""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined, kernel
from microsim.states.expected.system import OdeSystem
from microsim.states.expected.tables import OdeTables, TermTable
from microsim.states.program import FIRST_SUM_SLOT, TIME_SLOT, interpret

UNBORN = -1
"""The age cell of a cohort before its birth."""
_EXTENT = np.dtype([("start", "i8"), ("end", "i8")], align=True)
_SLOPES_PER_STEP = 7


class OdeWorkspace(NamedTuple):
    flows: Array  # the coefficients of each table of terms, by age cell
    refills: Array
    pulses: Array
    accruals: Array
    by_cohort: Array  # the coefficients of the flows and then the accruals, by coefficient and cohort
    cells: Array  # each cohort's age cell
    extents: Array  # by row, the part of `y` that can be other than 0. With one cohort, one extent covers all rows.
    slopes: Array  # the derivatives within a step. Between steps, the first is that at the present state.
    trial: Array  # the state at which the next slope is taken
    integral: Array  # of the state, since the last stop
    controlled: int  # how many rows the error is controlled on


def workspace(system: OdeSystem, cohorts: int, controlled_outputs: int = 0) -> OdeWorkspace:
    tables, rows = system.tables, system.rows
    cells = system.cells.count
    return OdeWorkspace(
        flows=np.empty((cells, tables.flows.coefficients)),
        refills=np.empty((cells, tables.refills.coefficients)),
        pulses=np.empty((cells, tables.pulses.coefficients)),
        accruals=np.empty((cells, tables.accruals.coefficients)),
        by_cohort=np.empty((tables.flows.coefficients + tables.accruals.coefficients, cohorts)),
        cells=np.zeros(cohorts, np.int64),
        extents=np.zeros(rows.count, _EXTENT) if cohorts > 1 else np.array([(0, rows.count)], _EXTENT),
        slopes=np.zeros((_SLOPES_PER_STEP, rows.count * cohorts)),
        trial=np.zeros(rows.count * cohorts),
        integral=np.zeros(rows.count * cohorts),
        controlled=rows.outputs.start + controlled_outputs,
    )


@kernel
def derivative(tables: OdeTables, work: OdeWorkspace, values: Array, time: float, y: Array, change: Array) -> None:
    inlined_derivative(tables, work, values, time, y, change)


@inlined
def inlined_derivative(
    tables: OdeTables, work: OdeWorkspace, values: Array, time: float, y: Array, change: Array
) -> None:
    """For the one loop in which the cost of a call would show."""
    set_time(tables, values, time)
    take_sums(tables, work, values, y)
    use_sums(tables, values)
    if len(work.cells) > 1:
        for extent in work.extents[: tables.unborn]:
            change[extent.start : extent.end] = 0.0
        change[tables.unborn * len(work.cells) :] = 0.0
        _add_for_cohorts(tables.flows, work.by_cohort, work, values, y, change)
    else:
        cell = work.cells[0]
        change[:] = 0.0
        add_terms(tables.flows.entries, work.flows[cell], values[cell], y, change, 1)
        add_terms(tables.refills.entries, work.refills[cell], values[cell], change, change, 1)


@kernel
def accrue(tables: OdeTables, work: OdeWorkspace, values: Array, source: Array, target: Array) -> None:
    """Add what `derivative` leaves out of the outputs: their rates given the state, or totals given its integral."""
    if len(work.cells) > 1:
        _add_for_cohorts(tables.accruals, work.by_cohort[tables.flows.coefficients :], work, values, source, target)
    else:
        add_terms(tables.accruals.entries, work.accruals[work.cells[0]], values[0], source, target, 1)


@inlined
def set_time(tables: OdeTables, values: Array, time: float) -> None:
    """Work out the values that follow the time alone."""
    for cell in range(len(values)):
        values[cell, TIME_SLOT] = time
        interpret(tables.code.instructions[: tables.code.independent], values[cell])


@inlined
def take_sums(tables: OdeTables, work: OdeWorkspace, values: Array, y: Array) -> None:
    """Set each sum, in the first cell, to its mean over the living."""
    if tables.sums == 0:
        return
    cohorts = len(work.cells)
    living = 0.0
    for share in y[: tables.living * cohorts]:
        living += share
    sums = values[0, FIRST_SUM_SLOT : FIRST_SUM_SLOT + tables.sums]
    sums[:] = 0.0
    for cohort in range(cohorts):
        weights = values[_cell_of(work, cohort)]
        people = y[cohort:]
        for at in range(len(tables.members)):
            member = tables.members[at]
            sums[member.sum] += weights[member.weight] * people[member.state * np.uint64(cohorts)]
    for index in range(len(sums)):
        sums[index] = max(sums[index] / living, 0.0) if living > 0 else 0.0


@inlined
def use_sums(tables: OdeTables, values: Array) -> None:
    """Work out the values that follow the sums."""
    if tables.sums == 0:
        return
    for cell in range(len(values)):
        for slot in range(FIRST_SUM_SLOT, FIRST_SUM_SLOT + tables.sums):
            values[cell, slot] = values[0, slot]
        interpret(tables.code.instructions[tables.code.independent :], values[cell])


@inlined
def add_terms(entries: Array, coefficients: Array, factors: Array, y: Array, change: Array, cohorts: int) -> None:
    """The terms of the one cohort at which `y` and `change` start."""
    stride = np.uint64(cohorts)
    for at in range(len(entries)):  # Indexing is faster than iterating over the records.
        entry = entries[at]
        rate = coefficients[entry.coefficient] * factors[entry.factor]
        change[entry.target * stride] += rate * y[entry.source * stride]


@inlined
def _add_for_cohorts(
    terms: TermTable, by_cohort: Array, work: OdeWorkspace, values: Array, y: Array, change: Array
) -> None:
    cohorts = len(work.cells)
    for at in range(len(terms.entries)):
        entry = terms.entries[at]
        extent = work.extents[entry.source]
        first_cohort = extent.start - np.int64(entry.source) * cohorts
        people = y[extent.start : extent.end]
        target = change[np.int64(entry.target) * cohorts + first_cohort :]
        coefficients = by_cohort[entry.coefficient, first_cohort:]
        slot = entry.factor
        factor = values[0, slot]
        if terms.by_age[at]:
            for k in range(len(people)):
                target[k] += coefficients[k] * values[_cell_of(work, first_cohort + k), slot] * people[k]
        elif factor != 0:
            for k in range(len(people)):
                target[k] += coefficients[k] * factor * people[k]


@inlined
def _cell_of(work: OdeWorkspace, cohort: int) -> int:
    """A cohort that is yet to be born holds nobody, so any cell serves for it."""
    return max(work.cells[cohort], 0)


@kernel
def set_coefficients(tables: OdeTables, work: OdeWorkspace, values: Array) -> None:
    """Once for each draw."""
    _add_up(tables.flows, values, work.flows)
    _add_up(tables.refills, values, work.refills)
    _add_up(tables.pulses, values, work.pulses)
    _add_up(tables.accruals, values, work.accruals)


@inlined
def _add_up(terms: TermTable, values: Array, coefficients: Array) -> None:
    for cell in range(len(values)):
        coefficients[cell, :] = 0.0
        for addend in terms.addends:
            coefficients[cell, addend.coefficient] += addend.sign * values[cell, addend.slot]


@kernel
def arrange_cohorts(tables: OdeTables, work: OdeWorkspace, y: Array) -> None:
    """After a change of cells or a pulse, lay the coefficients out by cohort and find each row's extent."""
    cohorts = len(work.cells)
    if cohorts == 1:
        return
    for cohort in range(cohorts):
        flows = work.flows[_cell_of(work, cohort)]
        accruals = work.accruals[_cell_of(work, cohort)]
        for at in range(len(work.by_cohort)):
            work.by_cohort[at, cohort] = flows[at] if at < len(flows) else accruals[at - len(flows)]
    _find_occupied(work.extents, y, cohorts)
    while _widen_targets(work.extents, tables.flows.entries):
        pass
    for row in range(len(work.extents)):  # So far they count cohorts, and from here on places in `y`.
        extent = work.extents[row]
        extent.start = row * cohorts + min(extent.start, extent.end)
        extent.end = row * cohorts + extent.end
    work.trial[:] = 0.0  # The population's sums read the trial state outside the extents too.


@inlined
def _find_occupied(extents: Array, y: Array, cohorts: int) -> None:
    """Each row's first cohort with anyone in it, and the one after its last."""
    for row in range(len(extents)):
        extent = extents[row]
        extent.start = cohorts
        extent.end = 0
        for cohort in range(cohorts):
            if y[row * cohorts + cohort] != 0:
                extent.start = min(extent.start, cohort)
                extent.end = cohort + 1


@inlined
def _widen_targets(extents: Array, entries: Array) -> bool:
    """Make each term's target cover the cohorts of its source. Gives whether any had to grow."""
    grew = False
    for entry in entries:
        target, source = extents[entry.target], extents[entry.source]
        if source.start < target.start or source.end > target.end:
            target.start = min(target.start, source.start)
            target.end = max(target.end, source.end)
            grew = True
    return grew
