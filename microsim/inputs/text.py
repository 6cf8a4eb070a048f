"""Delimited text, read a piece at a time so that memory holds only the columns that are wanted."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from microsim.errors import InputError
from microsim.inputs import grids
from microsim.inputs.cells import Row
from microsim.inputs.columns import Column, arrow_pool, matches
from microsim.inputs.grids import Block, blocks_of
from microsim.inputs.reading import FileOptions

UNREADABLE = "\ufffd"
PIECE_CHARACTERS = 2**23
ARROW_FROM_LINES = 10_000
"""Below this many lines, the csv module is as quick."""

_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3,}|[ÂÃ][\xa0-\xbf]")
"""What another code page, or UTF-8, looks like when it is read as cp1252. It matters only in cells that are used."""
_END = "\uffff"
"""A last line, which a quotation mark that is never closed takes in."""
_ALIGNED = ("  ", " ")
"""Columns that are lined up with spaces. Where two or more part them, a cell may hold one."""
_STAN = re.compile(r"(#.*\n)+lp__,")
_COUNTER = re.compile(r"(?i)(id|no|number|row|draw|iteration|sim|run|patient|person|age|#)\W*$")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


class TextGrid:
    first_row = 1

    def __init__(self, path: Path, label: str, score: Callable[[Row], int], reading: FileOptions) -> None:
        self._path, self._label = path, label
        self._encoding, self._guessed = _encoding(path, label, reading)
        with self._open() as file:
            self._is_from_stan = bool(_STAN.match(file.read(20_000)))
        if self._is_from_stan:
            reading.note(f"{label}: did not read Stan's comments, and rows are numbered without them.")
        with self._open() as file:
            lines = [line[:100_000] for line in islice(self._lines(file), grids.HEADER_SEARCH_ROWS)]
        self.delimiter = _delimiter(lines, score)
        with self._open() as file:
            self.top: list[Row] = list(islice(self._rows(self._lines(file), 0), grids.HEADER_SEARCH_ROWS))
        if _has_row_names(self.top, lines, self.delimiter):
            self.top[0] = ["", *self.top[0]]
            reading.note(f"{label}: each row starts with a name that has no heading, as R's write.table gives it.")

    def _open(self) -> TextIO:
        return self._path.open(encoding=self._encoding, errors="replace" if self._guessed else "strict", newline="")

    def _lines(self, file: TextIO) -> Iterator[str]:
        """The lines, of which those that end in two carriage returns and a line feed count once."""
        before = ""
        while piece := file.readlines(PIECE_CHARACTERS):
            piece[-1] = piece[-1].rstrip("\x1a")
            if self._is_from_stan:
                piece = [line for line in piece if not line.startswith("#")]
            if self._guessed:
                piece = [_NOT_WESTERN.sub(UNREADABLE, line) for line in piece]
            if "\r\n" in piece:
                piece = [line for last, line in zip([before, *piece], piece) if (last[-1:], line) != ("\r", "\r\n")]
            before = piece[-1] if piece else ""
            yield from piece

    def _rows(self, lines: Iterable[str], lines_before: int, enough: float = np.inf) -> Iterator[Row]:
        """Whole rows, until `enough` lines have been taken."""
        if self.delimiter in _ALIGNED:
            yield from (_split(line, self.delimiter) for line in lines)
            return
        reader = csv.reader(chain(lines, [_END]), delimiter=self.delimiter, skipinitialspace=True)
        taken = 0
        try:
            for row in reader:
                if reader.line_num > taken + 1 and _swallows(row, self.delimiter):
                    raise csv.Error("a quotation mark opens here and takes in later rows")
                taken = reader.line_num
                if row != [_END]:
                    yield row
                if taken >= enough:
                    return
        except csv.Error as error:
            raise InputError(f"{self._label}, line {lines_before + taken + 1}: {error}") from None

    def blocks(self, header: int, places: Sequence[int]) -> Iterator[Block]:
        width = len(self.top[header])
        with self._open() as file:
            lines = self._lines(file)
            row = sum(1 for _ in islice(self._rows(lines, 0), header + 1))
            while piece := list(islice(lines, max(grids.BLOCK_ROWS * 8 // max(width, 8), 1))):
                columns = self._by_arrow(piece, width, places)
                if columns is not None:
                    yield Block(np.arange(row + 1, row + 1 + len(piece), dtype=np.int32), columns)
                    row += len(piece)
                    continue
                numbered = _Numbered(self._rows(chain(piece, lines), row, len(piece)), row)
                yield from blocks_of(self._whole(numbered, width), width, places)
                row = numbered.last

    def _whole(self, rows: Iterable[tuple[int, Row]], width: int) -> Iterator[tuple[int, Row]]:
        """Among spaces an empty cell leaves no trace, and the cells after it would move to the left."""
        for number, row in rows:
            if self.delimiter in _ALIGNED and 1 < len(row) < width:
                raise InputError(
                    f"{self._label}, row {number}: {len(row)} cells under {width} headings. Spaces cannot show which "
                    "is empty, so write NA in it"
                )
            yield number, row

    def _by_arrow(self, lines: list[str], width: int, places: Sequence[int]) -> list[Column] | None:
        """The columns, if each line is one full row, which Arrow reads just as the csv module would."""
        if len(lines) < ARROW_FROM_LINES or self.delimiter in _ALIGNED or not places:
            return None
        import pyarrow as pa
        from pyarrow import csv as arrow_csv

        content = "".join(lines).encode()
        has_padded_quotes = b' "' in content and re.search(rf'(?m)(^|[{self.delimiter}]) +"'.encode(), content)
        if content.count(b'"') % 2 or has_padded_quotes:
            return None
        names = [str(place) for place in range(width)]
        wanted = list(dict.fromkeys(names[place] for place in places))
        try:
            table = arrow_csv.read_csv(
                pa.py_buffer(content),
                arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content) + 1),
                arrow_csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=True),
                arrow_csv.ConvertOptions(include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())),
                memory_pool=arrow_pool(),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != len(lines) or table[0].num_chunks != 1:
            return None
        cells = [table[names[place]].chunk(0) for place in places]
        if b" " in content and any(matches(each, "^ ").any() for each in cells):
            return None
        columns = [Column.from_arrow(each) for each in cells]
        may_be_empty = np.logical_and.reduce([column.blanks() for column in columns])
        return None if may_be_empty.any() else columns


class _Numbered:
    """Rows with their numbers, remembering the last."""

    def __init__(self, rows: Iterator[Row], last: int) -> None:
        self._rows, self.last = rows, last

    def __iter__(self) -> Iterator[tuple[int, Row]]:
        for row in self._rows:
            self.last += 1
            yield self.last, row


def _encoding(path: Path, label: str, reading: FileOptions) -> tuple[str, bool]:
    """The file's encoding, and whether it is a guess."""
    with path.open("rb") as file:
        start = file.read(200)
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), reading.encoding)
    if encoding is None and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    line, is_binary = _first_bad_line(path, encoding or "utf-8")
    if line is None:
        return encoding or "utf-8", False
    if encoding is None and is_binary:
        raise InputError(f"{label} is not text, or any kind of table that can be read. Save it as CSV")
    if encoding is not None:
        raise InputError(f"{label}, line {line}: not {encoding} text. Name its --encoding")
    reading.note(f"{label} is not UTF-8 (line {line}), so it was read as cp1252. --encoding names another.")
    return "cp1252", True


def _first_bad_line(path: Path, encoding: str) -> tuple[int | None, bool]:
    """The first line that is not in an encoding, and whether there are null bytes near it."""
    try:
        b"a".decode(encoding, "ignore")
        decoder = codecs.getincrementaldecoder(encoding)()
    except LookupError:
        raise InputError(f'unknown encoding "{encoding}". Try utf-8, cp1252 or cp1251') from None
    lines = 1
    with path.open("rb") as file:
        while True:
            piece = file.read(PIECE_CHARACTERS)
            try:
                decoder.decode(piece, final=not piece)
            except UnicodeError as error:
                return lines + piece.count(b"\n", 0, getattr(error, "start", 0)), 0 in piece
            if not piece:
                return None, False
            lines += piece.count(b"\n")


def _split(line: str, delimiter: str) -> Row:
    if delimiter == "  ":
        return re.split(r"\s{2,}|\t", line.strip())
    if delimiter == " ":
        line = line.strip().replace("\t", " ")
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


class _Fit(NamedTuple):
    """How well a delimiter suits a file. Earlier fields count first."""

    headings: int
    rows_alike: int
    is_a_mark: bool
    """False for spaces."""


def _delimiter(lines: Sequence[str], score: Callable[[Row], int]) -> str:
    """The one that shows most of the wanted headings, and after that the one that gives most rows of one width."""

    def fit(delimiter: str) -> _Fit:
        rows = [_split(line, delimiter) for line in lines]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        heading = max((row for row in rows if len(row) > 1 or delimiter == ","), key=score, default=[])
        alike = widths[len(heading)] + widths[len(heading) + 1] if score(heading) else max(widths.values(), default=0)
        if delimiter not in _ALIGNED:
            return _Fit(headings=score(heading), rows_alike=alike, is_a_mark=True)
        if alike < 2 or 2 * alike < widths.total():
            return _Fit(headings=-1, rows_alike=0, is_a_mark=False)
        return _Fit(headings=score(heading), rows_alike=0 if score(heading) else alike, is_a_mark=False)

    fits = {each: fit(each) for each in ",;\t|" if each == "," or any(each in line for line in lines)}
    if max(fits.values()).headings < 2:
        fits |= {each: fit(each) for each in _ALIGNED}
    return max(fits, key=fits.__getitem__)


def _has_row_names(top: Sequence[Row], lines: Sequence[str], delimiter: str) -> bool:
    """Whether each row has one cell more than the headings because R put its name first.

    A lost heading or a decimal comma looks the same. So the names must be quoted as R quotes them, or else count the
    rows from 1 where the first column does not seem to be such a count itself.
    """
    rows = [row for row in top[1:] if row]
    if not rows or any(len(row) != len(top[0]) + 1 for row in rows) or not top[0] or not any(row[-1] for row in rows):
        return False
    names = [str(row[0]) for row in rows]
    if all(line.startswith('"') for line in lines if line.strip()):
        return len(set(names)) == len(names) and (delimiter != "," or all(map(str.isdigit, names)))
    counts_rows = len(names) > 1 and names == [str(number + 1) for number in range(len(names))]
    may_be_first_column = delimiter == "," or _COUNTER.search(str(top[0][0]))
    return counts_rows and (not may_be_first_column or names == [row[1] for row in rows])


def _swallows(row: Sequence[str], delimiter: str) -> bool:
    """Whether a quoted cell runs to the end of the file, or holds a line that looks like a row of the table."""
    lines = [line for cell in row for line in cell.splitlines()[1:]]
    runs_to_the_end = any(cell.endswith(_END) for cell in row)
    return runs_to_the_end or any(line.count(delimiter) >= max(len(row) - 1, 2) for line in lines)
