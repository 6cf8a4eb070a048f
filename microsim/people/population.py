"""A user's own people, one row each."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from types import SimpleNamespace
from typing import Any

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError, ModelError, blaming
from microsim.expressions.functions import Limits
from microsim.inputs.cells import parse_flag, parse_level
from microsim.inputs.sheets import Reading, Sheet, read_sheet
from microsim.people.attributes import Attributes, Number, State, is_flag
from microsim.randomness import person_keys, text_key

_WHOLE = re.compile(r"0|[1-9][0-9]{0,17}")


@dataclass(frozen=True, eq=False)
class Population:
    """People in the order of their keys, so that the order of a file's rows decides nothing."""

    label: str
    ids: Array
    rows: Array
    keys: Array
    states: list[State]
    state: Array
    numbers: Mapping[str, Array]

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def digest(self) -> str:
        content = b"".join(column.tobytes() for column in (self.keys, self.state, *self.numbers.values()))
        return sha256(repr(self.states).encode() + content).hexdigest()

    def require_within(self, limits: Iterable[tuple[str, Limits]], ageing: float = 0.0) -> None:
        """Refuse a person whom a table does not cover, now or after `ageing` years."""
        for name, (low, high, table) in sorted(limits):
            outside = np.flatnonzero((self.numbers[name] < low) | (self.numbers[name] + ageing >= high))
            if len(outside):
                first = outside[self.rows[outside].argmin()]
                raise InputError(
                    f'{self.label}, row {self.rows[first]}, column "{name}": {self.numbers[name][first]:g} is outside '
                    f"{table}, which serves {low:g} up to {high - ageing:g}"
                )


def infer_attributes(frame: Any) -> Attributes:
    """The attributes of a DataFrame's people: floats and integers other than 0/1 are numbers."""
    if not hasattr(frame, "dtypes"):
        raise ModelError("to read its people from a file, a study must declare its attributes")
    kinds: dict[str, Any] = {}
    for name in frame.columns.drop("id", errors="ignore"):
        values = frame[name].dropna().unique().tolist()
        numeric = frame[name].dtype.kind in "iuf"
        kinds[name] = bool if set(values) <= {0, 1} else Number() if numeric else sorted(values)
    return Attributes(kinds, inferred=True)


def read_population(
    source: Any,
    attributes: Attributes,
    optional: Sequence[str],
    impossible: Mapping[str, Callable[[Any], Any]],
    reading: Reading,
) -> Population:
    required = [name for name in [*attributes.levels, *attributes.numbers] if name not in optional]
    sheet = read_sheet(source, required, ["id", *optional], reading, "the population")
    for name in optional:
        if name not in sheet.cells:
            sheet.cells[name] = [attributes.levels[name][0]] * len(sheet.rows)
            reading.notes.append(f"{sheet.label} has no {name}, so everyone starts with {attributes.levels[name][0]}.")
    if sheet.others:
        unnamed = "" if "id" in sheet.cells else ' It has no "id", so row numbers serve.'
        reading.notes.append(f"{sheet.label}: did not read the columns {', '.join(sheet.others)}.{unnamed}")
    codes = {
        name: np.array(sheet.parse(name, partial(_code, levels)), np.int32)
        for name, levels in attributes.levels.items()
    }
    numbers = {
        name: np.array(sheet.parse(name, partial(_number, sheet, attributes.kinds[name])))
        for name in attributes.numbers
    }
    categories = {name: np.array(attributes.levels[name])[column] for name, column in codes.items()}
    for problem, test in impossible.items():
        with blaming(f'the rule "{problem}"'):
            found = np.flatnonzero(test(SimpleNamespace(**categories, **numbers)))
        if len(found):
            raise InputError(f"{sheet.label}, row {sheet.rows[found[0]]}: {problem}")
    ids, positions = _ids(sheet)
    order = np.argsort(positions)
    state = np.zeros(len(ids), np.int64)
    for name, column in codes.items():
        state = np.unique(state * len(attributes.levels[name]) + column, return_inverse=True)[1]
    examples = np.unique(state, return_index=True)[1]
    states = [attributes.state({n: attributes.levels[n][column[at]] for n, column in codes.items()}) for at in examples]
    rows, numbers = np.array(sheet.rows)[order], {name: column[order] for name, column in numbers.items()}
    keys = person_keys(positions[order])
    return Population(sheet.label, ids[order], rows, keys, states, state[order].astype(np.int32), numbers)


def _code(levels: tuple[Any, ...], cell: Any) -> int:
    return levels.index(parse_flag(cell) if is_flag(levels) else parse_level(cell, levels))


def _number(sheet: Sheet, kind: Number, cell: Any) -> float:
    if isinstance(cell, str) and "%" in cell and kind.high > 1:
        raise InputError(f'"{cell}" is not a plain number')
    number = sheet.number(cell)
    if number < kind.low:
        raise InputError(f'"{cell}" is below {kind.low:g}, the least that the study allows')
    if number > kind.high:
        raise InputError(f'"{cell}" is above {kind.high:g}, the most that the study allows')
    return number


def _ids(sheet: Sheet) -> tuple[Array, Array]:
    """The ids as given, and each one's position in the random streams: a whole number itself, otherwise its hash."""
    if "id" not in sheet.cells:
        return np.arange(len(sheet.rows)), np.arange(len(sheet.rows), dtype=np.uint64)
    ids = sheet.parse("id", _id)
    first: dict[str, int] = {}
    for index, each in enumerate(ids):
        if first.setdefault(str(each), index) != index:
            raise sheet.error(index, "id", f'"{each}" is also the id in row {sheet.rows[first[str(each)]]}')
    positions = [int(text) if _WHOLE.fullmatch(text) else text_key(text) for text in first]
    return np.array(ids, object), np.array(positions, np.uint64)


def _id(cell: Any) -> Any:
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    return cell.strip() if isinstance(cell, str) else cell
