"""Looking a value up in a table's rows, by keys, age and year."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from math import inf, isnan, nan
from typing import NamedTuple

from microsim.errors import InputError, LocatedError, ModelError, require_known
from microsim.expressions.functions import limited_steps
from microsim.expressions.symbols import Expr, Quantity
from microsim.inputs.bands import BandSpan
from microsim.inputs.cells import flag_or_none, key, meaning
from microsim.inputs.reading import row_numbers, some
from microsim.inputs.tables import Table

RowKeys = tuple[str, ...]
"""A row's keys, as the first row that has them spells them."""


class TableRow(NamedTuple):
    """A value is NaN where its cell has none."""

    number: int
    year: BandSpan
    age: BandSpan
    values: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class TableLookup:
    """One setting's rows of a table. `differences` names the unread columns in which two rows differ."""

    table: Table
    label: str
    groups: Mapping[RowKeys, Sequence[TableRow]]
    differences: Callable[[int, int], list[str]]
    _known: dict[object, Quantity] = field(default_factory=dict)
    _rows: dict[object, list[TableRow]] = field(default_factory=dict)
    _asked: set[RowKeys] = field(default_factory=set)
    _totals: set[int] = field(default_factory=set)

    def __call__(
        self, column: str, *, age: Quantity | None = None, year: Quantity | None = None, **keys: object
    ) -> Quantity:
        """The value for these keys. `age` and `year` may be plain numbers, `person.age` or `p.time`."""
        for name, given in (("age", age), ("year", year)):
            if bool(getattr(self.table, name)) != (given is not None):
                raise ModelError(f"{self.label} {'needs' if given is None else 'has no'} {name}")
        question = (column, age, year, *((name, str(value)) for name, value in keys.items()))
        if question not in self._known:
            self._known[question] = self._value(column, self.rows(column, keys), age, year)
        return self._known[question]

    def bands(self, column: str, **keys: object) -> tuple[list[float], list[float]]:
        """The edges of the age bands and the column's value in each, as `chance.number` takes them."""
        rows = self.rows(column, keys)
        if not self.table.age or self.table.year:
            raise ModelError(f"{self.label} must have age bands that all end, and no years, to give bands")
        last = rows[-1]
        if last.age.end == inf:
            raise LocatedError(
                f"{self.label}, row {last.number}: people are drawn from these age bands, so they must all end. "
                f'Give the last an end, in the file or with --codes "{self.table.age[0]}=LABEL:{last.age.start:g}-99"'
            )
        self.require_values(column, rows)
        return [row.age.start for row in rows] + [last.age.end], [row.values[column] for row in rows]

    def unused(self, is_expected: Callable[[str, str], bool] | None) -> list[str]:
        """Notes on the rows that nothing looked up, apart from those whose every key `is_expected` in its column."""
        groups = [
            group
            for group in self.groups
            if group not in self._asked and not (is_expected and all(map(is_expected, self.table.keys, group)))
        ]
        notes = []
        if groups:
            rows = row_numbers(row.number for group in groups for row in self.groups[group])
            notes.append(f"{self.label}: nothing in this run reads {rows}, with {self._novel(groups)}.")
        if self._totals:
            notes.append(f"{self.label}: left out {row_numbers(self._totals)}, whose bands finer ones cover.")
        return notes

    def _novel(self, groups: Sequence[RowKeys]) -> str:
        """What sets some groups apart from those that were read."""
        parts = []
        for at, name in enumerate(self.table.keys):
            read = {meaning(group[at]) for group in self._asked}
            if novel := dict.fromkeys(f'"{group[at]}"' for group in groups if meaning(group[at]) not in read):
                parts.append(f"{name} {some(novel)}")
        return " or ".join(parts) or some([f'"{", ".join(group)}"' for group in groups])

    def rows(self, column: str, keys: Mapping[str, object]) -> list[TableRow]:
        """The rows for some keys, in order, once it is certain that they leave no gap and do not overlap."""
        require_known(f"column of {self.label}", column, self.table.values, ModelError)
        question = tuple((name, str(value)) for name, value in keys.items())
        if question not in self._rows:
            self._rows[question] = self._find(keys)
        return self._rows[question]

    def _find(self, keys: Mapping[str, object]) -> list[TableRow]:
        if set(keys) != set(self.table.keys):
            raise ModelError(f"{self.label} is looked up by {list(self.table.keys)}, not by {list(keys)}")
        groups = list(self.groups)
        for at, name in enumerate(self.table.keys):
            cells = matching(name, keys[name], {group[at] for group in groups})
            groups = [group for group in groups if group[at] in cells]
        if not groups:
            asked = ", ".join(f'{name} "{value}"' for name, value in keys.items())
            held = [some(dict.fromkeys(cells), 20) for cells in zip(*self.groups)]
            has = "; ".join(f"{name} {cells}" for name, cells in zip(self.table.keys, held))
            raise LocatedError(f"{self.label} has no rows for {asked}. It has {has}. --codes maps other spellings")
        self._asked.update(groups)
        return self._tiled(sorted((row for group in groups for row in self.groups[group]), key=_position))

    def require_values(self, column: str, rows: Sequence[TableRow]) -> None:
        if empty := [row for row in rows if isnan(row.values[column])]:
            year = f" for {empty[0].year.start:g}" if self.table.year else ""
            raise LocatedError(
                f'{self.label}, row {empty[0].number}, column "{column}": the cell{year} is empty, or has no value. '
                f"Fill it in, or fill all such cells with --unknown {column}=VALUE"
            )

    def _value(self, column: str, rows: list[TableRow], age: Quantity | None, year: Quantity | None) -> Quantity:
        numbers = [row.number for row in rows]
        label = f"{self.label} (rows {min(numbers)} to {max(numbers)})"
        years = _by_year(rows)
        last_year = max(years)
        if year is not None:
            years = self._needed_years(column, years, year, label)
        by_year = [self._by_age(column, each, age, label) for each in years.values()]
        if not isinstance(year, Expr):
            return by_year[0]
        spans = list(years)
        is_last = spans[-1] == last_year and self.table.open_ended
        edges = [*(span.start for span in spans), inf if is_last else spans[-1].end]
        return limited_steps(year, edges, [nan, *by_year, nan], None)

    def _needed_years(
        self, column: str, years: Mapping[BandSpan, list[TableRow]], year: Quantity, label: str
    ) -> dict[BandSpan, list[TableRow]]:
        """The one year that is asked for, or for a model's time all from the first that has a value to the last."""
        spans = list(years)
        if not isinstance(year, Expr):
            span = spans[self._index(year, spans, "year", label)]
            return {span: years[span]}
        known = [at for at, span in enumerate(spans) if not all(isnan(row.values[column]) for row in years[span])]
        return {span: years[span] for span in (spans[known[0] : known[-1] + 1] if known else spans)}

    def _index(self, x: float, spans: Sequence[BandSpan], name: str, label: str) -> int:
        low = spans[0].start
        high = inf if self.table.open_ended else spans[-1].end
        if not low <= x < high:
            raise InputError(f"{label} covers {name} {low:g} up to {high:g}, not {x:g}")
        return sum(span.start <= x for span in spans) - 1

    def _by_age(self, column: str, rows: list[TableRow], age: Quantity | None, label: str) -> Quantity:
        """The value in one year's rows: a number for a plain age or none, and steps for a person's age."""
        spans = [row.age for row in rows]
        if not isinstance(age, Expr):
            if age is not None:
                rows = [rows[self._index(age, spans, "age", label)]]
            self.require_values(column, rows)
            return rows[0].values[column]
        self.require_values(column, rows)
        high = inf if self.table.open_ended else spans[-1].end
        values = [row.values[column] for row in rows]
        return limited_steps(age, [span.start for span in spans[1:]], values, (spans[0].start, high, label))

    def _tiled(self, rows: list[TableRow]) -> list[TableRow]:
        years = [self._finest(each) for each in _by_year(rows).values()]
        for before, after in pairwise(years):
            self._require_touching("year", before[0], after[0])
        for year in years:
            for earlier, later in pairwise(year):
                self._require_touching("age", earlier, later)
        return [row for year in years for row in year]

    def _finest(self, rows: list[TableRow]) -> list[TableRow]:
        """Without the totals, such as 0-14 beside 0-4 and 5-14, that other bands make up exactly."""
        spans = {row.age for row in rows}
        totals = [row for row in rows if _is_made_up(row.age, spans)]
        self._totals.update(row.number for row in totals)
        return [row for row in rows if row not in totals]

    def _require_touching(self, name: str, before: TableRow, after: TableRow) -> None:
        end = getattr(before, name).end
        start = getattr(after, name).start
        if getattr(self.table, name) and start == end:
            return
        if not getattr(self.table, name):
            problem = f"repeats row {before.number}"
        else:
            how = "leaves a gap after" if start > end else "overlaps"
            problem = f"the {name} band from {start:g} {how} row {before.number}, which ends at {end:g}"
        if start < end and (columns := self.differences(before.number, after.number)):
            problem += (
                f". The two rows differ in {some(columns, 4)}, which the table does not use. "
                f'Pick rows with --where "{columns[0]}=VALUE"'
            )
        raise LocatedError(f"{self.label}, row {after.number}: {problem}")


def matching(name: str, asked: object, cells: set[str]) -> set[str]:
    """The cells of the key `name` that stand for a value. For a flag, that may be yes, +ve or `HIV+`."""
    if not isinstance(asked, bool) and (alike := {cell for cell in cells if meaning(cell) == meaning(asked)}):
        return alike

    def flag(cell: object) -> bool | None:
        if meaning(cell) == "female" and not isinstance(asked, bool):
            return None
        return flag_or_none(key(cell).removeprefix(key(name)) or cell)

    return {cell for cell in cells if flag(asked) is not None and flag(cell) == flag(asked)}


def _position(row: TableRow) -> tuple[BandSpan, BandSpan]:
    return row.year, row.age


def _by_year(rows: Sequence[TableRow]) -> dict[BandSpan, list[TableRow]]:
    years: dict[BandSpan, list[TableRow]] = {}
    for row in rows:
        years.setdefault(row.year, []).append(row)
    return years


def _is_made_up(total: BandSpan, spans: set[BandSpan]) -> bool:
    reached = {total.start}
    for start, end in sorted(spans - {total}):
        if start in reached:
            reached.add(end)
    return total.end in reached
