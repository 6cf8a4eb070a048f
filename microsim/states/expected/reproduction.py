"""The reproduction number: the spectral radius of the next-generation matrix, in a population without the infection.

Where births replace deaths, that population is the steady state without transmission. Otherwise it is given.
"""

from collections.abc import Sequence

import numpy as np

from microsim.arrays import Array
from microsim.compiling import kernel
from microsim.errors import ModelError
from microsim.expressions.symbols import Quantity
from microsim.parameters.values import Scope
from microsim.people.attributes import State
from microsim.stages.engines import Batch
from microsim.states.expected.ages import ageless
from microsim.states.expected.equations import OdeWorkspace, fold_constants, set_time, take_sums, workspace
from microsim.states.expected.phase import OdePhase
from microsim.states.expected.steady import SteadyState, SteadyWork, assemble
from microsim.states.expected.system import OdeTerms
from microsim.states.phases import Phase
from microsim.states.state_space import StateSpace
from microsim.states.traced_model import TracedModel

_NUDGE = 1e-30


class ReproductionNumber:
    def __init__(
        self, traced: TracedModel, scope: Scope, states: Sequence[State], time: Quantity, shift: float
    ) -> None:
        """The rates are those at the `shift` from the time."""
        if not traced.infections:
            raise ModelError("the reproduction number is that of the model's Infection events, and it has none")
        space = StateSpace(traced, scope, [*dict.fromkeys([*states, traced.attributes.default])])
        if not traced.replaces or not space.live.intersection(traced.infections):  # Suppose that the infection comes.
            space = StateSpace(traced, scope, space.states[: space.starting], live=frozenset(traced.infections))
        self._steady = SteadyState(space, time, shift)
        self._settling = None if traced.replaces else OdePhase([Phase(space, time, time, {})], None, None)

    def __call__(self, batch: Batch, people: Array) -> Array:
        """By draw. It is missing if people fall ill without contact, or have no one state without the infection."""
        steady = self._steady
        if self._settling is None:
            y, rows, unsettled = steady.solve(batch, steady.infections)
            y[unsettled] = 0.0
        else:
            y, rows = np.zeros((len(batch), steady.system.size)), steady.rows(batch)
            (settled,), _ = self._settling(batch, ageless(), [people], np.empty((len(batch), 0)))
            y[:, : settled.shape[2]] = settled[:, 0] / settled.sum(axis=2).clip(1e-300)
        return np.array([self._radius(row, state) for row, state in zip(rows, y)])

    def _radius(self, rows: Array, y: Array) -> float:
        """A row of the matrices is the hub of births, and then each state."""
        system, infections = self._steady.system, self._steady.infections
        tables, work, solver, states = system.tables, workspace(system, 1), self._steady.work(), system.offsets[1]

        def flows(nudged_sum: int) -> Array:
            _linearise(tables, work, solver, rows, y, nudged_sum)
            return solver.matrix.copy()

        base, weights = flows(-1), np.zeros((len(infections), states + 1))
        np.add.at(weights, (tables.members[:, 0], tables.members[:, 1] + 1), rows[0, tables.members[:, 2]])
        people = np.append(y[:states] @ base[1:, 0], y[:states])
        infected = weights[infections].any(axis=0)
        for _ in range(states):
            infected |= (base[:, infected] > 0).any(axis=1) & (people == 0) & (np.arange(states + 1) > 0)
        if not infected.any():
            return 0.0
        if not people.any() or people[infected].any() or (people @ base)[infected].any():
            return np.nan
        by_arm = np.flatnonzero(~weights[:, ~infected].any(axis=1))  # Any sum over the infected alone may spread it.
        new = np.column_stack([(people @ flows(arm_phases))[infected] / _NUDGE for arm_phases in by_arm.tolist()])
        try:
            stays = np.linalg.solve(-base[np.ix_(infected, infected)].T, new)
        except np.linalg.LinAlgError:  # Someone transmits for ever.
            return np.inf
        return float(np.abs(np.linalg.eigvals(weights[np.ix_(by_arm, infected)] @ stays)).max())


@kernel
def _linearise(
    tables: OdeTerms, work: OdeWorkspace, solver: SteadyWork, rows: Array, y: Array, nudged_sum: int
) -> None:
    fold_constants(tables, work, rows)
    set_time(tables, rows, rows[0, 0])
    take_sums(tables, work, rows, y)
    if nudged_sum >= 0:
        rows[0, 1 + nudged_sum] = _NUDGE
    assemble(tables, work, solver, rows)
