"""A table as its user saved it: finding the header, matching the headings and reading the cells."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from microsim.errors import InputError, require_known
from microsim.inputs import files
from microsim.inputs.cells import is_blank, parse_number, shows_decimal_comma, simplified

T = TypeVar("T")
_FILLER = re.compile(r"^(patient|person|participant|has)_|_(status|years|in_years)$")


@dataclass(frozen=True)
class Reading:
    """How to read a user's files, and what there is to tell the user about them afterwards."""

    columns: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None
    notes: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)

    def finish(self) -> None:
        for name in self.columns:
            require_known("column to map", name, sorted(self.used))


@dataclass(frozen=True)
class Sheet:
    """The wanted columns of a table, with each row's number as a spreadsheet shows it."""

    label: str
    rows: list[int]
    cells: dict[str, list[Any]]
    headings: dict[str, str]
    others: list[str]

    def error(self, index: int, column: str, problem: str) -> InputError:
        return InputError(f'{self.label}, row {self.rows[index]}, column "{self.headings[column]}": {problem}')

    def parse(self, column: str, parser: Callable[[Any], T]) -> list[T]:
        """A column's values. Each distinct cell is parsed once."""
        known: dict[Any, T] = {}
        for index, cell in enumerate(self.cells[column]):
            if cell not in known or cell is True or cell is False:  # which a dict takes for 1 and 0
                try:
                    if is_blank(cell):
                        raise InputError("the cell is empty, or merged into another")
                    if isinstance(cell, str) and files.UNREADABLE in cell:
                        raise InputError("the text is neither Unicode nor cp1252. Name its --encoding, such as cp1251")
                    known[cell] = parser(cell)
                except InputError as error:
                    raise self.error(index, column, str(error)) from None
        return [known[cell] for cell in self.cells[column]]

    def text(self, index: int, column: str) -> str:
        cell = self.cells[column][index] if column in self.cells else None
        return "" if is_blank(cell) else str(cell).strip()

    def number(self, cell: Any) -> float:
        return parse_number(cell, lambda: self._decimal_comma)

    @cached_property
    def _decimal_comma(self) -> bool:
        return any(shows_decimal_comma(cell) for column in self.cells.values() for cell in set(column))


def read_sheet(source: Any, required: Sequence[str], optional: Sequence[str], reading: Reading, label: str) -> Sheet:
    """Read a file or a DataFrame. `label` names a DataFrame in messages."""
    wanted = [*required, *optional]
    reading.used.update(wanted)
    matcher = _Matcher(wanted, reading.columns)
    if isinstance(source, str | PathLike):
        label = Path(source).name
        rows, first = files.read_rows(Path(source), matcher.score, reading.encoding, reading.notes), 1
    elif hasattr(source, "itertuples"):
        frame = source.reset_index() if source.index.name and source.index.name not in source else source
        plain = frame.astype(object).where(frame.notna(), None)
        rows, first = chain([list(frame.columns)], plain.itertuples(index=False, name=None)), 0
    else:
        raise InputError(f"{label} must be the path of a file or a DataFrame, not {type(source).__name__}")
    top = list(islice(rows, files.HEADER_SEARCH_ROWS))
    if all(is_blank(cell) for row in top for cell in row):
        raise InputError(f"{label} is empty")
    at = max(range(len(top)), key=lambda index: (matcher.score(top[index]), -index))
    places = matcher.places(top[at], required, f"{label}, row {at + first}")
    return _collect(label, top[at], places, enumerate(chain(top[at + 1 :], rows), at + first + 1))


def _collect(label: str, header: files.Row, places: dict[str, int], rows: Iterator[tuple[int, files.Row]]) -> Sheet:
    cells: dict[str, list[Any]] = {name: [] for name in places}
    numbers = []
    targets = [(cells[name].append, place) for name, place in places.items()]
    width = len(header)
    for number, row in rows:
        if all(map(is_blank, row)):
            continue
        if len(row) > width and not all(map(is_blank, row[width:])):
            raise InputError(
                f"{label}, row {number}: {len(row)} cells under {width} headings, the last {row[-1]!r}. "
                "Is there a comma in a number, or a heading missing?"
            )
        if number > files.MAX_ROWS:
            raise InputError(f"{label} has more than {files.MAX_ROWS:,} rows, which is the limit")
        numbers.append(number)
        for append, place in targets:
            append(row[place] if place < len(row) else None)
    if not numbers:
        raise InputError(f"{label} has headings but no rows")
    others = [str(cell).strip() for at, cell in enumerate(header) if at not in places.values() and not is_blank(cell)]
    return Sheet(label, numbers, cells, {name: str(header[at]).strip() for name, at in places.items()}, others)


class _Matcher:
    """Which wanted column a heading stands for."""

    def __init__(self, wanted: Sequence[str], mapped: Mapping[str, str]) -> None:
        self.mapped = {name: heading for name, heading in mapped.items() if name in wanted}
        self.names = {simplified(name).replace("_", ""): name for name in wanted if name not in mapped}
        self.chosen = {simplified(heading): name for name, heading in self.mapped.items()}

    def name(self, heading: Any) -> str | None:
        if simplified(heading) in self.chosen:
            return self.chosen[simplified(heading)]
        bare = _FILLER.sub("", simplified(re.sub(r"\((?i:years|yrs|y/n|yes/no|0/1|m/f)\)", "", str(heading))))
        return self.names.get(simplified(heading).replace("_", "")) or self.names.get(bare.replace("_", ""))

    def score(self, row: files.Row) -> int:
        return len({self.name(cell) for cell in row[: files.MAX_COLUMNS] if isinstance(cell, str)} - {None})

    def places(self, header: files.Row, required: Sequence[str], where: str) -> dict[str, int]:
        if len(header) > files.MAX_COLUMNS:
            raise InputError(f"{where}: {len(header):,} columns, and the limit is {files.MAX_COLUMNS:,}")
        places: dict[str, int] = {}
        for at, heading in enumerate(header):
            name = None if is_blank(heading) else self.name(heading)
            if name in places:
                raise InputError(
                    f'{where}: both "{header[places[name]]}" and "{heading}" could be {name}. '
                    f'Rename one, or choose with --column "{name}=HEADING"'
                )
            if name:
                places[name] = at
        for name in [*required, *self.mapped]:
            if name not in places:
                found = ", ".join(f'"{str(cell)[:40]}"' for cell in header[:30] if not is_blank(cell))
                raise InputError(
                    f'{where}: no column "{self.mapped.get(name, name)}" among {found}. '
                    f'If it has another heading, map it with --column "{name}=HEADING"'
                )
        return places
