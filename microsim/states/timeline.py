"""The times within a stage at which an engine must stop, since something switches or changes quickly there."""

from collections.abc import Iterator, Sequence

import numpy as np

from microsim.arrays import Array, Columns
from microsim.expressions.cells import Cells
from microsim.expressions.curves import Curves
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.symbols import NUMBER, Expr, Quantity, varies
from microsim.expressions.timing import SAME_INSTANT, switches
from microsim.states.path_effects import AGE
from microsim.states.state_space import StateSpace


class Timeline:
    def __init__(self, spaces: Sequence[StateSpace], values: Sequence[Quantity]) -> None:
        """`values` are all that the engine evaluates, its measurements included."""
        self._switches = Evaluator(time for time in switches(values) if not varies(time) & NUMBER)
        integrated = [value for space in spaces if not space.applied for value in space.values]
        self._curves = Curves(part for value in integrated for part in _without_numbers(value))

    @property
    def is_curved(self) -> bool:
        return bool(self._curves.curved)

    def switches(self, columns: Columns, draws: int) -> Array:
        """By draw. Some may be missing, or lie outside the stage."""
        return self._switches.table(columns, draws)[:, 0]

    def stops(self, columns: Columns, span: Array, straight_within: float = 0.0) -> Array:
        """The switches, and the cuts that `Curves` asks for. Those that mean nothing in a draw are at its start."""
        found = self.switches(columns, len(span))
        found = np.hstack([found, self._curves.cuts(columns, span, found, straight_within)])
        return np.nan_to_num(found, nan=-np.inf).clip(span[:, :1], span[:, 1:])


def _without_numbers(value: Quantity) -> Iterator[Quantity]:
    """The largest parts of a value that are the same for everyone in a cell."""
    if isinstance(value, Expr) and value.varies & NUMBER:
        for arg in value.args:
            yield from _without_numbers(arg)
    else:
        yield value


def age_limits(cells: Cells, edges: Array) -> Array:
    """The ages from which the kernels count people as past some of the cells' edges.

    An age is a difference of dates, and so is rounded. Someone within rounding of 5 has reached `age >= 5`, and has
    not reached `age > 5`.
    """
    margins = [SAME_INSTANT if (AGE, edge) in cells.open_edges else -SAME_INSTANT for edge in edges]
    return np.maximum.accumulate(edges + np.array(margins))
