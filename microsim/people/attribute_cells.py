"""Parsing one cell of a table of people as the value of an attribute."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from microsim.errors import InputError
from microsim.inputs.cells import Cell, flag_or_none, key, parse_flag, parse_level, tidy
from microsim.inputs.columns import MANY
from microsim.inputs.numerals import split_number
from microsim.inputs.sheets import Sheet, filled
from microsim.inputs.units import parse_unit
from microsim.people.attributes import Attributes, Clock, Number, is_flag

AGE = "age"

Parser = Callable[[Cell], float]


def parser_of(sheet: Sheet, attributes: Attributes, name: str) -> Parser:
    """What gives the number in a cell of an attribute's column, or the index of its category."""
    if name in attributes.numbers:
        return partial(_number, sheet, name, attributes.kinds[name])
    levels = attributes.levels[name]
    column = sheet.columns[name]
    if not is_flag(levels):
        has_plus = column.distinct <= MANY and any(cell == "+" for _, cell in column.cells())
        return partial(_level, levels, {str(level): at for at, level in enumerate(levels)}, dash_is_no=has_plus)
    words = {tidy(cell) for _, cell in column.cells(column.in_use()) if flag_or_none(cell) is not None}
    return partial(_flag, name, levels, dash_is_no=all(word[0] in "+-–" for word in words))


def _level(levels: Sequence[object], as_written: Mapping[str, int], cell: Cell, *, dash_is_no: bool) -> int:
    index = as_written.get(str(filled(cell)))
    if index is None:
        _refuse_dash(cell, dash_is_no)
        return as_written[str(parse_level(cell, levels))]
    return index


def _refuse_dash(cell: Cell, dash_is_no: bool) -> None:
    """A dash is negative among plus signs, and among words it is an empty cell."""
    if tidy(cell) in ("-", "–") and not dash_is_no:
        raise InputError(f'"{cell}" stands among words, so it may mean that there is no result')


def _flag(name: str, levels: Sequence[object], cell: Cell, *, dash_is_no: bool) -> int:
    """`HIV+` is yes in the column hiv."""
    _refuse_dash(filled(cell), dash_is_no)
    without_name = flag_or_none(key(cell).removeprefix(key(name))) if key(cell).endswith(("ve", "detected")) else None
    return levels.index(parse_flag(cell) if without_name is None else without_name)


def unit_of(name: str, kind: Number) -> str:
    return "years" if name == AGE or isinstance(kind, Clock) else "fraction" if kind.low >= 0 and kind.high <= 1 else ""


def _number(sheet: Sheet, name: str, kind: Number, cell: Cell) -> float:
    unit = unit_of(name, kind)
    number = sheet.number(name, filled(cell), unit) if unit else _undeclared(sheet, name, kind, filled(cell))
    if unit == "years" and isinstance(cell, str) and parse_unit(split_number(cell, lambda _: ".")[1]).scale != 1:
        raise InputError(f'"{cell}" is not in years')
    return in_range(kind, cell, number)


def _undeclared(sheet: Sheet, name: str, kind: Number, cell: Cell) -> float:
    """A percentage could be meant as 80 or as 0.8, unless the range shows which."""
    written = split_number(filled(cell), lambda _: ".")[1] or sheet.units.get(name, "")
    if not parse_unit(written).fraction or parse_unit(written).scale == 1:
        return sheet.number(name, cell)
    if kind.high == 100:
        return sheet.number(name, cell, "percent")
    if sheet.units.get(name) or kind.high <= 1:
        return sheet.number(name, cell)
    raise InputError(f'"{cell}" is not a plain number')


def in_range(kind: Number, cell: Cell, number: float) -> float:
    if number < kind.low:
        raise InputError(f'"{cell}" is below {kind.low:g}, the least that the study allows')
    if number > kind.high:
        raise InputError(f'"{cell}" is above {kind.high:g}, the most that the study allows')
    return number
