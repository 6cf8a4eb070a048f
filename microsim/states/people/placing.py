"""Putting one draw's people into groups of one kind.

The sizes are drawn first, and give each group its places. Heads take one each. Dependants come next, each with a
guardian, and everyone else fills what is left. In the other order, adults would take the places beside guardians and
leave free those that no dependant can use.
"""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined, kernel
from microsim.randomness import GAMMA, mix, mixed, person_keys, uniform
from microsim.states.people.group_rules import Sizes, Weigh

FEWEST_TRIES = 100
RAREST = 1e-3
"""The search for guardians ends once each dependant has had the fewest tries, and a round finds one for under this
share of its tries and under a tenth of those who are left."""
_FEWEST_PAIRS = 2**14
"""Of a round. If that covers every pair, the search is exact."""

_UNCLAIMED, _HEAD_MAY_CLAIM, _CLAIMED, _LAST_PLACE = range(4)
"""The passes over the places that find a guardian's group. Those that no dependant could yet join come first."""


class Streams:
    """A fresh stream for each step of one draw's work."""

    def __init__(self, root: np.uint64) -> None:
        self._root = root
        self._step = 0

    def __call__(self) -> np.uint64:
        self._step += 1
        return mix(person_keys(np.array([self._step])) + self._root)[0]

    def shuffled(self, items: Array) -> Array:
        items = items.astype(np.int32)
        _shuffle(self(), items)
        return items


class Roles(NamedTuple):
    """The members' slots. Nobody is in both of the first two."""

    independent: Array
    dependants: Array
    may_head: Array | None
    """By slot."""
    guardian: Weigh | None


class _Placed(NamedTuple):
    group: Array  # by slot
    free: Array  # by group: its places that are left, below 0 if it is overfull
    claim: Array  # by group: the first pass in which it takes a guardian
    places: Array  # the group of each place beside a head, in random order
    cursor: Array  # how far the passes over the places have come


def in_runs(sizes: Sizes, streams: Streams, group: Array, is_head: Array) -> None:
    """Neighbouring slots, which serves if each slot's person was sampled alone."""
    _mark_starts(streams(), sizes.sizes, sizes.bounds, is_head)
    _number_runs(is_head, group)


def at_random(sizes: Sizes, roles: Roles, streams: Streams, group: Array, is_head: Array) -> None:
    group[:] = -1
    independent, dependants = roles.independent, roles.dependants
    if not len(independent):
        independent, dependants = dependants, independent
    if not len(independent):
        return
    free = _drawn_sizes(sizes, len(independent) + len(dependants), len(independent), streams) - 1
    ranked = streams.shuffled(independent)
    if roles.may_head is not None:
        may_head = roles.may_head.take(ranked)
        ranked = np.concatenate([ranked.compress(may_head), ranked.compress(~may_head)])
    heads = ranked[: len(free)]
    group[heads] = np.arange(len(free))
    is_head[heads] = True
    if roles.guardian and len(dependants):
        _join_guardians(roles.guardian, independent, dependants, group, free, streams)
    members = np.concatenate([independent, dependants])
    left = members.compress(group.take(members) < 0)
    group[left] = _places(free, streams)[: len(left)]


def _drawn_sizes(sizes: Sizes, members: int, most_groups: int, streams: Streams) -> Array:
    """The last group takes whoever remains. The places of groups that nobody could head go to the others."""
    is_start = np.zeros(members, bool)
    _mark_starts(streams(), sizes.sizes, sizes.bounds, is_start)
    drawn = np.diff(np.flatnonzero(is_start), append=members)
    takers = np.empty(drawn[most_groups:].sum(), np.int32)
    _draw_below(streams(), most_groups, takers)
    drawn = drawn[:most_groups]
    return (drawn + np.bincount(takers, minlength=len(drawn))).astype(np.int32)


def _places(free: Array, streams: Streams) -> Array:
    return streams.shuffled(np.repeat(np.arange(len(free), dtype=np.int32), free.clip(0)))


def _join_guardians(
    weigh: Weigh, independent: Array, dependants: Array, group: Array, free: Array, streams: Streams
) -> None:
    guardians = independent.compress(weigh.alone(independent) > 0)
    headed = group.take(guardians)
    claim = np.full(len(free), _UNCLAIMED, np.int8)
    claim[headed.compress(headed >= 0)] = _HEAD_MAY_CLAIM
    placed = _Placed(group, free, claim, _places(free, streams), np.zeros(1, np.int64))
    waiting = streams.shuffled(dependants)
    pairs = max(_FEWEST_PAIRS, len(dependants) // 4)
    for needs_room in (True, False):
        waiting = _search(weigh, guardians.astype(np.int32), waiting, placed, streams, pairs, needs_room)


def _search(
    weigh: Weigh, guardians: Array, waiting: Array, placed: _Placed, streams: Streams, pairs: int, needs_room: bool
) -> Array:
    """Gives the dependants who found nobody. Each round tests about so many `pairs`, with guardians taken at random.

    A test may compare any numbers of the two, so only trying every pair could show that someone has no guardian.
    """
    tried = 0
    while len(waiting):
        if needs_room:
            guardians = guardians[: _keep_those_with_room(placed, guardians)]
        if not len(guardians):
            break
        is_every_pair = len(waiting) * len(guardians) <= pairs
        if is_every_pair:
            offered = np.tile(guardians, len(waiting))
        else:
            offered = np.empty(len(waiting) * max(pairs // len(waiting), 1), np.int32)
            _draw_below(streams(), len(guardians), offered)
            offered = guardians.take(offered)
        tries = len(offered) // len(waiting)
        weights = weigh.in_pairs(offered, np.repeat(waiting, tries))
        left = _join(placed, waiting, offered, weights, streams(), 0.0 if is_every_pair else weights.max(), needs_room)
        tried += tries
        found = len(waiting) - left
        is_fruitless = tried >= FEWEST_TRIES and found < min(RAREST * len(offered), left / 10)
        waiting = waiting[:left]
        if is_every_pair or is_fruitless:
            break
    return waiting


@inlined
def _below(stream: np.uint64, index: int, limit: int) -> np.uint64:
    return (mixed(stream + np.uint64(index) * GAMMA) >> np.uint64(32)) * np.uint64(limit) >> np.uint64(32)


@kernel
def _draw_below(stream: np.uint64, limit: int, drawn: Array) -> None:
    for index in range(len(drawn)):
        drawn[index] = _below(stream, index, limit)


@kernel
def _shuffle(stream: np.uint64, items: Array) -> None:
    for index in range(1, len(items)):
        other = _below(stream, index, index + 1)
        items[index], items[other] = items[other], items[index]


@kernel
def _mark_starts(stream: np.uint64, sizes: Array, bounds: Array, is_start: Array) -> None:
    """Counting the bounds below a number needs no branch that the processor could guess wrong."""
    at = 0
    key = np.uint64(0)
    while at < len(is_start):
        is_start[at] = True
        key += GAMMA
        number = uniform(stream, key)
        rank = 0
        for bound in bounds:
            rank += number >= bound
        at += sizes[rank]


@kernel
def _number_runs(is_start: Array, group: Array) -> None:
    run = -1
    for slot in range(len(group)):
        run += is_start[slot]
        group[slot] = run


@inlined
def _next_group(placed: _Placed) -> int:
    """Move on to the group for the next guardian who has none. Gives the pass in which it was found."""
    count = len(placed.places)
    while placed.cursor[0] < (_LAST_PLACE + 1) * count:
        this_pass, place = divmod(placed.cursor[0], count)
        group = placed.places[place]
        if placed.claim[group] <= this_pass and placed.free[group] >= (1 if this_pass == _LAST_PLACE else 2):
            return this_pass
        placed.cursor[0] += 1
    return _LAST_PLACE


@inlined
def _has_room(placed: _Placed, guardian: int, is_room_for_two: bool) -> bool:
    group = placed.group[guardian]
    return is_room_for_two if group < 0 else placed.free[group] > 0


@kernel
def _keep_those_with_room(placed: _Placed, guardians: Array) -> int:
    is_room_for_two = _next_group(placed) < _LAST_PLACE
    kept = 0
    for guardian in guardians:
        guardians[kept] = guardian
        kept += _has_room(placed, guardian, is_room_for_two)
    return kept


@kernel
def _join(
    placed: _Placed, waiting: Array, offered: Array, weights: Array, stream: np.uint64, most: float, needs_room: bool
) -> int:
    """Each dependant takes one of their offers in proportion to its weight. Gives how many are still `waiting`.

    An offer stands with the chance of its weight over the `most`. If that is 0, one of any that have weight is taken.
    """
    tries = len(offered) // len(waiting)
    is_room_for_two = _next_group(placed) < _LAST_PLACE
    left = 0
    for index in range(len(waiting)):
        guardian = -1
        total = 0.0
        for at in range(index * tries, (index + 1) * tries):
            if weights[at] > 0 and (not needs_room or _has_room(placed, offered[at], is_room_for_two)):
                total += weights[at]
                if uniform(stream, np.uint64(at) * GAMMA) * (most if most else total) < weights[at]:
                    guardian = offered[at]
        if guardian < 0:
            waiting[left] = waiting[index]
            left += 1
        else:
            _join_guardian(placed, waiting[index], guardian)
            is_room_for_two = _next_group(placed) < _LAST_PLACE
    return left


@inlined
def _join_guardian(placed: _Placed, dependant: int, guardian: int) -> None:
    group = placed.group[guardian]
    if group < 0:
        group = placed.places[placed.cursor[0] % len(placed.places)]
        placed.cursor[0] += 1
        placed.group[guardian] = group
        placed.free[group] -= 1
    placed.group[dependant] = group
    placed.free[group] -= 1
    placed.claim[group] = _CLAIMED
