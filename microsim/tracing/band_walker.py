"""Walking a trace that reads only the bands of people's numbers, one person at a time, in a kernel.

A **place** is where a person stands: a row of the table of nodes or, if it is negative, a leaf.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array, Columns, int_table, record_table
from microsim.compiling import inlined, kernel
from microsim.expressions.cells import Cells
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.slots import Slots
from microsim.expressions.symbols import Quantity
from microsim.randomness import COARSE, coarse, cutoffs_of, fill_coarse, streams, uniform
from microsim.tracing.forks import Histogram, Leaf, Result, Trace, TreeNode

_BLOCK = 512
_GUIDE_BITS = 9
NO_CELLS = np.empty(0, np.int32)


class _WalkerNode(NamedTuple):
    """A chance with two branches, or the drawing of a number, after which everyone goes on to `yes`."""

    stream: int
    yes: int
    no: int = 0
    slot: int = 0
    """Of a chance: the column of its cutoffs."""
    draws_number: bool = False
    number: int = 0
    guide: int = 0


class _HistogramPiece(NamedTuple):
    """A stretch of a histogram that lies within one of its own bands and within one cell."""

    share_below_end: float
    share_below_start: float
    start: float
    slope: float
    """How far the number rises with the share of people below it."""
    cell_offset: int


def _leaf_place(code: int) -> int:
    return -1 - code


@inlined
def _leaf_code(place: int) -> int:
    return -1 - place


@inlined
def _is_node(place: int) -> bool:
    return place >= 0


@dataclass(frozen=True)
class BatchBandWalker:
    """A walker's tables, with the cutoffs and streams of some draws."""

    root: int
    nodes: Array
    pieces: Array
    guides: Array
    cutoffs: Array
    streams: Array

    def __call__(
        self, row: int, keys: Array, codes: Array, numbers: Array, roots: Array | None = None, cells: Array = NO_CELLS
    ) -> None:
        codes[:] = self.root if roots is None else roots
        work = np.empty((2, _BLOCK), np.uint32)
        _walk(
            self.nodes,
            self.pieces,
            self.guides,
            self.cutoffs[row],
            self.streams[row],
            keys,
            cells,
            codes,
            numbers,
            work,
        )


class BandWalker:
    """Some traces as one table of two-way nodes."""

    def __init__(
        self, traces: Sequence[Trace[Result]], numbers: Sequence[str], cells: Cells, code: Callable[[Leaf[Result]], int]
    ) -> None:
        self._numbers = list(numbers)
        self._cells = cells
        self._stream_names: Slots[str] = Slots()
        self._bounds: Slots[Quantity] = Slots()
        self._nodes: list[_WalkerNode] = []
        self._pieces: list[_HistogramPiece] = []
        self._guides: list[list[int]] = []
        self.roots = np.array([self._add(trace.root, code) for trace in traces], np.int32)
        self._evaluator = Evaluator(self._bounds.values, cells)

    def for_draws(self, seed: int, draws: Array, columns: Columns, prefix: str = "") -> BatchBandWalker:
        return BatchBandWalker(
            root=self.roots[0],
            nodes=record_table(_WalkerNode, self._nodes),
            pieces=record_table(_HistogramPiece, self._pieces),
            guides=int_table(self._guides, 2**_GUIDE_BITS),
            cutoffs=cutoffs_of(self._evaluator.table(columns, len(draws)).clip(0, 1)),
            streams=streams(seed, draws, [prefix + name for name in self._stream_names.values]),
        )

    def _add(self, node: TreeNode[Result], code: Callable[[Leaf[Result]], int]) -> int:
        """Gives the node's place. Each branch of a fork but the last is a chance against all those after it."""
        if isinstance(node, Leaf):
            return _leaf_place(code(node))
        *children, rest = [self._add(child, code) for child in node.children]
        stream = self._stream_names(node.name)
        if node.histogram:
            guide = self._add_histogram(node.name, node.histogram)
            number = self._numbers.index(node.name)
            return self._add_node(_WalkerNode(stream=stream, yes=rest, draws_number=True, number=number, guide=guide))
        for bound, child in zip(reversed(node.bounds), reversed(children)):
            rest = self._add_node(_WalkerNode(stream=stream, yes=child, no=rest, slot=self._bounds(bound)))
        return rest

    def _add_node(self, node: _WalkerNode) -> int:
        self._nodes.append(node)
        return len(self._nodes) - 1

    def _add_histogram(self, name: str, histogram: Histogram) -> int:
        """Gives the row of its guide, which knows from a number's top bits the first piece that it can lie in."""
        pieces = self._pieces_of(name, histogram)
        ends = [piece.share_below_end for piece in pieces]
        guide = np.searchsorted(ends, np.arange(2**_GUIDE_BITS) / 2**_GUIDE_BITS, "right")
        self._guides.append((len(self._pieces) + guide).tolist())
        self._pieces += pieces
        return len(self._guides) - 1

    def _pieces_of(self, name: str, histogram: Histogram) -> list[_HistogramPiece]:
        low, high = histogram.edges[0], histogram.edges[-1]
        cuts = self._cells.edges.get(name, np.empty(0))
        if histogram.is_exact:
            edges = np.array([low, low])
            shares = np.array([0.0, 1.0])
        else:
            edges = np.union1d(histogram.edges, cuts[(cuts > low) & (cuts < high)])
            shares = histogram.below(edges)
        return [
            _HistogramPiece(
                share_below_end=after,
                share_below_start=before,
                start=start,
                slope=(end - start) / (after - before),
                cell_offset=self._cells.stride(name) * int(np.searchsorted(cuts, start, "right")),
            )
            for start, end, before, after in zip(edges, edges[1:], shares, shares[1:])
            if after > before
        ]


@kernel
def _walk(
    nodes: Array,
    pieces: Array,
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
    walking = work[0]
    cells = work[1]
    has_cells = len(given_cells) > 0
    for start in range(0, len(keys), _BLOCK):
        block = keys[start : start + _BLOCK]
        places = codes[start:]
        if not has_cells and _is_node(places[0]) and not nodes[places[0]].draws_number:
            _step_together(nodes[places[0]], cutoffs[0], by_name, block, places)
        size = np.uint64(0)
        for person in range(len(block)):
            cells[person] = given_cells[start + person] if has_cells else 0
            size = _keep_if_walking(walking, size, person, places[person])
        while size:
            left = np.uint64(0)
            for turn in range(size):
                person = walking[turn]
                node: _WalkerNode = nodes[np.uint32(places[person])]
                stream = by_name[np.uint32(node.stream)]
                if node.draws_number:
                    place = node.yes
                    number, cell_offset = _draw_number(pieces, guides[np.uint32(node.guide)], stream, block[person])
                    numbers[np.uint32(node.number), np.uint64(start + person)] = number
                    cells[person] += cell_offset
                else:
                    place = _branch(node, coarse(stream, block[person]), cutoffs[cells[person], np.uint32(node.slot)])
                places[person] = place
                left = _keep_if_walking(walking, left, person, place)
            size = left
        for person in range(len(block)):
            places[person] = _leaf_code(places[person])
        if has_cells:
            for person in range(len(block)):
                given_cells[start + person] = cells[person]


@inlined
def _keep_if_walking(walking: Array, size: np.uint64, person: int, place: int) -> np.uint64:
    """Gives the list's new size. It is written to either way, since an `if` on a person would be mispredicted."""
    walking[size] = person
    return size + np.uint64(_is_node(place))


@inlined
def _branch(node: _WalkerNode, number: np.int32, limit: np.int32) -> int:
    yes, no = node.yes, node.no
    return no if number > limit else yes


@inlined
def _step_together(root: _WalkerNode, cutoffs: Array, by_name: Array, keys: Array, places: Array) -> None:
    """Everyone takes the first chance alike, so that step is a vector operation."""
    yes, no = root.yes, root.no
    limit = cutoffs[root.slot]
    fill_coarse(places, by_name[root.stream], keys)
    for person in range(len(keys)):
        places[person] = no if places[person] > limit else yes


@inlined
def _draw_number(pieces: Array, guide: Array, stream: np.uint64, key: np.uint64) -> tuple[float, np.uint32]:
    """A number, and what it adds to the cell. The same 31 bits pick its band as in the tree kernel, so both agree."""
    share = coarse(stream, key) / COARSE
    at = np.uint64(guide[np.uint32(coarse(stream, key)) >> 31 - _GUIDE_BITS])
    while share >= pieces[at].share_below_end:
        at += np.uint64(1)
    piece: _HistogramPiece = pieces[at]
    exact = min(uniform(stream, key), piece.share_below_end - 1e-13)
    return piece.start + max(exact - piece.share_below_start, 0.0) * piece.slope, np.uint32(piece.cell_offset)
