"""People's ids, and the position in the random streams that each id gives."""

import re
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.inputs.cells import Cell
from microsim.inputs.columns import Column, ColumnPart, arrow_pool, matches, part_cells
from microsim.inputs.sheets import Sheet, filled
from microsim.inputs.text import UNREADABLE
from microsim.randomness import person_keys, text_key

_WHOLE = "0|[1-9][0-9]{0,17}"
_AT_ONCE = 2**20


class Ids(NamedTuple):
    """Ids as the table has them. Only a listing needs them one by one. `copies` counts the repeats of each row."""

    cells: Column | None
    copies: Array | None = None

    def written(self, size: int) -> Array:
        if self.cells is None:
            return np.arange(size)
        ids = np.fromiter((_id(cell) for _, cell in self.cells.cells()), object)[self.cells.codes]
        if self.copies is not None:
            for at in np.flatnonzero(self.copies):
                ids[at] = f"{ids[at]}#{self.copies[at] + 1}"
        return ids


def read_ids(sheet: Sheet) -> tuple[Array, Ids, Array]:
    """The order of the rows by position, and in that order the ids and their keys.

    A position is the id itself if that is a whole number, and otherwise its hash. Without ids, rows are numbered.
    """
    if "id" not in sheet.columns:
        numbered = np.arange(len(sheet), dtype=np.int32)
        return numbered, Ids(None), person_keys(numbered)
    column = sheet.columns["id"]
    if column.blanks().any() or any(_has_unreadable(part) for part in column.parts):
        sheet.parse("id", filled)
    positions = np.empty(column.distinct, np.uint64)
    for part, end in zip(column.parts, np.cumsum([len(part) for part in column.parts])):
        positions[end - len(part) : end] = _positions(part)
    positions = positions[column.codes]
    order = np.argsort(positions, kind="stable").astype(np.int32)
    positions = positions[order]
    repeats = np.flatnonzero(positions[1:] == positions[:-1])
    if len(repeats):
        at = repeats[order[repeats + 1].argmin()]
        first, again = order[at], order[at + 1]
        raise sheet.error(again, "id", f'"{_id(column[again])}" is also the id in row {sheet.rows[first]}')
    for start in range(0, len(positions), _AT_ONCE):
        positions[start : start + _AT_ONCE] = person_keys(positions[start : start + _AT_ONCE])
    return order, Ids(column.take(order)), positions


def _id(cell: Cell) -> Cell:
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    return cell.strip() if isinstance(cell, str) else cell


def _is_text(part: ColumnPart) -> bool:
    return not isinstance(part, list) and str(part.type).endswith("string")


def _has_unreadable(part: ColumnPart) -> bool:
    if isinstance(part, list):
        return any(isinstance(cell, str) and UNREADABLE in cell for cell in part)
    return bool(matches(part, UNREADABLE).any())


def _positions(part: ColumnPart) -> Array:
    if not isinstance(part, list):
        import pyarrow as pa
        import pyarrow.compute as pc

        if _is_text(part) or pa.types.is_integer(part.type):
            text = pc.cast(part, pa.string(), memory_pool=arrow_pool())
            if matches(text, f"^({_WHOLE})$").all():
                return pc.cast(text, pa.uint64(), memory_pool=arrow_pool()).to_numpy()
    is_whole = re.compile(_WHOLE).fullmatch
    texts = (str(_id(cell)) for cell in part_cells(part))
    return np.fromiter((int(text) if is_whole(text) else text_key(text) for text in texts), np.uint64, len(part))
