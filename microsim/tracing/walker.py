"""Walking traced trees, to learn each person's leaf and numbers."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from microsim.arrays import Array, Columns
from microsim.expressions.cells import Cells
from microsim.people.attributes import Attributes
from microsim.tracing.band_walker import NO_CELLS, BandWalker
from microsim.tracing.forks import Leaf, Result, Trace
from microsim.tracing.personal_walk import BLOCK, Block, Draw, DrawTables, PersonalWalk, is_personal


class BatchWalker(Protocol):
    def __call__(
        self, row: int, keys: Array, codes: Array, numbers: Array, roots: Array | None = None, cells: Array = NO_CELLS
    ) -> None:
        """Walk one draw's people, filling in their leaves' codes and the numbers that they draw or work out.

        `cells` are those that people start in, and gain what they draw. With them, `roots` may give each a tree.
        """


class Walker:
    """Some traces, and the quickest way to walk them. `roots` holds what stands for each."""

    def __init__(
        self,
        traces: Sequence[Trace[Result]],
        numbers: Sequence[str],
        cells: Cells,
        code: Callable[[Leaf[Result]], int],
        attributes: Attributes | None = None,
    ) -> None:
        """`code` gives the number, 0 or more, that stands for a leaf.

        A number that is worked out is refused outside its range among the `attributes`, or the limits of the `cells`.
        """
        self._walker: BandWalker | _PersonalWalker
        if any(map(is_personal, traces)):
            self._walker = _PersonalWalker(traces, numbers, cells, code, attributes)
        else:
            self._walker = BandWalker(traces, numbers, cells, code)
        self.roots = self._walker.roots

    def for_draws(self, seed: int, draws: Array, columns: Columns, prefix: str = "") -> BatchWalker:
        """A `prefix` sets the chances apart from anything else of the same name."""
        return self._walker.for_draws(seed, draws, columns, prefix)


class _PersonalWalker:
    def __init__(
        self,
        traces: Sequence[Trace[Result]],
        numbers: Sequence[str],
        cells: Cells,
        code: Callable[[Leaf[Result]], int],
        attributes: Attributes | None,
    ) -> None:
        self.roots = np.arange(len(traces), dtype=np.int32)
        self._numbers = list(numbers)
        self._cells = cells
        self._codes: dict[Leaf, int] = {leaf: code(leaf) for trace in traces for leaf in trace.leaves}
        self._walks: list[PersonalWalk] = [PersonalWalk(trace, attributes, cells.limits) for trace in traces]
        self._draws = DrawTables(traces)

    def for_draws(self, seed: int, draws: Array, columns: Columns, prefix: str) -> BatchWalker:
        return partial(self._walk, self._draws(seed, draws, columns, prefix))

    def _walk(
        self,
        draws: Sequence[Draw],
        row: int,
        keys: Array,
        codes: Array,
        numbers: Array,
        roots: Array | None = None,
        cells: Array = NO_CELLS,
    ) -> None:
        for start in range(0, len(keys), BLOCK):
            part = slice(start, start + BLOCK)
            block = Block(draws[row], keys[part], dict(zip(self._numbers, numbers[:, part])))
            trees = np.zeros(len(block.keys), int) if roots is None else roots[part]
            for index, walk in enumerate(self._walks):
                for leaf, who, _ in walk(block, np.flatnonzero(trees == index)):
                    codes[start + who] = self._codes[leaf]
            if len(cells):
                cells[part] = self._cells.locate(block.numbers, len(block.keys))
