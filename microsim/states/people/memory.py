"""Memory that one thread uses again and again, since fresh pages cost more than the events that fill them."""

from math import prod

from numpy.typing import DTypeLike

from microsim.arrays import Array, aligned


class ReusedMemory:
    def __init__(self) -> None:
        self._held: dict[str, Array] = {}

    def __call__(self, name: str, kind: DTypeLike, *shape: int) -> Array:
        """An array that lasts until its name is next asked for, and holds whatever it held."""
        size = prod(shape)
        if name not in self._held or len(self._held[name]) < size:
            self._held[name] = aligned(kind, size + size // 8)
        return self._held[name][:size].reshape(shape)
