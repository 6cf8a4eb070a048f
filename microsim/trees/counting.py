"""The `people` engine for trees: laying a forest out as the tables that the kernel reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from microsim.arrays import Array, int_table
from microsim.expressions.evaluation import Evaluator, Slots
from microsim.expressions.symbols import BAND, Quantity, varies
from microsim.randomness import COARSE, streams
from microsim.stages.engines import Batch
from microsim.tracing.forks import Histogram, Leaf, Node
from microsim.trees import kernel
from microsim.trees.forest import ArmTree, Forest, TreeGroup


class TreeCounter:
    """Gives each reading per person, by draw, from people who are simulated one by one."""

    def __init__(self, forest: Forest) -> None:
        self.forest, self.cells = forest, forest.cells
        self._names, self._nodes, self._contexts = Slots(), Slots(), Slots(())
        self._offsets: dict[Quantity, int] = {}
        self._width = self._counts = self._most_masks = 0
        self._rows: dict[str, list[tuple[int, ...]]] = {k: [] for k in ("groups", "tests", "forks", "leaves", "terms")}
        self._group_index = {group: self._add_group(group) for group in forest.groups}
        if forest.cohort:
            self._add_node(forest.cohort.root, {})
        rows = self._rows
        self.tables = kernel.TreeTables(
            int_table(self._nodes.values, 7),
            *self._numbers(),
            int_table(rows["groups"], 7),
            int_table(rows["tests"], 3),
            int_table(rows["forks"], 2),
            int_table(rows["leaves"], 3),
            int_table(rows["terms"], 3).astype(np.uint32),
            *self._given(),
        )
        self._evaluator = Evaluator(self._offsets, self.cells)

    def __call__(self, batch: Batch) -> Array:
        setup = self.forest.setup
        values = np.empty((len(batch), self._width))
        for (value, offset), found in zip(self._offsets.items(), self._evaluator(batch.columns)):
            values[:, offset : offset + (self.cells.count if varies(value) & BAND else 1)] = found
        totals = np.zeros((len(batch), len(self.forest.readings)))
        scratch = kernel.scratch(len(self._nodes), self._most_masks, self._width, self._counts)
        by_name = streams(setup.seed, batch.draws, self._names.values)
        kernel.count(self.tables, scratch, by_name, values, setup.size if self.forest.cohort else 0, totals)
        return totals / setup.size

    def _slot(self, value: Quantity) -> tuple[int, int]:
        """Where a value lies in a draw's row, and whether it has one element for each cell."""
        by_cell = bool(varies(value) & BAND)
        if value not in self._offsets:
            self._offsets[value] = self._width
            self._width += self.cells.count if by_cell else 1
        return self._offsets[value], int(by_cell)

    def _add_group(self, group: TreeGroup) -> int:
        """One program for all of a group's trees, in which arms share the forks that they have in common."""
        tests, forks = Slots(), Slots()
        leaves: dict[tuple[int, int], int] = {}
        for tree in group:
            self._add_branch(tree, tree.trace.root, 0, tests, forks, leaves)
        order = sorted(range(len(tests)), key=tests.values.__getitem__)  # so that each name is hashed once
        position = {test: at for at, test in enumerate(order)}
        new = {
            "tests": sorted(tests.values),
            "forks": [(parent, position[test]) for parent, test in forks.values],
            "leaves": [(mask, by_cell, count) for (mask, by_cell), count in leaves.items()],
        }
        spans = [end for key, rows in new.items() for end in (len(self._rows[key]), len(self._rows[key]) + len(rows))]
        for key, rows in new.items():
            self._rows[key].extend(rows)
        needs_cells = any(test[2] for test in tests.values) or any(by_cell for _, by_cell in leaves)
        self._rows["groups"].append((*spans, needs_cells))
        self._most_masks = max(self._most_masks, len(tests), 2 * len(forks) + 1)
        return len(self._rows["groups"]) - 1

    def _add_branch(
        self, tree: ArmTree, node: Node, mask: int, tests: Slots, forks: Slots, leaves: dict[Any, int]
    ) -> None:
        """Mask 0 is everyone. Fork f divides its parent into the masks 2f + 1 (yes) and 2f + 2 (no)."""
        if isinstance(node, Leaf):
            for output, amount in self.forest.terms(tree, node):
                offset, by_cell = self._slot(amount)
                width = self.cells.count if by_cell else 1
                if (mask, by_cell) not in leaves:
                    leaves[mask, by_cell] = self._counts
                    self._counts += width
                self._rows["terms"] += [(output, leaves[mask, by_cell] + at, offset + at) for at in range(width)]
            return
        for bound, child in zip(node.bounds, node.children):
            fork = forks((mask, tests((self._names(node.name), *self._slot(bound)))))
            self._add_branch(tree, child, 2 * fork + 1, tests, forks, leaves)
            mask = 2 * fork + 2
        self._add_branch(tree, node.children[-1], mask, tests, forks, leaves)

    def _add_node(self, node: Node, drawn: Mapping[str, Histogram]) -> int:
        """The cohort's tree, children first. Equal nodes are one, so what nobody reads is never sampled."""
        if isinstance(node, Leaf):
            group = self._group_index[self.forest.group_of[node.result]]
            return self._nodes((0, 0, 0, -1, -1, group, self._context(drawn, self._rows["groups"][group][6])))
        if node.histogram:
            return self._add_node(node.children[0], {**drawn, node.name: node.histogram})
        children = [self._add_node(child, drawn) for child in node.children]
        rest = children[-1]
        for bound, child in zip(reversed(node.bounds), reversed(children[:-1])):
            if child != rest:
                offset, by_cell = self._slot(bound)
                context = self._context(drawn, by_cell)
                rest = self._nodes((self._names(node.name), offset, by_cell, child, rest, -1, context))
        return rest

    def _context(self, drawn: Mapping[str, Histogram], needed: int) -> int:
        return self._contexts(tuple((n, drawn[n]) for n in self.cells.edges if n in drawn)) if needed else 0

    def _numbers(self) -> tuple[Array, Array]:
        """For each context and number: its stream, its stride, and the cutoffs that divide its bands."""
        numbers = np.zeros((len(self._contexts), len(self.cells.edges), 4), np.int32)
        cutoffs: list[float] = []
        for context, drawn in enumerate(self._contexts.values):
            for index, (name, histogram) in enumerate(drawn):
                first = len(cutoffs)
                cutoffs.extend(np.ceil(histogram.below(self.cells.edges[name]) * COARSE) - 1)
                numbers[context, index] = self._names(name), self.cells.stride(name), first, len(cutoffs)
        return numbers, np.array(cutoffs, np.int32)

    def _given(self) -> tuple[Array, Array, Array]:
        """A given population's keys and cells in the order of their groups, and where each group starts."""
        people = self.forest.setup.population
        if not people:
            return np.empty(0, np.uint64), np.empty(0, np.int32), np.zeros(1, np.int64)
        groups = np.array([self._group_index[self.forest.group_of[state]] for state in people.states])[people.state]
        order = np.argsort(groups, kind="stable")
        starts = np.searchsorted(groups[order], np.arange(len(self._group_index) + 1)).astype(np.int64)
        return people.keys[order], self.cells.locate(people.numbers, len(people))[order], starts
