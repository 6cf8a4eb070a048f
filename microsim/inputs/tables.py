"""Tables of rates and other inputs, by category, age and year."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from math import inf
from os import PathLike
from typing import Any, NamedTuple

from microsim.errors import InputError, LocatedError, ModelError, require_known
from microsim.expressions.functions import limited_steps
from microsim.expressions.symbols import Expr
from microsim.inputs.cells import is_blank, parse_flag, parse_level, simplified
from microsim.inputs.sheets import Reading, Sheet, read_sheet

Span = tuple[float, float]


@dataclass(frozen=True)
class Table:
    """A file of non-negative numbers that a model looks up as `p.NAME(column, key=..., age=..., year=...)`.

    `values` names the columns of numbers, and `keys` the columns of categories. `age` and `year` name the columns
    where a band starts and ends, or only where it starts. The last band has no upper limit if it has no end, or if
    `open_ended`. With a `setting` column, a run sees only its setting's rows. A table with a `setting` column and no
    keys or bands gives each setting's values of the parameters that its columns name. The values in
    `fractions` cannot exceed 1.
    """

    source: str | PathLike[str] | Any
    values: Sequence[str]
    keys: Sequence[str] = ()
    age: Sequence[str] = ()
    year: Sequence[str] = ()
    setting: str | None = None
    open_ended: bool = False
    fractions: Sequence[str] = ()

    @property
    def holds_parameters(self) -> bool:
        return bool(self.setting) and not (self.keys or self.age or self.year)


class Row(NamedTuple):
    number: int
    year: Span
    age: Span
    values: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Lookup:
    """One setting's rows of a table."""

    table: Table
    label: str
    groups: Mapping[tuple[str, ...], Sequence[Row]]
    _known: dict[Any, Any] = field(default_factory=dict)

    def __call__(self, column: str, *, age: Any = None, year: Any = None, **keys: Any) -> Any:
        """The value for these keys. `age` and `year` may be plain numbers, `person.age` or `p.time`."""
        for name, given in (("age", age), ("year", year)):
            if bool(getattr(self.table, name)) != (given is not None):
                raise ModelError(f"{self.label} {'needs' if given is None else 'has no'} {name}")
        key = (column, age, year, *((name, str(value)) for name, value in keys.items()))
        if key not in self._known:
            years = _by_year(self._rows(column, keys))
            numbers = [row.number for rows in years.values() for row in rows]
            label = f"{self.label} (rows {min(numbers)} to {max(numbers)})"
            by_year = [self._step(age, [row.age for row in rows], [row.values[column] for row in rows], "age", label)
                       for rows in years.values()]  # fmt: skip
            self._known[key] = self._step(year, list(years), by_year, "year", label)
        return self._known[key]

    def bands(self, column: str, **keys: Any) -> tuple[list[float], list[float]]:
        """The edges of the age bands and the column's value in each, as `chance.number` takes them."""
        rows = self._rows(column, keys)
        if not self.table.age or self.table.year or rows[-1].age[1] == inf:
            raise ModelError(f"{self.label} must have age bands that all end, and no years, to give bands")
        return [row.age[0] for row in rows] + [rows[-1].age[1]], [row.values[column] for row in rows]

    def _rows(self, column: str, keys: Mapping[str, Any]) -> Sequence[Row]:
        require_known(f"column of {self.label}", column, self.table.values, ModelError)
        if set(keys) != set(self.table.keys):
            raise ModelError(f"{self.label} is looked up by {list(self.table.keys)}, not by {list(keys)}")
        fitting = [
            row
            for group, rows in self.groups.items()
            if all(_stands_for(cell, keys[name]) for cell, name in zip(group, self.table.keys))
            for row in rows
        ]
        if fitting:
            return _tiled(self.label, self.table, fitting)  # again, since F and female were two groups until now
        asked = ", ".join(f'{name} "{value}"' for name, value in keys.items())
        held = [", ".join(dict.fromkeys(column)) for column in zip(*self.groups)]
        has = "; ".join(f"{name} {values}" for name, values in zip(self.table.keys, held))
        raise LocatedError(f"{self.label} has no rows for {asked}. It has {has}")

    def _step(self, x: Any, spans: Sequence[Span], values: Sequence[Any], name: str, label: str) -> Any:
        if x is None:
            return values[0]
        low, high = spans[0][0], inf if self.table.open_ended else spans[-1][1]
        if not isinstance(x, Expr) and not low <= x < high:
            raise InputError(f"{label} covers {name} {low:g} up to {high:g}, not {x:g}")
        edges = [span[0] for span in spans[1:]]
        if name == "age":
            return limited_steps(x, edges, values, (low, high, label))
        return limited_steps(x, [low, *edges, high], [float("nan"), *values, float("nan")], None)


def _stands_for(cell: str, key: Any) -> bool:
    try:
        return parse_flag(cell) == key if isinstance(key, bool) else parse_level(cell, [str(key)]) is not None
    except InputError:
        return False


def read_table(table: Table, source: Any, name: str, reading: Reading) -> dict[str | None, Lookup]:
    """A checked table, by setting; under `None` if it serves all settings."""
    for column in table.fractions:
        require_known(f"fraction in the table {name}:", column, table.values, ModelError)
    grouping = [*([table.setting] if table.setting else []), *table.keys]
    sheet = read_sheet(source, [*grouping, *table.age, *table.year, *table.values], [], reading, f"table {name}")
    labels = [sheet.parse(column, lambda cell: simplified(cell).replace("_", "-") or str(cell)) for column in grouping]
    values = {
        column: sheet.parse(column, partial(_amount, sheet, column in table.fractions)) for column in table.values
    }
    years, ages = _spans(sheet, table.year), _spans(sheet, table.age)
    groups: dict[tuple[str, ...], list[Row]] = {}
    for index, number in enumerate(sheet.rows):
        row = Row(number, years[index], ages[index], {column: cells[index] for column, cells in values.items()})
        groups.setdefault(tuple(column[index] for column in labels), []).append(row)
    settings: dict[str | None, dict[tuple[str, ...], list[Row]]] = {}
    for key, rows in groups.items():
        setting, rest = (key[0], key[1:]) if table.setting else (None, key)
        settings.setdefault(setting, {})[rest] = _tiled(sheet.label, table, rows)
    return {setting: Lookup(table, sheet.label, rows) for setting, rows in settings.items()}


def _amount(sheet: Sheet, fraction: bool, cell: Any) -> float:
    if (number := sheet.number(cell)) < 0:
        raise InputError(f'"{cell}" is negative')
    if fraction and number > 1:
        raise InputError(f'"{cell}" is a fraction, and so cannot exceed 1')
    return number


def _spans(sheet: Sheet, columns: Sequence[str]) -> list[Span]:
    if not columns:
        return [(-inf, inf)] * len(sheet.rows)
    starts = sheet.parse(columns[0], sheet.number)
    ends = [inf] * len(starts)
    for index, cell in enumerate(sheet.cells[columns[1]] if len(columns) > 1 else ()):
        try:
            ends[index] = inf if is_blank(cell) else sheet.number(cell)
        except InputError as error:
            raise sheet.error(index, columns[1], str(error)) from None
        if ends[index] <= starts[index]:
            raise sheet.error(index, columns[1], f"the band ends at {cell}, but starts at {starts[index]:g}")
    return list(zip(starts, ends))


def _by_year(rows: Sequence[Row]) -> dict[Span, list[Row]]:
    years: dict[Span, list[Row]] = {}
    for row in rows:
        years.setdefault(row.year, []).append(row)
    return years


def _tiled(label: str, table: Table, rows: list[Row]) -> list[Row]:
    """One group's rows in order, once it is certain that they leave no gap and do not overlap."""
    rows = sorted(rows, key=lambda row: (row.year, row.age))
    for name in ("year", "age"):
        if len(getattr(table, name)) == 1:  # Each band ends where the next starts.
            starts = sorted({getattr(row, name)[0] for row in rows})
            ends = dict(pairwise([*starts, inf]))
            spans = [(getattr(row, name)[0], ends[getattr(row, name)[0]]) for row in rows]
            rows = [row._replace(**{name: span}) for row, span in zip(rows, spans)]  # type: ignore[arg-type]
    years = list(_by_year(rows).values())
    neighbours = [("year", a[0], b[0]) for a, b in pairwise(years)]
    for name, before, after in neighbours + [("age", a, b) for year in years for a, b in pairwise(year)]:
        end, start = getattr(before, name)[1], getattr(after, name)[0]
        if not getattr(table, name):
            raise InputError(f"{label}, row {after.number}: repeats row {before.number}")
        if start != end:
            problem = "leaves a gap after" if start > end else "overlaps"
            raise InputError(
                f"{label}, row {after.number}: the {name} band from {start:g} {problem} row {before.number}, "
                f"which ends at {end:g}"
            )
    return rows
