"""Steady states, by solving.

With the population's sums held fixed the model is a Markov chain, whose stationary state gives those sums anew. That
leaves one equation for each sum, which damped Newton steps solve on a log scale, coming down from a high start so as
to meet the endemic state before the empty one.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined, kernel
from microsim.errors import ModelError
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.symbols import Quantity
from microsim.expressions.timing import INSTANT
from microsim.stages.engines import Batch
from microsim.states.expected.equations import OdeWorkspace, fold_constants, set_time, take_sums, use_sums, workspace
from microsim.states.expected.system import OdeTerms, System
from microsim.states.program import broken
from microsim.states.state_space import StateSpace

MAX_STATES = 3_000
_EXTINCT, _NONE = np.log(1e-14), np.log(1e-200)
_UNSOLVED, _SEVERAL = -1, -2
_NEVER = 1e-100
"""A rate or a share that is only what is left of an infection that has died out."""


class SteadyWork(NamedTuple):
    matrix: Array  # rates from row to column. The hub is first.
    shares: Array
    vectors: Array
    jacobian: Array
    seeds: Array  # by state, whether people start in it
    marks: Array  # by row, whether people can come to it, and whether it leads to the commonest state
    queue: Array


class Steadied(NamedTuple):
    people: Array  # by draw, cohort and state
    endemic: Array
    unsettled: Array  # whether the infection has died out, and where that leaves people depends on its course


def no_one_steady_state(draw: int) -> ModelError:
    return ModelError(
        f"in draw {draw}, people end up in separate groups that no death or other event takes them out of, "
        "so there is no one steady state. Use Start"
    )


class SteadyState:
    def __init__(self, space: StateSpace, time: Quantity, shift: float = -INSTANT) -> None:
        """The rates are those at the `shift` from the time."""
        traced, self._shift = space.traced, shift
        if traced.aged:
            raise ModelError("a model with exact ages has no Steady stage. Use Start, or make age a category")
        if len(space.states) > MAX_STATES:
            raise ModelError(f"Steady handles up to {MAX_STATES:,} states, and the model has {len(space.states):,}")
        self.space, self.system, self._time = space, System([space], (), frozen=True), Evaluator([time])
        self.infections = np.array([name in traced.infections for name in self.system.sums], bool)

    def __call__(self, batch: Batch) -> Steadied:
        space, system = self.space, self.system
        dying = any(leaf.result.dies for each in space.effects for trace in each.values() for leaf in trace.leaves)
        if not space.traced.replaces and (dying or space.newborn):
            raise ModelError("a steady state needs a population of constant size: Births() that replace the deaths")
        y, rows, unsettled = self.solve(batch, np.zeros_like(self.infections))
        forces = rows[:, 0, 1 : 1 + len(system.sums)][:, self.infections]
        return Steadied(y[:, None, : system.offsets[1]].copy(), forces.max(axis=1, initial=0.0) > _NEVER, unsettled)

    def solve(self, batch: Batch, absent: Array) -> tuple[Array, Array, Array]:
        """By draw, with the `absent` sums held at 0: the state, its row of values, and whether it is `unsettled`."""
        system, unsettled = self.system, np.zeros(len(batch), bool)
        rows, y, failure = self.rows(batch), np.zeros((len(batch), system.size)), np.zeros(3)
        failed = _steady(system.tables, workspace(system, 1), self.work(), rows, absent, y, unsettled, failure)
        if failed >= 0:
            raise self._error(failure, batch.draws[failed])
        return np.where(y > _NEVER, y, 0.0), rows, unsettled

    def _error(self, failure: Array, draw: int) -> ModelError:
        if failure[0] == _UNSOLVED:
            return ModelError(f"no steady state was found in draw {draw}. Use Start and a long Advance")
        if failure[0] == _SEVERAL:
            return no_one_steady_state(draw)
        return self.system.program.error(failure, draw)

    def rows(self, batch: Batch) -> Array:
        rows = self.system.program.rows(batch.columns, batch.draws)
        rows[:, :, 0] = self._time.table(batch.columns, len(batch))[:, :, 0] + self._shift
        return rows

    def work(self) -> SteadyWork:
        size, sums = self.system.offsets[1] + 1, len(self.system.sums)
        return SteadyWork(
            matrix=np.zeros((size, size)),
            shares=np.zeros(size),
            vectors=np.zeros((6, sums)),
            jacobian=np.zeros((sums, sums + 1)),
            seeds=self._seeds,
            marks=np.zeros((2, size), bool),
            queue=np.zeros(size, np.int64),
        )

    @cached_property
    def _seeds(self) -> Array:
        """The starting states, or for those that nobody stays in, where their triggers lead."""
        space, reached = self.space, list(range(self.space.starting))
        for at in reached:
            leaves = [path.leaf for path in space.paths(space.instant[at])] if space.passing[at] else []
            later = [space.index[space.successor(space.states[at], leaf)] for leaf in leaves if not leaf.result.dies]
            reached += [each for each in dict.fromkeys(later) if each not in reached]
        return np.isin(np.arange(len(space.states)), reached) & ~np.array(space.passing)


@inlined
def assemble(tables: OdeTerms, work: OdeWorkspace, solver: SteadyWork, rows: Array) -> None:
    """Fill in the matrix of rates, given the sums in `rows`."""
    use_sums(tables, rows)
    matrix = solver.matrix
    matrix[:] = 0.0
    for state in range(0 if len(tables.refills.entries) else tables.living):
        matrix[0, 1 + state] = solver.seeds[state]  # Without births, the hub only leads the way into the states.
    for terms, constants in ((tables.flows, work.flows), (tables.refills, work.refills)):
        for at in range(len(terms.entries)):
            to, source = np.int64(terms.entries[at, 0]), np.int64(terms.entries[at, 1])
            if source <= tables.living:
                rate = constants[0, terms.entries[at, 3]] * rows[0, terms.entries[at, 2]]
                matrix[(source + 1) * (source < tables.living), (to + 1) * (to < tables.living)] += rate


@kernel
def _spread(matrix: Array, marks: Array, queue: Array, least: float, backward: bool) -> None:
    """Mark every row that rates above the `least` lead to from a marked one, or `backward` from it to a marked one."""
    found = 0
    for row in range(len(marks)):
        queue[found] = row
        found += marks[row] and found + 1 < len(queue)
    for followed in range(len(queue)):
        for row in range(len(marks) if followed < found else 0):
            if not marks[row] and (matrix[row, queue[followed]] if backward else matrix[queue[followed], row]) > least:
                marks[row], queue[found] = True, row
                found += 1


@inlined
def _mark_reachable(solver: SteadyWork, least: float) -> None:
    reachable = solver.marks[0]
    for row in range(len(reachable)):
        reachable[row] = row > 0 and solver.seeds[row - 1]
    _spread(solver.matrix, reachable, solver.queue, least, False)


@inlined
def _is_the_only_one(solver: SteadyWork, y: Array, least: float) -> bool:
    """Whether everyone can come to the commonest state, wherever they go first. It needs the matrix as assembled."""
    reachable, leads_there, commonest = solver.marks[0], solver.marks[1], 0
    for state in range(len(solver.seeds)):
        commonest = state if y[state] > y[commonest] else commonest
    leads_there[:] = False
    leads_there[1 + commonest] = True
    _spread(solver.matrix, leads_there, solver.queue, least, True)
    stranded = 0
    for row in range(1, len(leads_there)):
        stranded += not leads_there[row]
    if stranded:
        _mark_reachable(solver, least)
        for row in range(1, len(leads_there)):
            stranded -= not leads_there[row] and not reachable[row]
    return stranded == 0


@inlined
def _stationary(matrix: Array, shares: Array) -> None:
    """Grassmann, Taksar and Heyman's elimination. It never subtracts, so the rarest state keeps all its digits."""
    root = 0
    for last in range(len(matrix) - 1, 0, -1):
        leaving, outflow, entered = matrix[last, :last], 0.0, False
        for rate in leaving:
            outflow += rate
        for state in range(last):
            if matrix[state, last] > 0:
                entered = True
                if outflow > 0:
                    matrix[state, last] = share = matrix[state, last] / outflow
                    row = matrix[state]
                    for other in range(last):
                        row[other] += share * leaving[other]
        if entered and not outflow > 0:  # Everyone ends among the states already eliminated.
            root = last
            break
    shares[:] = 0.0
    shares[root] = 1.0
    for state in range(root, len(matrix)):
        if shares[state] > 0:
            later, rates = shares[state + 1 :], matrix[state, state + 1 :]
            for at in range(len(later)):
                later[at] += shares[state] * max(rates[at], 0.0)


@kernel
def _residual(
    tables: OdeTerms, work: OdeWorkspace, solver: SteadyWork, rows: Array, x: Array, y: Array, residual: Array
) -> None:
    """The state under the sums exp(x), and by how much the logarithms of its own sums differ from x."""
    for index in range(len(x)):
        rows[0, 1 + index] = np.exp(x[index])
    assemble(tables, work, solver, rows)
    if not len(tables.refills.entries):  # A group that nobody can come to yet must not pass for the end of everyone.
        _mark_reachable(solver, 0.0)
        for row in range(1, len(solver.matrix)):
            if not solver.marks[0, row]:
                solver.matrix[row, :] = 0.0
    _stationary(solver.matrix, solver.shares)
    total = 0.0
    for share in solver.shares[1:]:
        total += share
    for state in range(tables.living):
        y[state] = solver.shares[state + 1] / total
    take_sums(tables, work, rows, y)
    for index in range(len(x)):
        residual[index] = np.log(rows[0, 1 + index] + 1e-300) - x[index] if x[index] > _NONE else 0.0


@inlined
def _newton_step(system: Array, step: Array) -> None:
    """Solve a few equations, whose right-hand side is their last column."""
    size = len(system)
    for column in range(size):
        pivot = column
        for row in range(column + 1, size):
            pivot = row if abs(system[row, column]) > abs(system[pivot, column]) else pivot
        for at in range(size + 1):
            system[column, at], system[pivot, at] = system[pivot, at], system[column, at]
        for row in range(size):
            share = system[row, column] / system[column, column] if row != column else 0.0
            for at in range(size + 1):
                system[row, at] -= share * system[column, at]
    for row in range(size):
        step[row] = system[row, size] / system[row, row]


@kernel
def _steady(
    tables: OdeTerms,
    work: OdeWorkspace,
    solver: SteadyWork,
    rows: Array,
    absent: Array,
    states: Array,
    unsettled: Array,
    failure: Array,
) -> int:
    x, residual, nudged, step, previous, reach = (
        solver.vectors[0], solver.vectors[1], solver.vectors[2], solver.vectors[3], solver.vectors[4], solver.vectors[5]
    )  # fmt: skip
    for draw in range(len(rows)):
        values, y = rows[draw], states[draw]
        fold_constants(tables, work, values)
        set_time(tables, values, values[0, 0])
        y[: tables.living] = 1.0
        take_sums(tables, work, values, y)
        for index in range(len(x)):
            x[index] = _NONE if absent[index] or values[0, 1 + index] == 0 else np.log(values[0, 1 + index])
        previous[:], reach[:], failure[0] = 0.0, 2.0, _UNSOLVED
        for _ in range(300):
            _residual(tables, work, solver, values, x, y, residual)
            worst = 0.0
            for miss in residual:
                worst = abs(miss) if not abs(miss) <= worst else worst
            if not worst > 1e-12:
                failure[0] = 0 if worst == worst and y[0] == y[0] else _UNSOLVED
                break
            for column in range(len(x)):
                kept = x[column]
                x[column] += 1e-6 * (kept > _NONE)
                _residual(tables, work, solver, values, x, y, nudged)
                x[column] = kept
                for row in range(len(x)):
                    solver.jacobian[row, column] = (residual[row] - nudged[row]) * 1e6 + 1e-9 * (row == column)
                solver.jacobian[column, len(x)] = residual[column]
            _newton_step(solver.jacobian, step)
            for index in range(len(x)):
                if _unstable(step, residual, index):
                    step[index] = np.sign(residual[index]) * reach[index]
                if step[index] * previous[index] < 0 and abs(step[index]) > abs(previous[index]) / 2:
                    reach[index] = max(reach[index] / 2, 1e-3)
                elif abs(previous[index]) == reach[index]:
                    reach[index] = min(reach[index] * 1.2, 2.0)
                previous[index] = min(reach[index], max(-reach[index], step[index]))
            for index in range(len(x)):
                x[index] += previous[index]
                if x[index] < _EXTINCT and residual[index] <= 0:
                    x[index] = _NONE
        assemble(tables, work, solver, values)
        if broken(tables.code.guards, values[0], failure):
            return draw
        if not failure[0] and not _is_the_only_one(solver, y, _NEVER):
            unsettled[draw] = True
            failure[0] = 0 if _is_the_only_one(solver, y, 0.0) else _SEVERAL
        if failure[0]:
            return draw
    return -1


@inlined
def _unstable(step: Array, residual: Array, index: int) -> bool:
    """Whether Newton heads far against the dynamics, as it does towards an unstable state."""
    return not step[index] * residual[index] >= 0 and (len(step) == 1 or not abs(step[index]) < 1)
