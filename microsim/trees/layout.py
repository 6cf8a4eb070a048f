"""Laying a forest out as the tables that the kernel reads. `tables.py` says what they mean."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from microsim.arrays import Array, record_table
from microsim.expressions.slots import Slots
from microsim.expressions.symbols import BAND, Quantity, varies
from microsim.people.attributes import State
from microsim.randomness import cutoffs_of
from microsim.tracing.forks import Histogram, Leaf, TreeNode
from microsim.trees.forest import ArmTree, Forest, Tallies, TreeGroup
from microsim.trees.tables import (
    EVERYONE,
    Comparison,
    DrawnNumber,
    GroupRows,
    MaskCount,
    ReadingTerm,
    SamplingNode,
    Split,
    TreeTables,
    failed_mask,
    passed_mask,
)

Drawn = Mapping[str, Histogram]
"""The numbers that a path of the cohort's tree has drawn so far."""


@dataclass
class _GroupProgram:
    """The rows of one group as they are found. Equal rows are one, so arms share the forks that they have in common."""

    comparisons: Slots[Comparison] = field(default_factory=Slots)
    splits: Slots[Split] = field(default_factory=Slots)
    counts: dict[tuple[int, bool], MaskCount] = field(default_factory=dict)


class TreeLayout:
    """A forest's `tables`, and what their streams and slots stand for."""

    def __init__(self, forest: Forest) -> None:
        self._forest = forest
        self._cells = forest.cells
        self.stream_names: Slots[str] = Slots()
        self.slots: dict[Quantity, range] = {}
        self.slot_count = 0
        self.counter_count = 0
        self.most_masks = 0
        self._known_comparisons: dict[tuple[str, Quantity], Comparison] = {}

        self._groups: list[GroupRows] = []
        self._comparisons: list[Comparison] = []
        self._splits: list[Split] = []
        self._counts: list[MaskCount] = []
        self._terms: list[ReadingTerm] = []
        self._group_index = {group: self._add_group(group) for group in forest.groups}

        self._nodes: Slots[SamplingNode] = Slots()
        self._numbers: list[DrawnNumber] = []
        self._band_cutoffs: list[int] = []
        self._number_rows: dict[tuple[tuple[str, Histogram], ...], range] = {}
        if forest.cohort:
            self._add_sampling(forest.cohort.root, {})
        self.tables = self._tables()

    def _tables(self) -> TreeTables:
        keys, cells, starts = self._given_people()
        return TreeTables(
            groups=record_table(GroupRows, self._groups),
            comparisons=record_table(Comparison, self._comparisons),
            splits=record_table(Split, self._splits),
            counts=record_table(MaskCount, self._counts),
            terms=record_table(ReadingTerm, self._terms, integers="uint32"),
            nodes=record_table(SamplingNode, self._nodes.values),
            numbers=record_table(DrawnNumber, self._numbers),
            band_cutoffs=np.array(self._band_cutoffs, np.int32),
            given_keys=keys,
            given_cells=cells,
            given_starts=starts,
        )

    def _slots_of(self, value: Quantity) -> range:
        if value not in self.slots:
            width = self._cells.count if _is_by_cell(value) else 1
            self.slots[value] = range(self.slot_count, self.slot_count + width)
            self.slot_count += width
        return self.slots[value]

    def _comparison(self, name: str, bound: Quantity) -> Comparison:
        if (name, bound) not in self._known_comparisons:
            self._known_comparisons[name, bound] = Comparison(
                stream=self.stream_names(name), slot=self._slots_of(bound).start, by_cell=_is_by_cell(bound)
            )
        return self._known_comparisons[name, bound]

    def _add_group(self, group: TreeGroup) -> int:
        program = _GroupProgram()
        for tree in group:
            self._add_subtree(program, tree, tree.trace.root, EVERYONE)
        as_found = program.comparisons.values
        by_stream = sorted(as_found)  # so that the kernel makes each stream's numbers once
        place = {comparison: index for index, comparison in enumerate(by_stream)}
        splits = [Split(split.mask, place[as_found[split.comparison]]) for split in program.splits.values]
        counts = list(program.counts.values())
        self._groups.append(
            GroupRows(
                first_comparison=len(self._comparisons),
                end_comparison=len(self._comparisons) + len(by_stream),
                first_split=len(self._splits),
                end_split=len(self._splits) + len(splits),
                first_count=len(self._counts),
                end_count=len(self._counts) + len(counts),
                needs_cells=any(row.by_cell for row in by_stream) or any(row.by_cell for row in counts),
            )
        )
        self._comparisons += by_stream
        self._splits += splits
        self._counts += counts
        self.most_masks = max(self.most_masks, len(by_stream), 1 + 2 * len(splits))
        return len(self._groups) - 1

    def _add_subtree(self, program: _GroupProgram, tree: ArmTree, node: TreeNode[Tallies], mask: int) -> None:
        """`mask` holds the people who reach the node. Each branch but the last is split off from those who are left."""
        if isinstance(node, Leaf):
            for reading, amount in self._forest.terms(tree, node):
                self._add_terms(program, mask, reading, amount)
            return
        for bound, child in zip(node.bounds, node.children):
            comparison = program.comparisons(self._comparison(node.name, bound))
            split = program.splits(Split(mask, comparison))
            self._add_subtree(program, tree, child, passed_mask(split))
            mask = failed_mask(split)
        self._add_subtree(program, tree, node.children[-1], mask)

    def _add_terms(self, program: _GroupProgram, mask: int, reading: int, amount: Quantity) -> None:
        slots = self._slots_of(amount)
        by_cell = _is_by_cell(amount)
        if (mask, by_cell) not in program.counts:
            program.counts[mask, by_cell] = MaskCount(mask=mask, by_cell=by_cell, counter=self.counter_count)
            self.counter_count += len(slots)
        first_counter = program.counts[mask, by_cell].counter
        self._terms += [ReadingTerm(reading, counter, slot) for counter, slot in enumerate(slots, first_counter)]

    def _add_sampling(self, node: TreeNode[State], drawn: Drawn) -> int:
        """The cohort's tree, children first. Equal nodes are one, so what nobody reads is never sampled."""
        if isinstance(node, Leaf):
            group = self._group_of(node.result)
            leaf = SamplingNode(is_leaf=True, group=group, needs_cells=self._groups[group].needs_cells)
            return self._add_node(leaf, drawn)
        if node.histogram:
            return self._add_sampling(node.children[0], {**drawn, node.name: node.histogram})
        *children, rest = [self._add_sampling(child, drawn) for child in node.children]
        for bound, child in zip(reversed(node.bounds), reversed(children)):
            if child != rest:
                stream, slot, by_cell = self._comparison(node.name, bound)
                fork = SamplingNode(stream=stream, slot=slot, yes=child, no=rest, needs_cells=by_cell)
                rest = self._add_node(fork, drawn)
        return rest

    def _add_node(self, node: SamplingNode, drawn: Drawn) -> int:
        if node.needs_cells:
            rows = self._add_numbers(drawn)
            node = node._replace(first_number=rows.start, end_number=rows.stop)
        return self._nodes(node)

    def _add_numbers(self, drawn: Drawn) -> range:
        banded = tuple((name, drawn[name]) for name in self._cells.edges if name in drawn)
        if banded not in self._number_rows:
            self._number_rows[banded] = range(len(self._numbers), len(self._numbers) + len(banded))
            for name, histogram in banded:
                first_cutoff = len(self._band_cutoffs)
                self._band_cutoffs.extend(cutoffs_of(histogram.below(self._cells.edges[name])))
                self._numbers.append(
                    DrawnNumber(
                        stream=self.stream_names(name),
                        stride=self._cells.stride(name),
                        first_cutoff=first_cutoff,
                        end_cutoff=len(self._band_cutoffs),
                    )
                )
        return self._number_rows[banded]

    def _group_of(self, state: State) -> int:
        return self._group_index[self._forest.group_of[state]]

    def _given_people(self) -> tuple[Array, Array, Array]:
        """A given population's keys and cells in the order of their groups, and where each group starts."""
        people = self._forest.setup.population
        if not people:
            return np.empty(0, np.uint64), np.empty(0, np.int32), np.zeros(1, np.int64)
        groups = np.array([self._group_of(state) for state in people.states])[people.state]
        order = np.argsort(groups, kind="stable")
        starts = np.searchsorted(groups[order], np.arange(len(self._groups) + 1)).astype(np.int64)
        return people.keys[order], self._cells.locate(people.numbers, len(people))[order], starts


def _is_by_cell(value: Quantity) -> bool:
    return bool(varies(value) & BAND)
