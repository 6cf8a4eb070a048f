"""A column of cells, held so that each distinct cell is stored and parsed once."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from microsim.arrays import Array
from microsim.inputs.cells import Cell, is_blank

if TYPE_CHECKING:
    import pyarrow as pa

ColumnPart: TypeAlias = "list[Cell] | pa.Array"
"""Distinct cells. Where there are very many, Arrow holds them in a fraction of the memory."""
MANY = 5_000
_UNAMBIGUOUS = r"^-?(\d{1,15}|\d+\.(\d{1,2}|\d{4,})|(0|\d{4,15})\.\d{3})$"


@dataclass(frozen=True, eq=False)
class Column:
    """Row `i` holds cell number `codes[i]` of all the parts together. A cell may recur in another part."""

    parts: Sequence[ColumnPart]
    codes: Array

    @classmethod
    def of(cls, cells: Iterable[Cell]) -> "Column":
        """True, 1 and 1.0 stay apart, though a dict takes them for one."""
        seen: dict[object, int] = {}
        distinct: list[Cell] = []
        codes = []
        for cell in cells:
            identity = cell if type(cell) is str else (type(cell), repr(cell), getattr(cell, "other", None))
            code = seen.setdefault(identity, len(distinct))
            if code == len(distinct):
                distinct.append(cell)
            codes.append(code)
        return cls([_packed(distinct)], _smallest(np.array(codes, np.int32), len(distinct)))

    @classmethod
    def from_arrow(cls, cells: "pa.Array") -> "Column":
        import pyarrow as pa
        import pyarrow.compute as pc

        if pa.types.is_dictionary(cells.type):
            cells = cells.dictionary_decode()
        if pa.types.is_nested(cells.type) or pa.types.is_null(cells.type) or isinstance(cells, pa.ExtensionArray):
            return cls.of(cells.to_pylist())
        encoded = pc.dictionary_encode(cells, null_encoding="encode", memory_pool=arrow_pool())
        distinct = encoded.dictionary
        if pa.types.is_float32(distinct.type):  # 0.1 stays 0.1, and does not become 0.10000000149.
            distinct = distinct.cast(pa.string()).cast(pa.float64())
        part = distinct if len(distinct) > MANY else distinct.to_pylist()
        return cls([part], _smallest(encoded.indices.to_numpy(), len(distinct)))

    @classmethod
    def joined(cls, columns: Sequence["Column"]) -> "Column":
        total = sum(column.distinct for column in columns)
        codes = np.empty(sum(len(column.codes) for column in columns), np.min_scalar_type(total))
        row = offset = 0
        for column in columns:
            codes[row : row + len(column.codes)] = column.codes.astype(np.int64) + offset
            row += len(column.codes)
            offset += column.distinct
        return cls([part for column in columns for part in column.parts], codes)

    @cached_property
    def _starts(self) -> Array:
        return np.cumsum([0, *map(len, self.parts)])

    @property
    def distinct(self) -> int:
        return int(self._starts[-1])

    def __getitem__(self, index: int) -> Cell:
        return self.cell(int(self.codes[index]))

    def cell(self, code: int) -> Cell:
        at = int(np.searchsorted(self._starts, code, "right")) - 1
        part = self.parts[at]
        index = code - int(self._starts[at])
        return part[index] if isinstance(part, list) else part[index].as_py()

    def cells(self, among: Array | None = None) -> Iterator[tuple[int, Cell]]:
        """The code and content of each cell, or of those that the mask `among` marks."""
        for part, start in zip(self.parts, self._starts.tolist()):
            chosen = np.arange(len(part)) if among is None else np.flatnonzero(among[start : start + len(part)])
            cells = part_cells(part) if len(chosen) else []
            yield from ((start + at, cells[at]) for at in chosen.tolist())

    def in_use(self) -> Array:
        """Which cells some row still holds."""
        used = np.zeros(self.distinct, bool)
        used[self.codes] = True
        return used

    def take(self, rows: Array) -> "Column":
        return Column(self.parts, self.codes[rows])

    def where(self, test: Callable[[Cell], bool], among: Array | None = None) -> Array:
        """Which rows hold a cell that passes a test."""
        passes = np.zeros(self.distinct, bool)
        for code, cell in self.cells(self.in_use() if among is None else among):
            passes[code] = test(cell)
        return passes[self.codes]

    def blanks(self) -> Array:
        """Which rows are empty, found without making a Python object of each of very many cells."""
        return np.concatenate([_blanks(part) for part in self.parts])[self.codes]

    def plain_numbers(self) -> Array:
        """The number in each cell that Arrow holds and that has one reading only, and NaN for the other cells."""
        numbers = np.full(self.distinct, np.nan)
        for part, start in zip(self.parts, self._starts):
            if not isinstance(part, list):
                numbers[start : start + len(part)] = _plain_numbers(part)
        return numbers

    def changed(self, change: Callable[[Cell], Cell]) -> "Column":
        cells = [[change(cell) for cell in part_cells(part)] for part in self.parts]
        return Column([_packed(part) for part in cells], self.codes)


def part_cells(part: ColumnPart) -> list[Cell]:
    return part if isinstance(part, list) else part.to_pylist()


def _packed(cells: list[Cell]) -> ColumnPart:
    if len(cells) <= MANY or not all(type(cell) is str or cell is None for cell in cells):
        return cells
    import pyarrow as pa

    return pa.array(cells, pa.string(), memory_pool=arrow_pool())


def _smallest(codes: Array, distinct: int) -> Array:
    return codes.astype(np.min_scalar_type(distinct))


def arrow_pool() -> "pa.MemoryPool":
    """Arrow's usual allocator reserves a gigabyte of addresses, which counts against `ulimit -v`."""
    import pyarrow as pa

    return pa.system_memory_pool()


def matches(part: "pa.Array", pattern: str) -> Array:
    """Which cells are text in which the pattern is found."""
    import pyarrow.compute as pc

    if not str(part.type).endswith("string"):
        return np.zeros(len(part), bool)
    return _flags(pc.match_substring_regex(part, pattern, memory_pool=arrow_pool()))


def _flags(flags: "pa.Array") -> Array:
    """False where a flag is null. Arrow's own conversion would use its usual allocator."""
    import pyarrow as pa
    import pyarrow.compute as pc

    as_bytes = pc.cast(flags, pa.uint8(), memory_pool=arrow_pool())
    return (as_bytes.fill_null(0) if as_bytes.null_count else as_bytes).to_numpy().astype(bool)


def _blanks(part: ColumnPart) -> Array:
    if isinstance(part, list):
        return np.array([is_blank(cell) for cell in part], bool)
    import pyarrow.compute as pc

    return matches(part, r"^\s*$") | _flags(pc.is_null(part, nan_is_null=True, memory_pool=arrow_pool()))


def _plain_numbers(part: "pa.Array") -> Array:
    import pyarrow as pa
    import pyarrow.compute as pc

    is_number = pa.types.is_integer(part.type) or pa.types.is_floating(part.type)
    plain = np.ones(len(part), bool) if is_number else matches(part, _UNAMBIGUOUS)
    numbers = np.full(len(part), np.nan)
    if plain.any():
        chosen = pc.take(part, np.flatnonzero(plain), memory_pool=arrow_pool())
        numbers[plain] = pc.cast(chosen, pa.float64(), safe=False, memory_pool=arrow_pool())
    return np.where(np.isfinite(numbers), numbers, np.nan)
