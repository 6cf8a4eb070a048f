"""The Markov chain of a frozen model, for a draw in each lane: its stationary state, and whether that is the only one.

The stationary state is in proportion to the time that a newborn spends in each state. If nobody dies that is endless,
so every state is given a death rate too small to matter otherwise. All but none of a life is then spent where people
end up, and a state that nobody can come to stays empty.
"""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined
from microsim.states.expected.elimination import NO_LINK, Pattern, eliminate, find_times
from microsim.states.expected.equations import add_terms, total
from microsim.states.expected.frozen import FrozenModel
from microsim.states.expected.lane_equations import LaneDraws, blank_draws
from microsim.states.expected.lanes import Lanes, blank_lanes, in_any_lane, lanes, larger, where
from microsim.states.expected.tables import OdeTables

NEGLIGIBLE = 1e-100
"""A rate or a share that is only what is left of an infection that has died out."""
_LEAST_DEATH_RATE = 1e-260


class MarkovChain(NamedTuple):
    """Apart from the `seeds`, the last axis of each array is the lane."""

    draws: LaneDraws
    pattern: Pattern
    seeds: Array  # by state, whether people start in it
    rates: Array  # by link
    exits: Array  # by state
    stays: Array
    spare: Array
    shares: Array  # by state, and then for the hub that deaths flow into and births out of
    reachable: Array  # like the shares: whether people can come to it
    leads_to_commonest: Array  # whether people can go from it to the commonest state


def blank_chain(model: FrozenModel) -> MarkovChain:
    states = len(model.seeds)
    return MarkovChain(
        draws=blank_draws(model.system),
        pattern=model.system.pattern,
        seeds=model.seeds,
        rates=blank_lanes(len(model.system.pattern.targets)),
        exits=blank_lanes(states),
        stays=blank_lanes(states),
        spare=blank_lanes(states),
        shares=blank_lanes(states + 1),
        reachable=blank_lanes(states + 1),
        leads_to_commonest=blank_lanes(states + 1),
    )


@inlined
def find_stationary(tables: OdeTables, chain: MarkovChain) -> None:
    """Fill in the shares, under the rates of the draws as they are."""
    rates, stays, shares = lanes(chain.rates), lanes(chain.stays), lanes(chain.shares)
    _fill_rates(tables, chain)
    eliminate(chain.pattern, rates, lanes(chain.exits), stays, lanes(chain.spare))
    _fill_newborns(tables, chain)
    find_times(chain.pattern, rates, stays, shares)
    scale = 1.0 / total(shares[: tables.living])
    for state in range(tables.living):
        shares[state] *= scale


@inlined
def _fill_rates(tables: OdeTables, chain: MarkovChain) -> None:
    """Under a wrong guess of the sums a rate may be negative, and then counts as 0."""
    rates, exits = lanes(chain.rates), lanes(chain.exits)
    rates[:] = 0.0
    exits[:] = _LEAST_DEATH_RATE
    for at in range(len(tables.flows.entries)):
        entry = tables.flows.entries[at]
        link = chain.pattern.link_of_flow[at]
        if link != NO_LINK:
            rates[link] += larger(_rate_of_flow(chain, at), 0.0)
        elif entry.target == tables.first_hub and entry.source < tables.living:
            exits[entry.source] += larger(_rate_of_flow(chain, at), 0.0)


@inlined
def _rate_of_flow(chain: MarkovChain, at: int) -> Lanes:
    return lanes(chain.draws.rates)[chain.draws.tables.rate_of_flow[at]]


@inlined
def _fill_newborns(tables: OdeTables, chain: MarkovChain) -> None:
    """Without births, those who start take their place."""
    shares, births = lanes(chain.shares), tables.refills.entries
    for state in range(tables.living):
        shares[state] = 1.0 if chain.seeds[state] and not len(births) else 0.0
    shares[tables.first_hub] = 1.0
    add_terms(births, lanes(chain.draws.coefficients), lanes(chain.draws.values), shares, shares, 1)


@called
def has_several_stationary_states(tables: OdeTables, chain: MarkovChain, least: float) -> Lanes:
    """Whether anyone can come to a state that does not lead to the commonest, at rates above the `least`."""
    shares, reachable, leads = lanes(chain.shares), lanes(chain.reachable), lanes(chain.leads_to_commonest)
    _mark_commonest(shares[: tables.living], leads)
    for state in range(tables.living):
        reachable[state] = larger(shares[state] > NEGLIGIBLE, 1.0 if chain.seeds[state] else 0.0)
    reachable[tables.first_hub] = leads[tables.first_hub] = 0.0
    while _spread_marks(tables, chain, least):
        pass
    found = 0.0
    for state in range(tables.living):
        found = larger(found, reachable[state] > leads[state])
    return found


@inlined
def _mark_commonest(shares: Array, marks: Array) -> None:
    """Of several that are as common, only the first."""
    most = 0.0
    for share in shares:
        most = larger(most, share)
    for state in range(len(shares)):
        marks[state] = shares[state] == most
        most = where(marks[state], -1.0, most)


@inlined
def _spread_marks(tables: OdeTables, chain: MarkovChain, least: float) -> bool:
    """Pass the marks along each flow, in both orders, so that one call covers a long chain. Gives whether any moved."""
    flows, births = tables.flows.entries, tables.refills.entries
    moved = 0.0
    for turn in range(2 * len(flows)):
        at = min(turn, 2 * len(flows) - 1 - turn)
        if flows[at].source < tables.living:
            moved += _pass_marks(chain, flows[at], _rate_of_flow(chain, at) > least)
    for entry in births:
        rate = lanes(chain.draws.coefficients)[entry.coefficient] * lanes(chain.draws.values)[entry.factor]
        moved += _pass_marks(chain, entry, rate > least)
    return in_any_lane(moved)


@inlined
def _pass_marks(chain: MarkovChain, entry: np.record, is_open: Lanes) -> Lanes:
    reachable, leads = lanes(chain.reachable), lanes(chain.leads_to_commonest)
    forward = is_open * reachable[entry.source] > reachable[entry.target]
    backward = is_open * leads[entry.target] > leads[entry.source]
    reachable[entry.target] += forward
    leads[entry.source] += backward
    return forward + backward
