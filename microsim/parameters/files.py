"""Parameter tables: a study's own, and the ones that users edit."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from math import inf, isclose
from typing import Any

import numpy as np

from microsim.errors import InputError, require_known
from microsim.inputs.cells import from_text, is_blank, parse_fraction, parse_number, simplified
from microsim.inputs.sheets import Reading, Sheet, read_sheet
from microsim.parameters.declaration import WORD, Parameter, as_parameter
from microsim.parameters.distributions import Distribution, parse_distribution

COLUMNS = ("name", "value", "distribution", "unit", "valid", "meaning", "source")


@dataclass(frozen=True)
class Declared:
    """A study's parameters, with the values that each setting and variant gives."""

    parameters: dict[str, Parameter] = field(default_factory=dict)
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    variants: dict[str, dict[str, Any]] = field(default_factory=dict)


def read_declarations(path: Any, declared: Declared) -> None:
    """A row declares a parameter, unless it names a `setting` or `variant`: then it gives a value there."""
    sheet = read_sheet(path, COLUMNS[:2], [*COLUMNS[2:], "setting", "variant"], Reading(), "parameters")
    if sheet.others:
        require_known(f"column in {sheet.label}", sheet.others[0], [*COLUMNS, "setting", "variant"])
    for index, row in enumerate(sheet.rows):
        try:
            _declare(declared, sheet, index)
        except InputError as error:
            raise InputError(f"{sheet.label}, row {row}: {error}") from None


def _declare(declared: Declared, sheet: Sheet, index: int) -> None:
    name, setting, variant, source = (sheet.text(index, key) for key in ("name", "setting", "variant", "source"))
    if setting and variant:
        raise InputError("a row is for a setting or for a variant, not both")
    if setting or variant:
        require_known("parameter", name, declared.parameters)
        target = (declared.settings if setting else declared.variants).setdefault(setting or variant, {})
        base = declared.parameters[name]
    else:
        target = declared.parameters
        meaning, unit = sheet.text(index, "meaning"), sheet.text(index, "unit")
        valid = sheet.text(index, "valid")
        base = Parameter("" if valid == WORD else None, meaning, unit=unit, source=source, **_validity(valid))
    if name in target:
        raise InputError(f"{name} is given twice")
    target[name] = as_parameter(name, base.with_value(name, _value(sheet, index, base, parse_fraction), source or None))


def _validity(text: str) -> dict[str, Any]:
    if text in ("", WORD):
        return {}
    if ends := re.fullmatch(r"(\S+) to (\S+)", text):
        return {"valid": (parse_number(ends[1]), parse_number(ends[2]))}
    if end := re.fullmatch(r"(\S+) or (more|less)", text):
        return {"valid": (parse_number(end[1]), inf) if end[2] == "more" else (-inf, parse_number(end[1]))}
    return {"choices": tuple(float(word) if re.fullmatch(r"[\d.]+", word) else word for word in text.split(" or "))}


def _value(sheet: Sheet, index: int, parameter: Parameter, number: Callable[[Any], float]) -> Any:
    cell, text = sheet.cells["value"][index], sheet.text(index, "distribution")
    value: Any
    if is_blank(cell):
        value = None
    elif isinstance(parameter.value, str) or any(isinstance(choice, str) for choice in parameter.choices):
        value = from_text(sheet.text(index, "value"))
    else:
        value = number(cell)
    return parse_distribution(text, value) if text and text.lower() != "fixed" else value


def read_changes(source: Any, current: Mapping[str, Parameter], reading: Reading) -> dict[str, Parameter]:
    """The parameters that a user's table gives, whether or not they differ from the current ones."""
    sheet = read_sheet(source, COLUMNS[:2], COLUMNS[2:], reading, "the parameter table")
    if sheet.others:
        reading.notes.append(f"{sheet.label}: did not read the columns {', '.join(sheet.others)}.")
    spellings = {simplified(name): name for name in current}
    changes: dict[str, Parameter] = {}
    rows: dict[str, int] = {}
    for index, written in enumerate(sheet.parse("name", str)):
        name, column = spellings.get(simplified(written), written), "name"
        try:
            require_known("parameter", name, current)
            if rows.setdefault(name, index) != index:
                raise InputError(f"{name} is also in row {sheet.rows[rows[name]]}")
            unit = sheet.text(index, "unit")
            if unit and unit.casefold() != current[name].unit.casefold():
                reading.notes.append(f'{name} is taken in the study\'s unit, "{current[name].unit}", not in "{unit}".')
            column, old = "distribution" if sheet.text(index, "distribution") else "value", current[name]
            value = _value(sheet, index, old, sheet.number)
            if value is None and old.value is not None:
                raise InputError(f"{name} has no value")
            cited = from_text(sheet.text(index, "source"))
            new = old.with_value(name, value, cited if cited not in ("", old.source) else sheet.label)
        except InputError as error:
            cure = ". To fix the value in all draws, empty this cell" * (column == "distribution")
            raise sheet.error(index, column, f"{error}{cure}") from None
        if not _unchanged(old, new):
            changes[name] = new
            reading.notes.extend(_doubts(name, old, new))
        else:
            changes[name] = replace(old, source=cited or old.source)
    return changes


def _doubts(name: str, old: Parameter, new: Parameter) -> list[str]:
    """A value that does not move its distribution may not do what the user meant."""
    if not isinstance(new.value, Distribution) or new.value.centre:
        return []
    low, high = new.value.quantiles(np.array([0.001, 0.999]))
    if _text(old) == _text(new) or not low <= new.point <= high:
        return [f"{name} is drawn from {_text(new)}; its value of {new.point:g} serves only --point."]
    return []


def _text(parameter: Parameter) -> str:
    return parameter.value.text() if isinstance(parameter.value, Distribution) else ""


def _unchanged(old: Parameter, new: Parameter) -> bool:
    """Spreadsheets keep 15 digits, so a value that comes back with fewer is the same value."""
    numbers = isinstance(old.point, float) and isinstance(new.point, float)
    return _text(old) == _text(new) and (
        isclose(old.point, new.point, rel_tol=1e-14) if numbers else old.point == new.point
    )


def table_rows(parameters: Mapping[str, Parameter]) -> list[dict[str, Any]]:
    """The parameters that a user can set, in the columns that `read_changes` reads."""
    return [
        dict(zip(COLUMNS, (name, each.point, _text(each), each.unit, each.validity, each.meaning, each.source)))
        for name, each in parameters.items()
        if not each.computed
    ]
