"""A user's own draws, such as a published posterior: a row for each draw, and a column for each parameter."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError
from microsim.inputs.cells import PLAIN_NUMBER, Cell, from_text, key, simplified
from microsim.inputs.files import Source
from microsim.inputs.headings import Matcher
from microsim.inputs.layout import open_page
from microsim.inputs.reading import FileOptions, count_of, row_numbers, some
from microsim.inputs.sheets import Sheet, filled
from microsim.inputs.units import unit_in_name
from microsim.parameters.declaration import Parameter, parameter_of, takes_words
from microsim.parameters.empirical import Given

WEIGHT = "weight"
_LIKE_WEIGHTS = re.compile(r"weight|^w$|^wt$|^logw")


@dataclass(frozen=True)
class GivenDraws:
    """A column that never varies is a fixed value. `weights` is None if all draws count alike."""

    label: str
    parameters: Mapping[str, Parameter]
    size: int
    weights: Array | None


def read_draws(
    source: Source, parameters: Mapping[str, Parameter], computed: set[str], most: int | None, reading: FileOptions
) -> GivenDraws:
    """The first `most` draws, or all. `parameters` includes those such as `risk[new]` that an arm has of its own."""
    sheet = _read_sheet(source, parameters, computed, reading)
    weights = _weights(sheet) if WEIGHT in sheet.columns and WEIGHT not in parameters else None
    if weights is not None and not weights.all():
        reading.note(f"{sheet.label}: left out {row_numbers(sheet.rows[weights == 0])}, with a weight of 0.")
        sheet = sheet.take(weights > 0)
        weights = weights[weights > 0]
    if most is not None and most > len(sheet):
        raise InputError(
            f"{sheet.label} has {count_of(len(sheet), 'draw')}, not {most:,}. Leave --draws out to run all"
        )
    if most is not None and most < len(sheet):
        reading.note(f"{sheet.label}: used the first {most:,} of its {len(sheet):,} draws.")
        sheet = sheet.take(np.arange(most))
        weights = None if weights is None else weights[:most]
    if weights is not None and np.ptp(weights) == 0:
        weights = None
    given = {name: _parameter(sheet, name, parameters[name], weights) for name in sheet.columns if name in parameters}
    return GivenDraws(sheet.label, given, len(sheet), weights)


def _read_sheet(source: Source, parameters: Mapping[str, Parameter], computed: set[str], reading: FileOptions) -> Sheet:
    matcher = Matcher([], list(dict.fromkeys([*parameters, WEIGHT])), reading, {WEIGHT: ["weights"]})
    with open_page(source, matcher, reading, "the table of draws", "draws") as page:
        places = page.places([])
        is_data = page.at > 0 and any(PLAIN_NUMBER.fullmatch(str(cell)) for cell in page.header)
        if is_data or not places.keys() & parameters.keys():
            headings = page.grid.top[0] if is_data else page.header
            raise InputError(
                f"{page.label}: no heading is a parameter of this study, among {some(headings)}. Draws have a "
                "column for each parameter. A table with a row for each goes with --params"
            )
        sheet = page.read(places)
    absent = [name for name in parameters if name not in places]
    for heading in sheet.others:
        if parameter_of(heading) not in computed and (near := get_close_matches(simplified(heading), absent, 1, 0.85)):
            raise InputError(
                f'{sheet.label}: unknown parameter "{heading}". Did you mean "{near[0]}"? Rename the column, or map '
                f'it with --column "{near[0]}={heading}"'
            )
    like_weights = [heading for heading in sheet.others if _LIKE_WEIGHTS.search(key(heading))]
    hint = f' Draws count equally, unless a column of plain weights is named with --column "{WEIGHT}=HEADING".'
    sheet.note_unread(hint if like_weights and WEIGHT not in places else "")
    return sheet


def _numbers(sheet: Sheet, name: str, parameter: Parameter) -> Array:
    unit = parameter.unit or unit_in_name(name)

    def number(cell: Cell) -> float:
        return parameter.with_value(name, sheet.number(name, filled(cell), unit)).point

    plain = sheet.plain_numbers(name, unit)
    return sheet.parse_all(name, number, plain, parameter.allows(plain))


def _weights(sheet: Sheet) -> Array:
    weights = _numbers(sheet, WEIGHT, Parameter(1.0, valid=(0, np.inf)))
    if not weights.any():
        raise InputError(f"{sheet.label}: every weight is 0")
    return weights


def _word(name: str, parameter: Parameter, cell: Cell) -> str:
    return parameter.with_value(name, from_text(str(cell).strip())).point


def _parameter(sheet: Sheet, name: str, parameter: Parameter, weights: Array | None) -> Parameter:
    is_word = takes_words(parameter)
    values = (
        np.array(sheet.parse(name, partial(_word, name, parameter))) if is_word else _numbers(sheet, name, parameter)
    )
    varies = values != values[0]
    if varies.any() and (is_word or parameter.choices):
        problem = f"{name} chooses the model's structure, so it must be the same in every draw"
        raise sheet.error(int(varies.argmax()), name, problem)
    if not varies.any() and "[" not in name:
        first = values[0].item()
        return parameter if first == parameter.value else parameter.with_value(name, first, sheet.label)
    return parameter.with_value(name, Given(values, weights), sheet.label)
