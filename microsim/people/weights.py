"""Rows that stand for several people, by a count or a survey's weight."""

from dataclasses import dataclass, replace

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError
from microsim.inputs import grids
from microsim.inputs.cells import Cell
from microsim.inputs.reading import FileOptions, count_of
from microsim.inputs.sheets import Sheet, filled
from microsim.people.population import Population


@dataclass(frozen=True)
class Need:
    """What a run does with weighted rows: takes them as they are, or needs `size` whole people."""

    takes_weights: bool
    size: int
    is_size_asked_for: bool = False
    """Whether the user wants this table at that size, even if it has no weights."""


def weights_of(sheet: Sheet, column: str) -> Array:
    def weight(cell: Cell) -> float:
        number = sheet.number(column, filled(cell))
        if number < 0:
            raise InputError(f'"{cell}" is negative')
        if sheet.reading.counts and not number.is_integer():
            raise InputError(f'"{cell}" is not a whole number of people. For shares or weights, give --weights')
        return number

    plain = sheet.plain_numbers(column, "")
    is_valid = (plain >= 0) & ((plain == np.floor(plain)) | (not sheet.reading.counts))
    weights = sheet.parse_all(column, weight, plain, is_valid)
    if not weights.any():
        raise InputError(f'{sheet.label}: "{sheet.headings[column]}" is 0 in every row, so there is nobody')
    return weights


def weighed(population: Population, reading: FileOptions, need: Need) -> Population:
    assert population.weights is not None
    rows = count_of(len(population), "row")
    label = population.label
    if reading.counts:
        total = int(population.weights.sum())
        reading.note(f'{label}: by the counts in "{reading.counts}", its {rows} are {total:,} people.')
        if need.takes_weights:
            return replace(population, size=total)
        if total > grids.MAX_ROWS:
            raise InputError(
                f"{label} counts {total:,} people, and the limit is {grids.MAX_ROWS:,}. "
                f'To run fewer in the same proportions, give --weights "{reading.counts}" and --people N'
            )
        return population.repeated(population.weights.astype(np.int64))
    if need.takes_weights:
        reading.note(f'{label}: its {rows} are weighted by "{reading.weights}".')
        return population
    grids.require_within(f"{label} by its weights", "would be", need.size, grids.MAX_ROWS, "people")
    reading.note(f'{label}: {need.size:,} people are shared among its {rows} in proportion to "{reading.weights}".')
    return population.repeated(population.apportioned(need.size))
