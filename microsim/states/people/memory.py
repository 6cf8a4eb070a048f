"""Memory that one thread uses again and again, since fresh pages cost more than the events that fill them."""

from math import prod

import numpy as np
from numpy.typing import DTypeLike

from microsim.arrays import Array

_LINE = 64
"""The bytes in a line of the cache, and in a person's record."""


class ReusedMemory:
    def __init__(self) -> None:
        self._held: dict[str, Array] = {}

    def __call__(self, name: str, kind: DTypeLike, *shape: int) -> Array:
        """An array that lasts until its name is next asked for, and holds whatever it held."""
        size = prod(shape)
        if name not in self._held or len(self._held[name]) < size:
            raw = np.empty((size + size // 8) * np.dtype(kind).itemsize + _LINE, np.uint8)
            self._held[name] = raw[-raw.ctypes.data % _LINE :][: len(raw) - _LINE].view(kind)
        return self._held[name][:size].reshape(shape)
