"""Walking a traced tree one person at a time, to learn each person's leaf and numbers."""

from collections.abc import Sequence

import numpy as np

from microsim.arrays import Array, Columns, int_table
from microsim.compiling import kernel
from microsim.expressions.evaluation import Cells, Evaluator, Slots
from microsim.randomness import coarse, cutoff, streams, uniform
from microsim.tracing.forks import Fork, Leaf, Node, Trace

_CHANCE, _NUMBER = 0, 1


class Walker:
    """Some traces as one table of two-way nodes. A negative node is a leaf."""

    def __init__(self, traces: Sequence[Trace], numbers: Sequence[str], cells: Cells) -> None:
        self.numbers, self.cells = list(numbers), cells
        self.leaves: list[Leaf] = []
        self._names, self._bounds = Slots(), Slots()
        self._rows: list[tuple[int, ...]] = []
        self._bands: list[tuple[float, float, float, float, float]] = []
        self.roots = np.array([self._add(trace.root) for trace in traces], np.int32)
        self._evaluator = Evaluator(self._bounds.values, cells)

    def __call__(
        self, seed: int, draw: int, columns: Columns, keys: Array, roots: Array, cells: Array
    ) -> tuple[Array, dict[str, Array]]:
        """Each person's leaf, and the numbers drawn for them. `cells` gains the cells of those numbers."""
        leaves, numbers = np.empty(len(keys), np.int32), np.zeros((len(self.numbers), len(keys)))
        bounds = self._evaluator.table(columns, 1)[0]
        cutoffs = np.empty(bounds.shape, np.int32)
        by_name = streams(seed, np.array([draw]), self._names.values)[0]
        bands = np.array(self._bands, float).reshape(-1, 5)
        _walk(int_table(self._rows, 5), bands, bounds, cutoffs, by_name, keys, roots, cells, leaves, numbers)
        return leaves, dict(zip(self.numbers, numbers))

    def _add(self, node: Node) -> int:
        if isinstance(node, Leaf):
            self.leaves.append(node)
            return -len(self.leaves)
        children = [self._add(child) for child in node.children]
        if node.histogram:
            return self._row(_NUMBER, node, self._add_bands(node), children[0], self.numbers.index(node.name))
        rest = children[-1]
        for bound, child in zip(reversed(node.bounds), reversed(children[:-1])):
            rest = self._row(_CHANCE, node, self._bounds(bound), child, rest)
        return rest

    def _row(self, kind: int, fork: Fork, *rest: int) -> int:
        self._rows.append((kind, self._names(fork.name), *rest))
        return len(self._rows) - 1

    def _add_bands(self, fork: Fork) -> int:
        """The histogram, cut at the cells' edges too: (share below the end, share below, start, slope, cell)."""
        assert fork.histogram
        first, low, high = len(self._bands), fork.histogram.edges[0], fork.histogram.edges[-1]
        cuts = self.cells.edges.get(fork.name, np.empty(0))
        edges = np.union1d(fork.histogram.edges, cuts[(cuts > low) & (cuts < high)])
        shares = fork.histogram.below(edges)
        if low == high:
            edges, shares = np.array([low, low]), np.array([0.0, 1.0])
        for start, end, before, after in zip(edges, edges[1:], shares, shares[1:]):
            if after > before:
                cell = self.cells.stride(fork.name) * float(np.searchsorted(cuts, start, "right"))
                self._bands.append((after, before, start, (end - start) / (after - before), cell))
        return first


@kernel
def _walk(
    nodes: Array,
    bands: Array,
    bounds: Array,
    cutoffs: Array,
    by_name: Array,
    keys: Array,
    roots: Array,
    cells: Array,
    leaves: Array,
    numbers: Array,
) -> None:
    for cell in range(bounds.shape[0]):
        for slot in range(bounds.shape[1]):
            cutoffs[cell, slot] = cutoff(bounds[cell, slot])
    for person in range(len(keys)):
        node, cell = np.int64(roots[person]), np.int64(cells[person])
        while node >= 0:
            stream, at = by_name[nodes[node, 1]], nodes[node, 2]
            if nodes[node, 0] == _CHANCE:
                node = nodes[node, 3 + (coarse(stream, keys[person]) > cutoffs[cell, at])]
                continue
            # The same 31 bits as the block kernel picks the band, so that both put a person in the same cell.
            share = coarse(stream, keys[person]) * 2.0**-31
            while share >= bands[at, 0]:
                at += 1
            exact = min(uniform(stream, keys[person]), bands[at, 0] - 1e-13)
            numbers[nodes[node, 4], person] = bands[at, 2] + max(exact - bands[at, 1], 0.0) * bands[at, 3]
            cell += np.int64(bands[at, 4])
            node = nodes[node, 3]
        leaves[person], cells[person] = -node - 1, cell
