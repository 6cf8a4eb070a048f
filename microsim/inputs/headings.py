"""Which wanted column a heading stands for, and the unit that the heading gives it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from microsim.errors import InputError
from microsim.inputs.cells import Cell, Labelled, Row, is_blank, key, simplified, tidy
from microsim.inputs.reading import FileOptions
from microsim.inputs.units import Unit, conversion, is_unit, parse_unit, scale_within

_FILLER = re.compile(r"^(patient|person|participant|has)_|_status$")
_RESULT = re.compile(r"_(result|test_result|positive)$")
_LEGEND = re.compile(r"[(\[]\s*(y/n|yes/no|0/1|1/0|m/f|f/m|pos/neg|\+/-|\d+ ?=[^()\[\]]+)\s*[)\]]", re.IGNORECASE)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_PERCENT = re.compile(r"(?<![\d\s])\s*%|^\s*%|(?<=\d{4})\s*%")
"""A percent sign that is a unit, unlike that of `95% CI`."""
_USUAL = {
    "sex": ["gender", "sex name"],
    "age": ["age at diagnosis", "age at enrolment", "age at enrollment", "age at registration"],
    "date_of_birth": ["dob", "birth date", "birthday", "born"],
}
_WORDS_IN_A_UNIT = 7
_EXACT, _OTHER_NAME, _CONVERTED, _LAST_RESORT = range(4)


class Match(NamedTuple):
    name: str
    unit: str
    rank: int
    """Of two headings for one name, that of lower rank is read."""


def split_unit(heading: Cell) -> tuple[str, str]:
    """`Deaths (per 1,000)` as `Deaths` and `per 1,000`."""
    text = _LEGEND.sub(" ", tidy(heading))
    for brackets in _BRACKETS.finditer(text):
        inside = re.sub(r"\b(19|20)\d\d\b", " ", brackets[1]).strip()  # the price year of US$ 2019
        if is_unit(inside):
            return text.replace(brackets[0], " ").strip(), inside
    if _PERCENT.search(text):
        return _PERCENT.sub(" ", text).strip(), "%"
    endings = list(_endings(text))
    return endings[-1] if endings else (text, "")


def _unit_within(heading: str) -> str:
    """The unit of a heading that is known to be the wanted one, whatever else it says."""
    bare, unit = split_unit(heading)
    is_years = parse_unit(unit) == Unit(time=1)  # which is no conversion, and may be part of a name: "Life years"
    return f"{'' if is_years else unit} {scale_within(bare)}".strip()


def _endings(text: str) -> Iterator[tuple[str, str]]:
    """Each way to read a heading as a name and then a unit, the longest name first."""
    for gap in reversed(list(re.finditer(r"[\s_,.]+|(?=/)", text))[-_WORDS_IN_A_UNIT:]):
        ending = text[gap.end() :]
        name = text[: gap.start()]
        is_within_unit = re.search(r"(?i)(?<![a-z])(per|person)$", name) or re.match(r"(?i)000|(year|y)$", ending)
        is_a_moment = name[-1:].isdigit() and parse_unit(ending).time == 1  # as in "CD4 at 6 months"
        if name and not is_within_unit and not is_a_moment and is_unit(ending):
            yield name, ending


def _spellings(bare: str, unit: str) -> Iterator[tuple[str, int]]:
    """The keys that a heading may stand for, with their ranks. Beside `cfr`, a column `cfr_pct` is another one."""
    is_plain = parse_unit(unit) in (Unit(), Unit(time=1))
    rank = _EXACT if is_plain else _OTHER_NAME if parse_unit(unit).scale == 1 else _CONVERTED
    if unit and conversion(unit, "%") == 1:
        yield from ((key(bare) + ending, _OTHER_NAME) for ending in ("pct", "prct"))
    yield key(bare), rank
    yield key(_FILLER.sub("", simplified(bare))), rank
    yield key(_RESULT.sub("", simplified(bare))), max(rank, _OTHER_NAME)


class Matcher:
    """Finds the wanted columns among a row of headings."""

    def __init__(
        self,
        required: Sequence[str],
        optional: Sequence[str],
        reading: FileOptions,
        also: Mapping[str, Sequence[str]] | None = None,
        last_resorts: Sequence[str] = (),
    ) -> None:
        """`also` lists other headings for some of the names. Any other is preferred to those in `last_resorts`."""
        self._last_resorts = set(map(key, last_resorts))
        self.required = list(required)
        self.wanted = [*required, *optional]
        reading.wanted.update(self.wanted)
        self.mapped = {name: heading for name, heading in reading.columns.items() if name in self.wanted}
        free = [name for name in self.wanted if name not in self.mapped]
        self._chosen = {key(heading): name for name, heading in self.mapped.items()}
        self._literal = set(free)
        self._names = {key(name): name for name in free}
        self._others = {
            key(other): name
            for spellings in (_USUAL, also or {}, reading.headings)
            for name in free
            for other in spellings.get(name, ())
        }
        stems = [re.sub("pr?ct$", "", each) for each in [*self._names, *self._others]]
        self._any_name = re.compile(f"(patient|person|participant|has)?({'|'.join(map(re.escape, stems))})")
        self._known: dict[str, Match | None] = {}

    def match(self, heading: Cell) -> Match | None:
        if is_blank(heading) or len(text := str(heading)) > 200:
            return None
        if text not in self._known:
            self._known[text] = self._match(text)
        found = self._known[text]
        if isinstance(heading, Labelled):
            by_label = self.match(heading.other)
            if found is None:
                return by_label and by_label._replace(rank=max(by_label.rank, _OTHER_NAME))
            return found._replace(unit=found.unit or _unit_within(heading.other))
        return found

    def _match(self, heading: str) -> Match | None:
        if name := self._chosen.get(key(heading)):
            return Match(name, "" if key(heading) == key(name) else _unit_within(heading), _EXACT)
        if name := heading if heading in self._literal else self._names.get(key(heading)):
            return Match(name, "", _EXACT)
        if name := self._others.get(key(heading)):
            return Match(name, "", _LAST_RESORT if key(heading) in self._last_resorts else _OTHER_NAME)
        if not self._any_name.match(key(_BRACKETS.sub(" ", heading).strip(" %"))):
            return None
        whole = _LEGEND.sub(" ", heading)
        for bare, unit in [(whole, ""), split_unit(heading), *_endings(whole)]:
            for spelling, rank in _spellings(bare, unit):
                if spelling in self._names:
                    return Match(self._names[spelling], unit, rank)
                if spelling in self._others:
                    return Match(self._others[spelling], unit, max(rank, _OTHER_NAME))
        return None

    def names(self, row: Row) -> set[str]:
        return {found.name for cell in row if isinstance(cell, str) and (found := self.match(cell))}

    def score(self, row: Row) -> int:
        """How many of the wanted headings a row holds."""
        return len(self.names(row))

    def is_heading_row(self, row: Row) -> bool:
        """Whether a row holds so many of the required headings that it cannot be data."""
        needed = max(min(2, len(self.required)), (len(self.required) + 1) // 2, 1)
        return len(self.names(row) & set(self.required)) >= needed

    def places(self, header: Row, where: str) -> dict[str, int]:
        """Where each wanted column is, of those that the headings have."""
        matches = {at: found for at, heading in enumerate(header) if (found := self.match(heading))}
        best: dict[str, int] = {}
        for at in sorted(matches, key=lambda at: matches[at].rank):
            found = matches[at]
            first = best.setdefault(found.name, at)
            is_tie = first != at and matches[first].rank == found.rank
            if is_tie and (found.rank == _EXACT or found.name in self.required):
                raise InputError(
                    f'{where}: both "{header[first]}" and "{header[at]}" could be {found.name}. '
                    f'Rename one, or choose with --column "{found.name}=HEADING"'
                )
        return {matches[at].name: at for at in sorted(best.values())}

    def require(self, names: Sequence[str], places: Mapping[str, int], header: Row, where: str) -> None:
        for name in [*names, *self.mapped]:
            if name not in places:
                found = ", ".join(f'"{str(cell)[:40]}"' for cell in header[:30] if not is_blank(cell))
                raise InputError(
                    f'{where}: no column "{self.mapped.get(name, name)}" among {found}. '
                    f'If it has another heading, map it with --column "{name}=HEADING"'
                )


def place_of(heading: str, header: Row) -> int | None:
    """Where the column is that an option names by its heading."""
    for same in (str, key):
        for at, cell in enumerate(header):
            if not is_blank(cell) and same(cell) == same(heading):
                return at
    return None
