"""A person as a row: their categories packed into two words, and a column for each number."""

from collections.abc import Iterable, Sequence
from copy import copy
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.errors import ModelError
from microsim.people.attributes import State
from microsim.states.traced_model import TracedModel

WORD = 64


class Field(NamedTuple):
    """The bits that hold the rank of an attribute's category."""

    shift: int
    width: int

    @property
    def mask(self) -> int:
        return (1 << self.width) - 1 << self.shift


def words(bits: int) -> tuple[int, int]:
    return bits & 2**WORD - 1, bits >> WORD


def waited_column(event: str) -> str:
    """The share of a wait that had passed when the people started."""
    return f"(waited for {event})"


class _GrowingColumns(dict[str, int]):
    def __missing__(self, name: str) -> int:
        return self.setdefault(name, len(self))


class RowFormat:
    """A clock's column holds the time at which it was 0, so nothing has to be done as it runs."""

    def __init__(self, traced: TracedModel, hidden: Sequence[str] = ()) -> None:
        """The `hidden` columns hold what the ODE knew of the starting people, such as part of a propensity."""
        self.attributes = attributes = traced.attributes
        self.clocks = traced.clocks
        self.hidden = list(hidden)
        self.numbers = [*attributes.numbers, *hidden]
        self.column = {name: at for at, name in enumerate(self.numbers)}
        self.fields: dict[int, Field] = {}
        shift = 0
        for name, levels in attributes.levels.items():
            width = (len(levels) - 1).bit_length()
            shift = WORD if shift < WORD < shift + width else shift
            self.fields[attributes.index[name]] = Field(shift, width)
            shift += width
        if shift > 2 * WORD:
            raise ModelError(f"a person has room for {2 * WORD} flags, and these categories need as much as {shift}")

    def widening(self) -> "RowFormat":
        """A copy for one phase, with a further column for whatever is read of a group or of a second person."""
        rows = copy(self)
        rows.column = _GrowingColumns(self.column)
        return rows

    def bits(self, categories: Iterable[tuple[int, object]]) -> int:
        """Some attributes' categories in their fields."""
        levels, names = self.attributes.levels, self.attributes.names
        return sum(levels[names[index]].index(level) << self.fields[index].shift for index, level in categories)

    def mask(self, attributes: Iterable[int]) -> int:
        return reduce(or_, (self.fields[index].mask for index in attributes), 0)

    def folded_mask(self, attributes: Iterable[int]) -> int:
        """Both words in one, which is enough to tell that none of some attributes has changed."""
        return or_(*words(self.mask(attributes)))

    def number_mask(self, names: Iterable[str]) -> int:
        return reduce(or_, (1 << self.column[name] % WORD for name in names), 0)

    def categories_of(self, state: State) -> list[tuple[int, object]]:
        return [(index, state[index]) for index in self.fields]

    def packed(self, states: Sequence[State]) -> Array:
        """By state and word."""
        return np.array([words(self.bits(self.categories_of(state))) for state in states], np.uint64).reshape(-1, 2)

    def ranks(self, packed: Array, name: str) -> Array:
        """One attribute of some packed rows."""
        shift, width = self.fields[self.attributes.index[name]]
        return (packed[:, shift // WORD % 2] >> np.uint64(shift % WORD)).astype(np.int64) & (1 << width) - 1
