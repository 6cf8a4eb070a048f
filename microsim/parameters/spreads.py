"""How a table's cells write the spread of a value: `400 (250-600)`, `400 (SD 80)`, `8 to 16%` or `±25%`."""

import re
from typing import NamedTuple

from microsim.errors import InputError

_PLUS_OR_MINUS = r"(?:±|(?<![eE])\+ ?/? ?[-−–])"
_SD = r"\b(?:s\.?d|s\.?e|sem)\b\.?"
_RANGE = r"(?:95 ?% ?)?(?:CI|UI|CrI|range)"
_VALUE_AND_SPREAD = re.compile(rf"(.*?\d.*?)\s*(?:[(\[](.*\d.*)[)\]]|({_PLUS_OR_MINUS}.*\d.*))")
_OTHER_INTERVAL = re.compile(r"(?i)\bIQR\b|quartile|(?<![\d.])(?!95)\d\d ?% ?(?:CI|UI|CrI)\b")
_BETWEEN = (r"\s+to\s+", r"\s*;\s*", r"(?<=[\d%])\s*[-–—]\s*", r"\s+[–—]\s+|—", r",\s+")
_TWO_DECIMALS = re.compile(r"(-?\d*\.\d+%?),(-?\d*\.\d+%?)")
_OF_THE_VALUE = re.compile(r"(?i)\s*of (the )?(mean|value|base( case)?)$")


class ValueCell(NamedTuple):
    """The parts of a cell that holds a value, and perhaps its range or its standard deviation."""

    value: str
    range: str = ""
    sd: str = ""


def split_value(text: str, heading: str) -> ValueCell:
    """A lone number in brackets or after ± is a standard deviation only if the cell or its heading says so."""
    parts = _VALUE_AND_SPREAD.fullmatch(text.strip())
    if not parts:
        return ValueCell(text)
    value = parts[1]
    spread = (parts[2] or parts[3]).strip()
    if named := re.fullmatch(rf"(?i){_SD}[ :=,]*(.+)", spread):
        return ValueCell(value, sd=named[1])
    if re.search(f"(?i){_SD}", heading):
        return ValueCell(value, sd=either_way(spread) or spread)
    width = either_way(spread)
    if width and not width.endswith("%") and not re.search(rf"(?i)\b{_RANGE}\b", heading):
        raise InputError(
            f'"{text}" could give a standard deviation or a range. Write "{value} (SD {width})" or '
            f'"{value} (range ±{width})"'
        )
    if width or re.search(r"\d.*[-–—,; ].*\d|±", spread):
        return ValueCell(value, range=re.sub(rf"(?i)^{_RANGE}[:,]?\s*", "", spread))
    return ValueCell(text)


def either_way(text: str) -> str:
    """The `25%` of `±25%`, or nothing if the text is not of that form."""
    found = re.fullmatch(rf"{_PLUS_OR_MINUS}\s*([^\s−–-].*)", text.strip("()[] "))
    return found[1] if found else ""


def without_of_the_value(text: str) -> str:
    """`20% of mean` as `20%`."""
    return _OF_THE_VALUE.sub("", text)


def refuse_other_interval(*texts: str) -> None:
    for text in texts:
        if found := _OTHER_INTERVAL.search(text):
            raise InputError(f'"{found[0]}" is not a 95% interval or a pair of limits. Give one of those, or an sd')


def two_ends(text: str) -> tuple[str, str]:
    """`250-600`, `(0.1, 0.3)` or `8 to 16%`, whose percent sign is for both."""
    inside = _TWO_DECIMALS.sub(r"\1, \2", text.strip("()[] "))
    for between in _BETWEEN:
        if len(ends := re.split(between, inside)) == 2:
            low, high = ends
            lacks_sign = high.endswith("%") and not low.endswith("%")
            return f"{low}%" if lacks_sign else low, high
    raise InputError(f'"{text}" is not a range, such as 250 to 600. To ignore it, give the distribution "fixed"')
