"""A study's own parameter table, which declares its parameters, settings and variants."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf

from microsim.errors import InputError, require_known
from microsim.inputs.files import Source
from microsim.inputs.numerals import parse_number
from microsim.inputs.reading import FileOptions
from microsim.inputs.sheets import Sheet
from microsim.parameters.declaration import WORD, Parameter
from microsim.parameters.row_values import DirichletRows, text_of, value_of
from microsim.parameters.rows import ParameterRow
from microsim.parameters.sheets import OPTIONAL, REQUIRED, read_parameter_sheet


@dataclass(frozen=True)
class Declared:
    """A study's parameters, with the values that each setting and variant gives, and notes on how they were read."""

    parameters: dict[str, Parameter] = field(default_factory=dict)
    settings: dict[str, dict[str, object]] = field(default_factory=dict)
    variants: dict[str, dict[str, object]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def read_declarations(source: Source, declared: Declared) -> None:
    """A row declares a parameter, unless it names a `setting` or `variant`: then it gives a value there."""
    sheet = read_parameter_sheet(source, FileOptions(notes=declared.notes))
    shares = DirichletRows()
    if sheet.others:
        require_known(f"column in {sheet.label}", sheet.others[0], [*REQUIRED, *OPTIONAL])
    for index, number in enumerate(sheet.rows):
        try:
            _declare(declared, sheet, index, shares)
        except InputError as error:
            raise InputError(f"{sheet.label}, row {number}: {error}") from None
    shares.finish(sheet.label)


def _declare(declared: Declared, sheet: Sheet, index: int, shares: DirichletRows) -> None:
    name = sheet.text(index, "name")
    text = partial(text_of, sheet, index)

    def read(base: Parameter, taken: Collection[str], written_in: str) -> Parameter:
        if name in taken:
            raise InputError(f"{name} is given twice")
        row = ParameterRow(sheet, index, name, base, written_in, fractions=True)
        return base.with_value(name, value_of(row, shares), text("source") or None)

    setting, variant = text("setting"), text("variant")
    if setting and variant:
        raise InputError("a row is for a setting or for a variant, not both")
    if setting or variant:
        require_known("parameter", name, declared.parameters)
        values = (declared.settings if setting else declared.variants).setdefault(setting or variant, {})
        values[name] = read(declared.parameters[name], values, written_in=text("unit"))
    else:
        described = Parameter(None, text("meaning"), unit=text("unit"), source=text("source"))
        declared.parameters[name] = read(_with_validity(described, text("valid")), declared.parameters, written_in="")


def _with_validity(parameter: Parameter, text: str) -> Parameter:
    """The reverse of `Parameter.validity`."""
    if not text:
        return parameter
    if text == WORD:
        return replace(parameter, value="")
    if ends := re.fullmatch(r"(\S+) to (\S+)", text):
        return replace(parameter, valid=(parse_number(ends[1]), parse_number(ends[2])))
    if end := re.fullmatch(r"(\S+) or (more|less)", text):
        limit = parse_number(end[1])
        return replace(parameter, valid=(limit, inf) if end[2] == "more" else (-inf, limit))
    choices = tuple(float(word) if re.fullmatch(r"[\d.]+", word) else word for word in text.split(" or "))
    return replace(parameter, choices=choices)
