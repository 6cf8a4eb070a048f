"""Reading one cell as people type it, and writing one so that it stays text."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from decimal import Decimal
from math import isfinite
from numbers import Real
from typing import Any

from microsim.errors import InputError

_YES = {"1", "yes", "y", "true", "t", "positive", "pos", "+ve"}
_NO = {"0", "no", "n", "false", "f", "negative", "neg", "-ve"}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?")
_ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def is_blank(cell: Any) -> bool:
    return cell is None or (not cell.strip() if isinstance(cell, str) else cell != cell)


def _tidy(cell: Any) -> str:
    return unicodedata.normalize("NFKC", str(cell)).replace("\u200b", "").replace("\ufeff", "").strip()


def simplified(text: Any) -> str:
    """A name without its letter case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "_", _tidy(text).casefold()).strip("_")


def shows_decimal_comma(cell: Any) -> bool:
    text = cell.strip().rstrip("% ") if isinstance(cell, str) else ""
    return bool(re.fullmatch(r"[+-]?\d*,\d+([eE][+-]?\d+)?", text)) and not _ONE_GROUP.fullmatch(text)


def parse_number(cell: Any, decimal_comma: Callable[[], bool] = lambda: False) -> float:
    """A finite number. `decimal_comma` says whether other cells show that the file writes 0,5 for a half."""
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        number = float(cell)
    else:
        text = _tidy(cell).replace("−", "-").removeprefix("'")
        digits = _with_decimal_point(text.removesuffix("%").strip(), decimal_comma)
        if not _PLAIN.fullmatch(digits):
            raise InputError(f'"{cell}" is not a number')
        number = float(Decimal(digits) / 100 if text.endswith("%") else digits)
    if not isfinite(number):
        raise InputError(f'"{cell}" is not a finite number')
    return number


def parse_fraction(text: Any) -> float:
    """A number, or one such as 1/70. Not for users' tables, where that may be a date."""
    top, slash, bottom = str(text).partition("/")
    if not slash:
        return parse_number(text)
    if not parse_number(bottom):
        raise InputError(f'"{text}" divides by 0')
    return parse_number(top) / parse_number(bottom)


def _with_decimal_point(text: str, decimal_comma: Callable[[], bool]) -> str:
    if _ONE_GROUP.fullmatch(text):
        if ("," in text) != decimal_comma():
            as_decimal, as_thousands = text.replace(",", "."), re.sub("[.,]", "", text)
            raise InputError(f'"{text}" could be {as_decimal} or {as_thousands}. Write {as_decimal}0 or {as_thousands}')
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    return text.replace(",", ".")


def parse_flag(cell: Any) -> bool:
    text = re.sub(r"^([01])[.,]0+$", r"\1", _tidy(cell).casefold())
    if text not in _YES and text not in _NO:
        raise InputError(f'"{cell}" is not one of yes/no, positive/negative, 1/0')
    return text in _YES


def parse_level(cell: Any, levels: Sequence[Any]) -> Any:
    """One of the levels, in any letter case. F and M, and pos and neg, stand for the words that they start."""
    text = _tidy(cell).casefold()
    short = {"f": "female", "m": "male", "pos": "positive", "neg": "negative"}
    tests: list[Callable[[Any], bool]] = [
        lambda level: cell == level or _tidy(cell) == str(level),
        lambda level: re.sub(r"[\s_-]+", "-", text) == re.sub(r"[\s_-]+", "-", str(level).casefold()),
        lambda level: short.get(text) == str(level).casefold(),
        lambda level: isinstance(level, Real) and bool(_PLAIN.fullmatch(text)) and float(text) == level,
    ]
    for test in tests:
        if len(found := [level for level in levels if test(level)]) == 1:
            return found[0]
    raise InputError(f'"{cell}" is not one of {", ".join(map(str, levels))}')


def as_text(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula, behind the apostrophe that stops it."""
    risky = isinstance(cell, str) and cell.lstrip(" '").startswith(_FORMULA) and not _PLAIN.fullmatch(cell)
    return f"'{cell}" if risky else cell


def from_text(text: str) -> str:
    """Undo `as_text`."""
    return text[1:] if text.startswith("'") and as_text(text[1:]) == text else text
