"""The reproduction number: the spectral radius of the next-generation matrix, in a population without the infection.

Where births replace deaths, that population is the steady state without transmission. Otherwise it is the people as
they are, but with each put back to where they would be had they never been infected.
"""

from collections.abc import Sequence

import numpy as np

from microsim.arrays import Array
from microsim.compiling import kernel
from microsim.errors import ModelError
from microsim.expressions.algebra import substitute
from microsim.expressions.symbols import POPULATION, Expr, Value, is_constant, node
from microsim.parameters.values import Scope
from microsim.people.attributes import Attributes, State
from microsim.stages.engines import Batch
from microsim.states.expected.ages import ageless
from microsim.states.expected.equations import Work, fold_constants, set_time, take_sums, workspace
from microsim.states.expected.passage import Passage
from microsim.states.expected.steady import SteadyState, SteadyWork, assemble
from microsim.states.expected.system import Tables
from microsim.states.legs import Leg
from microsim.states.machine import Machine
from microsim.states.rules import Rules
from microsim.tracing.forks import Trace

_NUDGE = 1e-30


class ReproductionNumber:
    def __init__(self, rules: Rules, scope: Scope, states: Sequence[State], time: Value) -> None:
        if not rules.infections:
            raise ModelError("the reproduction number is that of the model's Infection events, and it has none")
        machine = Machine(rules, scope, [*dict.fromkeys([*states, rules.attributes.default])])
        if not machine.live.intersection(rules.infections):  # Nobody has it yet, so suppose that it comes.
            machine = Machine(rules, scope, machine.states, live=frozenset(rules.infections))
        self._settling = None
        if not rules.replaces:
            counterparts = _never_infected(machine, states)
            machine = Machine(
                rules, scope, [*dict.fromkeys([*machine.states, *counterparts.values()])], live=frozenset(machine.live)
            )
            self._moves = [(at, machine.index[state]) for at, state in counterparts.items()]
            self._settling = Passage([Leg(machine, time, time, {})], None, None)
        self._steady = SteadyState(machine, time)

    def __call__(self, batch: Batch, people: Array) -> Array:
        """By draw. It is missing if people transmit even without the infection."""
        steady = self._steady
        if self._settling is None:
            y, rows = steady.solve(batch, steady.infections)
        else:
            y, rows = np.zeros((len(batch), steady.system.size)), steady.rows(batch)
            moved = np.zeros((len(batch), 1, len(steady.machine.states)))
            for source, target in self._moves:
                moved[:, :, target] += people[:, :, source]
            (settled,), _ = self._settling(batch, ageless(), [moved], np.empty((len(batch), 0)))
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
        routes = np.flatnonzero(~weights[:, ~infected].any(axis=1))  # Any sum over the infected alone may spread it.
        new = np.column_stack([(people @ flows(route))[infected] / _NUDGE for route in routes.tolist()])
        try:
            stays = np.linalg.solve(-base[np.ix_(infected, infected)].T, new)
        except np.linalg.LinAlgError:  # Someone transmits for ever.
            return np.inf
        return float(np.abs(np.linalg.eigvals(weights[np.ix_(routes, infected)] @ stays)).max())


@kernel
def _linearise(tables: Tables, work: Work, solver: SteadyWork, rows: Array, y: Array, nudged_sum: int) -> None:
    fold_constants(tables, work, rows)
    set_time(tables, rows, rows[0, 0])
    take_sums(tables, work, rows, y)
    if nudged_sum >= 0:
        rows[0, 1 + nudged_sum] = _NUDGE
    assemble(tables, work, solver, rows)


def _never_infected(machine: Machine, states: Sequence[State]) -> dict[int, State]:
    """Each state with the infection's own attributes at their first values, if only an infection could explain it.

    The infection's own attributes are those that it sets, and those that change only in people who have been infected.
    Someone who is vaccinated, or sociable, stays so. A state that is infected even then is left out.
    """
    attributes = machine.rules.attributes
    by_contact, otherwise = _moves(machine)
    infected = _reached({at for name in machine.rules.infections for at in machine.members[name]}, _reversed(otherwise))
    since_infection = _reached(infected, otherwise)

    def changed_by(moves: Sequence[tuple[int, int]]) -> set[int]:
        pairs = [(machine.states[before], machine.states[after]) for before, after in moves]
        return {
            index
            for index in map(attributes.index.__getitem__, attributes.levels)
            if any(a[index] != b[index] for a, b in pairs)
        }

    in_the_infected = changed_by([move for move in otherwise if move[0] in infected])
    in_the_others = changed_by([move for move in otherwise if move[0] not in infected])
    own = changed_by(by_contact) | (in_the_infected - in_the_others)
    first_values = [(index, attributes.default[index]) for index in own]
    counterparts = {}
    for index, state in enumerate(states):
        first, at = Attributes.changed(state, first_values), machine.index[state]
        first_is_infected = machine.index.get(first) in infected
        arises_anyway = first in machine.index and at in _reached({machine.index[first]}, otherwise)
        if at in since_infection and not arises_anyway and not first_is_infected:
            counterparts[index] = first
        elif at not in infected:
            counterparts[index] = state
    return counterparts


def _moves(machine: Machine) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
    """The moves between states that come of contact with others, and those that happen to someone alone too."""
    by_contact: list[tuple[int, int]] = []
    otherwise: list[tuple[int, int]] = []
    alone: dict[Expr, Value] = {node("sum", (), name): 0.0 for name in machine.members if name != "alive"}
    for at, state in enumerate(machine.states):
        causes: list[tuple[Value, Trace | None]] = [(1.0, machine.instant[at])]
        for event, effect in machine.effects[at].items():
            is_contact = machine.rules.events[event].name in machine.rules.infections
            causes.append((0.0 if is_contact else machine.rates[at][event], effect))
        for rate, trace in causes:
            for path in (path for path in machine.paths(trace) if not path.leaf.result.dies):
                moves = by_contact if is_constant(substitute(rate * path.weight, alone, POPULATION), 0) else otherwise
                moves.append((at, machine.index[machine.successor(state, path.leaf)]))
    return by_contact, otherwise


def _reversed(moves: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    return [(after, before) for before, after in moves]


def _reached(starts: set[int], moves: Sequence[tuple[int, int]]) -> set[int]:
    reached = set(starts)
    while more := {after for before, after in moves if before in reached} - reached:
        reached |= more
    return reached
