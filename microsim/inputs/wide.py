"""Tables that have a column for each year, sex, age band or other category."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

from microsim.errors import InputError
from microsim.inputs.bands import parse_band
from microsim.inputs.cells import Cell, is_blank, key, meaning, simplified, tidy
from microsim.inputs.headings import split_unit
from microsim.inputs.layout import Page
from microsim.inputs.reading import some
from microsim.inputs.tables import Table

_YEAR = re.compile(r"(?<![a-z\d])(?:x|y|yr)?((?:1[89]|2[01])\d\d(?: ?[-–] ?\d{4})?)(?:\.0)?(?!\d)( \[yr\d{4}\])?")
_BOTH = ("bothsexes", "both", "total", "persons", "all")


class WideColumn(NamedTuple):
    """What one column of a wide table holds: a column of values, at some levels of the columns that the file lacks."""

    value: str
    levels: tuple[tuple[str, str], ...]
    unit: str


def stacked(page: Page, values: Sequence[str]) -> Page:
    """The page, with any years or sexes that stand over its headings joined to them. One may span several columns."""
    above = page.grid.top[page.at - 1] if page.at else []
    over = [tidy(cell).casefold() for cell in above if not is_blank(cell)]
    are_levels = all(_YEAR.fullmatch(each) or meaning(each) in ("female", "male", *_BOTH) for each in over)
    matches = [found.name if (found := page.matcher.match(heading)) else None for heading in page.header]
    if not over or not are_levels or any(matches.count(value) == 1 for value in values):
        return page
    headings = []
    level = ""
    for heading, name, cell in zip_longest(page.header, matches, above[: len(matches)]):
        level = level if is_blank(cell) else tidy(cell)
        is_value = level and not is_blank(heading) and name in (None, *values)
        headings.append(f"{level} {heading}" if is_value else heading)
    return replace(page, stacked=headings)


def wide_columns(table: Table, page: Page, places: Mapping[str, int]) -> dict[int, WideColumn]:
    """By place, the columns whose headings give the keys and bands that have no column of their own."""
    if any(name in places for name in table.values):
        return {}
    lacking = [name for name in (*table.year[:1], *table.keys, *table.age[:1]) if name not in places]
    free = {at: each for at, each in enumerate(page.header) if at not in places.values() and not is_blank(each)}

    def among(headings: Mapping[int, Cell]) -> dict[int, WideColumn]:
        return {at: found for at, heading in headings.items() if (found := _wide_column(table, heading, lacking))}

    wide = among(free) if lacking else {}
    if wide or table.year:
        return wide
    undated, years = {}, {}
    for at, heading in free.items():
        rest, year = _without_year(tidy(heading).casefold())
        if year:
            undated[at] = rest
            years[at] = year
    wide = among(undated)
    if not wide:
        return {}
    chosen = _chosen_year(page, list(dict.fromkeys(years[at] for at in wide)))
    return {at: each for at, each in wide.items() if years[at] == chosen}


def _chosen_year(page: Page, years: Sequence[str]) -> str:
    """The year whose columns to read, for a table that does not vary by year."""
    reading = page.reading
    option = next((name for name in reading.where if key(name.removeprefix(f"{page.role}:")) == "year"), None)
    chosen = years if option is None else [year for year in years if key(year) in map(key, reading.where[option])]
    if len(chosen) != 1:
        raise InputError(
            f"{page.where} has columns for {some(years)}, but the table does not vary by year. "
            f"Pick one with --where year={max(years)}"
        )
    if option:
        reading.picked.add(option)
    reading.note(f"{page.label}: used the values for {chosen[0]}.")
    return chosen[0]


def _wide_column(table: Table, heading: Cell, lacking: Sequence[str]) -> WideColumn | None:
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
            level = _band(rest)
            rest = ""
        else:
            level = rest.strip(" _.,:()") if value or key(rest).startswith(key(name)) else ""
            rest = ""
        if not level:
            return None
        levels[name] = level
    return None if re.search(r"[^\W_]", rest) else WideColumn(value or table.values[0], tuple(levels.items()), unit)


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
