"""Working out people's attributes from a table of them, for a study that declares none."""

from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError
from microsim.inputs.cells import Cell, flag_or_none, has_no_value, is_blank, is_unknown, key
from microsim.inputs.files import Source
from microsim.inputs.headings import Matcher, place_of
from microsim.inputs.layout import Page, open_page
from microsim.inputs.numerals import split_number
from microsim.inputs.reading import FileOptions, some
from microsim.inputs.sheets import Sheet
from microsim.people.answers import BIRTH, Answers
from microsim.people.attribute_cells import AGE
from microsim.people.attributes import Attributes, Number
from microsim.people.line_lists import LABEL, named_by_options
from microsim.people.yes_or_no import FlagWord

Kind = type[bool] | Number | list[Cell]
MOST_CATEGORIES = 5_000


class Inference(NamedTuple):
    """`problems` says why some columns cannot be attributes, which matters only if the model reads one."""

    kinds: dict[str, Kind]
    problems: dict[str, str]


def infer_attributes(source: Source, reading: FileOptions) -> Inference:
    """0 and 1 make a flag, other numbers a number, and words a category."""
    quiet = replace(reading, notes=[], found=set())
    matcher = Matcher([], ["id"] if reading.age_on is None else ["id", BIRTH], quiet)
    with open_page(source, matcher, quiet, LABEL, "population") as page:
        sheet = page.read(_places(page))
    found = Inference({}, {})
    for name in sheet.columns:
        try:
            kind = _kind(sheet, name)
            Answers(sheet, Attributes({name: kind})).settle_unknown(_no_rules)
        except InputError as error:
            found.problems[name] = str(error)
            continue
        found.kinds[name] = kind
        if isinstance(kind, list) and (alike := _spelt_alike(kind)):
            reading.note(f"{sheet.label}: {some(alike)} are different values of {name}. --codes can make them one.")
    if reading.age_on is not None:
        found.kinds[AGE] = Number()
    return found


def _no_rules(values: Mapping[str, Array]) -> Array:
    return np.zeros(len(next(iter(values.values()))), bool)


def _places(page: Page) -> dict[str, int]:
    """Each column under its heading, or under the name that the user maps it to."""
    reading = page.reading
    taken = {*page.places([]).values(), *named_by_options(page).values()}
    renamed = {place_of(heading, page.header): name for name, heading in reading.columns.items()}
    places: dict[str, int] = {}
    for at, heading in enumerate(page.header):
        name = renamed.get(at, str(heading).strip())
        is_replaced = (at not in renamed and name in renamed.values()) or (name == AGE and reading.age_on is not None)
        if at in taken or is_blank(heading) or is_replaced:
            continue
        if places.setdefault(name, at) != at:
            raise InputError(f'{page.where}: two columns have the heading "{name}"')
    return places


def _kind(sheet: Sheet, name: str) -> Kind:
    """Text files have no types, so there a column of digits holds numbers. In a DataFrame it holds words."""
    column = sheet.columns[name]
    is_text = bool(sheet.delimiter)
    is_absent = is_unknown if name in sheet.reading.unknown else has_no_value if is_text else is_blank
    every = [cell for _, cell in column.cells(column.in_use()) if not is_blank(cell)]
    signs = ["-"] if "+" in every else []
    cells = [cell for cell in every if not is_absent(cell) or cell in signs]
    known = [cell for cell in cells if not is_unknown(cell) or cell in signs]
    if not cells:
        raise sheet.error(0, name, "the column is empty")
    if is_text or not any(isinstance(cell, str) for cell in known):
        if known and all(key(cell) in ("0", "1", "true", "false") for cell in known):
            return bool
        if known and all(map(_is_number, known)):
            return Number()
    if all(flag_or_none(cell) is not None for cell in cells) and len(set(map(type, cells))) > 1:
        return bool
    if len({isinstance(cell, str) or type(cell) for cell in cells}) > 1:
        examples = {type(cell): repr(cell) for cell in cells}
        raise InputError(f'{sheet.label}, column "{name}": it mixes kinds of value, such as {some(examples.values())}')
    if len(set(map(str, cells))) > MOST_CATEGORIES:
        raise InputError(f'{sheet.label}, column "{name}": it has more than {MOST_CATEGORIES:,} different values')
    if known and all(isinstance(cell, str) and flag_or_none(cell) is not None for cell in known):
        return [FlagWord(word) for word in _one_of_each(sorted(set(map(str, cells))))]
    try:
        return sorted({str(cell) if isinstance(cell, str) else cell for cell in cells})  # type: ignore[type-var]
    except TypeError:
        raise InputError(f'{sheet.label}, column "{name}": its cells are not numbers or words') from None


def _one_of_each(words: list[str]) -> list[str]:
    """Yes, yes and Y are one value."""
    by_meaning: dict[object, str] = {}
    for word in words:
        by_meaning.setdefault(word if flag_or_none(word) is None else flag_or_none(word), word)
    return list(by_meaning.values())


def _is_number(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, Real | Decimal)
    try:
        return not split_number(cell, lambda _: ".")[1]
    except InputError:
        return False


def _spelt_alike(levels: list[Cell]) -> list[str]:
    """Words such as Male and male, which a model would tell apart."""
    by_key: dict[str, list[Cell]] = {}
    for level in levels[:1000]:
        by_key.setdefault(key(level), []).append(level)
    alike = [words for words in by_key.values() if len(words) > 1]
    return [f'"{word}"' for words in alike for word in words]
