"""The wanted columns of a table, and the parsing of their cells with messages that name the cell."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError
from microsim.inputs.cells import PLAIN_NUMBER, Cell, Row, is_blank
from microsim.inputs.columns import Column
from microsim.inputs.numerals import decimal_marks, parse_number, split_number
from microsim.inputs.reading import FileOptions, some
from microsim.inputs.text import UNREADABLE
from microsim.inputs.units import conversion

T = TypeVar("T")
DECIMAL_MARKS = {"point": ".", "comma": ","}
_CELLS_TO_SEARCH = 100_000
_NOT_NUMBERS = ("id", "name", "source", "meaning")
"""Columns in which 4.1 or 12,13 is no sign of a decimal mark."""
_ENOUGH_CELLS = 3
"""How many cells of columns that are not read must show the mark that goes with the delimiter."""


class Parsed(NamedTuple):
    """A column's values, and which rows have none, since their cell could not be parsed."""

    values: Array
    failed: Array


@dataclass(frozen=True, eq=False)
class Sheet:
    """`rows` has each row's number as a spreadsheet shows it. `units` are those that the headings give."""

    label: str
    rows: Array
    columns: Mapping[str, Column]
    headings: Mapping[str, str]
    units: Mapping[str, str]
    others: list[str]
    """The headings of the columns that were not read."""
    reading: FileOptions
    delimiter: str = ""
    sample: list[Row] = field(default_factory=list)
    """The first rows with all their cells."""
    _marks: dict[str, set[str]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: Array) -> "Sheet":
        return replace(self, rows=self.rows[rows], columns={n: each.take(rows) for n, each in self.columns.items()})

    def error(self, index: int, column: str, problem: str) -> InputError:
        return InputError(f'{self.label}, row {self.rows[index]}, column "{self.headings[column]}": {problem}')

    def note_unread(self, remark: str = "") -> None:
        if self.others:
            self.reading.note(f"{self.label}: did not read the columns {some(self.others, 30)}.{remark}")

    def cell(self, index: int, column: str) -> Cell:
        return self.columns[column][index] if column in self.columns else None

    def text(self, index: int, column: str) -> str:
        cell = self.cell(index, column)
        return "" if is_blank(cell) else str(cell).strip()

    def parse(self, column: str, parser: Callable[[Cell], T], *, blanks: bool = False) -> list[T]:
        """A column's values. An empty cell is refused, unless the parser takes `blanks`."""
        whole = parser if blanks else lambda cell: parser(filled(cell))
        values = np.full(self.columns[column].distinct, None, object)
        return self.parse_all(column, whole, values).tolist()

    def parse_all(
        self, column: str, parser: Callable[[Cell], object], values: Array, done: Array | None = None
    ) -> Array:
        """As `attempt`, but the first cell that fails is refused."""
        values, failed = self.attempt(column, parser, values, done)
        if failed.any():
            first = int(failed.argmax())
            raise self.error(first, column, self.problem(first, column, parser))
        return values

    def attempt(
        self, column: str, parser: Callable[[Cell], object], values: Array, done: Array | None = None
    ) -> Parsed:
        """Parse each distinct cell once into `values`, apart from those that are `done` already."""
        cells = self.columns[column]
        failed = np.zeros(cells.distinct, bool)
        for code, cell in cells.cells(cells.in_use() if done is None else cells.in_use() & ~done):
            try:
                values[code] = parser(cell)
            except InputError:
                failed[code] = True
        return Parsed(values[cells.codes], failed[cells.codes])

    def problem(self, index: int, column: str, parser: Callable[[Cell], object]) -> str:
        """Why a cell failed."""
        try:
            parser(self.cell(index, column))
        except InputError as error:
            return str(error)
        raise AssertionError("the cell was parsed")

    def number(self, column: str, cell: Cell, unit: str = "", written_in: str | None = None) -> float:
        """A cell of a column as a number in `unit`, from the unit of the cell, or else of its row or heading."""
        if written_in is None:
            written_in = self.heading_unit(column, unit)
        try:
            number = parse_number(cell, unit, lambda digits: self._decimal_mark(column, digits), written_in)
        except InputError as error:
            is_ambiguous = " could be " in str(error)
            cure = ", or say which mark the file has with --decimal point or comma" if is_ambiguous else ""
            raise InputError(f"{error}{cure}") from None
        if isinstance(cell, str) and not PLAIN_NUMBER.fullmatch(cell):
            self._note_own_unit(column, cell, number, unit)
        return number

    def _note_own_unit(self, column: str, cell: str, number: float, wanted: str) -> None:
        """One example for each unit in a column that was converted, or that could not be checked."""
        written, unit = split_number(cell, lambda digits: self._decimal_mark(column, digits))
        if unit in ("", "%") or (wanted and float(written) == number):
            return
        start = f'{self.label}, column "{self.headings[column]}": a value in {unit} such as'
        if not any(note.startswith(start) for note in self.reading.notes):
            self.reading.note(f'{start} "{cell}" was read as {number:g} {wanted or "in a unit that is not declared"}.')

    def heading_unit(self, column: str, unit: str) -> str:
        """The unit that a column's heading gives its numbers. A conversion is noted."""
        written = self.units.get(column, "")
        heading = self.headings[column]
        factor = conversion(written, unit)
        if factor is None and not unit and column in self.reading.columns:
            self.reading.note(f'{self.label}: {column} has no declared unit, so "{heading}" was taken as it stands.')
            return ""
        if factor not in (None, 1):
            self.reading.note(f'{self.label}: "{heading}" is in {written}, so it was multiplied by {float(factor):g}.')
        return written

    def plain_numbers(self, column: str, unit: str) -> Array:
        """By distinct cell, the numbers that need no parser, and NaN for the rest."""
        cells = self.columns[column]
        if conversion(self.units.get(column, ""), unit) != 1:
            return np.full(cells.distinct, np.nan)
        return cells.plain_numbers()

    def _decimal_mark(self, column: str, digits: str) -> str | None:
        """What the user said, or else what the column shows, or the other columns, or the first rows."""
        if self.reading.decimal:
            return DECIMAL_MARKS[self.reading.decimal]
        shown = next((marks for marks in self._shown_marks(column) if marks), set())
        if len(shown) != 1:
            return "." if "." in digits and not shown and self.delimiter != ";" else None
        (mark,) = shown
        if mark not in digits:
            name = "point" if mark == "." else "comma"
            self.reading.note(f"{self.label} shows a decimal {name}, so its other mark parts thousands.")
        return mark

    def _shown_marks(self, column: str) -> Iterator[set[str]]:
        yield self._marks_of(column)
        yield set().union(*(self._marks_of(name) for name in self.columns if name not in _NOT_NUMBERS))
        if "" not in self._marks:
            shown = Counter(mark for row in self.sample for cell in row for mark in decimal_marks([cell]))
            usual = "," if self.delimiter == ";" else "."
            self._marks[""] = {usual} if set(shown) == {usual} and shown[usual] >= _ENOUGH_CELLS else set()
        yield self._marks[""]

    def _marks_of(self, column: str) -> set[str]:
        heading = self.headings[column]
        if heading not in self._marks:
            cells = islice(self.columns[column].cells(), _CELLS_TO_SEARCH)
            self._marks[heading] = decimal_marks(cell for _, cell in cells)
        return self._marks[heading]


def filled(cell: Cell) -> Cell:
    """The cell, if there is something in it that can be read."""
    if is_blank(cell):
        raise InputError("the cell is empty, or merged into another")
    if isinstance(cell, str) and UNREADABLE in cell:
        raise InputError("the text is neither Unicode nor cp1252. Name its --encoding, such as cp1251")
    return cell
