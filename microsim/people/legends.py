"""Codes that a table itself explains: in a heading such as `HIV (1=yes, 2=no)`, or in cells such as `2. No`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from microsim.errors import InputError
from microsim.inputs.cells import Cell, is_unknown, key, parse_flag, parse_level
from microsim.inputs.columns import MANY
from microsim.inputs.sheets import Sheet
from microsim.people.attributes import Attributes, is_flag

_IN_HEADING = re.compile(r"(\d+) ?= ?(.+?)(?=[,;/ ]+\d+ ?=|\s*[)\]]|$)")
_IN_CELL = re.compile(r"\s*\d+ ?[.=:)-] ?([^\W\d].*)")


def by_legends(sheet: Sheet, attributes: Attributes) -> Sheet:
    """Each code as its label, if that is one of the attribute's values. The user's own codes come first."""
    columns = dict(sheet.columns)
    for name, levels in attributes.levels.items():
        if name not in columns or columns[name].distinct > MANY:
            continue
        pairs = [] if name in sheet.reading.codes else _IN_HEADING.findall(sheet.headings[name])
        legend = {key(code): label for code, label in pairs if _is_understood(label, levels)}
        if legend:
            read = ", ".join(f'"{code}" as {label}' for code, label in legend.items())
            sheet.reading.note(f'{sheet.label}, column "{sheet.headings[name]}": read {read}, as the heading says.')
        columns[name] = columns[name].changed(partial(_label, legend, levels))
    return replace(sheet, columns=columns)


def _label(legend: Mapping[str, str], levels: Sequence[object], cell: Cell) -> Cell:
    parts = _IN_CELL.fullmatch(cell) if isinstance(cell, str) else None
    if parts and _is_understood(parts[1], levels) and not _is_understood(cell, levels):
        return parts[1]
    return legend.get(key(cell), cell)


def _is_understood(cell: Cell, levels: Sequence[object]) -> bool:
    try:
        parse_flag(cell) if is_flag(levels) else parse_level(cell, levels)
    except InputError:
        return is_unknown(cell)
    return True
