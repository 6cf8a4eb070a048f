"""Numbering distinct things, so that tables can point to them."""

from collections.abc import Hashable
from typing import Any, Generic, TypeVar

Item = TypeVar("Item", bound=Hashable)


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
