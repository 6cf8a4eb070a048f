"""Solving the linear equations of an implicit step: (shift - J) x = b, where J is the Jacobian of the states' slopes.

With the sums and the births held fixed, J is the rates between the states of each cohort, which `elimination.py` solves
with the shift as one more way out of each state. Each sum and each hub then adds a *coupling*: a reading of the whole
state, and the slopes' response to it. Those few are put back by the Sherman-Morrison-Woodbury formula.
"""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined
from microsim.states.expected.elimination import NO_LINK, Pattern, eliminate, find_times
from microsim.states.expected.equations import OdeWorkspace, cohorts_in, copy, rate_of, refill, total, use_sums
from microsim.states.expected.newton import reduce_rows
from microsim.states.expected.system import OdeSystem
from microsim.states.expected.tables import OdeTables
from microsim.states.program import FIRST_SUM_SLOT

_NUDGE = 1e-7
"""The share of itself by which a sum is moved, to see how the values change."""
_LEAST_SUM = 1e-30


class Jacobian(NamedTuple):
    pattern: Pattern
    rates: Array  # by cohort and link
    stays: Array  # by cohort and state, like the exits
    exits: Array
    spare: Array  # by state, like the next
    of_cohort: Array
    gradients: Array  # the derivatives of the program's rows by one sum
    readings: Array  # by coupling, the weight of each place in `y`
    responses: Array  # by coupling, what the solution gains for each unit that is read
    feedback: Array  # between the couplings: a matrix, and its inverse to the right of it
    read: Array  # by coupling


def blank_jacobian(system: OdeSystem, work: OdeWorkspace) -> Jacobian:
    cohorts, states = len(work.cohorts), system.rows.hubs.start
    couplings = len(system.sums) + (len(system.rows.hubs) if len(system.tables.refills.entries) else 0)
    return Jacobian(
        pattern=system.pattern,
        rates=np.zeros((cohorts, len(system.pattern.targets))),
        stays=np.zeros((cohorts, states)),
        exits=np.zeros((cohorts, states)),
        spare=np.zeros(states),
        of_cohort=np.zeros(states),
        gradients=np.zeros((cohorts if system.tables.age_slot else system.cells.count, system.program.width)),
        readings=np.zeros((couplings, states * cohorts)),
        responses=np.zeros((couplings, len(work.trial))),
        feedback=np.zeros((couplings, 2 * couplings)),
        read=np.zeros(couplings),
    )


@called
def linearise(tables: OdeTables, work: OdeWorkspace, values: Array, y: Array, shift: float, jacobian: Jacobian) -> None:
    """At a state whose derivative has just been taken, so that the values are its own."""
    jacobian.readings[:] = 0.0
    jacobian.responses[:] = 0.0
    _fill_rates(tables, work, values, shift, jacobian)
    for cohort in range(len(work.rows)):
        rates, exits, stays = jacobian.rates[cohort], jacobian.exits[cohort], jacobian.stays[cohort]
        eliminate(jacobian.pattern, rates, exits, stays, jacobian.spare)
    _fill_readings(tables, work, values, y, jacobian.readings)
    for coupling in range(len(jacobian.read)):
        response = jacobian.responses[coupling]
        if coupling < tables.sums:
            _fill_response(tables, work, values, y, FIRST_SUM_SLOT + coupling, jacobian.gradients, response)
        else:
            response[(tables.first_hub + coupling - tables.sums) * len(work.rows)] = 1.0
        refill(tables, work, values, response)
        _solve_uncoupled(jacobian, response)
    _invert_feedback(jacobian)


@called
def solve(jacobian: Jacobian, b: Array) -> None:
    """Replace `b` by `x`."""
    _solve_uncoupled(jacobian, b)
    couplings = len(jacobian.read)
    for coupling in range(couplings):
        jacobian.read[coupling] = _dot(jacobian.readings[coupling], b)
    for coupling in range(couplings):
        amount = _dot(jacobian.read, jacobian.feedback[coupling, couplings:])
        response = jacobian.responses[coupling]
        for at in range(jacobian.readings.shape[1]):
            b[at] += amount * response[at]


@inlined
def _fill_rates(tables: OdeTables, work: OdeWorkspace, values: Array, shift: float, jacobian: Jacobian) -> None:
    """Also what each hub reads, which is the rates into it."""
    cohorts = len(work.rows)
    jacobian.rates[:] = 0.0
    jacobian.exits[:] = shift
    for at in range(len(tables.flows.entries)):
        entry = tables.flows.entries[at]
        if entry.source >= tables.first_hub or entry.target >= tables.unborn:
            continue
        link = jacobian.pattern.link_of_flow[at]
        coupling = tables.sums + entry.target - tables.first_hub
        for cohort in cohorts_in(work, entry.source):
            rate = rate_of(entry, work, values, cohort)
            if link != NO_LINK:
                jacobian.rates[cohort, link] += rate
            if entry.target < tables.first_hub:
                jacobian.exits[cohort, entry.source] -= rate
            elif coupling < len(jacobian.read):
                jacobian.readings[coupling, entry.source * cohorts + cohort] += rate


@inlined
def _fill_readings(tables: OdeTables, work: OdeWorkspace, values: Array, y: Array, readings: Array) -> None:
    """A sum is a mean, so everyone alive also dilutes it."""
    cohorts = len(work.rows)
    living = total(y[: tables.living * cohorts])
    if not living > 0:
        return
    for index in range(tables.sums):
        readings[index, : tables.living * cohorts] = -values[0, FIRST_SUM_SLOT + index] / living
    for member in tables.members:
        for cohort in cohorts_in(work, member.state):
            readings[member.sum, member.state * cohorts + cohort] += values[work.rows[cohort], member.weight] / living


@inlined
def _fill_response(
    tables: OdeTables, work: OdeWorkspace, values: Array, y: Array, slot: int, gradients: Array, response: Array
) -> None:
    """The difference is taken of the values. That of the slopes would be lost in the rounding of the fast flows."""
    level = values[0, slot]
    nudge = _NUDGE * max(level, _LEAST_SUM)
    values[0, slot] = level + nudge
    use_sums(tables, values)
    for row in range(len(values)):
        copy(values[row], gradients[row])
    values[0, slot] = level
    use_sums(tables, values)
    for row, at in np.ndindex(values.shape):
        gradients[row, at] = (gradients[row, at] - values[row, at]) / nudge
    cohorts = len(work.rows)
    for at in range(len(tables.flows.entries)):
        entry = tables.flows.entries[at]
        for cohort in cohorts_in(work, entry.source):
            rate = rate_of(entry, work, gradients, cohort)
            response[entry.target * cohorts + cohort] += rate * y[entry.source * cohorts + cohort]


@called
def _solve_uncoupled(jacobian: Jacobian, b: Array) -> None:
    cohorts, states = jacobian.stays.shape
    people = jacobian.of_cohort
    for cohort in range(cohorts):
        for state in range(states):
            people[state] = b[state * cohorts + cohort]
        find_times(jacobian.pattern, jacobian.rates[cohort], jacobian.stays[cohort], people)
        for state in range(states):
            b[state * cohorts + cohort] = people[state]


@inlined
def _invert_feedback(jacobian: Jacobian) -> None:
    couplings = len(jacobian.read)
    for row, column in np.ndindex(couplings, couplings):
        identity = 1.0 if row == column else 0.0
        jacobian.feedback[row, column] = identity - _dot(jacobian.readings[row], jacobian.responses[column])
        jacobian.feedback[row, couplings + column] = identity
    reduce_rows(jacobian.feedback)


@called
def _dot(first: Array, second: Array) -> float:
    """As far as the first goes."""
    found = 0.0
    for at in range(len(first)):
        found += first[at] * second[at]
    return found
