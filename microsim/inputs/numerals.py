"""Reading a number as people write it: with either decimal mark, thousands marks, and a unit before or after."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from math import isfinite
from numbers import Real

from microsim.errors import InputError
from microsim.inputs.cells import PLAIN_NUMBER, Cell
from microsim.inputs.units import conversion, is_unit, parse_unit

DecimalMark = Callable[[str], str | None]
"""Given a number such as 1,250, which of "." and "," is the decimal mark, or None if nothing shows it."""

_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_IN_LAKHS = re.compile(r"[+-]?[1-9]\d?(,)(\d{2},)+\d{3}(\.\d+)?")
_WITH_UNIT = re.compile(
    r"(?P<sign>[+-]?)(?P<before>[^\d.,+-]*|Rs\. ?)"
    r"(?P<digits>[+-]?[.,]?\d([\d.,'’]| (?=\d))*([eE][+-]?\d+)?)(?P<after>.*)",
    re.DOTALL,
)


def point_unless_ambiguous(digits: str) -> str | None:
    """With nothing else to go by, 1.250 has a decimal point and 1,250 could be either."""
    return "." if "." in digits else None


def parse_number(cell: Cell, unit: str = "", mark: DecimalMark = point_unless_ambiguous, written_in: str = "") -> float:
    """A finite number in `unit`. A cell that has no unit of its own is `written_in` that of its heading or row."""
    number, own_unit = split_number(cell, mark)
    source = own_unit or written_in
    if own_unit and written_in and not parse_unit(own_unit).fraction:
        source = _together(own_unit, written_in)
    factor = conversion(source, unit)
    if factor is None:
        wanted = f'is wanted in "{unit}"' if unit else "has no declared unit"
        raise InputError(f'"{cell}" is in "{source}", but the value {wanted}. Write it as a plain number')
    try:
        value = float(number if factor == 1 else Fraction(number) * factor)
    except OverflowError:
        value = float("inf")
    if not isfinite(value):
        raise InputError(f'"{cell}" is not a finite number')
    return value


def _together(own: str, heading: str) -> str:
    """$12 under the heading `Cost (thousands)` is twelve thousand dollars."""
    only_currency = parse_unit(own).currency and parse_unit(own).scale == 1
    same_money = conversion(parse_unit(own).currency, parse_unit(heading).currency) == 1
    return heading if only_currency and same_money and parse_unit(heading).scale > 1 else own


def split_number(cell: Cell, mark: DecimalMark) -> tuple[Decimal, str]:
    """A cell's number, and the unit that is written with it."""
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        if not Decimal(str(cell) if isinstance(cell, int | Decimal) else float(cell)).is_finite():
            raise InputError(f'"{cell}" is not a finite number')
        return Decimal(cell) if isinstance(cell, int | Decimal) else Decimal(repr(float(cell))), ""
    digits, unit = _digits_and_unit(cell)
    plain = _with_decimal_point(digits, mark)
    if not PLAIN_NUMBER.fullmatch(plain):
        raise InputError(f'"{cell}" is not a number')
    return Decimal(plain), unit


def _digits_and_unit(cell: Cell) -> tuple[str, str]:
    """The digits are empty if the rest is not a unit."""
    parts = _WITH_UNIT.fullmatch(_plain_characters(str(cell)).strip().removeprefix("'"))
    if not parts:
        return "", ""
    before, after = parts["before"].strip(), parts["after"].strip()
    if before and not (is_unit(before) and parse_unit(before).currency):
        return "", ""
    unit = f"{before} {after}".strip()
    if after and not (re.fullmatch(r"[\w %‰/$€£₹¥₱₦,.'’-]*[\w%‰$€£₹¥₱₦.]", after) and is_unit(unit)):
        return "", ""
    return parts["sign"] + parts["digits"], unit


def _plain_characters(text: str) -> str:
    """Wide digits and narrow spaces become plain ones. A footnote's raised digit stays as it is, and so is refused."""
    if text.isascii():
        return text
    text = re.sub(r"(?<=\d)·(?=\d)", ".", re.sub(r"^\s*–(?=[\d.])", "-", text))  # as journals print them
    text = text.replace("−", "-").replace("\u200b", "").replace("\ufeff", "")
    is_variant = ("<wide>", "<noBreak>", "<compat> 0020")
    return "".join(
        unicodedata.normalize("NFKC", each) if unicodedata.decomposition(each).startswith(is_variant) else each
        for each in text
    )


def _with_decimal_point(digits: str, mark: DecimalMark) -> str:
    if _AMBIGUOUS.fullmatch(digits):
        as_decimal, as_thousands = digits.replace(",", "."), re.sub("[.,]", "", digits)
        decimal_mark = mark(digits)
        if decimal_mark is None:
            raise InputError(
                f'"{digits}" could be {as_decimal} or {as_thousands}. Write {as_decimal}0 or {as_thousands}'
            )
        return as_decimal if decimal_mark in digits else as_thousands
    if grouped := _GROUPED.fullmatch(digits) or _IN_LAKHS.fullmatch(digits):
        digits = digits.replace(grouped[1], "")
    return digits.replace(",", ".")


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cells show beyond doubt. 1,210,000 shows a point, since its commas cannot be one."""
    marks = set()
    for cell in cells:
        if not isinstance(cell, str) or not ("." in cell or "," in cell):
            continue
        digits = _digits_and_unit(cell)[0]
        if _AMBIGUOUS.fullmatch(digits) or digits.endswith((".", ",")):
            continue
        grouped = _GROUPED.fullmatch(digits) or _IN_LAKHS.fullmatch(digits)
        if grouped and grouped[1] in ".,":
            marks.add("." if grouped[1] == "," else ",")
        elif grouped or PLAIN_NUMBER.fullmatch(digits.replace(",", ".")):
            marks.update(each for each in ".," if each in digits)
    return marks


def parse_fraction(cell: Cell, unit: str = "") -> float:
    """A number, or one such as 1/70. Not for users' tables, where that may be a date."""
    top, slash, bottom = str(cell).partition("/")
    if not slash or not re.fullmatch(r"[\d\s.,eE+-]+", bottom):
        return parse_number(cell, unit)
    if not parse_number(bottom):
        raise InputError(f'"{cell}" divides by 0')
    return parse_number(top) / parse_number(bottom)
