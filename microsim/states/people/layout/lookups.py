"""Turning the cases of some functions into lookups by a person's categories."""

from collections.abc import Callable, Collection, Iterable, Mapping
from math import prod
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from microsim.arrays import Array, record_table
from microsim.states.people.cases import Case, Cases, Found
from microsim.states.people.kernel.tables import LookupNode, Lookups
from microsim.states.people.reachable import Reachable
from microsim.states.people.rows import WORD, RowFormat
from microsim.states.people.state_sets import StateSet

Item = TypeVar("Item")
WIDEST = 10
"""Attributes that lie within this many bits are looked up in one step."""
LARGEST_BLOCK = 4_096
"""Functions that read the same attributes share a lookup, as long as it has no more cases than this."""


class Choice(NamedTuple):
    attribute: int
    by_rank: tuple[tuple[int, "Choice | int"], ...]
    """A category that nobody has is left out."""

    @classmethod
    def of(cls, attribute: int, by_rank: tuple[tuple[int, "Choice | int"], ...]) -> "Choice | int":
        """An attribute that makes no difference is left out."""
        return cls(attribute, by_rank) if len({child for _, child in by_rank}) > 1 else by_rank[0][1]


Decision: TypeAlias = Choice | int
"""From a person's categories to a result."""


class Lookup(NamedTuple):
    root: int
    reads: frozenset[int]


class LookupLayout:
    def __init__(self, rows: RowFormat) -> None:
        self._rows = rows
        self._nodes: list[LookupNode] = []
        self._branches: list[Array] = []
        self._size = 0
        self._known: dict[Decision, int] = {}

    def add(self, cases: Cases[Found], states: StateSet, result: Callable[[Found], int]) -> Lookup:
        """The lookup gives each of the states its case's `result`, which is 0 or more. It means nothing for others."""
        decision = decision_of(cases, states, result)
        return Lookup(self.root_of(decision), frozenset(_attributes(decision)))

    @property
    def decisions(self) -> dict[int, Decision]:
        """By root."""
        return {root: decision for decision, root in self._known.items()}

    @property
    def tables(self) -> Lookups:
        branches = np.concatenate([np.empty(0, np.int32), *self._branches])
        return Lookups(record_table(LookupNode, self._nodes), branches)

    def root_of(self, choice: Decision) -> int:
        if choice not in self._known:
            shift, width = self._bits(_attributes(choice))
            if isinstance(choice, Choice) and (width > WIDEST or shift < WORD < shift + width):
                shift, width = self._bits({choice.attribute})
                branches = np.zeros(1 << width, np.int32)
                for rank, child in choice.by_rank:
                    branches[rank] = -1 - self.root_of(child) if isinstance(child, Choice) else child
            else:
                branches = np.zeros(1 << width, np.int32)
                self._fill(branches, np.arange(1 << width), choice, shift)
            self._known[choice] = len(self._nodes)
            self._nodes.append(LookupNode(shift >= WORD, shift % WORD, mask=len(branches) - 1, first=self._size))
            self._branches.append(branches)
            self._size += len(branches)
        return self._known[choice]

    def _bits(self, attributes: Collection[int]) -> tuple[int, int]:
        """The shift and the width of the bits that hold some attributes, and any between them."""
        fields = [self._rows.fields[index] for index in attributes]
        shift = min((field.shift for field in fields), default=0)
        return shift, max((field.shift + field.width for field in fields), default=0) - shift

    def _fill(self, branches: Array, bits: Array, choice: Decision, shift: int) -> None:
        if not isinstance(choice, Choice):
            branches[bits] = choice
            return
        field = self._rows.fields[choice.attribute]
        ranks = bits >> field.shift - shift & (1 << field.width) - 1
        for rank, child in choice.by_rank:
            self._fill(branches, bits[ranks == rank], child, shift)


def decision_of(cases: Cases[Found], states: StateSet, result: Callable[[Found], int]) -> Decision:
    cases.over(states)
    return _decided(cases.root, result) if cases.root else 0


def _decided(case: Case[Found], result: Callable[[Found], int]) -> Decision:
    if case.attribute is None:
        return result(case.found)
    children = sorted(case.children.items())
    return Choice.of(case.attribute, tuple((rank, _decided(child, result)) for rank, child in children))


def mapped(decision: Decision, result: Callable[[int], int]) -> Decision:
    """With other results."""
    if not isinstance(decision, Choice):
        return result(decision)
    return Choice.of(decision.attribute, tuple((rank, mapped(child, result)) for rank, child in decision.by_rank))


def _attributes(choice: Decision) -> set[int]:
    if not isinstance(choice, Choice):
        return set()
    return {choice.attribute}.union(*(_attributes(child) for _, child in choice.by_rank))


class _Group(NamedTuple, Generic[Item]):
    items: list[Item]
    reads: set[int]


def in_blocks(reachable: Reachable, reads: Mapping[Item, Iterable[int]]) -> list[list[Item]]:
    """Gather functions into blocks, given the attributes that each reads. In a small model all are in one."""
    attributes = reachable.traced.attributes
    is_small = reachable.sets.size(reachable.states) <= LARGEST_BLOCK

    def fits(group: _Group[Item], read: set[int]) -> bool:
        cases = prod(len(attributes.levels[attributes.names[index]]) for index in group.reads | read)
        return is_small or read <= group.reads or (bool(read & group.reads) and cases <= LARGEST_BLOCK)

    groups: list[_Group[Item]] = []
    for item, read in sorted(((item, set(each)) for item, each in reads.items()), key=lambda pair: -len(pair[1])):
        group = next((group for group in groups if fits(group, read)), None)
        if group is None:
            groups.append(group := _Group([], set()))
        group.items.append(item)
        group.reads.update(read)
    order = {item: at for at, item in enumerate(reads)}
    return [sorted(group.items, key=order.__getitem__) for group in groups]
