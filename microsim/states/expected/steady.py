"""Finding a steady state, by solving for it.

People affect each other only through a few sums over the population, such as the force of infection. So:

1. Guess the sums. The first guess has as many people in each state, which is high, so that the search comes down to
   the endemic state before it meets the one without infection.
2. With the sums fixed the model is a Markov chain (`frozen.py`). Find its stationary state (`markov.py`).
3. Take the sums of that state. If they are the ones guessed, it is the steady state.
4. Otherwise correct the guess, on a log scale, by a damped Newton step (`newton.py`), and go back to 2.

Last, check that the rates are valid there, and that people could not as well have ended somewhere else.

Several draws are searched at once, one in each lane. A lane that has finished keeps its guess, and so its result.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined, kernel
from microsim.compiling.references import by_reference
from microsim.errors import ModelError
from microsim.expressions.algebra import at_time
from microsim.expressions.symbols import Quantity, is_constant
from microsim.stages.batch import Batch
from microsim.states.expected.ages import ageless
from microsim.states.expected.equations import OdeWorkspace, take_sums, workspace
from microsim.states.expected.frozen import FrozenModel, freeze_draw
from microsim.states.expected.lane_equations import enter_lane, from_lane, set_lane_rates, take_lane_sums
from microsim.states.expected.lanes import LANES, blank_lanes, lanes
from microsim.states.expected.markov import (
    NEGLIGIBLE,
    MarkovChain,
    blank_chain,
    find_stationary,
    has_several_stationary_states,
)
from microsim.states.expected.newton import (
    LOG_ZERO,
    NewtonSearch,
    blank_search,
    improve_guess,
    improve_guesses_together,
    search_in,
    start_from,
    worst_residual,
)
from microsim.states.expected.tables import OdeTables
from microsim.states.failures import NO_STEADY_STATE, SEVERAL_STEADY_STATES, Failure, blank_failures, raise_failures
from microsim.states.program import FIRST_SUM_SLOT, breaks_guard
from microsim.states.state_space import StateSpace

_MAX_GUESSES = 300
"""For each of the two ways to improve a guess."""
_TOLERANCE = 1e-12
_NUDGE = 1e-6
"""How far a guess is moved to see how the residuals change."""
_NONE = -1
_RIDGE = 1e-9
"""Keeps Newton's equations solvable where a guess makes no difference."""


class _Search(NamedTuple):
    tables: OdeTables
    chain: MarkovChain
    newton: NewtonSearch  # by lane
    is_searching: Array  # by lane
    verdicts: Array  # whether there are several steady states without the negligible rates, and with them; by lane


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
        raise ModelError(f"{needed}. Or start from the pyramid of the study's people, with Steady(keeping=[...])")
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
    failures = blank_failures(len(batch))
    search = _Search(
        system.tables, blank_chain(model), blank_search(len(system.sums), LANES), np.zeros(LANES, bool), blank_lanes(2)
    )
    _solve_draws(search, workspace(system, ageless()), absent, found, failures)
    raise_failures(failures, batch.draws, partial(_error, model))
    return found._replace(shares=np.where(found.shares > NEGLIGIBLE, found.shares, 0.0))


def is_endemic(model: FrozenModel, found: SteadyStates) -> Array:
    """By draw, whether any force of infection is left."""
    sums = found.values[:, 0, FIRST_SUM_SLOT : FIRST_SUM_SLOT + len(model.system.sums)]
    return sums[:, model.infections].max(axis=1, initial=0.0) > NEGLIGIBLE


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
def _solve_draws(given: _Search, given_work: OdeWorkspace, absent: Array, found: SteadyStates, failures: Array) -> None:
    """Fill in `found` or the `failures`. The `absent` sums are held at 0."""
    search, work = by_reference(given), by_reference(given_work)
    draws = len(found.shares)
    for first in range(0, draws, LANES):
        for lane in range(LANES):
            draw = min(first + lane, draws - 1)
            _start(search, lane, work, found.values[draw], found.shares[draw], absent)
        _converge(search)
        _finish(search, found, failures, first)


@inlined
def _start(search: _Search, lane: int, work: OdeWorkspace, values: Array, shares: Array, absent: Array) -> None:
    tables = search.tables
    freeze_draw(tables, work, values)
    shares[:] = 1.0
    take_sums(tables, work, values, shares)
    start_from(search_in(search.newton, lane), values[0, FIRST_SUM_SLOT : FIRST_SUM_SLOT + tables.sums], absent)
    enter_lane(search.chain.draws, lane, work, values[0])


@inlined
def _converge(search: _Search) -> None:
    """Improve each guess until it reproduces itself, or there is no hope that it will."""
    for tried in range(2 * _MAX_GUESSES + 1):
        _try_guesses(search, search.newton.residual, np.int64(_NONE))
        for lane in range(LANES):
            search.is_searching[lane] = worst_residual(search_in(search.newton, lane)) > _TOLERANCE
        if tried == 2 * _MAX_GUESSES or not search.is_searching.any():
            return
        for nudged in range(search.tables.sums):
            _set_newton_column(search, nudged)
        for lane in range(LANES):
            if search.is_searching[lane] and tried < _MAX_GUESSES:
                improve_guess(search_in(search.newton, lane))
            elif search.is_searching[lane]:
                improve_guesses_together(search_in(search.newton, lane))


@called
def _try_guesses(search: _Search, residuals: Array, nudged: int) -> None:
    """The shares under the sums exp(guess), and by how much the logarithms of their own sums exceed the guess."""
    tables, chain, guesses = search.tables, search.chain, search.newton.guess
    sums = chain.draws.values[FIRST_SUM_SLOT:]
    for lane, index in np.ndindex(guesses.shape):
        sums[index, lane] = np.exp(_nudged(guesses[lane, index], index == nudged))
    set_lane_rates(tables, chain.draws)
    find_stationary(tables, chain)
    take_lane_sums(tables, chain.draws, lanes(chain.shares))
    for lane, index in np.ndindex(guesses.shape):
        guess = _nudged(guesses[lane, index], index == nudged)
        residuals[lane, index] = np.log(sums[index, lane] + 1e-300) - guess if guess > LOG_ZERO else 0.0


@inlined
def _nudged(guess: float, is_nudged: bool) -> float:
    return guess + _NUDGE if is_nudged and guess > LOG_ZERO else guess


@inlined
def _set_newton_column(search: _Search, nudged: int) -> None:
    """The Jacobian comes from nudging each guess in turn."""
    _try_guesses(search, search.newton.nudged_residual, nudged)
    for lane in range(LANES):
        newton = search_in(search.newton, lane)
        for index in range(len(newton.guess)):
            newton.equations[index, nudged] = (newton.residual[index] - newton.nudged_residual[index]) * (1 / _NUDGE)
        newton.equations[nudged, nudged] += _RIDGE
        newton.equations[nudged, -1] = newton.residual[nudged]


@inlined
def _finish(search: _Search, found: SteadyStates, failures: Array, first: int) -> None:
    """The lanes hold the draws from the `first`."""
    tables, chain = search.tables, search.chain
    set_lane_rates(tables, chain.draws)
    is_unsettled, is_split = search.verdicts[0], search.verdicts[1]
    lanes(search.verdicts)[0] = has_several_stationary_states(tables, chain, NEGLIGIBLE)
    if is_unsettled.any():
        lanes(search.verdicts)[1] = has_several_stationary_states(tables, chain, 0.0)
    for lane in range(min(LANES, len(failures) - first)):
        draw = first + lane
        from_lane(chain.shares, lane, found.shares[draw])
        from_lane(chain.draws.values, lane, found.values[draw, 0])
        found.unsettled[draw] = is_unsettled[lane]
        if breaks_guard(tables.code.guards, found.values[draw, 0], failures[draw]):
            continue
        if not worst_residual(search_in(search.newton, lane)) <= _TOLERANCE or np.isnan(found.shares[draw, 0]):
            failures[draw].kind = NO_STEADY_STATE
        elif is_unsettled[lane] and is_split[lane]:
            failures[draw].kind = SEVERAL_STEADY_STATES
