"""Finding a steady state, by solving for it.

People affect each other only through a few sums over the population, such as the force of infection. So:

1. Guess the sums. The first guess has as many people in each state, which is high, so that the search comes down to
   the endemic state before it meets the one without infection.
2. With the sums fixed the model is a Markov chain (`frozen.py`). Find its stationary state (`markov.py`).
3. Take the sums of that state. If they are the ones guessed, it is the steady state.
4. Otherwise correct the guess, on a log scale, by a damped Newton step (`newton.py`), and go back to 2.

Last, check that the rates are valid there, and that people could not as well have ended somewhere else.
"""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined, kernel
from microsim.errors import ModelError
from microsim.expressions.algebra import at_time
from microsim.expressions.symbols import Quantity, is_constant
from microsim.stages.batch import Batch
from microsim.states.expected.ages import ageless
from microsim.states.expected.equations import OdeWorkspace, take_sums, workspace
from microsim.states.expected.frozen import FrozenModel, begin_draw, fill_rates, has_births
from microsim.states.expected.markov import (
    MarkovChain,
    blank_chain,
    drop_unreachable,
    find_stationary,
    has_one_stationary_state,
)
from microsim.states.expected.newton import (
    LOG_ZERO,
    NewtonSearch,
    blank_search,
    improve_guess,
    improve_guesses_together,
    start_from,
    worst_residual,
)
from microsim.states.expected.tables import OdeTables
from microsim.states.failures import NO_FAILURE, NO_STEADY_STATE, SEVERAL_STEADY_STATES, Failure, blank_failure
from microsim.states.program import FIRST_SUM_SLOT, breaks_guard
from microsim.states.state_space import StateSpace

_MAX_GUESSES = 300
"""For each of the two ways to improve a guess."""
_TOLERANCE = 1e-12
_NUDGE = 1e-6
"""How far a guess is moved to see how the residuals change."""
_RIDGE = 1e-9
"""Keeps Newton's equations solvable where a guess makes no difference."""
_NEGLIGIBLE = 1e-100
"""A rate or a share that is only what is left of an infection that has died out."""


class SteadyStates(NamedTuple):
    """Each is by draw."""

    shares: Array  # of people, by state
    values: Array  # the program's rows, with the sums that were found
    unsettled: Array  # whether the infection has died out, and where that leaves people depends on its course


def require_constant_size(space: StateSpace, time: Quantity) -> None:
    """Under the rates at a time."""
    traced = space.traced
    needed = "a steady state needs a population of constant size: Births() that replace the deaths"
    if space.newborn and not traced.replaces:
        raise ModelError(needed)
    if any(not is_constant(at_time(each.rate, time), 0) for each in space.newcomers):
        raise ModelError(f"{needed}, and no Arrival")
    for at, effects in enumerate(space.effects):
        causes = [(traced.events[event].name, space.rates[at].get(event, 1.0), each) for event, each in effects.items()]
        for name, rate, trace in [*causes, ("", 1.0, space.instant[at])]:
            for path in space.paths(trace):
                effect = path.leaf.result
                changes_size = bool(effect.newborn) != (effect.dies and not traced.replaces)
                if changes_size and not is_constant(at_time(rate * path.weight, time), 0):
                    raise ModelError(f'{needed}. "{name or effect.trigger}" changes its size')


def steady_states(model: FrozenModel, batch: Batch, *, without_infection: bool = False) -> SteadyStates:
    system = model.system
    found = SteadyStates(
        shares=np.zeros((len(batch), len(model.space.states))),
        values=model.values(batch),
        unsettled=np.zeros(len(batch), bool),
    )
    absent = model.infections if without_infection else np.zeros_like(model.infections)
    chain = blank_chain(model.seeds)
    search = blank_search(len(system.sums))
    failure = blank_failure()
    _solve_draws(system.tables, workspace(system, ageless()), chain, search, absent, found, failure)
    if failure.kind != NO_FAILURE:
        raise _error(model, failure, batch.draws[failure.draw])
    return found._replace(shares=np.where(found.shares > _NEGLIGIBLE, found.shares, 0.0))


def is_endemic(model: FrozenModel, found: SteadyStates) -> Array:
    """By draw, whether any force of infection is left."""
    sums = found.values[:, 0, FIRST_SUM_SLOT : FIRST_SUM_SLOT + len(model.system.sums)]
    return sums[:, model.infections].max(axis=1, initial=0.0) > _NEGLIGIBLE


def no_one_steady_state(draw: int) -> ModelError:
    return ModelError(
        f"in draw {draw}, people end up in separate groups that no death or other event takes them out of, "
        "so there is no one steady state. Use Start"
    )


def no_steady_state(draw: int) -> ModelError:
    return ModelError(f"no steady state was found in draw {draw}. Use Start and a long Advance")


def _error(model: FrozenModel, failure: Failure, draw: int) -> ModelError:
    if failure.kind == NO_STEADY_STATE:
        return no_steady_state(draw)
    if failure.kind == SEVERAL_STEADY_STATES:
        return no_one_steady_state(draw)
    return model.system.program.error(failure, draw)


@kernel
def _solve_draws(
    tables: OdeTables,
    work: OdeWorkspace,
    chain: MarkovChain,
    search: NewtonSearch,
    absent: Array,
    found: SteadyStates,
    failure: Failure,
) -> None:
    """Fill in `found`, until a draw fails. The `absent` sums are held at 0."""
    for draw in range(len(found.shares)):
        failure.draw = draw
        values, shares = found.values[draw], found.shares[draw]
        begin_draw(tables, work, values)
        shares[:] = 1.0
        take_sums(tables, work, values, shares)
        start_from(search, values[0, FIRST_SUM_SLOT : FIRST_SUM_SLOT + tables.sums], absent)
        converged = _converge(tables, work, chain, search, values, shares)
        fill_rates(tables, work, values, chain)
        if breaks_guard(tables.code.guards, values[0], failure):
            return
        if not converged:
            failure.kind = NO_STEADY_STATE
            return
        found.unsettled[draw] = not has_one_stationary_state(chain, shares, _NEGLIGIBLE)
        if found.unsettled[draw] and not has_one_stationary_state(chain, shares, 0.0):
            failure.kind = SEVERAL_STEADY_STATES
            return


@inlined
def _converge(
    tables: OdeTables, work: OdeWorkspace, chain: MarkovChain, search: NewtonSearch, values: Array, shares: Array
) -> bool:
    """Improve the guess until it reproduces itself. Gives whether it came to that."""
    for tried in range(2 * _MAX_GUESSES):
        _try_guess(tables, work, chain, search.guess, values, shares, search.residual)
        worst = worst_residual(search)
        if np.isnan(worst):
            return False
        if worst <= _TOLERANCE:
            return not np.isnan(shares[0])
        _set_newton_equations(tables, work, chain, search, values, shares)
        if tried < _MAX_GUESSES:
            improve_guess(search)
        else:
            improve_guesses_together(search)
    return False


@kernel
def _try_guess(
    tables: OdeTables,
    work: OdeWorkspace,
    chain: MarkovChain,
    guess: Array,
    values: Array,
    shares: Array,
    residual: Array,
) -> None:
    """The `shares` under the sums exp(guess), and by how much the logarithms of their own sums exceed the guess."""
    sums = values[0, FIRST_SUM_SLOT : FIRST_SUM_SLOT + tables.sums]
    for index in range(len(guess)):
        sums[index] = np.exp(guess[index])
    fill_rates(tables, work, values, chain)
    if not has_births(tables):
        drop_unreachable(chain)
    find_stationary(chain, shares)
    take_sums(tables, work, values, shares)
    for index in range(len(guess)):
        residual[index] = np.log(sums[index] + 1e-300) - guess[index] if guess[index] > LOG_ZERO else 0.0


@inlined
def _set_newton_equations(
    tables: OdeTables, work: OdeWorkspace, chain: MarkovChain, search: NewtonSearch, values: Array, shares: Array
) -> None:
    """The Jacobian comes from nudging each guess in turn."""
    sums = len(search.guess)
    for nudged in range(sums):
        kept = search.guess[nudged]
        if kept > LOG_ZERO:
            search.guess[nudged] += _NUDGE
        _try_guess(tables, work, chain, search.guess, values, shares, search.nudged_residual)
        search.guess[nudged] = kept
        for index in range(sums):
            search.equations[index, nudged] = (search.residual[index] - search.nudged_residual[index]) * (1 / _NUDGE)
        search.equations[nudged, nudged] += _RIDGE
        search.equations[nudged, sums] = search.residual[nudged]
