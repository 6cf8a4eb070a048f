"""Evaluating expressions with NumPy, for a batch of draws and every cell of people's numbers."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from microsim.arrays import Array, Columns
from microsim.expressions.cells import Cells
from microsim.expressions.symbols import (
    BAND,
    OPERATIONS,
    RESULT,
    Banding,
    Expr,
    Quantity,
    walk,
)

Known = Mapping[Expr, Array | float]
"""The values of leaves other than parameters, such as readings, by draw."""


class Evaluator:
    """Some expressions, ready to be evaluated for any batch of draws."""

    def __init__(self, values: Iterable[Quantity], cells: Cells | None = None) -> None:
        self.values = list(values)
        self.cells = cells or Cells()
        order = list(walk(self.values))
        self._by_cell_alone = self._run([each for each in order if each.varies == BAND], {}, {}, {})
        self._order = [each for each in order if each.varies != BAND]

    def __call__(self, columns: Columns, known: Known | None = None) -> list[Any]:
        """Each value as a number, or an array that broadcasts to (draws, cells). `known` gives other leaves by draw."""
        found = self._run(self._order, dict(self._by_cell_alone), columns, known or {})
        return [found[value] if type(value) is Expr else value for value in self.values]

    def _run(self, order: list[Expr], found: dict[Expr, Array], columns: Columns, known: Known) -> dict[Expr, Array]:
        with np.errstate(all="ignore"):
            for each in order:
                args: list[Any] = [found[arg] if type(arg) is Expr else arg for arg in each.args]
                if each.op == "subtract" and each.varies & RESULT:
                    found[each] = _difference(*args)
                elif each.op in OPERATIONS:
                    found[each] = OPERATIONS[each.op](*args)
                else:
                    found[each] = self._special(each, args, columns, known)
        return found

    def table(self, columns: Columns, draws: int, known: Known | None = None) -> Array:
        """All the values, by draw, cell and value."""
        table = np.empty((draws, self.cells.count, len(self.values)))
        for index, value in enumerate(self(columns, known)):
            table[:, :, index] = value
        return table

    def _special(self, each: Expr, args: list[Array], columns: Columns, known: Known) -> Array:
        if each.op == "parameter":
            return columns[each.data][:, None]
        if each.op == "call":
            return each.data(*args)
        if each.op == "derived":
            return np.reshape(each.data([np.ravel(arg) if np.ndim(arg) else arg for arg in args]), (-1, 1))
        if each.op == "band":
            return self._picked(each, args)
        return np.reshape(known[each], (-1, 1))

    def _picked(self, each: Expr, args: list[Array]) -> Array:
        """For each cell, the argument of its band."""
        banding: Banding = each.data
        picked = np.searchsorted(banding.edges, self.cells.lower(banding.number), "right")
        if Expr not in map(type, each.args):
            return np.array(args)[picked][None, :]
        table = np.empty((max(np.shape(arg)[0] if np.ndim(arg) else 1 for arg in args), self.cells.count))
        for band, arg in enumerate(args):
            np.copyto(table, arg, where=picked == band)
        return table


def _difference(a: Array, b: Array) -> Array:
    """Two results that differ only by the order of their sums are equal. Otherwise a sign would be rounding's."""
    return np.where(np.abs(a - b) < 1e-14 * np.abs(a), 0.0, a - b)
