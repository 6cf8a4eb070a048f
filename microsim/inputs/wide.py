"""Tables that have a column for each year, sex, age band or other category."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from microsim.errors import InputError
from microsim.inputs.bands import parse_band
from microsim.inputs.cells import Cell, is_blank, key, meaning, simplified, tidy
from microsim.inputs.headings import Row, split_unit
from microsim.inputs.tables import Table

_YEAR = re.compile(r"(?<![a-z\d])(?:x|y|yr)?((?:1[89]|2[01])\d\d(?: ?[-–] ?\d{4})?)(?:\.0)?(?!\d)( \[yr\d{4}\])?")


class Spread(NamedTuple):
    """What one column of a wide table holds: a column of values, at some levels of the columns that the file lacks."""

    value: str
    levels: tuple[tuple[str, str], ...]
    unit: str


def spread_columns(table: Table, header: Row, places: Mapping[str, int]) -> dict[int, Spread]:
    """By place, the columns whose headings give the keys and bands that have no column of their own."""
    lacking = [name for name in (*table.year[:1], *table.keys, *table.age[:1]) if name not in places]
    if not lacking or any(name in places for name in table.values):
        return {}
    free = {at: heading for at, heading in enumerate(header) if at not in places.values() and not is_blank(heading)}
    return {at: found for at, heading in free.items() if (found := _spread(table, heading, lacking))}


def _spread(table: Table, heading: Cell, lacking: Sequence[str]) -> Spread | None:
    bare, unit = split_unit(heading)
    rest, value = _without_value(tidy(bare).casefold(), table.values)
    if value is None and len(table.values) > 1:
        return None
    levels = {}
    for name in sorted(lacking, key=lambda name: (name not in table.year, not _is_sex(name))):
        if name in table.year:
            rest, level = _without_year(rest)
        elif _is_sex(name):
            rest, level = _without_sex(rest)
        elif name in table.age:
            rest, level = "", _band(rest)
        else:
            level = rest.strip(" _.,:()") if value or key(rest).startswith(key(name)) else ""
            rest = ""
        if not level:
            return None
        levels[name] = level
    return None if re.search(r"[^\W_]", rest) else Spread(value or table.values[0], tuple(levels.items()), unit)


def _is_sex(name: str) -> bool:
    return key(name) in ("sex", "gender")


def _without_value(text: str, values: Sequence[str]) -> tuple[str, str | None]:
    for value in sorted(values, key=len, reverse=True):
        words = r"[\W_]*".join(map(re.escape, simplified(value).split("_")))
        rest, count = re.subn(rf"(?<![a-z]){words}(?![a-z])", " ", text, count=1)
        if count:
            return rest, value
    return text, None


def _without_year(text: str) -> tuple[str, str]:
    found = _YEAR.search(text)
    return (text.replace(found[0], " ", 1), found[1]) if found else (text, "")


def _without_sex(text: str) -> tuple[str, str]:
    for word in re.finditer("[a-z]+", text):
        if meaning(word[0]) in ("female", "male"):
            return f"{text[: word.start()]} {text[word.end() :]}", word[0]
    return text, ""


def _band(text: str) -> str:
    label = text.strip(" _.,:")
    try:
        parse_band(label)
    except InputError:
        return ""
    return label
