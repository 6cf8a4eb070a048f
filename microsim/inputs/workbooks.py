"""Excel workbooks: choosing the sheet, and reading its cells as they are shown."""

import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from itertools import islice
from typing import IO, TYPE_CHECKING

from microsim.errors import InputError
from microsim.inputs import grids
from microsim.inputs.cells import Cell, Row
from microsim.inputs.grids import Block, blocks_of
from microsim.inputs.reading import FileOptions

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell


class WorkbookGrid:
    first_row = 1
    delimiter = ""

    def __init__(self, file: IO[bytes], label: str, score: Callable[[Row], int], reading: FileOptions) -> None:
        from openpyxl import load_workbook

        book = load_workbook(file, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs record a wrong size, which would cut rows off.
        tops = [list(islice(sheet.iter_rows(values_only=True), grids.HEADER_SEARCH_ROWS)) for sheet in book.worksheets]
        fits = [max(map(score, top), default=-1) for top in tops]
        best = [sheet for sheet, fit in zip(book.worksheets, fits) if fit >= max(max(fits) - 1, 2) or fit == max(fits)]
        if len(best) > 1 and max(fits) > 0:
            titles = " and ".join(f'"{sheet.title}"' for sheet in best)
            raise InputError(f"{label}: the sheets {titles} have much the same headings. Keep one of them")
        self._sheet = best[0]
        if others := [f'"{sheet.title}"' for sheet in book.worksheets if sheet is not self._sheet]:
            reading.note(f'{label}: read the sheet "{self._sheet.title}", and not {", ".join(others)}.')
        with zipfile.ZipFile(file) as archive, archive.open(self._sheet._worksheet_path) as part:
            if hidden := _hidden_rows(label, part):
                reading.note(f"{label}: {hidden:,} hidden or filtered rows were read with the rest.")
        self.top: list[Row] = list(islice(self._rows(), grids.HEADER_SEARCH_ROWS))

    def _rows(self) -> Iterator[Row]:
        return ([_as_shown(cell) for cell in row] for row in self._sheet.iter_rows())

    def blocks(self, header: int, places: Sequence[int]) -> Iterator[Block]:
        below = islice(enumerate(self._rows(), self.first_row), header + 1, None)
        return blocks_of(below, len(self.top[header]), places)


def _hidden_rows(label: str, sheet: IO[bytes]) -> int:
    """Look in a sheet's XML for what its values do not show: hidden rows, and formulas that were never worked out."""
    hidden = 0
    rest = b""
    while block := sheet.read(2**22):
        rows, _, rest = (rest + block).rpartition(b"</row>")
        hidden += len(re.findall(rb'<row [^>]*hidden="(?:1|true)"', rows))
        if unsaved := re.search(
            rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>', rows
        ):
            raise InputError(
                f"{label}, cell {unsaved[1].decode()}: a formula with no saved value. Open and save the workbook"
            )
        rest = rest[-(2**22) :]
    return hidden


def _as_shown(cell: "ReadOnlyCell") -> Cell:
    """A value with the leading zeros that its format gives an id, or its percent sign, lest a heading's apply too."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    if type(cell.value) in (int, float) and "%" in cell.number_format:
        percent = Decimal(repr(cell.value))
        if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):  # A quoted sign is shown, and multiplies nothing.
            percent *= 100
        digits = f"{percent.normalize():f}"
        looks_like_thousands = re.search(r"\.\d{3}$", digits)
        return f"{digits}0%" if looks_like_thousands else f"{digits}%"
    return cell.value
