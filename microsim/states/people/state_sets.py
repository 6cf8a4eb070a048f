"""Sets of states as decision diagrams, so that all 16.8 million combinations of 24 flags take 24 nodes.

A set is a node. It stands for one attribute, and has a child for each of its categories: the set of what the later
attributes can then be. Equal nodes are one, so two sets are equal if their numbers are.
"""

from collections.abc import Iterable, Sequence
from functools import cache, reduce
from typing import NamedTuple, TypeAlias

from microsim.errors import ModelError
from microsim.people.attributes import Attributes, State

StateSet: TypeAlias = int
EMPTY: StateSet = 0
_COMPLETE: StateSet = 1
"""What is left of a state once every attribute has its category."""
MOST_NODES = 2_000_000


class _Node(NamedTuple):
    depth: int
    children: tuple[StateSet, ...]


class StateSets:
    def __init__(self, attributes: Attributes, order: Sequence[int]) -> None:
        """The diagrams stay small if categorical attributes that go together are neighbours in the `order`."""
        self._attributes = attributes
        self._order = list(order)
        self._depth = {index: depth for depth, index in enumerate(order)}
        self._levels = [attributes.levels[attributes.names[index]] for index in order]
        self._ranks = [{level: rank for rank, level in enumerate(levels)} for levels in self._levels]
        self._nodes = [_Node(len(order), ())] * 2
        self._numbers: dict[_Node, StateSet] = {}
        self.union = cache(self._union)
        self.size = cache(self._size)
        self._divided = cache(self._divide)
        self._assigned = cache(self._assign)

    def of(self, states: Iterable[State]) -> StateSet:
        columns = list(zip(self._order, self._ranks))
        return self._built({tuple(ranks[state[index]] for index, ranks in columns) for state in states}, 0)

    def by_category(self, states: StateSet, attribute: int) -> tuple[StateSet, ...]:
        """The states that have each of an attribute's categories."""
        return self._divided(states, self._depth[attribute])

    def changed(self, states: StateSet, changes: Iterable[tuple[int, object]]) -> StateSet:
        """What the states become when some attributes are given new categories."""
        ranked = [(self._depth[index], self._ranks[self._depth[index]][level]) for index, level in changes]
        return self._assigned(states, tuple(sorted(ranked)))

    def example(self, states: StateSet) -> State:
        changes = []
        for index, levels in zip(self._order, self._levels):
            rank, states = next((rank, child) for rank, child in enumerate(self._nodes[states].children) if child)
            changes.append((index, levels[rank]))
        return Attributes.changed(self._attributes.default, changes)

    def _node(self, depth: int, children: tuple[StateSet, ...]) -> StateSet:
        if not any(children):
            return EMPTY
        node = _Node(depth, children)
        if node not in self._numbers:
            if len(self._nodes) > MOST_NODES:
                raise ModelError("the model's attributes are too entangled to follow. Declare related ones together")
            self._numbers[node] = len(self._nodes)
            self._nodes.append(node)
        return self._numbers[node]

    def _built(self, rows: Iterable[tuple[int, ...]], depth: int) -> StateSet:
        if not rows or depth == len(self._order):
            return _COMPLETE if rows else EMPTY
        by_rank: list[list[tuple[int, ...]]] = [[] for _ in self._levels[depth]]
        for row in rows:
            by_rank[row[depth]].append(row)
        return self._node(depth, tuple(self._built(each, depth + 1) for each in by_rank))

    def _union(self, first: StateSet, second: StateSet) -> StateSet:
        if first == second or not first or not second:
            return first or second
        depth, children = self._nodes[first]
        return self._node(depth, tuple(map(self.union, children, self._nodes[second].children)))

    def _size(self, states: StateSet) -> int:
        return states if states in (EMPTY, _COMPLETE) else sum(map(self.size, self._nodes[states].children))

    def _only(self, depth: int, rank: int, child: StateSet) -> StateSet:
        return self._node(depth, tuple(child if at == rank else EMPTY for at in range(len(self._levels[depth]))))

    def _divide(self, states: StateSet, at: int) -> tuple[StateSet, ...]:
        if not states:
            return (EMPTY,) * len(self._levels[at])
        depth, children = self._nodes[states]
        if depth == at:
            return tuple(self._only(depth, rank, child) for rank, child in enumerate(children))
        return tuple(self._node(depth, parts) for parts in zip(*(self._divided(child, at) for child in children)))

    def _assign(self, states: StateSet, changes: tuple[tuple[int, int], ...]) -> StateSet:
        if not states or not changes:
            return states
        depth, children = self._nodes[states]
        at, rank = changes[0]
        if depth < at:
            return self._node(depth, tuple(self._assigned(child, changes) for child in children))
        return self._only(depth, rank, reduce(self.union, (self._assigned(child, changes[1:]) for child in children)))
