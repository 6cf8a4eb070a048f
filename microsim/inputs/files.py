"""Opening a table of any supported kind. Its content decides the kind, since names often mislead."""

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from io import BufferedIOBase
from os import PathLike
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO, TYPE_CHECKING, NamedTuple, TypeAlias

from microsim.errors import InputError
from microsim.inputs import grids
from microsim.inputs.cells import Row
from microsim.inputs.frames import FrameGrid, LabelledGrid, ParquetGrid
from microsim.inputs.grids import Grid, TooWideError, require_within
from microsim.inputs.reading import FileOptions, some
from microsim.inputs.text import TextGrid
from microsim.inputs.workbooks import WorkbookGrid

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | PathLike[str] | pd.DataFrame"

_ZIP = b"PK\x03\x04"


class _LabelledFormat(NamedTuple):
    reader: str
    """How the name of pyreadstat's function for it ends."""
    description: str


_LABELLED = {
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": _LabelledFormat("dta", "a Stata file"),
    rb"\$FL[23]": _LabelledFormat("sav", "an SPSS file"),
    rb"HEADER RECORD\*{7}LIB": _LabelledFormat("xport", "a SAS transport file"),
}
_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain .xlsx or CSV",
    rb"(RD[XA][23]\n)?X\n\x00\x00\x00": "an R data file. Save it with write.csv",
    rb"\x00{12}\xc2\xea\x81\x60": "a SAS data set. Save it as CSV or as a transport file (.xpt)",
    rb"%PDF": "a PDF. Save its table as CSV",
    rb"ARROW1": "an Arrow file. Save it as Parquet or CSV",
    rb"SQLite format": "a database. Save its table as CSV",
    rb"7z\xbc\xaf|Rar!|.{257}ustar": "an archive of a kind that is not read. Unpack it first",
    rb"(\xef\xbb\xbf)?\s*<(?i:!doctype|html|\?xml|table)": "a web page or XML. Open it, and save its table as CSV",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': "JSON. Save its table as CSV",
}
_NOT_TABLES = re.compile(r"(?i)(^|/)(__MACOSX/|\.|readme|licen[cs]e)|/$|\.(pdf|docx?|md|html?|xml|json|png|jpe?g)$")


def _zstandard(path: Path) -> BufferedIOBase:
    import pyarrow as pa

    return pa.CompressedInputStream(str(path), "zstd")


_COMPRESSED: dict[bytes, Callable[[Path], BufferedIOBase]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": _zstandard,
}


def is_frame(source: object) -> bool:
    return hasattr(source, "itertuples")


def label_of(source: Source, otherwise: str) -> str:
    return Path(source).name if isinstance(source, str | PathLike) else otherwise


@contextmanager
def open_grid(source: Source, label: str, score: Callable[[Row], int], reading: FileOptions) -> Iterator[Grid]:
    """`score` counts the wanted headings in a row, and so chooses a delimiter or a sheet."""
    if not isinstance(source, str | PathLike):
        if not is_frame(source):
            raise InputError(f"{label} must be the path of a file or a DataFrame, not {type(source).__name__}")
        yield FrameGrid(source)
        return
    with ExitStack() as stack:
        path = _unpacked(_regular(Path(source), label, stack), label, reading, stack)
        start = _start(path)
        for pattern, kind in _NOT_READ.items():
            if re.match(pattern, start, re.DOTALL):
                raise InputError(f"{label} is {kind}")
        labelled = next((each for pattern, each in _LABELLED.items() if re.match(pattern, start)), None)
        if start.startswith(_ZIP):
            with _blaming_file(label, "an xlsx workbook"):
                yield WorkbookGrid(stack.enter_context(path.open("rb")), label, score, reading)
        elif start.startswith(b"PAR1"):
            with _blaming_file(label, "Parquet"):
                yield ParquetGrid(path, label)
        elif labelled:
            with _blaming_file(label, labelled.description):
                yield LabelledGrid(path, label, labelled.reader, reading.encoding)
        else:
            yield TextGrid(path, label, score, reading)


@contextmanager
def _blaming_file(label: str, kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, TooWideError, MemoryError):
        raise
    except Exception as error:  # The libraries report a damaged file in many ways.
        raise InputError(f"{label} cannot be read as {kind}: {error}") from None


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(300)


def _regular(path: Path, label: str, stack: ExitStack) -> Path:
    """A file that can be read more than once, which a pipe cannot."""
    try:
        with path.open("rb") as file:
            if not path.is_file():
                return _copied(file, label, grids.MAX_FILE_BYTES, stack)
        require_within(label, "is", path.stat().st_size, grids.MAX_FILE_BYTES, "bytes")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return path


def _copied(file: IO[bytes] | BufferedIOBase, label: str, limit: int, stack: ExitStack) -> Path:
    copy = Path(stack.enter_context(TemporaryDirectory(prefix="microsim-"))) / "table"
    with copy.open("wb") as written:
        while piece := file.read(2**22):
            written.write(piece)
            if written.tell() > limit:
                raise InputError(f"{label} unpacks to more than {limit:,} bytes, which is the limit")
    return copy


def _unpacked(path: Path, label: str, reading: FileOptions, stack: ExitStack) -> Path:
    """The table that a compressed file or a zip archive holds, or else the file itself."""
    start = _start(path)
    for pattern, decompress in _COMPRESSED.items():
        if re.match(pattern, start):
            with _blaming_file(label, "a compressed file"), decompress(path) as file:
                path = _copied(file, label, grids.MAX_UNPACKED_BYTES, stack)
    for _ in range(2):  # A workbook in an archive is an archive too.
        if _start(path).startswith(_ZIP):
            with _blaming_file(label, "an xlsx workbook or a zip archive"), zipfile.ZipFile(path) as archive:
                path = _member(archive, label, reading, stack) or path
    return path


def _member(archive: zipfile.ZipFile, label: str, reading: FileOptions, stack: ExitStack) -> Path | None:
    """The one table in an archive, or None if the archive is a workbook."""
    size = sum(part.file_size for part in archive.infolist())
    require_within(label, "unpacks to", size, grids.MAX_UNPACKED_BYTES, "bytes")
    names = archive.namelist()
    if "[Content_Types].xml" in names:
        return None
    if "mimetype" in names and "content.xml" in names:
        raise InputError(f"{label} is an OpenDocument file. Save it as .xlsx or CSV")
    tables = [name for name in names if not _NOT_TABLES.search(name)]
    if len(tables) != 1:
        raise InputError(f"{label} must hold one table, but holds {some(tables) or 'none'}. Unpack it, and name one")
    if others := [name for name in names if name != tables[0] and not name.endswith("/") and "__MACOSX" not in name]:
        reading.note(f"{label}: read {PurePosixPath(tables[0]).name}, and not {some(others)}.")
    with archive.open(tables[0]) as file:
        return _copied(file, label, grids.MAX_UNPACKED_BYTES, stack)
