"""Walking a traced tree one person at a time, to learn each person's leaf and numbers."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from microsim.arrays import Array, Columns, int_table
from microsim.compiling import kernel
from microsim.expressions.evaluation import Cells, Evaluator, Slots
from microsim.randomness import COARSE, coarse, streams, uniform
from microsim.tracing.forks import Fork, Leaf, Node, Trace

_CHANCE, _NUMBER = 0, 1


class Walker:
    """Some traces as one table of two-way nodes. A negative node is a leaf."""

    def __init__(
        self, traces: Sequence[Trace], numbers: Sequence[str], cells: Cells, code: Callable[[Leaf], int]
    ) -> None:
        """`code` gives the number, 0 or more, that stands for a leaf."""
        self._numbers, self._cells, self._code = list(numbers), cells, code
        self._names, self._bounds = Slots(), Slots()
        self._rows: list[tuple[int, ...]] = []
        self._bands: list[list[float]] = []
        self.roots = np.array([self._add(trace.root) for trace in traces], np.int32)
        self._evaluator = Evaluator(self._bounds.values, cells)

    def for_draws(self, seed: int, draws: Array, columns: Columns) -> Callable[..., None]:
        """A function that walks one of these draws' people, filling in their leaves' codes and the numbers they draw.

        Without `roots` everyone walks the first tree. `cells` are those that people start in, and gain what they draw.
        """
        cutoffs = (np.ceil(self._evaluator.table(columns, len(draws)).clip(0, 1) * COARSE) - 1).astype(np.int32)
        by_name, nodes = streams(seed, draws, self._names.values), int_table(self._rows, 5)
        bands, none = np.array(self._bands, float).reshape(-1, 6), self.roots[:0]

        def walk(row: int, keys: Array, codes: Array, numbers: Array, roots: Any = None, cells: Array = none) -> None:
            codes[:] = self.roots[0] if roots is None else roots
            _walk(nodes, bands, cutoffs[row], by_name[row], keys, cells, codes, numbers)

        return walk

    def _add(self, node: Node) -> int:
        if isinstance(node, Leaf):
            return -1 - self._code(node)
        children = [self._add(child) for child in node.children]
        if node.histogram:
            return self._row(_NUMBER, node, self._add_bands(node), children[0], self._numbers.index(node.name))
        rest = children[-1]
        for bound, child in zip(reversed(node.bounds), reversed(children[:-1])):
            rest = self._row(_CHANCE, node, self._bounds(bound), child, rest)
        return rest

    def _row(self, kind: int, fork: Fork, *rest: int) -> int:
        self._rows.append((kind, self._names(fork.name), *rest))
        return len(self._rows) - 1

    def _add_bands(self, fork: Fork) -> int:
        """The histogram, cut at the cells' edges too: share below the end, share below, start, slope, cell, count."""
        assert fork.histogram
        first, low, high = len(self._bands), fork.histogram.edges[0], fork.histogram.edges[-1]
        cuts = self._cells.edges.get(fork.name, np.empty(0))
        edges = np.union1d(fork.histogram.edges, cuts[(cuts > low) & (cuts < high)])
        shares = fork.histogram.below(edges)
        if low == high:
            edges, shares = np.array([low, low]), np.array([0.0, 1.0])
        for start, end, before, after in zip(edges, edges[1:], shares, shares[1:]):
            if after > before:
                cell = self._cells.stride(fork.name) * float(np.searchsorted(cuts, start, "right"))
                self._bands.append([after, before, start, (end - start) / (after - before), cell, 0])
        self._bands[first][5] = len(self._bands) - first
        return first


@kernel
def _walk(
    nodes: Array, bands: Array, cutoffs: Array, by_name: Array, keys: Array, cells: Array, codes: Array, numbers: Array
) -> None:
    for person in range(len(keys)):
        node, cell, key = np.int64(codes[person]), np.uint64(cells[person] if len(cells) else 0), keys[person]
        while node >= 0:
            row = nodes[node]
            stream, at = by_name[np.uint32(row[1])], np.uint64(np.uint32(row[2]))
            if row[0] == _CHANCE:
                node = np.int64(row[3 + (coarse(stream, key) > cutoffs[cell, at])])
                continue
            # The same 31 bits as the block kernel picks the band, so that both put a person in the same cell.
            share, left = coarse(stream, key) / COARSE, np.uint64(bands[at, 5])
            while left > 1:
                half = left >> np.uint64(1)
                at += half * np.uint64(share >= bands[at + half, 1])
                left -= half
            exact = min(uniform(stream, key), bands[at, 0] - 1e-13)
            numbers[row[4], person] = bands[at, 2] + max(exact - bands[at, 1], 0.0) * bands[at, 3]
            cell += np.uint64(bands[at, 4])
            node = np.int64(row[3])
        codes[person] = -1 - node
        if len(cells):
            cells[person] = cell
