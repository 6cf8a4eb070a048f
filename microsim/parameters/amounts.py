"""The numbers in one row of a parameter table, each converted to the study's unit."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from microsim.errors import InputError
from microsim.inputs.cells import Cell, has_no_value
from microsim.inputs.numerals import parse_fraction, split_number
from microsim.inputs.sheets import Sheet, filled
from microsim.inputs.units import conversion, scale_within, unit_in_name
from microsim.parameters.declaration import Parameter
from microsim.parameters.spreads import (
    ValueCell,
    either_way,
    refuse_other_interval,
    split_value,
    two_ends,
    without_of_the_value,
)


class _Spread(NamedTuple):
    """The text of a range or an sd, and the column in which it stands, which may be the value's."""

    column: str
    text: str


class CellError(InputError):
    """A fault that one column of a row is to blame for."""

    def __init__(self, column: str, problem: object) -> None:
        super().__init__(str(problem))
        self.column = column


@contextmanager
def blaming_column(column: str) -> Iterator[None]:
    """A fault that no other column is to blame for is this one's."""
    try:
        yield
    except CellError:
        raise
    except InputError as error:
        raise CellError(column, error) from None


@dataclass
class RowAmounts:
    """`written_in` is the unit that the name's cell gives. Only a study's own table has `fractions` such as 1/70."""

    sheet: Sheet
    index: int
    name: str
    parameter: Parameter
    written_in: str = ""
    fractions: bool = False
    decisions: list[str] = field(default_factory=list)
    point: float | None = None
    _inline: ValueCell = field(default=ValueCell(""))
    """What the value's own cell says."""
    _value_unit: str = ""
    """The unit that the value is written in, which is its own if it has one."""

    @property
    def unit(self) -> str:
        return self.parameter.unit or unit_in_name(self.name)

    def text(self, column: str) -> str:
        cell = self.sheet.cell(self.index, column)
        return "" if has_no_value(cell) else str(cell).strip()

    def _read_point(self, cell: Cell) -> None:
        self._find_unit()
        with blaming_column("value"):
            if isinstance(cell, str):
                self._inline = split_value(cell, self.sheet.headings["value"])
                cell = self._inline.value
            self.point = None if has_no_value(cell) else self._number("value", cell, self.written_in)
            if self.point is not None:
                self.parameter.with_value(self.name, self.point)
        own_unit = "" if self.point is None or "/" in str(cell) else split_number(cell, lambda _: ".")[1]
        self._value_unit = own_unit or self.written_in

    def _find_unit(self) -> None:
        """The heading's unit, or else the row's. A row's that cannot be converted is only remarked on."""
        in_row = self.written_in or ("" if self.fractions else self.text("unit"))
        in_heading = self.sheet.units.get("value", "")
        if in_heading and conversion(in_row, self.unit) not in (None, 1, conversion(in_heading, self.unit)):
            raise CellError("value", f'the heading says {in_heading}, but the row says "{in_row}"')
        scale = scale_within(in_row)
        if (
            in_row != self.parameter.unit
            and conversion(in_row, self.unit) is None
            and conversion(scale, self.unit) not in (None, 1)
        ):
            in_row = scale  # "% of adults" is in percent, whoever it is of.
        self.written_in = in_heading or in_row
        factor = conversion(self.written_in, self.unit)
        if in_heading or in_row.casefold() == self.parameter.unit.casefold():
            return
        if factor is None:
            self.decisions.append(f'it is taken in the study\'s unit, "{self.parameter.unit}", not in "{in_row}"')
            self.written_in = ""
        elif factor != 1:
            self.decisions.append(f'its numbers are in "{in_row}", so they were multiplied by {float(factor):g}')

    def _number(self, column: str, cell: Cell, written_in: str) -> float:
        with blaming_column(column):
            if self.fractions and "/" in str(cell):
                return parse_fraction(cell, self.unit)
            in_heading = self.sheet.heading_unit(column, self.unit)
            return self.sheet.number(column, filled(cell), self.unit, in_heading or written_in)

    def _plain(self, column: str) -> float:
        with blaming_column(column):
            return self.sheet.number(column, self.sheet.cell(self.index, column))

    def _spread(self, column: str) -> _Spread:
        inline = {"range": self._inline.range, "sd": self._inline.sd}.get(column)
        return _Spread("value", inline) if inline else _Spread(column, self.text(column))

    def _width(self, column: str, text: str) -> float:
        """An sd, or how far a range goes each way. A percentage is of the value, unless the value is one too."""
        bare = without_of_the_value(text)
        in_heading = self.sheet.units.get(column, "")
        with blaming_column(column):
            is_percent = conversion(split_number(bare, lambda _: ".")[1] or in_heading or "fraction", "%") == 1
            if not is_percent or self.point is None:
                return self._number(column, bare, self._value_unit)
            share = self.sheet.number(column, bare, "fraction")
            of_value = abs(self.point) * share
            if bare == text and self._may_be_points(column):
                points = self._number(column, bare, self._value_unit)
                if column != "range" and not self._inline.range and self._is_in_percent():
                    return points
                raise InputError(
                    f'"{text}" could be percentage points ({points:g}), or of the value ({of_value:g}). '
                    f'Write "{share * 100:g}% of value", or the number itself'
                )
        self.decisions.append(f"{share * 100:g}% was taken to be of its value, so it is {of_value:g}")
        return of_value

    def _is_in_percent(self) -> bool:
        return bool(written := self._value_unit or self.unit) and conversion(written, "%") == 1

    def _may_be_points(self, column: str) -> bool:
        """Beside a probability of 0.2, ±25% is of the value by custom, but there is no such custom for an sd."""
        is_sd = column == "sd" or bool(self._inline.sd)
        return self._is_in_percent() or (is_sd and conversion("%", self.unit) is not None)

    def _ends(self) -> tuple[float, float]:
        column, text = self._spread("range")
        if not text:
            if not (self.text("low") and self.text("high")):
                column = "low" if self.text("low") else "high"
                raise CellError(column, f"{self.name} needs both a low and a high, or neither")
            return self._between(["low", "high"], [self.sheet.cell(self.index, end) for end in ("low", "high")])
        with blaming_column(column):
            refuse_other_interval(text, self.sheet.headings.get(column, ""))
            if width := either_way(text):
                return self._around([column, column], [width, width])
            return self._between([column, column], two_ends(text))

    def _around(self, columns: Sequence[str], widths: Sequence[str]) -> tuple[float, float]:
        """So far below and above the value, but within what is valid."""
        if self.point is None:
            raise CellError(columns[0], f"{self.name} needs a value for its range to lie around")
        below, above = (self._width(column, width) for column, width in zip(columns, widths))
        low = float(f"{self.point - below:.12g}")
        high = float(f"{self.point + above:.12g}")
        least, most = self.parameter.limits
        if low < least or high > most:
            self.decisions.append(f"its range was cut to what is valid, {self.parameter.validity}")
        return max(low, least), min(high, most)

    def _between(self, columns: Sequence[str], cells: Sequence[Cell]) -> tuple[float, float]:
        """Ends that have no unit are in that of the value, if they then enclose it. -20% and +25% are changes to it."""
        changes = re.fullmatch(r"[-−–](.+%) \+(.+%)", " ".join(str(cell).strip() for cell in cells))
        if changes and not self._is_in_percent():
            return self._around(columns, changes.groups())
        low, high = self._enclosing(columns, cells)
        for column, end in zip(columns, (low, high)):
            with blaming_column(column):
                self.parameter.with_value(self.name, end)
        return low, high

    def _enclosing(self, columns: Sequence[str], cells: Sequence[Cell]) -> tuple[float, float]:
        for written_in in (self._value_unit, self.written_in):
            low, high = sorted(self._number(column, cell, written_in) for column, cell in zip(columns, cells))
            if self.point is None or low <= self.point <= high:
                return low, high
        raise CellError(columns[0], f"{self.name}: the value {self.point:g} is outside its range, {low:g} to {high:g}")
