"""What the integrator does before it leaves a stop: finding every cohort's age, and the rows that hold anyone."""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined
from microsim.states.expected.equations import OdeWorkspace, age_at, derivative
from microsim.states.expected.tables import OdeTables
from microsim.states.measurements import SAME_TIME

_EMPTY = 1e-13
"""A cohort with less than this share of the largest one's people."""


@called
def take_slope(tables: OdeTables, work: OdeWorkspace, values: Array, y: Array, time: float) -> None:
    """Place the cohorts at a time, and make the derivative there the first slope."""
    place_cohorts(tables, work, values, y, time)
    if len(work.cohorts) > 1:
        _arrange(tables, work, y)
    derivative(tables, work, values, time, y, work.slopes[0])


@inlined
def place_cohorts(tables: OdeTables, work: OdeWorkspace, values: Array, y: Array, time: float) -> None:
    """Find each cohort's age cell and its row of values, and which of them the hubs fill."""
    if tables.age_slot:
        _lend_ages(tables, work, y, time)
    for at in range(len(work.cohorts)):
        cohort = work.cohorts[at]
        age = age_at(time, cohort.aged_from) if tables.age_slot or tables.hubs_fill_cohorts else time - cohort.born
        cell = 0
        while cell < len(tables.age_limits) and age >= tables.age_limits[cell]:
            cell += 1
        cohort.cell = cell
        work.rows[at] = at if tables.age_slot else cell
        if tables.age_slot:
            for slot in range(values.shape[1]):
                values[at, slot] = work.constants[cell, slot]
    if tables.hubs_fill_cohorts:
        _find_receiver(work, time)


@inlined
def _lend_ages(tables: OdeTables, work: OdeWorkspace, y: Array, time: float) -> None:
    """An empty cohort takes the age of the largest. At its own, a formula may be huge or invalid."""
    cohorts = len(work.cohorts)
    largest = 0
    for at in range(cohorts):
        size = 0.0
        for row in range(tables.first_hub):
            size += abs(y[row * cohorts + at])
        work.cohorts[at].size = size
        if size > work.cohorts[largest].size:
            largest = at
    lender = work.cohorts[largest]
    for at in range(cohorts):
        cohort = work.cohorts[at]
        is_being_born = cohort.first - SAME_TIME <= time <= cohort.last + SAME_TIME
        is_empty = cohort.size < _EMPTY * lender.size and not is_being_born
        cohort.aged_from = lender.born if is_empty else cohort.born


@inlined
def _find_receiver(work: OdeWorkspace, time: float) -> None:
    """The cohort whose dates include the present takes all who flow out of the hubs."""
    work.receiver[0] = 0
    for at in range(len(work.cohorts)):
        cohort = work.cohorts[at]
        if cohort.first < cohort.last and cohort.first <= time + SAME_TIME:
            work.receiver[0] = at


@called
def _arrange(tables: OdeTables, work: OdeWorkspace, y: Array) -> None:
    """Lay the coefficients out by cohort, and find each row's extent."""
    cohorts = len(work.cohorts)
    for cohort in range(cohorts):
        coefficients = work.coefficients[work.cohorts[cohort].cell]
        for at in range(len(coefficients)):
            work.by_cohort[at, cohort] = coefficients[at]
    _find_occupied(work.extents, y, cohorts)
    for entry in tables.refills.entries:
        _include(work.extents[entry.target], work.receiver[0])
        _include(work.extents[entry.source], work.receiver[0])
    while _widen_targets(work.extents, tables.flows.entries):
        pass
    for row in range(len(work.extents)):  # So far they count cohorts, and from here on places in `y`.
        extent = work.extents[row]
        extent.start = row * cohorts + min(extent.start, extent.end)
        extent.end = row * cohorts + extent.end
    work.trial[:] = 0.0  # The population's sums read the trial state outside the extents too.


@inlined
def _include(extent: np.record, cohort: int) -> None:
    extent.start = min(extent.start, cohort)
    extent.end = max(extent.end, cohort + 1)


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
