"""Bands of age or of years, as WHO, the UN and life tables label them."""

import re
from collections.abc import Sequence
from decimal import Decimal
from html import unescape
from math import inf
from numbers import Real
from typing import NamedTuple

from microsim.errors import InputError
from microsim.inputs.cells import Cell, has_no_value, tidy
from microsim.inputs.numerals import parse_number

_N = r"(\d+(?:\.\d+|,\d{1,2})?)"
_YEARS = r"(?<![a-z])(?:ages?|aged|years?|yrs?|y|old|of age)(?![a-z])"
_UPWARDS = r"(?:\+|plus|(?:and|or|&) (?:over|above|older|up|more|later))"
_NO_END = r"\+?(?:inf|infinity|∞|open|\+)"


class WrittenBand(NamedTuple):
    """A band as it is written. `end` is None where only a start is given."""

    start: float
    end: float | None
    includes_end: bool | None = False
    """None for 15-34, which stops at 34 or at 35 as its neighbours show."""
    after_start: bool = False
    """True for >64, which starts at 64 or at 65 as its neighbours show."""


class BandSpan(NamedTuple):
    """What a band covers: from `start` up to, but not including, `end`."""

    start: float
    end: float


def parse_band(cell: Cell) -> WrittenBand:
    """A number, or a label such as `<1`, `1-4 years`, `[15, 20)`, `85+` or `65plus`."""
    if isinstance(cell, Real | Decimal):
        return WrittenBand(parse_number(cell), None)
    if re.search("[⁰¹²³⁴-⁹¼-¾]", str(cell)):
        raise InputError(f'"{cell}" is not a number or a band')
    text = re.sub(
        "[–—‐‑]", "-", unescape(tidy(cell)).casefold().removeprefix("'").removeprefix("agegroup_").replace("_", " ")
    )
    text = re.sub(r"^(?:y ?|age)(?=lt|le|ge|gt)", "", text)
    text = " ".join(re.sub(_YEARS, " ", text).split())
    band = _labelled(text)
    if band is None:
        raise InputError(f'"{cell}" is not a number, or a band such as 15-24, <1 or 65+{_date_hint(text)}')
    if band.end is not None and (band.end < band.start or (band.end == band.start and band.includes_end is False)):
        raise InputError(f'the band "{cell}" does not end after it starts')
    return band


def _labelled(text: str) -> WrittenBand | None:
    def numbers(pattern: str) -> list[float]:
        found = re.fullmatch(pattern, text)
        return [float(each.replace(",", ".")) for each in found.groups()] if found else []

    if found := numbers(_N) or numbers(r"(-\d+(?:\.\d+)?|\.\d+|\d+\.?\d*e[+-]?\d{1,2})"):
        return WrittenBand(found[0], None)
    if found := numbers(rf"{_N} ?(?:-|to|t|through| ) ?{_N}") if not re.fullmatch(r"\d+ \d{3}", text) else []:
        return WrittenBand(found[0], found[1], includes_end=None)
    if found := numbers(rf"{_N} ?(?:-|to) ?(?:<|under) ?{_N}") or numbers(r"\[([\d]+\.?\d*) ?[,;-] ?(\d+\.?\d*)[)\[]"):
        return WrittenBand(found[0], found[1])
    if found := numbers(r"\[(\d+) ?[,;-] ?(\d+)\]"):
        return WrittenBand(found[0], found[1], includes_end=None)
    if found := numbers(rf"(?:<|under|below|less than|younger than|lt|u) ?-?{_N}"):
        return WrittenBand(0.0, found[0])
    if found := numbers(rf"(?:<=|≤|le) ?{_N}") or numbers(rf"{_N} (?:and|or) (?:under|below|less|younger)"):
        return WrittenBand(0.0, found[0], includes_end=True)
    if found := numbers(rf"{_N} ?{_UPWARDS}") or numbers(rf"(?:>=|≥|ge) ?{_N}") or numbers(r"\[(\d+\.?\d*), ?inf[)\]]"):
        return WrittenBand(found[0], inf)
    if found := numbers(rf"(?:>|over|above|older than|gt) ?{_N}"):
        return WrittenBand(found[0], inf, after_start=True)
    return WrittenBand(0.0, inf) if text in ("all", "total") else None


def _date_hint(text: str) -> str:
    is_date = re.search(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|\d{4}-\d\d-\d\d", text)
    return ". A spreadsheet may have turned the band into a date" if is_date else ""


def parse_end(cell: Cell) -> float:
    """Where a band ends. An empty cell, `NA` and `Inf` leave it open."""
    if has_no_value(cell) or re.fullmatch(_NO_END, tidy(cell).casefold()):
        return inf
    band = parse_band(cell)
    if band.end is not None:
        raise InputError(f'"{cell}" is not a number')
    return band.start


def ends_included(groups: Sequence[Sequence[WrittenBand]], labelled: bool) -> bool:
    """Whether 15-34 runs up to 35. It does if such bands end 1 before others of their group start.

    With no neighbour to go by, a label that ends in 4 or 9 does, and so does one that `>34` follows.
    """
    one_before, touching, by_custom = [], [], []
    for bands in groups:
        starts = {band.start for band in bands if not band.after_start}
        above = {band.start for band in bands if band.after_start}
        for band in bands:
            if band.includes_end is not None or band.end is None or band.end == inf:
                continue
            if band.end <= max(starts):
                one_before.append(band.end + 1 in starts or band.end == band.start)
                touching.append(band.end in starts and band.end > band.start)
            else:
                by_custom.append(band.end in above or band.end + 1 in above or (labelled and band.end % 5 == 4))
    if touching:
        return sum(one_before) > sum(touching)
    return bool(by_custom) and all(by_custom)


def spans(bands: Sequence[WrittenBand], included: bool) -> list[BandSpan]:
    """`included` is what `ends_included` found. A start alone ends where the next band starts."""
    ends = [_end_of(band, included) for band in bands]
    starts = [band.start + 1 if band.after_start and band.start + 1 in ends else band.start for band in bands]
    rising = sorted(set(starts))
    following = dict(zip(rising, [*rising[1:], inf]))
    return [BandSpan(start, following[start] if end is None else end) for start, end in zip(starts, ends)]


def _end_of(band: WrittenBand, included: bool) -> float | None:
    includes_end = included if band.includes_end is None else band.includes_end
    return band.end + 1 if band.end is not None and includes_end else band.end
