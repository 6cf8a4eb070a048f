"""Walking a traced tree one person at a time, to learn each person's leaf and numbers."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from microsim.arrays import Array, Columns, int_table
from microsim.compiling import inlined, kernel
from microsim.expressions.evaluation import Cells, Evaluator, Slots
from microsim.randomness import COARSE, coarse, fill_coarse, streams, uniform
from microsim.tracing.forks import Fork, Leaf, Node, Trace

_CHANCE, _NUMBER = 0, 1
_BLOCK, _GUIDE_BITS = 512, 9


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
        self._guides: list[Any] = []
        self.roots = np.array([self._add(trace.root) for trace in traces], np.int32)
        self._evaluator = Evaluator(self._bounds.values, cells)

    def for_draws(self, seed: int, draws: Array, columns: Columns, prefix: str = "") -> Callable[..., None]:
        """A function that walks one of these draws' people, filling in their leaves' codes and the numbers they draw.

        `cells` are those that people start in, and gain what they draw. With them, `roots` may give each a tree.
        A `prefix` sets the chances apart from anything else of the same name.
        """
        cutoffs = (np.ceil(self._evaluator.table(columns, len(draws)).clip(0, 1) * COARSE) - 1).astype(np.int32)
        by_name, nodes = streams(seed, draws, [prefix + name for name in self._names.values]), int_table(self._rows, 5)
        bands, none = np.array(self._bands, float).reshape(-1, 5), self.roots[:0]
        guides = int_table(self._guides, 2**_GUIDE_BITS)

        def walk(row: int, keys: Array, codes: Array, numbers: Array, roots: Any = None, cells: Array = none) -> None:
            codes[:] = self.roots[0] if roots is None else roots
            work = np.empty((2, _BLOCK), np.uint32)
            _walk(nodes, bands, guides, cutoffs[row], by_name[row], keys, cells, codes, numbers, work)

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
        """The histogram, cut at the cells' edges too: share below the end, share below, start, slope, cell.

        Gives its guide, which knows from a number's top bits the first band that it can lie in.
        """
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
                self._bands.append([after, before, start, (end - start) / (after - before), cell])
        ends = [band[0] for band in self._bands[first:]]
        self._guides.append(first + np.searchsorted(ends, np.arange(2**_GUIDE_BITS) / 2**_GUIDE_BITS, "right"))
        return len(self._guides) - 1


@kernel
def _walk(
    nodes: Array,
    bands: Array,
    guides: Array,
    cutoffs: Array,
    by_name: Array,
    keys: Array,
    given_cells: Array,
    codes: Array,
    numbers: Array,
    work: Array,
) -> None:
    """A block of people takes one step each in turn. One person's steps would each have to wait for the last."""
    walking, cells = work[0], work[1]
    for start in range(0, len(keys), _BLOCK):
        block, places, size = keys[start : start + _BLOCK], codes[start:], np.uint64(0)
        if not len(given_cells) and places[0] >= 0 and nodes[places[0], 0] == _CHANCE:
            _step_together(nodes[places[0]], cutoffs[0], by_name, block, places)
        for person in range(len(block)):
            walking[size], cells[person] = person, given_cells[start + person] if len(given_cells) else 0
            size += np.uint64(places[person] >= 0)
        while size:
            left = np.uint64(0)
            for turn in range(size):
                person = walking[turn]
                row = nodes[np.uint32(places[person])]
                stream, at = by_name[np.uint32(row[1])], np.uint32(row[2])
                if row[0] == _CHANCE:
                    node = row[3 + (coarse(stream, block[person]) > cutoffs[cells[person], at])]
                else:
                    node, cell = (
                        row[3],
                        _draw_number(bands, guides[at], stream, block[person], numbers[row[4], start:], person),
                    )
                    cells[person] += cell
                places[person], walking[left] = node, person
                left += np.uint64(node >= 0)
            size = left
        for person in range(len(block)):
            places[person] = -1 - places[person]
        for person in range(len(block) if len(given_cells) else 0):
            given_cells[start + person] = cells[person]


@inlined
def _step_together(root: Array, cutoffs: Array, by_name: Array, keys: Array, places: Array) -> None:
    """Everyone takes the first chance alike, so that step is a vector operation."""
    yes, no, limit = root[3], root[4], cutoffs[root[2]]
    fill_coarse(places, by_name[root[1]], keys)
    for person in range(len(keys)):
        places[person] = no if places[person] > limit else yes


@inlined
def _draw_number(bands: Array, guide: Array, stream: Any, key: Any, numbers: Array, person: Any) -> Any:
    """Gives the cell. The same 31 bits pick the band as in the block kernel, so that both agree on it."""
    share = coarse(stream, key) / COARSE
    at = np.uint64(guide[np.uint32(coarse(stream, key)) >> 31 - _GUIDE_BITS])
    while share >= bands[at, 0]:
        at += np.uint64(1)
    exact = min(uniform(stream, key), bands[at, 0] - 1e-13)
    numbers[person] = bands[at, 2] + max(exact - bands[at, 1], 0.0) * bands[at, 3]
    return np.uint32(bands[at, 4])
