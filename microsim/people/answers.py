"""Each person's attributes as a table gives them, and what becomes of those that are not known."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from math import inf

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError
from microsim.inputs.cells import Cell, is_unknown, parse_flag, parse_level
from microsim.inputs.dates import date_order, day_number, years_between
from microsim.inputs.numerals import split_number
from microsim.inputs.reading import DROP, count_of, row_numbers, some
from microsim.inputs.sheets import Parsed, Sheet
from microsim.people.attribute_cells import AGE, Parser, in_range, parser_of, unit_of
from microsim.people.attributes import Attributes, Number, is_flag

BIRTH = "date_of_birth"
MEASURED = "date of the age"
OLDEST = 125
"""An age above this is warned of where the study declares no limit."""

BreaksRule = Callable[[Mapping[str, Array]], Array]


class Answers:
    """`values` holds each number, and the index of each category. `kept` marks the rows that are not left out."""

    def __init__(self, sheet: Sheet, attributes: Attributes) -> None:
        self.sheet = sheet
        self.attributes = attributes
        self.reading = sheet.reading
        self.values: dict[str, Array] = {}
        self.kept = np.ones(len(sheet), bool)
        self._unknown: dict[str, Array] = {}
        for name, levels in attributes.levels.items():
            self._read_category(name, levels)
        for name in attributes.numbers:
            self._read_number(name, attributes.kinds[name])

    def _read_category(self, name: str, levels: Sequence[object]) -> None:
        kind = np.min_scalar_type(len(levels))
        if name not in self.sheet.columns:
            self.values[name] = np.zeros(len(self.sheet), kind)
            return
        parser = parser_of(self.sheet, self.attributes, name)
        indexes = np.zeros(self.sheet.columns[name].distinct, kind)
        self._keep(name, name, parser, self.sheet.attempt(name, parser, indexes))

    def _read_number(self, name: str, kind: Number) -> None:
        if name == AGE and self.reading.age_on is not None:
            self._read_age_from_birth(kind)
        elif name not in self.sheet.columns:
            self.values[name] = np.zeros(len(self.sheet))
        else:
            plain = self.sheet.plain_numbers(name, unit_of(name, kind))
            parser = parser_of(self.sheet, self.attributes, name)
            is_valid = (plain >= kind.low) & (plain <= kind.high)
            self._keep(name, name, parser, self.sheet.attempt(name, parser, plain, is_valid))
        if name == AGE and kind.high == inf:
            odd = np.flatnonzero((self.values[AGE] > OLDEST) | (self.values[AGE] < 0))
            if len(odd):
                self.reading.note(
                    f"{self.sheet.label}: nobody can have the age of {self.values[AGE][odd[0]]:g} in "
                    f"{row_numbers(self.sheet.rows[odd[:10_000]])}, but it was used. --codes can map it."
                )

    def _keep(self, name: str, column: str, parser: Parser, parsed: Parsed) -> None:
        """Set aside the cells that say that a value is not known, and refuse all others that failed."""
        self.values[name], failed = parsed
        if not failed.any():
            return
        cells = self.sheet.columns[column]
        bad = cells.take(failed)
        unreadable = np.flatnonzero(failed)[~bad.where(is_unknown)]
        if len(unreadable):
            others = [f'"{cells.cell(code)}"' for code in np.unique(cells.codes[unreadable])[:1000].tolist()]
            more = f". In all, {len(unreadable):,} cells cannot be read: {some(dict.fromkeys(others))}"
            problem = self.sheet.problem(unreadable[0], column, parser)
            if len(unreadable) > 1:
                problem += more
            raise self.sheet.error(unreadable[0], column, problem + self._about_codes(name, column, unreadable[0]))
        self.values[name][failed] = 0
        self._unknown[name] = self._unknown.get(name, np.zeros(len(failed), bool)) | failed

    def _about_codes(self, name: str, column: str, index: int) -> str:
        cell = self.sheet.text(index, column)
        if name not in self.attributes.levels:
            if column == name and (band := re.fullmatch(r"(\d+) ?(?:[-–+]|to|plus).*", cell)):
                return f'. If it is a band, give each band one number: --codes "{column}={cell}:{band[1]},..."'
            return f'. If it is a code, say what it stands for: --codes "{column}={cell}:unknown"'
        levels = self.attributes.levels[name]
        choices = "yes, no" if is_flag(levels) else some(levels)
        return f'. Say what it stands for with --codes "{name}={cell}:VALUE,...", where VALUE is {choices} or unknown'

    def _read_age_from_birth(self, kind: Number) -> None:
        sheet = self.sheet
        columns = [name for name in (BIRTH, MEASURED) if name in sheet.columns]
        order = self.reading.dates or date_order(cell for name in columns for _, cell in sheet.columns[name].cells())
        days = {}
        for column in columns:
            parser = partial(day_number, order)
            self._keep(AGE, column, parser, sheet.attempt(column, parser, np.zeros(sheet.columns[column].distinct)))
            days[column] = self.values[AGE]
        if MEASURED not in days:
            try:
                days[MEASURED] = np.full(len(sheet), day_number(self.reading.dates, self.reading.age_on))
            except InputError as error:
                raise InputError(f"--age-on takes a date or the heading of a column of dates: {error}") from None
        known = ~self._unknown.get(AGE, np.zeros(len(sheet), bool))
        ages = self.values[AGE] = np.zeros(len(sheet))
        ages[known] = years_between(days[BIRTH][known], days[MEASURED][known])
        low = max(kind.low, 0)
        outside = known & ((ages < low) | (ages > kind.high))
        if outside.any():
            index = int(outside.argmax())
            problem = f"it gives an age of {ages[index]:.1f}, and the study allows {low:g} to {kind.high:g}"
            raise sheet.error(index, BIRTH, problem)
        when = f'the date in "{sheet.headings[MEASURED]}"' if MEASURED in sheet.columns else self.reading.age_on
        read_as = f", with dates read {order}" if order else ""
        self.reading.note(f'{sheet.label}: age is from "{sheet.headings[BIRTH]}" to {when}{read_as}.')

    def settle_unknown(self, breaks_rule: BreaksRule) -> None:
        """Fill in what the study's rules decide, and then do as the user says with the rest, or refuse them."""
        choices = self.reading.unknown
        categories = [name for name in self._unknown if len(self.attributes.levels.get(name, ())) > 1]
        for name in categories:
            self._deduce(name, breaks_rule)
        for name in self._unknown:
            if name in choices and choices[name] != DROP:
                self._fill(name, choices[name])
        for name in categories:  # What was filled in may decide more.
            self._deduce(name, breaks_rule)
        for name, unknown in self._unknown.items():
            if choices.get(name) == DROP and (rows := unknown & self.kept).any():
                self.reading.note(f"{self.sheet.label}: left out {self._count(rows)} whose {name} is unknown.")
                self.kept &= ~rows
        left = {name: rows for name, unknown in self._unknown.items() if (rows := unknown & self.kept).any()}
        if left:
            raise self._still_unknown(left)
        if not self.kept.any():
            raise InputError(f"{self.sheet.label}: every row has an unknown value, so nobody is left")

    def _count(self, rows: Array) -> str:
        return f"{int(rows.sum()):,} of {count_of(len(rows), 'row')}"

    def _fill(self, name: str, value: Cell) -> None:
        levels = self.attributes.levels.get(name)
        try:
            if levels is None:
                filling = in_range(self.attributes.kinds[name], value, float(split_number(value, lambda _: ".")[0]))
            else:
                filling = levels.index(parse_flag(value) if is_flag(levels) else parse_level(value, levels))
        except InputError as error:
            raise InputError(f'--unknown {name} takes "{DROP}" or a value: {error}') from None
        unknown = self._unknown[name]
        if unknown.any():
            self.values[name][unknown] = filling
            self.reading.note(f"{self.sheet.label}: took {name} as {value} in {self._count(unknown)}, where unknown.")
            unknown[:] = False

    def _deduce(self, name: str, breaks_rule: BreaksRule) -> None:
        """A category is known if the rules allow one value only, whatever else about the person is unknown."""
        rows = np.flatnonzero(self._unknown[name])
        if not len(rows):
            return
        levels = self.attributes.levels[name]
        trial = {other: column[rows] for other, column in self.values.items()}
        allowed = self._allowed(name, trial, breaks_rule)
        decided = allowed.sum(axis=0) == 1
        for other, unknown in self._unknown.items():
            if other != name and unknown[rows].any():
                for stand_in in self._possible(other):
                    varied = {**trial, other: np.where(unknown[rows], stand_in, trial[other])}
                    decided &= (self._allowed(name, varied, breaks_rule) == allowed).all(axis=0)
        if decided.any():
            found = allowed.argmax(axis=0)[decided]
            self.values[name][rows[decided]] = found
            self._unknown[name][rows[decided]] = False
            shown = ["no", "yes"] if levels == (False, True) else levels
            self.reading.note(
                f"{self.sheet.label}: {name} is empty or unknown in {count_of(len(found), 'row')} for which the study "
                f"allows only one value, so it is {' or '.join(str(shown[at]) for at in np.unique(found))} there."
            )

    def _allowed(self, name: str, values: Mapping[str, Array], breaks_rule: BreaksRule) -> Array:
        """By level and row, whether the rules allow it."""
        levels = range(len(self.attributes.levels[name]))
        return np.array([~breaks_rule({**values, name: np.full(len(values[name]), at)}) for at in levels])

    def _possible(self, name: str) -> Sequence[float]:
        if name in self.attributes.levels:
            return range(len(self.attributes.levels[name]))
        kind = self.attributes.kinds[name]
        return [max(kind.low, -1e9), min(kind.high, 1e9)]

    def _still_unknown(self, left: Mapping[str, Array]) -> InputError:
        name = min(left, key=lambda each: left[each].argmax())
        index = int(left[name].argmax())
        if name in self.sheet.columns:
            column = name
            problem = self.sheet.problem(index, name, parser_of(self.sheet, self.attributes, name))
        else:
            column = BIRTH
            problem = "this date, or that of the age, is not known"
        counts = "; ".join(
            f"{each} in {self._count(rows)} ({row_numbers(self.sheet.rows[rows][:10_000])})"
            for each, rows in left.items()
        )
        return self.sheet.error(
            index,
            column,
            f"{problem}. Unknown: {counts}. Leave those people out with --unknown {','.join(left)}={DROP}, "
            f"or fill the cells in with --unknown {name}=VALUE",
        )
