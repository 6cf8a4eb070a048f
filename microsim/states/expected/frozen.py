"""A model with its time stopped. Fix the population's sums too, and its terms are the rates of a Markov chain."""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined
from microsim.errors import NoOdeError
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.symbols import Quantity
from microsim.stages.batch import Batch
from microsim.states.expected.equations import OdeWorkspace, set_coefficients, set_time, use_sums
from microsim.states.expected.markov import FIRST_STATE, HUB, MarkovChain
from microsim.states.expected.system import Equations, OdeSystem
from microsim.states.expected.tables import OdeTables
from microsim.states.program import TIME_SLOT
from microsim.states.state_space import StateSpace

MAX_STATES = 3_000


class FrozenModel:
    def __init__(self, space: StateSpace, time: Quantity, shift: float) -> None:
        """The rates are those at the `shift` from the time."""
        if len(space.states) > MAX_STATES:
            raise NoOdeError(f"Steady handles up to {MAX_STATES:,} states, and the model has {len(space.states):,}")
        self.space = space
        self.system = OdeSystem(Equations.of([space], (), frozen=True))
        self.infections = np.array([name in space.traced.infections for name in self.system.sums], bool)
        """By sum, whether it is a force of infection."""
        self.seeds = _seeds(space)
        self._time = Evaluator([time])
        self._shift = shift

    def values(self, batch: Batch) -> Array:
        """The program's rows by draw and cell, with the time filled in."""
        values = self.system.program.rows(batch.columns, batch.draws)
        values[:, :, TIME_SLOT] = self._time.table(batch.columns, len(batch))[:, :, 0] + self._shift
        return values


def _seeds(space: StateSpace) -> Array:
    """By state, whether people start in it. From a state that nobody stays in, they start where its triggers lead."""
    reached = list(range(space.starting))
    for at in reached:
        leaves = [path.leaf for path in space.paths(space.instant[at])] if space.passing[at] else []
        later = [space.index[space.successor(space.states[at], leaf)] for leaf in leaves if not leaf.result.dies]
        reached += [each for each in dict.fromkeys(later) if each not in reached]
    return np.isin(np.arange(len(space.states)), reached) & ~np.array(space.passing)


@inlined
def begin_draw(tables: OdeTables, work: OdeWorkspace, values: Array) -> None:
    """Work out all that does not depend on the sums."""
    set_coefficients(tables, work, values)
    set_time(tables, work, values, values[0, TIME_SLOT])


@inlined
def has_births(tables: OdeTables) -> bool:
    return len(tables.refills.entries) > 0


@inlined
def fill_rates(tables: OdeTables, work: OdeWorkspace, values: Array, chain: MarkovChain) -> None:
    """The chain's rates under the sums in `values`."""
    use_sums(tables, values)
    chain.rates[:] = 0.0
    if not has_births(tables):  # The hub then only leads the way into the states.
        for state in range(tables.living):
            chain.rates[HUB, FIRST_STATE + state] = 1.0 if chain.seeds[state] else 0.0
    _add_rates(tables.flows.entries, work.flows[0], values[0], tables.living, chain.rates)
    _add_rates(tables.refills.entries, work.refills[0], values[0], tables.living, chain.rates)


@inlined
def _add_rates(entries: Array, coefficients: Array, factors: Array, hub_row: int, rates: Array) -> None:
    for entry in entries:
        if entry.source <= hub_row:
            rate = coefficients[entry.coefficient] * factors[entry.factor]
            rates[_node(entry.source, hub_row), _node(entry.target, hub_row)] += rate


@inlined
def _node(row: int, hub_row: int) -> int:
    """The ODE has its hub after the states, and the chain has it before them."""
    return FIRST_STATE + row if row < hub_row else HUB
