"""The linear algebra of a Markov chain in continuous time: its stationary state, and whether that is the only one.

The chain's first node is the hub, which deaths flow into and births out of. The model's states follow it.
"""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined, kernel

HUB = 0
FIRST_STATE = 1


class MarkovChain(NamedTuple):
    rates: Array  # from node to node
    seeds: Array  # by state, whether people start in it
    weights: Array  # by node, the stationary state before it is scaled to add up to 1
    reachable: Array  # by node, whether people can come to it
    leads_to_commonest: Array  # by node, whether people can go from it to the commonest state
    queue: Array  # of nodes whose neighbours are yet to be marked


def blank_chain(seeds: Array) -> MarkovChain:
    nodes = FIRST_STATE + len(seeds)
    return MarkovChain(
        rates=np.zeros((nodes, nodes)),
        seeds=seeds,
        weights=np.zeros(nodes),
        reachable=np.zeros(nodes, bool),
        leads_to_commonest=np.zeros(nodes, bool),
        queue=np.zeros(nodes, np.int64),
    )


@inlined
def find_stationary(chain: MarkovChain, shares: Array) -> None:
    """Fill in the share of people in each state. This uses the chain's rates up.

    It is Grassmann, Taksar and Heyman's elimination, which never subtracts, so the rarest state keeps all its digits.
    """
    root = _eliminate(chain.rates)
    _substitute_back(chain.rates, root, chain.weights)
    total = 0.0
    for weight in chain.weights[FIRST_STATE:]:
        total += weight
    for state in range(len(chain.seeds)):
        shares[state] = chain.weights[FIRST_STATE + state] / total


@inlined
def _eliminate(rates: Array) -> int:
    """Take out nodes from the last, sending whoever enters one straight on to where they would go next.

    Gives the node at which that ends: the hub, or one that people enter and never leave for an earlier one.
    """
    for last in range(len(rates) - 1, HUB, -1):
        leaving = rates[last, :last]
        outflow = 0.0
        for rate in leaving:
            outflow += rate
        for node in range(last):
            if rates[node, last] > 0:
                if not outflow > 0:
                    return last
                from_node = rates[node]
                from_node[last] = share = from_node[last] / outflow
                for other in range(last):
                    from_node[other] += share * leaving[other]
    return HUB


@inlined
def _substitute_back(rates: Array, root: int, weights: Array) -> None:
    """Each node's weight, relative to the root's, is what flows into it from the nodes before it."""
    weights[:] = 0.0
    weights[root] = 1.0
    for node in range(root, len(rates)):
        if weights[node] > 0:
            later = weights[node + 1 :]
            onward = rates[node, node + 1 :]
            for at in range(len(later)):
                later[at] += weights[node] * max(onward[at], 0.0)


@inlined
def drop_unreachable(chain: MarkovChain) -> None:
    """A group that nobody can come to must not pass for the one in which everyone ends."""
    _mark_reachable(chain, 0.0)
    for node in range(FIRST_STATE, len(chain.rates)):
        if not chain.reachable[node]:
            chain.rates[node, :] = 0.0


@kernel
def has_one_stationary_state(chain: MarkovChain, shares: Array, least: float) -> bool:
    """Whether everyone can come to the commonest state, wherever they go first, at rates above the `least`."""
    commonest = 0
    for state in range(len(chain.seeds)):
        if shares[state] > shares[commonest]:
            commonest = state
    chain.leads_to_commonest[:] = False
    chain.leads_to_commonest[FIRST_STATE + commonest] = True
    _spread_marks(chain.rates.T, chain.leads_to_commonest, chain.queue, least)
    if chain.leads_to_commonest[FIRST_STATE:].all():
        return True
    _mark_reachable(chain, least)
    for node in range(FIRST_STATE, len(chain.rates)):
        if chain.reachable[node] and not chain.leads_to_commonest[node]:
            return False
    return True


@inlined
def _mark_reachable(chain: MarkovChain, least: float) -> None:
    chain.reachable[HUB] = False
    for state in range(len(chain.seeds)):
        chain.reachable[FIRST_STATE + state] = chain.seeds[state]
    _spread_marks(chain.rates, chain.reachable, chain.queue, least)


@kernel
def _spread_marks(rates: Array, marked: Array, queue: Array, least: float) -> None:
    """Mark every node that rates above the `least` lead to from a marked one."""
    queued = 0
    for node in range(len(marked)):
        if marked[node]:
            queue[queued] = node
            queued += 1
    followed = 0
    while followed < queued:
        source = queue[followed]
        followed += 1
        for node in range(len(marked)):
            if not marked[node] and rates[source, node] > least:
                marked[node] = True
                queue[queued] = node
                queued += 1
