"""Steady states, by solving, and the reproduction number.

With the population's sums held fixed the model is a Markov chain, whose stationary state gives those sums anew. That
leaves one equation for each sum, which damped Newton steps solve on a log scale, coming down from a high start so as
to meet the endemic state before the empty one.
"""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined, kernel
from microsim.errors import ModelError
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.symbols import Value
from microsim.stages.engines import Batch
from microsim.states.expected.equations import Work, fold_constants, set_time, take_sums, use_sums, workspace
from microsim.states.expected.system import System, Tables
from microsim.states.machine import Machine
from microsim.states.program import INSTANT, broken

MAX_STATES = 3_000
_EXTINCT, _NONE = np.log(1e-14), np.log(1e-200)
_UNSOLVED = -1


class _Solver(NamedTuple):
    matrix: Array  # rates from row to column. The hub is first.
    shares: Array
    vectors: Array
    jacobian: Array


class SteadyState:
    def __init__(self, machine: Machine, time: Value) -> None:
        rules = machine.rules
        if rules.aged:
            raise ModelError("a model with exact ages has no Steady stage. Use Start, or make age a category")
        if len(machine.states) > MAX_STATES:
            raise ModelError(f"Steady handles up to {MAX_STATES:,} states, and the model has {len(machine.states):,}")
        self.machine, self.system, self._time = machine, System([machine], ()), Evaluator([time])
        self.infections = np.array([name in rules.infections for name in self.system.sums], bool)

    def __call__(self, batch: Batch) -> tuple[Array, Array]:
        """The share of people in each state, by draw; and whether anyone transmits."""
        machine, system = self.machine, self.system
        dying = any(leaf.result.dies for each in machine.effects for trace in each.values() for leaf in trace.leaves)
        if not machine.rules.replaces and (dying or machine.newborn):
            raise ModelError("a steady state needs a population of constant size: Births() that replace the deaths")
        if not machine.rules.replaces:
            self._require_one_class()
        y, sums, _ = self._solve(batch, np.zeros_like(self.infections))
        return y[:, None, : system.offsets[1]].copy(), (sums[:, self.infections] > 1e-100).sum(axis=1) > 0

    def _require_one_class(self) -> None:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        to, source = self.system.tables.flows.entries[:, :2].T
        size = self.system.offsets[1]
        classes = connected_components(coo_array((np.ones(len(to)), (source, to)), (size, size)), connection="strong")[
            1
        ]
        staying = [state for state, passing in enumerate(self.machine.passing) if not passing]
        if len(set(classes[staying]) - set(classes[source][classes[source] != classes[to]])) > 1:
            raise ModelError(
                "without births, people end up in separate groups, so there is no one steady state. Use Start"
            )

    def _solve(self, batch: Batch, absent: Array) -> tuple[Array, Array, Array]:
        system, count = self.system, len(self.system.sums)
        rows, y, failure = self._rows(batch), np.zeros((len(batch), system.size)), np.zeros(3)
        failed = _steady(system.tables, workspace(system, 1), self._solver(), rows, absent, y, failure)
        if failed >= 0 and failure[0] == _UNSOLVED:
            raise ModelError(f"no steady state was found in draw {batch.draws[failed]}. Use Start and a long Advance")
        if failed >= 0:
            raise system.program.error(failure, batch.draws[failed])
        return np.where(y > 1e-100, y, 0.0), rows[:, 0, 1 : 1 + count], rows

    def _rows(self, batch: Batch) -> Array:
        rows = self.system.program.rows(batch.columns, batch.draws)
        rows[:, :, 0] = self._time.table(batch.columns, len(batch))[:, :, 0] - INSTANT
        return rows

    def _solver(self) -> _Solver:
        size, sums = self.system.offsets[1] + 1, len(self.system.sums)
        return _Solver(np.zeros((size, size)), np.zeros(size), np.zeros((6, sums)), np.zeros((sums, sums + 1)))

    def reproduction_number(self, batch: Batch) -> Array:
        """The spectral radius of the next-generation matrix: the force that each force of infection goes on to cause.

        It is taken at the steady state without transmission, or without replacement at the default person. It is
        missing if people transmit even there.
        """
        system, machine = self.system, self.machine
        if machine.rules.replaces:
            y, _, rows = self._solve(batch, self.infections)
        else:
            y, rows = np.zeros((len(batch), system.size)), self._rows(batch)
            y[:, machine.index[machine.rules.attributes.default]] = 1.0
        return np.array([self._radius(row, people) for row, people in zip(rows, y)])

    def _radius(self, rows: Array, y: Array) -> float:
        tables, forces, nudge = self.system.tables, np.flatnonzero(self.infections).tolist(), 1e-30
        work, solver, states = workspace(self.system, 1), self._solver(), self.system.offsets[1]

        def flows(force: int) -> Array:
            _linearise(tables, work, solver, rows, y, force, nudge)
            return solver.matrix.copy()

        base, weights = flows(-1), np.zeros((len(self.infections), states + 1))
        np.add.at(weights, (tables.members[:, 0], tables.members[:, 1] + 1), rows[0, tables.members[:, 2]])
        people, weights = np.append(y[:states] @ base[1:, 0], y[:states]), weights[forces]
        infected = weights.any(axis=0)
        for _ in range(states):
            infected |= (base[:, infected] > 0).any(axis=1) & (people == 0) & (np.arange(states + 1) > 0)
        if not infected.any() or people[infected].any():
            return np.nan if infected.any() else 0.0
        new = np.column_stack([(people @ flows(force))[infected] / nudge for force in forces])
        try:
            stays = np.linalg.solve(-base[np.ix_(infected, infected)].T, new)
        except np.linalg.LinAlgError:  # Someone transmits for ever.
            return np.inf
        return float(np.abs(np.linalg.eigvals(weights[:, infected] @ stays)).max())


@kernel
def _linearise(tables: Tables, work: Work, solver: _Solver, rows: Array, y: Array, force: int, nudge: float) -> None:
    fold_constants(tables, work, rows)
    set_time(tables, rows, rows[0, 0])
    take_sums(tables, work, rows, y)
    if force >= 0:
        rows[0, 1 + force] = nudge
    _assemble(tables, work, solver.matrix, rows)


@inlined
def _assemble(tables: Tables, work: Work, matrix: Array, rows: Array) -> None:
    use_sums(tables, rows)
    matrix[:] = 0.0
    matrix[0, 1] = len(tables.refills.entries) == 0  # Without births, the hub only leads the way into the states.
    for terms, constants in ((tables.flows, work.flows), (tables.refills, work.refills)):
        for at in range(len(terms.entries)):
            to, source = np.int64(terms.entries[at, 0]), np.int64(terms.entries[at, 1])
            if source <= tables.living:
                rate = constants[0, terms.entries[at, 3]] * rows[0, terms.entries[at, 2]]
                matrix[(source + 1) * (source < tables.living), (to + 1) * (to < tables.living)] += rate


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
def _residual(tables: Tables, work: Work, solver: _Solver, rows: Array, x: Array, y: Array, residual: Array) -> None:
    """The state under the sums exp(x), and by how much the logarithms of its own sums differ from x."""
    for index in range(len(x)):
        rows[0, 1 + index] = np.exp(x[index])
    _assemble(tables, work, solver.matrix, rows)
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
    tables: Tables, work: Work, solver: _Solver, rows: Array, absent: Array, states: Array, failure: Array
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
        use_sums(tables, values)
        if broken(tables.code.guards, values[0], failure) or failure[0]:
            return draw
    return -1


@inlined
def _unstable(step: Array, residual: Array, index: int) -> bool:
    """Whether Newton heads far against the dynamics, as it does towards an unstable state."""
    return not step[index] * residual[index] >= 0 and (len(step) == 1 or not abs(step[index]) < 1)
