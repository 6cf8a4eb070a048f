"""The `people` engine for trees: each draw's values and streams, and the call of the kernel."""

from functools import partial

import numpy as np

from microsim.arrays import Array
from microsim.expressions.evaluation import Evaluator
from microsim.randomness import streams
from microsim.stages.batch import Batch
from microsim.stages.pieces import Piece, by_piece
from microsim.trees import kernel
from microsim.trees.forest import Forest
from microsim.trees.layout import TreeLayout


class TreeCounter:
    """Gives each reading per person, by draw, from people who are simulated one by one."""

    def __init__(self, forest: Forest) -> None:
        self.forest = forest
        self.layout = TreeLayout(forest)
        self._evaluator = Evaluator(self.layout.slots, forest.cells)

    def __call__(self, batch: Batch) -> Array:
        setup = self.forest.setup
        by_name = streams(setup.seed, batch.draws, self.layout.stream_names.values)
        totals = by_piece(partial(self._totals, by_name, self._values(batch)), setup.size, batch.threads)
        return np.sum(totals, axis=0) / setup.size

    def _totals(self, by_name: Array, values: Array, piece: Piece) -> Array:
        layout, who = self.layout, piece.of(self.forest.setup.size)
        work = kernel.workspace(
            nodes=len(layout.tables.nodes),
            masks=layout.most_masks,
            slots=layout.slot_count,
            counters=layout.counter_count,
        )
        totals = np.zeros((len(values), len(self.forest.readings)))
        kernel.count(layout.tables, work, by_name, values, who.start, who.stop, totals)
        return totals

    def _values(self, batch: Batch) -> Array:
        """By draw and slot."""
        values = np.empty((len(batch), self.layout.slot_count))
        for slots, found in zip(self.layout.slots.values(), self._evaluator(batch.columns)):
            values[:, slots.start : slots.stop] = found
        return values
