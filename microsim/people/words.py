"""The words that a model's functions receive. Each is a `str` that notices when it is used in a way that misleads."""

import dis
import sys
from collections.abc import Sequence
from types import FrameType
from typing import NamedTuple, Self

from microsim.errors import ModelError, is_ours, place, unknown

_SPELLINGS = {
    **dict.fromkeys(("yes", "y", "true", "positive", "pos", "on"), True),
    **dict.fromkeys(("no", "n", "false", "negative", "neg", "off", "none"), False),
}


def yes_or_no(word: str) -> bool | None:
    return _SPELLINGS.get(word.lower())


def has_just_read(frame: FrameType, attribute: str) -> bool:
    """Whether what a frame is testing or comparing is `person.attribute` itself, and not a variable."""
    earlier = [each for each in dis.get_instructions(frame.f_code) if each.offset < frame.f_lasti]
    return any(each.opname in ("LOAD_ATTR", "LOAD_CONST") and each.argval == attribute for each in earlier[-3:])


class Stray(NamedTuple):
    """A word that something was compared with, though it was not among its values there."""

    word: str
    owner: str
    values: Sequence[object]
    place: str


class Word(str):
    """One of the `values` of an attribute or a choice. Comparing it with any other word adds to the `strays`."""

    owner: str
    values: Sequence[object]
    strays: dict[str, Stray] | None
    """Without them, all values were declared, and any other word is refused at once."""

    @classmethod
    def of(cls, word: str, owner: str, values: Sequence[object], strays: dict[str, Stray] | None) -> Self:
        made = cls(word)
        made.owner = owner
        made.values = values
        made.strays = strays
        return made

    def __eq__(self, other: object) -> bool:
        self._notice(other)
        return str.__eq__(self, other) is True

    def __ne__(self, other: object) -> bool:
        self._notice(other)
        return str.__eq__(self, other) is not True

    __hash__ = str.__hash__

    def _notice(self, other: object) -> None:
        if type(other) is not str or other in self.values:
            return
        if self.strays is None:
            raise ModelError(unknown(f"value of {self.owner}", other, self.values))
        caller = sys._getframe(2)
        self.strays.setdefault(other, Stray(other, self.owner, self.values, place(caller, caller.f_lineno)))


class Category(Word):
    """An attribute's value, which is neither true nor false, unless one of the categories is empty."""

    doubts: dict[str, None]
    """Notes on the places at which it may have been taken for a flag."""

    def __bool__(self) -> bool:
        if all(self.values):
            self._notice_truth(sys._getframe(1))
        return len(self) > 0

    def _notice_truth(self, caller: FrameType) -> None:
        """A helper may only be asking whether it was given a value, so there it is refused only if one means no."""
        problem = (
            f"{self.owner} is one of the words {', '.join(map(str, self.values))}, so it has no truth value. "
            f'Compare it with one, as in person.{self.owner} == "{self.values[-1]}", or declare it as bool'
        )
        has_a_no = any(isinstance(each, str) and yes_or_no(each) is False for each in self.values)
        if has_a_no or is_ours(caller) or has_just_read(caller, self.owner):
            raise ModelError(problem)
        self.doubts.setdefault(f"In {place(caller, caller.f_lineno)}, {problem}.")
