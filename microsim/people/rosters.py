"""Reading who is in which group from a table's columns, such as a survey's household roster."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError, unknown
from microsim.inputs.cells import Cell, is_blank, is_unknown
from microsim.inputs.headings import place_of
from microsim.inputs.layout import Page
from microsim.inputs.reading import DROP, count_of, row_numbers
from microsim.inputs.sheets import Sheet, filled
from microsim.people.groups import Group
from microsim.people.population import GivenGroups

AND = "+"
"""Between the headings of columns that name a group only together."""
LARGE = 30
"""A larger group gets a note, unless the study's own size is a number near it."""
_WHOLE_AS_DECIMAL = re.compile(r"(\d+)[.,]0")
_ROUNDED = re.compile(r"\d([.,]\d+E|\.\d+e)\+\d\d")
_FAILED_FORMULA = re.compile(r"#(DIV/0!|REF!|VALUE!|NUM!|NAME\?|#+)")
_DIGIT = re.compile(r"\d")


def mapped_places(page: Page, names: Iterable[str]) -> dict[str, int]:
    """Where the columns are that `--column` gives for some groups. One may serve several, as a survey's cluster can."""
    places = {}
    for name in names:
        given = page.reading.columns[name]
        headings = [given] if place_of(given, page.header) is not None else str(given).split(AND)
        for index, heading in enumerate(headings):
            at = place_of(heading.strip(), page.header)
            if at is None:
                found = [cell for cell in page.header if not is_blank(cell)]
                raise InputError(f"{page.where}: {unknown(f'column for {name}:', heading.strip(), found)}")
            places[name + AND * index] = at
    return places


def _columns_of(sheet: Sheet, name: str) -> list[str]:
    return [column for column in sheet.columns if column.rstrip(AND) == name]


def split_off_groups(sheet: Sheet, names: Sequence[str]) -> tuple[Sheet, dict[str, GivenGroups]]:
    """The other columns, so that an id such as 4.1 is no sign of a decimal mark, and the groups by row."""
    groups = {name: _read_groups(sheet, name) for name in names if name in sheet.columns}
    theirs = [column for name in groups for column in _columns_of(sheet, name)]
    sheet = replace(sheet, columns={name: each for name, each in sheet.columns.items() if name not in theirs})
    for name in groups:
        if name not in sheet.reading.unknown:
            continue
        if sheet.reading.unknown[name] != DROP:
            raise InputError(f'{name} is a group, so --unknown {name} takes only "{DROP}". An empty cell is no group')
        kept = groups[name].group >= 0
        if not kept.any():
            raise InputError(f"{sheet.label}: no row has a {name}, so nobody is left")
        if not kept.all():
            count = f"{int((~kept).sum()):,} of {count_of(len(kept), 'row')}"
            sheet.reading.note(f"{sheet.label}: left out {count} whose {name} is unknown.")
            sheet = sheet.take(kept)
            groups.update({each: given.take(kept) for each, given in groups.items()})
    return sheet, groups


def _read_groups(sheet: Sheet, name: str) -> GivenGroups:
    first, *further = (_read_column(sheet, column) for column in _columns_of(sheet, name))
    for within in further:
        has_both = (first.group >= 0) & (within.group >= 0)
        pairs, ranks = np.unique(
            (first.group.astype(np.int64) * len(within.labels) + within.group)[has_both], return_inverse=True
        )
        group = np.full(len(sheet), -1, np.int32)
        group[has_both] = ranks
        outer, inner = np.divmod(pairs, len(within.labels))
        first = GivenGroups(group, first.labels[outer] + "/" + within.labels[inner])
    return first


def _read_column(sheet: Sheet, column: str) -> GivenGroups:
    numbers: dict[str, int] = {}

    def number(cell: Cell) -> int:
        label = _label(cell)
        return numbers.setdefault(label, len(numbers)) if label else -1

    group = sheet.parse_all(column, number, np.zeros(sheet.columns[column].distinct, np.int32))
    _note_near_twins(sheet, column, numbers)
    return GivenGroups(group, np.fromiter(numbers, object, len(numbers)))


def _label(cell: Cell) -> str:
    """Empty for no group. A column of whole numbers with gaps is often saved as 17.0."""
    if is_blank(cell):
        return ""
    text = str(filled(cell)).strip()
    if text.isdigit():
        return text
    if _ROUNDED.fullmatch(text) or (isinstance(cell, float) and abs(cell) >= 2**53):
        raise InputError(f'"{text}" has lost its last digits, so groups may have merged. Save the ids as text')
    if _FAILED_FORMULA.fullmatch(text):
        raise InputError(f'"{text}" is a spreadsheet\'s error, and no id. Mend it, or empty the cell for no group')
    if whole := _WHOLE_AS_DECIMAL.fullmatch(text):
        return whole[1]
    return "" if not _DIGIT.search(text) and is_unknown(text) else text


def _note_near_twins(sheet: Sheet, column: str, labels: Iterable[str]) -> None:
    seen: dict[str, str] = {}
    for label in labels:
        first = seen.setdefault(label.casefold().lstrip("0"), label)
        if first != label:
            sheet.reading.note(
                f'{sheet.label}, column "{sheet.headings[column]}": ids are taken as they are written, '
                f'so "{first}" and "{label}" are different groups.'
            )
            return


def note_groups(
    sheet: Sheet, name: str, declared: Group, given: GivenGroups, rows: Array, counts: Array | None
) -> None:
    """`rows` and `counts` are in the order of the people."""
    reading = sheet.reading
    headings = [heading for column, heading in sheet.headings.items() if column.rstrip(AND) == name]
    start = f'{sheet.label}: by "{AND.join(headings)}", {name} has'
    inside = given.group >= 0
    if not inside.any():
        reading.note(f"{start} no groups, since no row has an id.")
        return
    sizes = np.bincount(given.group[inside], None if counts is None else counts[inside]).astype(np.int64)
    least, most = int(sizes.min()), int(sizes.max())
    span = f"{least:,} to " * (least < most) + (f"{most:,} people" if most > 1 else "1 person")
    outside = "" if inside.all() else f" It is empty or unknown in {row_numbers(rows[~inside][:10_000])}: no group."
    reading.note(f"{start} {count_of(len(sizes), 'group')} of {span}.{outside}")
    expected = float(declared.size) if isinstance(declared.size, Real) else 0.0
    if len(headings) == 1 and most > max(LARGE, 3 * expected):
        reading.note(
            f'{sheet.label}: the {name} "{given.labels[sizes.argmax()]}" has {most:,} people. If ids start again in '
            f'each cluster, name both columns: --column "{name}=CLUSTER{AND}{headings[0]}". '
            f'If it stands for none: --codes "{name}={given.labels[sizes.argmax()]}:unknown".'
        )
