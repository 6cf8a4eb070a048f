"""A table as its user laid it out: finding its headings, and telling its rows from titles and repeated headings."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError
from microsim.inputs import grids
from microsim.inputs.cells import Row, is_blank, is_unknown
from microsim.inputs.columns import MANY, Column
from microsim.inputs.files import Source, label_of, open_grid
from microsim.inputs.grids import Grid, TooWideError
from microsim.inputs.headings import Matcher, place_of
from microsim.inputs.reading import FileOptions, count_of, row_numbers
from microsim.inputs.selection import picked, recoded
from microsim.inputs.sheets import Sheet

_PICKED_BY = "where "
"""Starts the name of a column that is read only to pick rows by."""


def read_sheet(
    source: Source, required: Sequence[str], optional: Sequence[str], reading: FileOptions, label: str
) -> Sheet:
    """Read a file or a DataFrame. `label` names a DataFrame in messages."""
    with open_page(source, Matcher(required, optional, reading), reading, label) as page:
        return page.read(page.places(required))


@contextmanager
def open_page(source: Source, matcher: Matcher, reading: FileOptions, label: str, role: str = "") -> Iterator["Page"]:
    """`role` is what `--where ROLE:HEADING=VALUE` calls this file."""
    label = label_of(source, label)
    try:
        with open_grid(source, label, matcher.score, reading) as grid:
            if all(is_blank(cell) for row in grid.top for cell in row):
                raise InputError(f"{label} is empty")
            grids.require_within(label, "has", max(map(len, grid.top)), grids.MAX_COLUMNS, "columns")
            at = _heading_row(grid.top, matcher)
            yield Page(grid=grid, label=label, role=role, matcher=matcher, reading=reading, at=at)
    except MemoryError:
        raise InputError(out_of_memory(label)) from None


def out_of_memory(label: str) -> str:
    return f"there is not enough memory to read {label}. Allow more, or give fewer rows, such as counts of like people"


def _heading_row(top: Sequence[Row], matcher: Matcher) -> int:
    """The first of the rows that hold most of the wanted headings, leaving aside titles, which are narrow."""
    scores = [matcher.score(row) for row in top]
    widths = [sum(not is_blank(cell) for cell in row) for row in top]
    best = [index for index, score in enumerate(scores) if score == max(scores)]
    widest = max(widths[index] for index in best)
    return next(index for index in best if 2 * widths[index] > widest or (scores[index] and widths[index] > 1))


@dataclass(frozen=True)
class Page:
    """An open table whose headings have been found."""

    grid: Grid
    label: str
    role: str
    matcher: Matcher
    reading: FileOptions
    at: int
    """Which of the grid's top rows holds the headings."""
    stacked: Row | None = None
    """The headings, if the row above them is part of them."""

    @property
    def header(self) -> Row:
        return self.stacked or self.grid.top[self.at]

    @property
    def where(self) -> str:
        return f"{self.label}, row {self.at + self.grid.first_row}" if self.grid.first_row else self.label

    def places(self, required: Sequence[str]) -> dict[str, int]:
        places = self.matcher.places(self.header, self.where)
        self.matcher.require(required, places, self.header, self.where)
        return places

    def read(self, places: Mapping[str, int], where: Mapping[str, Sequence[object]] | None = None) -> Sheet:
        """The columns at some places, in the rows that the user's `where` and this one pick."""
        self._refuse_other_headings(places)
        choices = self._choices(places, where or {})
        sheet = self._cells({**places, **{f"{_PICKED_BY}{at}": at for at in choices}})
        self.reading.found.update(places)
        if empty := int(sheet.rows[-1] - sheet.rows[0]) + 1 - len(sheet):
            self.reading.note(f"{self.label}: left out {count_of(empty, 'empty row')}.")
        sheet = self._without_remarks(sheet)
        sheet = picked(sheet, {f"{_PICKED_BY}{at}": values for at, values in choices.items()})
        return recoded(replace(sheet, columns={name: sheet.columns[name] for name in places}))

    def _choices(self, places: Mapping[str, int], own: Mapping[str, Sequence[object]]) -> dict[int, Sequence[object]]:
        """The values to keep, by the place of their column."""
        choices = {}
        for name, values in [*own.items(), *self.reading.where.items()]:
            heading = name.removeprefix(f"{self.role}:")
            at = place_of(heading, self.header)
            if at is not None or heading in places:
                choices[places[heading] if at is None else at] = values
                self.reading.picked.add(name)
        return choices

    def _cells(self, places: Mapping[str, int]) -> Sheet:
        header = self.header
        blocks = []
        size = 0
        try:
            for block in self.grid.blocks(self.at, list(places.values())):
                blocks.append(block)
                size += len(block.rows)
                if size > grids.MAX_ROWS:
                    raise InputError(f"{self.label} has more than {grids.MAX_ROWS:,} rows, which is the limit")
        except TooWideError as wide:
            if self.matcher.is_heading_row(wide.row):
                raise self._two_heading_rows(wide.number) from None
            raise InputError(
                f"{self.label}, row {wide.number}: {len(wide.row)} cells under {len(header)} headings, the last "
                f"{wide.row[-1]!r}. Is there a comma in a number, or a heading missing?"
            ) from None
        if not size:
            raise InputError(f"{self.label} has headings but no rows")
        matches = {name: self.matcher.match(header[at]) for name, at in places.items()}
        return Sheet(
            label=self.label,
            rows=np.concatenate([block.rows for block in blocks]),
            columns={name: Column.joined([b.columns[index] for b in blocks]) for index, name in enumerate(places)},
            headings={name: str(header[at]).strip() for name, at in places.items()},
            units={name: found.unit for name, found in matches.items() if found},
            others=self._unread(set(places.values())),
            reading=self.reading,
            delimiter=self.grid.delimiter,
            sample=self.grid.top[self.at + 1 :],
        )

    def _unread(self, read: set[int]) -> list[str]:
        below = self.grid.top[self.at + 1 :]
        return [
            f"number {at + 1} (no heading)" if is_blank(heading) else str(heading).strip()
            for at, heading in enumerate(self.header)
            if at not in read and not all(map(is_blank, [heading, *(row[at] for row in below if at < len(row))]))
        ]

    def _refuse_other_headings(self, places: Mapping[str, int]) -> None:
        """A table in blocks with different headings would lose a block, or read it under the wrong ones."""
        top = self.grid.top
        first = self.grid.first_row
        for index, row in enumerate(top):
            is_same = all(at < len(row) and self._same_heading(row[at], at) for at in places.values())
            if abs(index - self.at) > 1 and self.matcher.is_heading_row(row) and (index < self.at or not is_same):
                raise self._two_heading_rows(index + first)
        headings_start = self.at - 1 if self.stacked else self.at
        above = [index + first for index, row in enumerate(top[:headings_start]) if not all(map(is_blank, row))]
        if above:
            self.reading.note(f"{self.label}: did not read {row_numbers(above)}, above the headings.")

    def _same_heading(self, cell: object, at: int) -> bool:
        found = self.matcher.match(self.header[at])
        return str(cell).strip() == str(self.header[at]).strip() or bool(found and self.matcher.match(cell) == found)

    def _two_heading_rows(self, other: int) -> InputError:
        first, second = sorted([self.at + self.grid.first_row, other])
        return InputError(
            f"{self.label}: rows {first} and {second} are both headings, and they differ. "
            "Put all the rows under one row of headings"
        )

    def _without_remarks(self, sheet: Sheet) -> Sheet:
        """Without headings that are repeated, the titles just above them, and the notes below the table."""
        repeated = self._repeated_headings(sheet)
        filled = np.zeros(len(sheet), np.uint16)
        for column in sheet.columns.values():
            filled += ~column.blanks()
        is_lone = (filled <= 1) & (len(sheet.columns) > 1)
        remarks = [index - 1 for index in repeated if index and is_lone[index - 1]]
        remarks += _footer(sheet, is_lone)
        if repeated:
            self.reading.note(f"{self.label}: the headings are repeated in {row_numbers(sheet.rows[repeated])}.")
        if remarks:
            self.reading.note(f"{self.label}: took {row_numbers(sheet.rows[remarks])} for titles or notes, not data.")
        if not repeated and not remarks:
            return sheet
        kept = np.ones(len(sheet), bool)
        kept[[*repeated, *remarks]] = False
        if not kept.any():
            raise InputError(f"{self.label} has headings but no rows")
        return sheet.take(kept)

    def _repeated_headings(self, sheet: Sheet) -> list[int]:
        """Rows that hold a heading in some column with few distinct cells are looked at whole."""
        suspect = np.zeros(len(sheet), bool)
        for column in sorted(sheet.columns.values(), key=lambda each: each.distinct)[:3]:
            if column.distinct <= 10 * MANY:
                suspect |= column.where(lambda cell: _is_word(cell) and self.matcher.match(cell) is not None)
        repeated = []
        for index in np.flatnonzero(suspect)[: 10 * MANY].tolist():
            cells = {name: column[index] for name, column in sheet.columns.items()}
            places = {name: [str(each).strip() for each in self.header].index(sheet.headings[name]) for name in cells}
            if all(self._same_heading(cell, places[name]) for name, cell in cells.items()):
                repeated.append(index)
            elif self.matcher.is_heading_row(list(cells.values())):
                raise self._two_heading_rows(int(sheet.rows[index]))
        return repeated


def _is_word(cell: object) -> bool:
    return isinstance(cell, str) and cell.lstrip()[:1].isalpha()


def _footer(sheet: Sheet, is_lone: Array) -> list[int]:
    """The last rows, if each has one cell at most, and they follow an empty row or start as a note does."""
    start = len(sheet) - int(np.argmin(is_lone[::-1]))
    for index in range(start, min(len(sheet), start + 100)):
        text = "".join(sheet.text(index, name) for name in sheet.columns)
        is_prose = not text or (re.search("[ :]", text) and not is_unknown(text))
        is_apart = is_prose and sheet.rows[index] > sheet.rows[index - 1] + 1
        if is_apart or re.match(r"(?i)[#*†]|(sources?|notes?|abbreviations)\b", text):
            return list(range(index, len(sheet)))
    return []
