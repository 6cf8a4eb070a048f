"""Stand-ins for flags, words and numbers that do what their writer must have meant, where Python does not.

A traced function gets real flags, since it may test them with `is`. `True == "positive"` is then false, and `~True` is
-2. So the check of a trace calls the function with these, which answer as meant and write down that they did. If that
changes the function's result, it has a slip.
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from types import CodeType, FrameType
from typing import NamedTuple, Self

from microsim.errors import is_ours
from microsim.people.words import has_just_read, yes_or_no

SetLookup = tuple[CodeType, int, str]
"""A place in the code at which a value was looked for in a set or a dict, and that value."""


class Slip(NamedTuple):
    text: str
    certain: bool = True
    """It is not, where a variable may hold either a flag or a word such as "unknown"."""


@dataclass
class Slips:
    """What the stand-ins noticed during one call. If they are `literal`, they do just what Python does."""

    literal: bool = False
    hashed_as: dict[SetLookup, str] = field(default_factory=dict)
    """A word whose hash a value takes, so that a set or a dict that holds the word compares the two."""
    found: list[Slip] = field(default_factory=list)
    missed: dict[SetLookup, Callable[[], list[str]]] = field(default_factory=dict)
    """The lookups that found nothing, each with what gives the words that it may have been meant to find."""
    hashed_numbers: dict[str, list[float]] = field(default_factory=dict)
    """The numbers that were looked for in a set or a dict, each with the constants in the code that did so."""

    def as_meant(self, text: str, *, certain: bool = True) -> bool:
        """Write a slip down, and give whether to answer as was meant."""
        self.found.append(Slip(text, certain))
        return not self.literal


class _StandIn:
    name: str
    slips: Slips

    @classmethod
    def of(cls, value: object, name: str, slips: Slips) -> Self:
        made = cls(value)  # type: ignore[call-arg]
        made.name = name
        made.slips = slips
        return made

    def _answer(self, holds: bool) -> "Flag":
        return Flag.of(holds, f"a test of {self.name}", self.slips)

    def _equals(self, other: object, caller: FrameType) -> bool:
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        caller = sys._getframe(1)
        if equal := self._equals(other, caller):
            self.slips.missed.pop((caller.f_code, caller.f_lasti, str(self)), None)
        return self._answer(equal)  # type: ignore[return-value]

    def __ne__(self, other: object) -> bool:
        return self._answer(not self._equals(other, sys._getframe(1)))  # type: ignore[return-value]

    def _hash(self, own: object, caller: FrameType, meant: Callable[[list[str]], list[str]]) -> int:
        lookup = (caller.f_code, caller.f_lasti, str(self))
        if not is_ours(caller):
            self.slips.missed[lookup] = lambda: meant(
                [each for each in _constants_near(caller) if isinstance(each, str)]
            )
        return hash(self.slips.hashed_as.get(lookup, own))


def _constants_near(frame: FrameType) -> list[str | float]:
    """The words and numbers that a function's code holds, or that the sets and dicts which it names do."""
    code = frame.f_code
    found = []
    for each in (*code.co_consts, *map(frame.f_globals.get, code.co_names), *frame.f_locals.values()):
        found += list(each) if isinstance(each, set | frozenset | dict | tuple) else [each]
    return list(dict.fromkeys(each for each in found if type(each) in (str, int, float)))  # type: ignore[misc]


class WholeNumber(_StandIn, int):
    """A category that is a whole number."""

    def _equals(self, other: object, caller: FrameType) -> bool:
        if isinstance(other, str) and other == str(self):
            return self.slips.as_meant(f'{self.name} is a number, so it is never equal to the word "{other}"')
        return int(self) == other

    def __hash__(self) -> int:
        return self._hash(int(self), sys._getframe(1), lambda words: [str(self)])


class Flag(_StandIn, int):
    """True or False. A word that is not a spelling of yes or no is taken to stand for True."""

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return bool

    def _equals(self, other: object, caller: FrameType) -> bool:
        if not isinstance(other, str):
            return int(self) == other
        if (yes_or_no(other) is not False) != bool(self):
            return False
        certain = yes_or_no(other) is not None or has_just_read(caller, self.name)
        text = f'{self.name} is True or False, so it is never equal to the word "{other}"'
        return self.slips.as_meant(text, certain=certain)

    def __invert__(self) -> int:
        if self.slips.as_meant(f"Python's `~` makes -2 of True and -1 of False, so write `not` before {self.name}"):
            return self.of(not self, self.name, self.slips)
        return ~int(self)

    def __and__(self, other: int) -> int:
        return self._answer(bool(self and other)) if isinstance(other, bool) else int(self) & other

    def __or__(self, other: int) -> int:
        return self._answer(bool(self or other)) if isinstance(other, bool) else int(self) | other

    def __hash__(self) -> int:
        return self._hash(int(self), sys._getframe(1), list)

    def __repr__(self) -> str:
        return repr(bool(self))

    __str__ = __repr__


class CategoryWord(_StandIn, str):
    """A word, which takes itself in capitals for itself, and so a word that is very like it in a set or a dict.

    Compared with a flag, it is the flag that it spells; failing that, the first category is False and the others True.
    """

    levels: Sequence[object] = ()

    def _equals(self, other: object, caller: FrameType) -> bool:
        if isinstance(other, int) and other == self._as_flag():
            return self.slips.as_meant(f'{self.name} is the word "{self}", so it is never equal to {other}')
        if not isinstance(other, str) or str(self) == other or other in self.levels:
            return str(self) == other
        tried = self.slips.hashed_as.get((caller.f_code, caller.f_lasti, str(self)))
        alike = other == tried or other.lower() == self.lower()
        return alike and self.slips.as_meant(
            f'{self.name} is never "{other}", though it can be "{self}"', certain=False
        )

    def _as_flag(self) -> bool | None:
        if not self.levels or not all(isinstance(level, str) for level in self.levels):
            return None
        spelt = yes_or_no(self)
        return str(self) != self.levels[0] if spelt is None else spelt

    def __hash__(self) -> int:
        def misspellings(words: list[str]) -> list[str]:
            others = [word for word in words if word not in self.levels]
            return [word for word in others if get_close_matches(word.lower(), [self.lower()], cutoff=0.8)]

        return self._hash(str(self), sys._getframe(1), misspellings)


class Switch(_StandIn, float):
    """A parameter that is 0 or 1."""

    def _equals(self, other: object, caller: FrameType) -> bool:
        if isinstance(other, str) and yes_or_no(other) == bool(self):
            return self.slips.as_meant(
                f'{self.name} is the number {self:g}, so it is never equal to the word "{other}"'
            )
        return float(self) == other

    __hash__ = float.__hash__


class YesOrNo(_StandIn, str):
    """A parameter, or the branch of a choice, that is a word for yes or no."""

    def __bool__(self) -> bool:
        text = f'{self.name} is the word "{self}", which an `if` takes for true'
        return bool(yes_or_no(self)) or not self.slips.as_meant(text)

    def _equals(self, other: object, caller: FrameType) -> bool:
        if isinstance(other, bool) and other == yes_or_no(self):
            return self.slips.as_meant(f'{self.name} is the word "{self}", so it is never equal to {other}')
        return str(self) == other

    __hash__ = str.__hash__


class WatchedNumber(float):
    """A person's number or the time. If it is looked for in a set, every one of its values deserves a try."""

    name: str
    slips: Slips

    def __hash__(self) -> int:
        caller = sys._getframe(1)
        if not is_ours(caller):
            self.slips.hashed_numbers[self.name] = [x for x in _constants_near(caller) if not isinstance(x, str)]
        return float.__hash__(self)


class OwnNumber(_StandIn, float):
    """A propensity."""

    def _equals(self, other: object, caller: FrameType) -> bool:
        return float(self) == other

    def __lt__(self, limit: float) -> bool:
        return self._answer(float(self) < limit)  # type: ignore[return-value]

    def __ge__(self, limit: float) -> bool:
        return self._answer(float(self) >= limit)  # type: ignore[return-value]

    __le__, __gt__, __hash__ = __lt__, __ge__, float.__hash__


def for_attribute(value: object, name: str, levels: Sequence[object], slips: Slips) -> object:
    """Where the categories hold words and flags side by side, comparing the two kinds is no slip."""
    if type(value) is str:
        word = CategoryWord.of(value, name, slips)
        word.levels = levels
        return word
    if type(value) in (bool, int) and not any(isinstance(level, str) for level in levels):
        return (Flag if type(value) is bool else WholeNumber).of(value, name, slips)
    return value


def for_choice(value: object, name: str, slips: Slips) -> object:
    if type(value) is bool:
        return Flag.of(value, name, slips)
    if type(value) is str:
        return (CategoryWord if yes_or_no(value) is None else YesOrNo).of(value, name, slips)
    return value


def for_parameter(value: object, name: str, slips: Slips) -> object:
    if type(value) is float and value in (0, 1):
        return Switch.of(value, name, slips)
    return for_choice(value, name, slips) if type(value) is str else value


def watched(value: float, name: str, slips: Slips) -> float:
    number = WatchedNumber(value)
    number.name = name
    number.slips = slips
    return number
