"""The ODE's derivative, from its tables.

The state `y` is one flat array, by row and then birth cohort. `values` are the program's rows for one draw: by age
cell, or by cohort if anything reads the age itself. Without ages there is one cohort, and each term is one
multiplication. With them each term is a vector operation, over just the cohorts in which its source can hold anyone.
"""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined
from microsim.expressions.timing import INSTANT, SAME_INSTANT
from microsim.states.expected.ages import BirthCohorts
from microsim.states.expected.system import OdeSystem
from microsim.states.expected.tables import OdeTables, TermTable
from microsim.states.program import FIRST_SUM_SLOT, TIME_SLOT, interpret

SPARE_SLOPE = 1
"""A slope that is free for other uses between steps."""
_COHORT = np.dtype(
    [
        ("first", "f8"),
        ("last", "f8"),
        ("born", "f8"),
        ("aged_from", "f8"),  # the date from which its age is counted
        ("size", "f8"),
        ("cell", "i8"),
    ],
    align=True,
)
_EXTENT = np.dtype([("start", "i8"), ("end", "i8")], align=True)
_SLOPES_PER_STEP = 7


class OdeWorkspace(NamedTuple):
    coefficients: Array  # by age cell
    by_cohort: Array  # the same, by coefficient and cohort
    cohorts: Array  # of _COHORT
    rows: Array  # each cohort's row of the values
    receiver: Array  # the one cohort that the hubs now fill
    constants: Array  # if anything reads the age itself, the draw's rows by age cell
    own_values: Array  # and then the rows by cohort
    extents: Array  # by row, the part of `y` that can be other than 0. With one cohort, one extent covers all rows.
    slopes: Array  # the derivatives within a step. Between steps, the first is that at the present state.
    trial: Array  # the state at which the next slope is taken
    integral: Array  # of the state, since the last stop
    controlled: int  # how many rows the error is controlled on


def workspace(system: OdeSystem, births: BirthCohorts, controlled_outputs: int = 0) -> OdeWorkspace:
    tables, rows = system.tables, system.rows
    cells, cohorts = system.cells.count, len(births)
    records = np.zeros(cohorts, _COHORT)
    records["first"] = births.first
    records["last"] = births.last
    records["born"] = records["aged_from"] = births.born
    width = system.program.width if tables.age_slot else 0
    return OdeWorkspace(
        coefficients=np.empty((cells, tables.coefficients)),
        by_cohort=np.empty((tables.coefficients, cohorts)),
        cohorts=records,
        rows=np.zeros(cohorts, np.int64),
        receiver=np.zeros(1, np.int64),
        constants=np.zeros((cells, width)),
        own_values=np.zeros((cohorts, width)),
        extents=np.zeros(rows.count, _EXTENT) if cohorts > 1 else np.array([(0, rows.count)], _EXTENT),
        slopes=np.zeros((_SLOPES_PER_STEP, rows.count * cohorts)),
        trial=np.zeros(rows.count * cohorts),
        integral=np.zeros(rows.count * cohorts),
        controlled=rows.outputs.start + controlled_outputs,
    )


@called
def derivative(tables: OdeTables, work: OdeWorkspace, values: Array, time: float, y: Array, change: Array) -> None:
    inlined_derivative(tables, work, values, time, y, change)


@inlined
def inlined_derivative(
    tables: OdeTables, work: OdeWorkspace, values: Array, time: float, y: Array, change: Array
) -> None:
    """For the one loop in which the cost of a call would show."""
    set_time(tables, work, values, time)
    take_sums(tables, work, values, y)
    use_sums(tables, values)
    if len(work.rows) > 1:
        for extent in work.extents[: tables.first_hub]:
            change[extent.start : extent.end] = 0.0
        change[tables.first_hub * len(work.rows) :] = 0.0
        _add_for_cohorts(tables.flows, work, values, y, change)
        if tables.hubs_fill_cohorts:
            refill(tables, work, values, change)
    else:
        coefficients = work.coefficients[work.cohorts[0].cell]
        row = values[work.rows[0]]
        change[:] = 0.0
        add_terms(tables.flows.entries, coefficients, row, y, change, 1)
        add_terms(tables.refills.entries, coefficients, row, change, change, 1)


@inlined
def refill(tables: OdeTables, work: OdeWorkspace, values: Array, change: Array) -> None:
    """Pass what all the cohorts send into the hubs on to the receiver. A newborn's terms are the same in every cell."""
    cohorts = len(work.rows)
    receiver = work.receiver[0]
    for hub in range(tables.first_hub, tables.unborn):
        inflows = change[hub * cohorts : (hub + 1) * cohorts]
        inflow = total(inflows)
        inflows[:] = 0.0
        inflows[receiver] = inflow
    add_terms(tables.refills.entries, work.coefficients[0], values[0], change[receiver:], change[receiver:], cohorts)


@called
def accrue(tables: OdeTables, work: OdeWorkspace, values: Array, source: Array, target: Array) -> None:
    """Add what `derivative` leaves out of the outputs: their rates given the state, or totals given its integral."""
    if len(work.rows) > 1:
        _add_for_cohorts(tables.accruals, work, values, source, target)
    else:
        add_terms(tables.accruals.entries, work.coefficients[work.cohorts[0].cell], values[0], source, target, 1)


@inlined
def set_time(tables: OdeTables, work: OdeWorkspace, values: Array, time: float) -> None:
    """Work out the values that follow the time and the age alone."""
    for row in range(len(values)):
        values[row, TIME_SLOT] = time
        if tables.age_slot:
            values[row, tables.age_slot] = age_at(time, work.cohorts[row].aged_from)
        interpret(tables.code.instructions[: tables.code.independent], values[row])


@inlined
def age_at(time: float, born: float) -> float:
    """Those who join a cohort before its date have only just been born."""
    age = time - born
    return INSTANT if age < -SAME_INSTANT else max(age, 0.0)


@inlined
def take_sums(tables: OdeTables, work: OdeWorkspace, values: Array, y: Array) -> None:
    """Set each sum, in the first row, to its mean over the living."""
    if tables.sums == 0:
        return
    cohorts = len(work.rows)
    living = total(y[: tables.living * cohorts])
    sums = values[0, FIRST_SUM_SLOT : FIRST_SUM_SLOT + tables.sums]
    sums[:] = 0.0
    for cohort in range(cohorts):
        weights = values[work.rows[cohort]]
        people = y[cohort:]
        for at in range(len(tables.members)):
            member = tables.members[at]
            sums[member.sum] += weights[member.weight] * people[member.state * np.uint64(cohorts)]
    for index in range(len(sums)):
        sums[index] = max(sums[index] / living, 0.0) if living > 0 else 0.0


@inlined
def total(shares: Array) -> float:
    found = 0.0
    for share in shares:
        found += share
    return found


@inlined
def use_sums(tables: OdeTables, values: Array) -> None:
    """Work out the values that follow the sums."""
    if tables.sums == 0:
        return
    for row in range(len(values)):
        for slot in range(FIRST_SUM_SLOT, FIRST_SUM_SLOT + tables.sums):
            values[row, slot] = values[0, slot]
        interpret(tables.code.instructions[tables.code.independent :], values[row])


@inlined
def add_terms(entries: Array, coefficients: Array, factors: Array, y: Array, change: Array, cohorts: int) -> None:
    """The terms of the one cohort at which `y` and `change` start."""
    stride = np.uint64(cohorts)
    for at in range(len(entries)):  # Indexing is faster than iterating over the records.
        entry = entries[at]
        rate = coefficients[entry.coefficient] * factors[entry.factor]
        change[entry.target * stride] += rate * y[entry.source * stride]


@inlined
def _add_for_cohorts(terms: TermTable, work: OdeWorkspace, values: Array, y: Array, change: Array) -> None:
    cohorts = len(work.rows)
    for at in range(len(terms.entries)):
        entry = terms.entries[at]
        extent = work.extents[entry.source]
        first_cohort = extent.start - np.int64(entry.source) * cohorts
        people = y[extent.start : extent.end]
        target = change[np.int64(entry.target) * cohorts + first_cohort :]
        coefficients = work.by_cohort[entry.coefficient, first_cohort:]
        slot = entry.factor
        factor = values[0, slot]
        if terms.by_age[at]:
            for k in range(len(people)):
                target[k] += coefficients[k] * values[work.rows[first_cohort + k], slot] * people[k]
        elif factor != 0:
            for k in range(len(people)):
                target[k] += coefficients[k] * factor * people[k]


@called
def set_coefficients(tables: OdeTables, work: OdeWorkspace, values: Array) -> None:
    """Once for each draw, from its rows by age cell."""
    for cell in range(len(work.constants)):
        for slot in range(work.constants.shape[1]):
            work.constants[cell, slot] = values[cell, slot]
    for cell in range(len(values)):
        coefficients, row = work.coefficients[cell], values[cell]
        coefficients[:] = 0.0
        for at in range(len(tables.addends)):
            addend = tables.addends[at]
            coefficients[addend.coefficient] += addend.sign * row[addend.slot]


@called
def set_outflows(tables: OdeTables, work: OdeWorkspace, values: Array, outflows: Array) -> float:
    """The rate at which people leave each place in `y`, under the values as they are. Gives the fastest."""
    cohorts = len(work.rows)
    outflows[:] = 0.0
    for at in range(len(tables.flows.entries)):
        entry = tables.flows.entries[at]
        if entry.target == entry.source:
            for cohort in cohorts_in(work, entry.source):
                outflows[entry.source * cohorts + cohort] -= rate_of(entry, work, values, cohort)
    fastest = 0.0
    for outflow in outflows:
        if outflow > fastest:
            fastest = outflow
    return fastest


@inlined
def cohorts_in(work: OdeWorkspace, row: int) -> range:
    """Those in which a row can hold anyone."""
    cohorts = len(work.rows)
    if cohorts == 1:
        return range(1)
    extent = work.extents[row]
    return range(extent.start - row * cohorts, extent.end - row * cohorts)


@inlined
def rate_of(entry: np.record, work: OdeWorkspace, values: Array, cohort: int) -> float:
    return work.coefficients[work.cohorts[cohort].cell, entry.coefficient] * values[work.rows[cohort], entry.factor]


@inlined
def copy(source: Array, target: Array) -> None:
    """numba's assignment to a slice would allocate."""
    for at in range(len(source)):
        target[at] = source[at]
