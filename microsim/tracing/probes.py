"""Stand-ins for flags and fixed parameters that notice when a function takes them for something else.

A traced function gets real flags, since it may test them with `is`. `True == "positive"` is then simply false. So the
check of a trace calls the function once more with these, which behave alike but write down what looks like a slip.
"""

import dis
import sys
from dataclasses import dataclass, field
from types import FrameType

YES_WORDS = ("yes", "y", "true", "positive", "pos", "on")
NO_WORDS = ("no", "n", "false", "negative", "neg", "off")
SPELLINGS = [spelt for word in (*YES_WORDS, *NO_WORDS) for spelt in (word, word.title(), word.upper())]


@dataclass
class Slips:
    """What the stand-ins noticed during one call."""

    hashed_as: dict[object, str] = field(default_factory=dict)
    """By lookup, a word whose hash a flag takes, so that a set or dict that holds the word compares the two."""
    mixed: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """What may be meant, as when a variable holds either a flag or the word "unknown"."""
    inverted: list[str] = field(default_factory=list)
    lookups: set[object] = field(default_factory=set)
    """The places in the code at which a flag was hashed."""


class WholeNumber(int):
    """A category that is a whole number, which no word equals."""

    name: str
    slips: Slips
    kind = "a number"

    @classmethod
    def of(cls, value: int, name: str, slips: Slips) -> "WholeNumber":
        made = cls(value)
        made.name, made.slips = name, slips
        return made

    def __eq__(self, other: object) -> bool:
        if isinstance(other, str):
            certain = other in SPELLINGS or _has_just_read(sys._getframe(1), self.name)
            found = self.slips.mixed if certain else self.slips.doubts
            found.append(f'{self.name} is {self.kind}, so it is never equal to the word "{other}"')
        return int(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = int.__hash__


def _has_just_read(frame: FrameType, attribute: str) -> bool:
    """Whether one side of the comparison that a frame is making is `person.attribute` itself."""
    frame = frame.f_back if frame.f_code.co_name == "__ne__" and frame.f_back else frame
    earlier = [each for each in dis.get_instructions(frame.f_code) if each.offset < frame.f_lasti]
    return any(each.opname == "LOAD_ATTR" and each.argval == attribute for each in earlier[-2:])


class Flag(WholeNumber):
    """True or False, for which `~` means what its writer meant: `not`."""

    kind = "True or False"

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return bool

    def __invert__(self) -> WholeNumber:
        self.slips.inverted.append(self.name)
        return self.of(not self, self.name, self.slips)

    def __hash__(self) -> int:
        caller = sys._getframe(1)
        lookup = (caller.f_code, caller.f_lasti)
        self.slips.lookups.add(lookup)
        return hash(self.slips.hashed_as.get(lookup, int(self)))

    def __repr__(self) -> str:
        return repr(bool(self))

    __str__ = __repr__


class Switch(float):
    """A parameter that is 0 or 1, which no spelling of yes or no equals."""

    name: str
    slips: Slips

    def __eq__(self, other: object) -> bool:
        if isinstance(other, str) and other in SPELLINGS:
            self.slips.mixed.append(f'{self.name} is the number {self:g}, so it is never equal to the word "{other}"')
        return float(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = float.__hash__


class YesOrNo(str):
    """A parameter that is a word for yes or no. Python takes both for true, and neither for equal to True."""

    name: str
    slips: Slips

    def __bool__(self) -> bool:
        if self.lower() in NO_WORDS:
            self.slips.mixed.append(f'{self.name} is the word "{self}", which an `if` takes for true')
        return True

    def __eq__(self, other: object) -> bool:
        if isinstance(other, bool):
            self.slips.mixed.append(f'{self.name} is the word "{self}", so it is never equal to {other}')
        return str(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__


def for_category(value: object, name: str, slips: Slips | None) -> object:
    if slips is None or type(value) not in (bool, int):
        return value
    return (Flag if type(value) is bool else WholeNumber).of(value, name, slips)  # type: ignore[arg-type]


def for_parameter(value: object, name: str, slips: Slips | None) -> object:
    made: Switch | YesOrNo
    if slips is not None and type(value) is float and value in (0, 1):
        made = Switch(value)
    elif slips is not None and type(value) is str and value in SPELLINGS:
        made = YesOrNo(value)
    else:
        return value
    made.name, made.slips = name, slips
    return made
