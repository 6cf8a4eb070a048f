"""Evaluating expressions with NumPy, for a batch of draws and every cell of people's numbers."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf, isfinite, prod
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from microsim.arrays import Array, Columns
from microsim.errors import LocatedError
from microsim.expressions.symbols import (
    BAND,
    OPERATIONS,
    RESULT,
    Banding,
    Expr,
    JustAbove,
    Limits,
    Quantity,
    leaves,
    walk,
)

Item = TypeVar("Item", bound=Hashable)

Known = Mapping[Expr, Array | float]
"""The values of leaves other than parameters, such as readings, by draw."""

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
            banding: Banding = band.data
            found.setdefault(banding.number, set()).update(filter(isfinite, banding.edges))
            self.open_edges.update((banding.number, edge) for edge in banding.edges if isinstance(edge, JustAbove))
            if banding.limits:
                self.limits.add((banding.number, banding.limits))
        self.edges = {name: np.array(sorted(points), float) for name, points in sorted(found.items())}
        self.count = prod(len(points) + 1 for points in self.edges.values())

    def stride(self, name: str) -> int:
        """How far apart two cells are that differ by one band of this number."""
        return prod(len(points) + 1 for other, points in self.edges.items() if other < name)

    def bands(self, name: str) -> Array:
        """Each cell's band of one number."""
        return np.arange(self.count) // self.stride(name) % (len(self.edges[name]) + 1)

    def lower(self, name: str) -> Array:
        """Each cell's lower edge of one number."""
        return np.concatenate([[-inf], self.edges[name]])[self.bands(name)]

    def locate(self, numbers: Mapping[str, Array], size: int) -> Array:
        """Each person's cell."""
        cells = np.zeros(size, np.int32)
        for name, points in self.edges.items():
            cells += self.stride(name) * np.searchsorted(points, numbers[name], "right").astype(np.int32)
        return cells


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


def _within(found: Array | float, low: Array | float, high: Array | float) -> Array | bool:
    return (found > -inf) & (found < inf) & (found >= low - ROUNDING) & (found <= high + ROUNDING)


class Guard(NamedTuple):
    """A value that must stay in a range, and what to call it when it does not."""

    value: Quantity
    low: float
    high: float
    label: str

    def holds(self, found: Array | float) -> Array | bool:
        return _within(found, self.low, self.high)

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
    lows: Array
    highs: Array

    @classmethod
    def of(cls, guards: Iterable[Guard], cells: Cells) -> "Guards":
        distinct = list({(guard.value, guard.low, guard.high): guard for guard in guards}.values())
        return cls(
            guards=distinct,
            evaluator=Evaluator([guard.value for guard in distinct], cells),
            lows=np.array([guard.low for guard in distinct], float),
            highs=np.array([guard.high for guard in distinct], float),
        )

    def check(self, columns: Columns, draws: Array) -> None:
        if not self.guards:
            return
        table = self.evaluator.table(columns, len(draws))
        holds = np.asarray(_within(table, self.lows, self.highs))
        if not holds.all():
            row, cell, index = np.argwhere(~holds)[0]
            raise self.guards[index].error(table[row, cell, index], f" in draw {draws[row]}")


class Slots(Generic[Item]):
    """Numbers distinct values in the order in which they are first met: `names: Slots[str] = Slots()`.

    The `first` values do not decide its type, since they are often of a narrower one, as 1.0 is among quantities.
    """

    _index: dict[Item, int]

    def __init__(self: "Slots[Any]", *first: Hashable) -> None:
        self._index = {value: index for index, value in enumerate(first)}

    def __call__(self, value: Item) -> int:
        return self._index.setdefault(value, len(self._index))

    def __len__(self) -> int:
        return len(self._index)

    @property
    def values(self) -> list[Item]:
        return list(self._index)
