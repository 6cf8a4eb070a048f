"""The reproduction number: the spectral radius of the next-generation matrix, in a population without the infection.

Where births replace deaths, that population is the steady state without transmission. Otherwise it is given.
"""

from collections.abc import Sequence

import numpy as np

from microsim.arrays import Array
from microsim.compiling import kernel
from microsim.errors import ModelError, NoOdeError
from microsim.expressions.symbols import Quantity
from microsim.parameters.values import Scope
from microsim.people.attributes import State
from microsim.stages.batch import Batch
from microsim.states.expected.ages import ageless
from microsim.states.expected.equations import OdeWorkspace, take_sums, workspace
from microsim.states.expected.frozen import FrozenModel, begin_draw, fill_rates
from microsim.states.expected.markov import FIRST_STATE, HUB, MarkovChain, blank_chain
from microsim.states.expected.phase import OdePhase
from microsim.states.expected.steady import require_constant_size, steady_states
from microsim.states.expected.tables import OdeTables
from microsim.states.phases import Phase
from microsim.states.program import FIRST_SUM_SLOT
from microsim.states.schedules import IdleSchedules
from microsim.states.state_space import StateSpace
from microsim.states.traced_model import TracedModel

_SPARK = 1e-30
"""A sum so small that all that it drives is in proportion to it."""
_NO_SUM = -1


class ReproductionNumber:
    def __init__(
        self, traced: TracedModel, scope: Scope, states: Sequence[State], time: Quantity, shift: float
    ) -> None:
        """The rates are those at the `shift` from the time."""
        if not traced.infections:
            raise ModelError("the reproduction number is that of the model's Infection events, and it has none")
        space = StateSpace(traced, scope, [*dict.fromkeys([*states, traced.attributes.default])], holds_rounds=False)
        if not traced.replaces or not space.live.intersection(traced.infections):  # Suppose that the infection comes.
            space = StateSpace(
                traced, scope, space.states[: space.starting], live=frozenset(traced.infections), holds_rounds=False
            )
        self._idle = IdleSchedules(space.schedules, scope, time + shift, "the reproduction number")
        if traced.replaces:
            require_constant_size(space, time + shift)
        self._children = [FIRST_STATE + at for at in space.chains.reached_from(space.children)]
        self._model = FrozenModel(space, time, shift)
        self._triggers = None if traced.replaces else OdePhase([Phase(space, time, time, {})], None, None)

    def __call__(self, batch: Batch, people: Array) -> Array:
        """By draw. It is missing if people fall ill without contact, or have no one state without the infection."""
        self._idle.check(batch.columns, len(batch))
        if self._triggers is None:
            shares, values, unsettled = steady_states(self._model, batch, without_infection=True)
            shares[unsettled] = 0.0
        else:
            values = self._model.values(batch)
            settled = self._triggers.after(batch, ageless(), people)
            shares = settled[:, 0] / settled.sum(axis=2).clip(1e-300)
        return np.array([self._radius(*draw) for draw in zip(values, np.ascontiguousarray(shares))])

    def _radius(self, values: Array, shares: Array) -> float:
        """One draw's number. Vectors and matrices are by node of the Markov chain."""
        model = self._model
        tables = model.system.tables
        work = workspace(model.system, ageless())
        chain = blank_chain(model.seeds)

        def rates_with(sparked_sum: int) -> Array:
            _fill_sparked_rates(tables, work, values, shares, sparked_sum, chain)
            return chain.rates.copy()

        rates = rates_with(_NO_SUM)
        weights = np.zeros((tables.sums, len(rates)))
        members = tables.members
        np.add.at(weights, (members["sum"], FIRST_STATE + members["state"]), values[0, members["weight"]])
        deaths = shares @ rates[FIRST_STATE:, HUB]
        people = np.append(deaths, shares)
        infected = _infected(rates, people, infectious=weights[model.infections].any(axis=0))
        if not infected.any():
            return 0.0
        if infected[self._children].any():
            raise NoOdeError(
                'the reproduction number counts only infections by contact, but an effect\'s "newborn" can be infected'
            )
        if not people.any() or people[infected].any() or (people @ rates)[infected].any():
            return np.nan
        routes = np.flatnonzero(~weights[:, ~infected].any(axis=1))  # Any sum over the infected alone may spread it.
        new_cases = np.column_stack([(people @ rates_with(route))[infected] / _SPARK for route in routes.tolist()])
        try:
            time_infected = np.linalg.solve(-rates[np.ix_(infected, infected)].T, new_cases)
        except np.linalg.LinAlgError:  # Someone transmits for ever.
            return np.inf
        next_generation = weights[np.ix_(routes, infected)] @ time_infected
        return float(np.abs(np.linalg.eigvals(next_generation)).max())


def _infected(rates: Array, people: Array, infectious: Array) -> Array:
    """The infectious states, and the empty ones that lead to them."""
    empty = people == 0
    empty[HUB] = False
    infected = infectious.copy()
    for _ in range(len(rates) - FIRST_STATE):
        infected |= (rates[:, infected] > 0).any(axis=1) & empty
    return infected


@kernel
def _fill_sparked_rates(
    tables: OdeTables, work: OdeWorkspace, values: Array, shares: Array, sparked_sum: int, chain: MarkovChain
) -> None:
    begin_draw(tables, work, values)
    take_sums(tables, work, values, shares)
    if sparked_sum != _NO_SUM:
        values[0, FIRST_SUM_SLOT + sparked_sum] = _SPARK
    fill_rates(tables, work, values, chain)
