"""Reading a word as people type it, and writing one so that it stays text."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Self, TypeVar

from microsim.errors import InputError

Cell = object
"""Whatever a table can hold: text, a number, a flag, a date or nothing."""
Row = Sequence[Cell]
T = TypeVar("T")

PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?")
_YES = {"1", "yes", "y", "true", "t", "positive", "pos", "detected", "reactive", "present"}
_NO = {"0", "no", "n", "false", "f", "negative", "neg", "notdetected", "undetected", "nonreactive", "notreactive"}
_NO |= {"absent", "nonedetected"}
_NO_VALUE = {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "#null!", ".", "..", "...", "-", "--", "–", "—"}
_UNKNOWN = {"unknown", "unk", "notknown", "dontknow", "missing", "pending", "notdone", "nottested", "notrecorded"}
_UNKNOWN |= {"notavailable", "notapplicable", "notreported", "notstated", "noresult", "nodata", "refused", "declined"}
_UNKNOWN |= {"indeterminate", "inconclusive", "equivocal", "invalid", "error"}
_UNKNOWN_MARK = re.compile(r"\?|\.[a-z]")
"""Stata writes its kinds of missing value as .a to .z."""
_SAME_WORDS = {
    **dict.fromkeys(("f", "females", "woman", "women", "girl", "girls", "fmle", "sexfmle"), "female"),
    **dict.fromkeys(("m", "males", "man", "men", "boy", "boys", "mle", "sexmle"), "male"),
    "pos": "positive",
    "neg": "negative",
}
_SIGNS = [
    (re.compile(pattern), f" {word} ")
    for pattern, word in [
        (r"(?<=\d)\s*\+(?!ve)", "plus"),
        (r"\+(ve\b)?", "positive"),
        (r"(?<![\w.)])-(?=\.?\d)(?<!\d -)", "minus"),
        (r"-ve\b|(?<=[^\W_])-(?![^\W_])(?!\s*\d)|-(?=\s*($|[)/,]))", "negative"),
        (r"<=|≤", "up to"),
        (r">=|≥", "from"),
        (r"<", "under"),
        (r">", "over"),
        (r"%", "percent"),
        (r"‰", "per 1000"),
    ]
]
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


class Labelled(str):
    """A value's label with its code, or a variable's name with its label, as Stata and SPSS files have them."""

    other: str

    @classmethod
    def of(cls, text: str, other: str) -> Self:
        made = cls(text)
        made.other = other
        return made


def is_blank(cell: Cell) -> bool:
    return cell is None or (not cell.strip() if isinstance(cell, str) else cell != cell)


def has_no_value(cell: Cell) -> bool:
    """Whether a cell is empty, or holds what R, Stata or a spreadsheet writes for an empty one."""
    return is_blank(cell) or tidy(cell).casefold() in _NO_VALUE


def is_unknown(cell: Cell) -> bool:
    """Whether a cell that is not a valid value says that the value is not known."""
    return has_no_value(cell) or bool(_UNKNOWN_MARK.fullmatch(tidy(cell))) or key(cell) in _UNKNOWN


def tidy(cell: Cell) -> str:
    text = unicodedata.normalize("NFKC", str(cell))
    return text.replace("\u200b", "").replace("\ufeff", "").replace("−", "-").strip()


def simplified(cell: Cell) -> str:
    """A name in lower case, with its signs spelt out and its other punctuation as underscores."""
    text = tidy(cell).casefold().replace("–", "-")
    for sign, word in _SIGNS:
        text = sign.sub(word, text)
    kept = "".join(each if each.isalnum() or unicodedata.category(each)[0] == "M" else " " for each in text)
    return "_".join(kept.split())


def key(cell: Cell) -> str:
    """What two spellings of one name share. `HIV+` and `HIV-` differ, and so do `<5` and `5+`, but not 1 and 1.0."""
    return _key(str(cell))


@lru_cache(maxsize=2**14)
def _key(written: str) -> str:
    text = tidy(written)
    if PLAIN_NUMBER.fullmatch(text):
        return f"{Decimal(text).normalize() + 0:f}"
    text = re.sub(r"(?<=\d)\.(?=\d)", " point ", text)
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", simplified(text)))
    return re.sub(r"(?<!\d)_|_(?!\d)", "", text) or tidy(written)


def meaning(cell: Cell) -> str:
    """A category's key, in which F, Females and women are all female, and `65+` is `≥65 years`."""
    word = key(cell)
    if not word.isalpha():
        word = re.sub(r"^aged?(?=\d|under|from)|(?<=\d)(years?|yrs?)(old)?|(?<=plus)(years|yrs)", "", word)
        word = re.sub(r"^(\d+)to(\d+)$", r"\1_\2", word)
        word = re.sub(r"^from(\d+)$|^(\d+)(?:and|or)(?:over|above|older)$", r"\1\2plus", word)
    return _SAME_WORDS.get(word, word)


def flag_or_none(cell: Cell) -> bool | None:
    word = key(re.sub(r"^([01]?),(0+)$", r"\1.\2", tidy(cell)))
    if set(tidy(cell)) <= set("-–") and len(tidy(cell)) > 1:
        return None
    return True if word in _YES else False if word in _NO else None


def parse_flag(cell: Cell) -> bool:
    flag = flag_or_none(cell)
    if flag is None:
        raise InputError(f'"{cell}" is not one of yes/no, positive/negative, 1/0')
    return flag


def parse_level(cell: Cell, levels: Sequence[T]) -> T:
    """The one level that a cell spells. An exact spelling comes before a loose one."""
    tests: list[Callable[[T], bool]] = [
        lambda level: tidy(cell) == str(level) or (isinstance(level, int | float) and cell == level),
        lambda level: key(cell) == key(level),
        lambda level: meaning(cell) == meaning(level),
    ]
    is_yes_or_no = all(
        isinstance(level, str) and (flag_or_none(level) is not None or is_unknown(level)) for level in levels
    )
    if is_yes_or_no and flag_or_none(cell) is not None and not has_no_value(cell):
        tests.append(lambda level: flag_or_none(cell) == flag_or_none(level))
    for test in tests:
        found = [level for level in levels if test(level)]
        if len(found) == 1:
            return found[0]
    raise InputError(f'"{cell}" is not one of {", ".join(map(str, levels))}')


def as_text(cell: T) -> T | str:
    """Text that a spreadsheet would run as a formula, behind the apostrophe that stops it."""
    risky = isinstance(cell, str) and cell.lstrip(" '").startswith(_FORMULA) and not PLAIN_NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def from_text(text: str) -> str:
    """Undo `as_text`."""
    return text[1:] if text.startswith("'") and as_text(text[1:]) == text else text
