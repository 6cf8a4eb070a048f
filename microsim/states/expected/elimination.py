"""The time that people spend in each state, given how many come into each and the rates between them.

That is a sparse linear system, whose pattern is the same in every draw. So the order of elimination, and the links that
it adds, are worked out once. States that can reach each other form a block. People pass the blocks in one direction,
as they do age bands, so only the links within a block are eliminated.

The elimination is Grassmann, Taksar and Heyman's, which never subtracts, so the rarest state keeps all its digits. The
kernels take plain numbers or lanes.
"""

from collections.abc import Iterator
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spilu

from microsim.arrays import Array
from microsim.compiling import called
from microsim.errors import NoOdeError
from microsim.states.expected.packing import records

MAX_LINKS = 10_000_000
NO_LINK = -1
_LINKS = np.dtype([("first", "u4"), ("later", "u4"), ("outer", "u4"), ("end", "u4")], align=True)
"""Where a state's links begin: to earlier states of its block, to later ones, and out of the block."""


class Pattern(NamedTuple):
    order: Array  # the states, as they are eliminated
    blocks: Array  # where in that order each begins, and where the last ends
    links: Array  # of _LINKS, by state
    targets: Array  # by link
    link_of_flow: Array  # by entry, or NO_LINK if it is not from one state to another


def pattern_of(flows: Array, states: int) -> Pattern:
    """`flows` are entries, and the `states` are the first rows."""
    is_link = (flows["source"] < states) & (flows["target"] < states) & (flows["source"] != flows["target"])
    sources, targets = (flows[end][is_link].astype(np.int64) for end in ("source", "target"))
    order, blocks = _ordered(sources, targets, states)
    place = np.argsort(order)
    filled = _filled(_graph(place[sources], place[targets], states), blocks)
    own = np.arange(states)
    block_end = np.repeat(blocks[1:], np.diff(blocks))
    bounds = [np.searchsorted(filled, own * states + column)[place] for column in (0, own, block_end, states)]
    link_of_flow = np.full(len(flows), NO_LINK, np.int32)
    link_of_flow[is_link] = np.searchsorted(filled, place[sources] * states + place[targets])
    return Pattern(
        order=order.astype(np.uint32),
        blocks=blocks,
        links=records(_LINKS, *bounds),
        targets=order[filled % states].astype(np.uint32),
        link_of_flow=link_of_flow,
    )


def _graph(sources: Array, targets: Array, states: int) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(sources)), (sources, targets)), shape=(states, states))


def _ordered(sources: Array, targets: Array, states: int) -> tuple[Array, Array]:
    """Blocks as people pass them, and within each by minimum degree, which SuperLU finds before it factorises."""
    count, block = connected_components(_graph(sources, targets, states), connection="strong")
    is_inner = block[sources] == block[targets]
    feeders = _graph(block[targets[~is_inner]], block[sources[~is_inner]], count).tolil().rows
    rank = np.argsort(list(TopologicalSorter(dict(enumerate(feeders))).static_order()))[block]
    dominant = _graph(sources[is_inner], targets[is_inner], states) + (len(sources) + 1) * sparse.identity(states)
    by_degree = spilu(dominant.tocsc(), drop_tol=1.0, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    return np.lexsort([by_degree.perm_c, rank]), np.append(0, np.cumsum(np.bincount(rank)))


def _filled(graph: sparse.csr_matrix, blocks: Array) -> Array:
    """Each link after elimination as `source * states + target`, in order. The states are numbered by their places."""
    states = graph.shape[0]
    links: list[int] = []
    for first, end in pairwise(blocks.tolist()):
        onward: list[int] = []  # For each state of the block so far, a bit for each later one that it leads to.
        for own in range(end - first):
            targets = graph.indices[graph.indptr[first + own] : graph.indptr[first + own + 1]].tolist()
            earlier, later = _passed_on(sum(1 << (each - first) for each in targets if each < end), own, onward)
            onward.append(later)
            row = (first + own) * states
            links += [row + first + each for each in (*earlier, *_places(later))]
            links += sorted(row + each for each in targets if each >= end)
            if len(links) > MAX_LINKS:
                raise NoOdeError(
                    f"{end - first:,} of the model's states lead to each other in too many ways for a steady state, "
                    "or for rates of thousands a year. Merge categories, or use Start and slower rates"
                )
    return np.array(links, np.int64)


def _passed_on(targets: int, own: int, onward: list[int]) -> tuple[list[int], int]:
    """Whoever leads to an earlier state leads wherever that does. Gives the earlier ones, and the bits of the later."""
    earlier = []
    while targets and (lowest := _lowest(targets)) < own:
        earlier.append(lowest)
        targets = (targets & (targets - 1)) | onward[lowest]
    return earlier, targets & ~(1 << own)


def _places(bits: int) -> Iterator[int]:
    while bits:
        yield _lowest(bits)
        bits &= bits - 1


def _lowest(bits: int) -> int:
    return (bits & -bits).bit_length() - 1


@called
def eliminate(pattern: Pattern, rates: Array, exits: Array, stays: Array, spare: Array) -> None:
    """Take out the states in order, sending whoever enters one straight on to where they would go next.

    `rates` are by link, and `exits` are the rates at which people leave a state by no link. Both are used up. What is
    left in `rates`, with the mean `stays`, is what `find_times` needs.
    """
    targets = pattern.targets
    for state in pattern.order:
        links = pattern.links[state]
        for at in range(links.first, links.outer):
            spare[targets[at]] = rates[at]
        leaving = exits[state]
        for at in range(links.outer, links.end):
            leaving += rates[at]
        for at in range(links.first, links.later):
            earlier = targets[at]
            rates[at] = share = spare[earlier] * stays[earlier]
            leaving += share * exits[earlier]
            onward = pattern.links[earlier]
            for link in range(onward.later, onward.outer):
                spare[targets[link]] += share * rates[link]
        exits[state] = leaving
        for at in range(links.later, links.outer):
            rates[at] = spare[targets[at]]
            leaving += rates[at]
        stays[state] = 1.0 / leaving


@called
def find_times(pattern: Pattern, rates: Array, stays: Array, people: Array) -> None:
    """Replace the people who come into each state from outside by the total time that is spent there."""
    targets = pattern.targets
    for block in range(len(pattern.blocks) - 1):
        members = pattern.order[pattern.blocks[block] : pattern.blocks[block + 1]]
        for state in members:
            links = pattern.links[state]
            people[state] = time = people[state] * stays[state]
            for at in range(links.later, links.outer):
                people[targets[at]] += time * rates[at]
        for state in members[::-1]:
            links = pattern.links[state]
            time = people[state]
            for at in range(links.first, links.later):
                people[targets[at]] += time * rates[at]
            for at in range(links.outer, links.end):
                people[targets[at]] += time * rates[at]
