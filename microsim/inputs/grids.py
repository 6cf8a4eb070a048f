"""What every kind of file offers the readers, and the limits on its size."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError
from microsim.inputs.cells import Row, is_blank
from microsim.inputs.columns import Column

MAX_FILE_BYTES = 2**30
MAX_UNPACKED_BYTES = 2**31
MAX_ROWS = 20_000_000
MAX_COLUMNS = 2_000
HEADER_SEARCH_ROWS = 50
BLOCK_ROWS = 250_000


class Block(NamedTuple):
    """Some rows that are not empty: their numbers, as a spreadsheet shows them, and the columns that were asked for."""

    rows: Array
    columns: list[Column]


class Grid(Protocol):
    """An open file or a DataFrame."""

    top: list[Row]
    """Its first rows, among which the headings are. A file that names its columns has only those names here."""
    first_row: int
    delimiter: str
    """Empty unless the file is text."""

    def blocks(self, header: int, places: Sequence[int]) -> Iterator[Block]:
        """The columns at some places, in the rows below `top[header]`."""


@dataclass
class TooWideError(Exception):
    """A row has cells beyond the headings."""

    number: int
    row: Row


def require_within(label: str, verb: str, size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise InputError(f"{label} {verb} {size:,} {unit}, and the limit is {limit:,}")


def blocks_of(rows: Iterable[tuple[int, Row]], width: int, places: Sequence[int]) -> Iterator[Block]:
    """Numbered rows as blocks, of which only one at a time is held as Python objects."""
    kept = (_picked(number, row, width, places) for number, row in rows if not _is_empty(row, width))
    while batch := list(islice(kept, BLOCK_ROWS // 5)):
        numbers, *columns = zip(*batch)
        yield Block(np.array(numbers, np.int32), [Column.of(cells) for cells in columns])


def _is_empty(row: Row, width: int) -> bool:
    """In a table of one column, a pair of quotation marks is a row with an empty cell."""
    return all(map(is_blank, row)) and not (width == 1 and row == [""])


def _picked(number: int, row: Row, width: int, places: Sequence[int]) -> Row:
    if len(row) > width and not all(map(is_blank, row[width:])):
        raise TooWideError(number, row)
    return number, *[row[place] if place < len(row) else None for place in places]
