"""Cutting people's numbers into the bands that some expressions tell apart."""

from collections.abc import Iterable, Mapping
from math import inf, isfinite, prod

import numpy as np

from microsim.arrays import Array
from microsim.expressions.symbols import (
    Banding,
    JustAbove,
    Limits,
    Quantity,
    leaves,
)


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
