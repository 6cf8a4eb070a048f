"""The user's say over a table's cells: which rows to keep, and what its codes stand for."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from microsim.errors import InputError, unknown
from microsim.inputs.cells import Cell, Labelled, is_blank, key, meaning
from microsim.inputs.reading import count_of
from microsim.inputs.sheets import Sheet


def several(values: object) -> list[Cell]:
    """A lone value stands for a list of one."""
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def picked(sheet: Sheet, choices: Mapping[str, Sequence[Cell]]) -> Sheet:
    """The rows that hold one of the chosen values in each of some columns."""
    if not choices:
        return sheet
    kept = np.ones(len(sheet), bool)
    conditions = []
    for name, values in choices.items():
        column = sheet.columns[name]
        held = {each: cell for _, cell in column.cells(column.in_use()) for each in _meanings(cell)}
        chosen = [part for value in values for part in _listed(value, held)]
        for value in chosen:
            if meaning(value) not in held:
                names = [cell for cell in dict.fromkeys(held.values()) if not is_blank(cell)][:2000]
                problem = unknown(f'value in the column "{sheet.headings[name]}":', value, names)
                raise InputError(f"{sheet.label}: {problem}")
        wanted = {meaning(value) for value in chosen}
        kept &= column.where(partial(_is_among, wanted))
        conditions.append(f"{sheet.headings[name]} is {' or '.join(map(str, chosen))}")
    if not kept.any():
        raise InputError(f"{sheet.label} has no row in which {' and '.join(conditions)}")
    sheet.reading.note(
        f"{sheet.label}: used the {count_of(int(kept.sum()), 'row')} in which {' and '.join(conditions)}, "
        f"and not the other {int((~kept).sum()):,}."
    )
    return sheet.take(kept)


def _meanings(cell: Cell) -> list[str]:
    return [meaning("" if is_blank(cell) else cell), *([cell.other] if isinstance(cell, Labelled) else [])]


def _is_among(wanted: set[str], cell: Cell) -> bool:
    return not wanted.isdisjoint(_meanings(cell))


def _listed(value: Cell, held: Mapping[str, Cell]) -> list[Cell]:
    """Commas part several values, unless they belong to one, as in `China, Macao SAR`."""
    if isinstance(value, str) and meaning(value) not in held:
        return [part.strip() for part in value.split(",")]
    return [value]


def recoded(sheet: Sheet) -> Sheet:
    """Each code replaced by what it stands for, by the user's `codes` or else the study's."""
    reading = sheet.reading
    columns = dict(sheet.columns)
    for name, column in sheet.columns.items():
        own = reading.codes.get(name, {})
        codes = {key(code): value for code, value in [*reading.words.get(name, {}).items(), *own.items()]}
        if codes:
            columns[name] = column.changed(partial(_decoded, codes))
        if own:
            pairs = ", ".join(f'"{code}" as {value}' for code, value in own.items())
            reading.note(f'{sheet.label}, column "{sheet.headings[name]}": read {pairs}.')
    return replace(sheet, columns=columns)


def _decoded(codes: Mapping[str, Cell], cell: Cell) -> Cell:
    if isinstance(cell, Labelled) and cell.other in codes and key(cell) not in codes:
        return codes[cell.other]
    code = "" if is_blank(cell) else key(cell)
    value = codes.get(code, cell)
    # A parameter's name such as "Prevalence (%)" keeps its unit when it is mapped to another.
    return Labelled.of(value, str(cell)) if code in codes and isinstance(value, str) else value
