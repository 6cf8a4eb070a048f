"""Evaluating expressions with NumPy, for a batch of draws and every cell of people's numbers."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf, isfinite, prod
from typing import Any, NamedTuple

import numpy as np

from microsim.arrays import Array, Columns
from microsim.errors import LocatedError
from microsim.expressions.functions import Limits
from microsim.expressions.symbols import BAND, OPERATIONS, RESULT, Expr, JustAbove, Quantity, leaves, walk

ROUNDING = 1e-9
"""How far a computed probability or rate may stray outside its range."""


class Cells:
    """The bands into which some expressions cut people's numbers. A cell is one band of each number."""

    def __init__(self, values: Iterable[Quantity] = (), edges: Mapping[str, Iterable[float]] | None = None) -> None:
        found = {name: set(points) for name, points in (edges or {}).items()}
        self.limits: set[tuple[str, Limits]] = set()
        self.open_edges: set[tuple[str, float]] = set()
        """The edges that stand for "above a limit", by number."""
        for band in leaves(values, "band"):
            name, points, limits = band.data
            found.setdefault(name, set()).update(filter(isfinite, points))
            self.open_edges.update((name, point) for point in points if isinstance(point, JustAbove))
            if limits:
                self.limits.add((name, limits))
        self.edges = {name: np.array(sorted(points), float) for name, points in sorted(found.items())}
        self.count = prod(len(points) + 1 for points in self.edges.values())

    def stride(self, name: str) -> int:
        return prod(len(points) + 1 for other, points in self.edges.items() if other < name)

    def bands(self, name: str) -> Array:
        """Each cell's band of one number."""
        return np.arange(self.count) // self.stride(name) % (len(self.edges[name]) + 1)

    def lower(self, name: str) -> Array:
        return np.concatenate([[-inf], self.edges[name]])[self.bands(name)]

    def locate(self, numbers: Mapping[str, Array], size: int) -> Array:
        cells = np.zeros(size, np.int32)
        for name, points in self.edges.items():
            cells += self.stride(name) * np.searchsorted(points, numbers[name], "right").astype(np.int32)
        return cells


class Evaluator:
    """Some expressions, ready to be evaluated for any batch of draws."""

    def __init__(self, values: Iterable[Quantity], cells: Cells | None = None) -> None:
        self.values = list(values)
        self.cells = cells or Cells()
        self._order = list(walk(self.values))
        self._fixed = self._run([each for each in self._order if each.varies == BAND], {}, {}, {})
        self._order = [each for each in self._order if each.varies != BAND]

    def __call__(self, columns: Columns, known: Mapping[Expr, Any] | None = None) -> list[Any]:
        """Each value as a number, or an array that broadcasts to (draws, cells). `known` gives other leaves by draw."""
        found = self._run(self._order, dict(self._fixed), columns, known or {})
        return [found[value] if type(value) is Expr else value for value in self.values]

    def _run(self, order: list[Expr], found: dict[Any, Any], columns: Columns, known: Mapping[Expr, Any]) -> Any:
        with np.errstate(all="ignore"):
            for each in order:
                args = [found[arg] if type(arg) is Expr else arg for arg in each.args]
                if each.op == "subtract" and each.varies & RESULT:
                    found[each] = _difference(*args)
                elif each.op in OPERATIONS:
                    found[each] = OPERATIONS[each.op](*args)
                else:
                    found[each] = self._special(each, args, columns, known)
        return found

    def table(self, columns: Columns, draws: int, known: Mapping[Expr, Any] | None = None) -> Array:
        """All the values, by draw, cell and value."""
        table = np.empty((draws, self.cells.count, len(self.values)))
        for index, value in enumerate(self(columns, known)):
            table[:, :, index] = value
        return table

    def _special(self, each: Expr, args: list[Any], columns: Columns, known: Mapping[Expr, Any]) -> Any:
        if each.op == "parameter":
            return columns[each.data][:, None]
        if each.op == "call":
            return each.data(*args)
        if each.op == "derived":
            return np.reshape(each.data([np.ravel(arg) if np.ndim(arg) else arg for arg in args]), (-1, 1))
        if each.op != "band":
            return np.reshape(known[each], (-1, 1))
        name, edges, _ = each.data
        picked = np.searchsorted(edges, self.cells.lower(name), "right")
        if Expr not in map(type, each.args):
            return np.array(args)[picked][None, :]
        table = np.empty((max(np.shape(arg)[0] if np.ndim(arg) else 1 for arg in args), self.cells.count))
        for band, arg in enumerate(args):
            np.copyto(table, arg, where=picked == band)
        return table


def _difference(a: Any, b: Any) -> Any:
    """Two results that differ only by the order of their sums are equal. Otherwise a sign would be rounding's."""
    return np.where(np.abs(a - b) < 1e-14 * np.abs(a), 0.0, a - b)


class Guard(NamedTuple):
    """A value that must stay in a range, and what to call it when it does not."""

    value: Quantity
    low: float
    high: float
    label: str

    def holds(self, found: Any) -> Any:
        return (abs(found) < inf) & (found >= self.low - ROUNDING) & (found <= self.high + ROUNDING)

    def error(self, found: float, when: str = "") -> LocatedError:
        if self.low == self.high:
            wanted = f"{self.low:g}"
        elif self.high < inf:
            wanted = f"between {self.low:g} and {self.high:g}"
        else:
            wanted = "a finite number" + (f", {self.low:g} or more" if self.low > -inf else "")
        return LocatedError(f"{self.label} is {found:.6g}{when}, but must be {wanted}")


@dataclass(frozen=True)
class Guards:
    """Guards on values that are constant within a draw."""

    guards: Sequence[Guard]
    evaluator: Evaluator
    ranges: Guard  # all their ranges at once

    @classmethod
    def of(cls, guards: Iterable[Guard], cells: Cells) -> "Guards":
        distinct = list({guard[:3]: guard for guard in guards}.values())
        low, high = np.array([guard[1:3] for guard in distinct], float).reshape(-1, 2).T
        return cls(distinct, Evaluator([guard.value for guard in distinct], cells), Guard(0.0, low, high, ""))

    def check(self, columns: Columns, draws: Array) -> None:
        if not self.guards:
            return
        table = self.evaluator.table(columns, len(draws))
        holds = self.ranges.holds(table)
        if not holds.all():
            row, cell, index = np.argwhere(~holds)[0]
            raise self.guards[index].error(table[row, cell, index], f" in draw {draws[row]}")


class Slots:
    """Numbers distinct values in the order in which they are first met."""

    def __init__(self, *first: Any) -> None:
        self._index: dict[Any, int] = {value: index for index, value in enumerate(first)}

    def __call__(self, value: Any) -> int:
        return self._index.setdefault(value, len(self._index))

    def __len__(self) -> int:
        return len(self._index)

    @property
    def values(self) -> list[Any]:
        return list(self._index)
