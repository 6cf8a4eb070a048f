"""Opening a table file of any supported kind, as rows of cells."""

import codecs
import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import IO, Any

from microsim.errors import InputError

MAX_FILE_BYTES = 2**30
MAX_UNPACKED_BYTES = 2**31
MAX_ROWS = 20_000_000
MAX_COLUMNS = 2_000
HEADER_SEARCH_ROWS = 50

Row = Sequence[Any]
Score = Callable[[Row], int]
"""How many of the wanted headings a row holds."""

UNREADABLE = "\ufffd"
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3,}|[ÂÃ][\xa0-\xbf]")
"""What another code page, or UTF-8, looks like when it is read as cp1252. It matters only in cells that are used."""
_END = "\uffff"
"""A last line, which a quotation mark that is never closed takes in."""
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_rows(path: Path, score: Score, encoding: str | None, notes: list[str]) -> Iterator[Row]:
    """The file's rows, empty ones included. Its content decides its kind, since names often mislead."""
    try:
        _limit(path, "is", path.stat().st_size, MAX_FILE_BYTES, "bytes")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path.name} is an old or password-protected Excel file. Save it as plain .xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        return _guarded(path, "an xlsx workbook", _workbook_rows(path, content, score, notes))
    if content.startswith(b"PAR1"):
        return _guarded(path, "Parquet", _parquet_rows(path))
    return _text_rows(path, _decode(path, content, encoding, notes), score)


def _limit(path: Path, verb: str, size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise InputError(f"{path.name} {verb} {size:,} {unit}, and the limit is {limit:,}")


def _guarded(path: Path, kind: str, rows: Iterator[Row]) -> Iterator[Row]:
    try:
        yield from rows
    except InputError:
        raise
    except Exception as error:  # The libraries report a damaged file in many ways.
        raise InputError(f"{path.name} cannot be read as {kind}: {error}") from None


def _decode(path: Path, content: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    start = content[:200]
    if encoding is None and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f'unknown encoding "{encoding}". Try utf-8, cp1252 or cp1251') from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if encoding is None and 0 not in content:
            notes.append(f"{path.name} is not UTF-8 (line {line}), so it was read as cp1252. --encoding names another.")
            return _NOT_WESTERN.sub(UNREADABLE, content.decode("cp1252", "replace"))
        raise InputError(f"{path.name}, line {line}: not {encoding or 'UTF-8'} text. Name its --encoding") from None


def _text_rows(path: Path, text: str, score: Score) -> Iterator[Row]:
    text = text.rstrip("\x1a").replace("\r\r\n", "\r\n")

    def fit(delimiter: str) -> int:
        lines = re.split(r"\r\n|\r|\n", text[:200_000], maxsplit=HEADER_SEARCH_ROWS)[:HEADER_SEARCH_ROWS]
        return max(score(next(csv.reader([line[:100_000]], delimiter=delimiter), [])) for line in lines)

    delimiter = max(",;\t|", key=fit)
    reader = csv.reader(io.StringIO(f"{text}\n{_END}", newline=""), delimiter=delimiter, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            if reader.line_num > line + 1 and _swallows(row, delimiter):
                raise InputError(f"{path.name}, line {line + 1}: a quotation mark opens here and takes in later rows")
            line = reader.line_num
            if row != [_END]:
                yield row
    except csv.Error as error:
        raise InputError(f"{path.name}, line {line + 1}: {error}") from None


def _swallows(row: Sequence[str], delimiter: str) -> bool:
    """Whether a quoted cell runs to the end of the file, or holds a line that looks like a row of the table."""
    lines = [line for cell in row for line in cell.splitlines()[1:]]
    return _END in lines or any(line.count(delimiter) >= max(len(row) - 1, 2) for line in lines)


def _workbook_rows(path: Path, content: bytes, score: Score, notes: list[str]) -> Iterator[Row]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _limit(path, "unpacks to", sum(part.file_size for part in archive.infolist()), MAX_UNPACKED_BYTES, "bytes")
    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs record a wrong size, which would cut rows off.
    fits = [
        max(map(score, islice(sheet.iter_rows(values_only=True), HEADER_SEARCH_ROWS)), default=0)
        for sheet in book.worksheets
    ]
    best = [sheet for sheet, fit in zip(book.worksheets, fits) if fit >= max(max(fits) - 1, 2) or fit == max(fits)]
    if len(best) > 1 and max(fits):
        titles = " and ".join(f'"{sheet.title}"' for sheet in best)
        raise InputError(f"{path.name}: the sheets {titles} have much the same headings. Keep one of them")
    if others := [f'"{sheet.title}"' for sheet in book.worksheets if sheet is not best[0]]:
        notes.append(f'{path.name}: read the sheet "{best[0].title}", and not {", ".join(others)}.')
    with zipfile.ZipFile(io.BytesIO(content)) as archive, archive.open(best[0]._worksheet_path) as part:
        notes.extend(_unseen(path, part))
    for row in best[0].iter_rows():
        yield [_as_shown(cell) for cell in row]


def _unseen(path: Path, sheet: IO[bytes]) -> list[str]:
    """Look in a sheet's XML for what its values do not show: hidden rows, and formulas that were never worked out."""
    hidden, rest = 0, b""
    while block := sheet.read(2**22):
        rows, _, rest = (rest + block).rpartition(b"</row>")
        hidden += len(re.findall(rb'<row [^>]*hidden="(?:1|true)"', rows))
        if unsaved := re.search(
            rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>', rows
        ):
            raise InputError(
                f"{path.name}, cell {unsaved[1].decode()}: a formula with no saved value. Open and save the workbook"
            )
        rest = rest[-(2**22) :]
    return [f"{path.name}: {hidden:,} hidden or filtered rows were read with the rest."] * bool(hidden)


def _as_shown(cell: Any) -> Any:
    """A cell's value, with the leading zeros that a format such as 0000 gives an id."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def _parquet_rows(path: Path) -> Iterator[Row]:
    from pyarrow.parquet import ParquetFile

    with ParquetFile(path) as file:
        about = file.metadata
        _limit(path, "has", about.num_rows, MAX_ROWS, "rows")
        unpacked = sum(about.row_group(index).total_byte_size for index in range(about.num_row_groups))
        _limit(path, "unpacks to", unpacked, MAX_UNPACKED_BYTES, "bytes")
        yield file.schema_arrow.names
        for batch in file.iter_batches():
            yield from zip(*(column.to_pylist() for column in batch.columns))
