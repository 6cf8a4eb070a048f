"""Taking apart text such as `Gamma(mean = 400, SD 80)`. Nothing in it is ever run."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from microsim.errors import InputError

_CALL = re.compile(r"~?\s*([^\W\d][\w .-]*?)\s*(?:[(\[](.*)[)\]])?", re.DOTALL)
_NAMED = re.compile(r"([^\W\d]\w*)\s*(?:[=:]\s*|\s+(?=[-+.\d]))(.+)", re.DOTALL)
_CLOSING = {"(": ")", "[": "]", "{": "}", "'": "'", '"': '"'}


class Call(NamedTuple):
    """The arguments are still text. With `semicolons` between them, a comma may be a decimal mark."""

    name: str
    unnamed: list[str]
    named: dict[str, str]
    semicolons: bool


def parse_call(text: str) -> Call:
    parts = _CALL.fullmatch(text.strip().replace("\xa0", " ").translate(str.maketrans("‘’“”", "''\"\"")))
    if not parts:
        raise not_a_distribution(text)
    inside = parts[2] or ""
    semicolons = len(list(split(inside, ";"))) > 1
    call = Call(parts[1], [], {}, semicolons)
    for argument in split(inside, ";" if semicolons else ","):
        named = _NAMED.fullmatch(argument)
        if named and named[1].casefold() not in call.named:
            call.named[named[1].casefold()] = named[2].strip()
        elif named or call.named:
            raise not_a_distribution(text)
        else:
            call.unnamed.append(argument)
    has_thousands = re.search(r"\d,0\d", inside) or (re.search(r"\d,\d{3}(?!\d)", inside) and ", " in inside)
    if call.unnamed and has_thousands and not semicolons:
        raise InputError(f'"{text}" may have a comma within a number. Write its numbers without thousands marks')
    return call


def not_a_distribution(text: str) -> InputError:
    return InputError(f'"{text}" is not a distribution. Name its numbers: triangular(low=0.1, high=0.3)')


def split(text: str, separators: str) -> Iterator[str]:
    """The parts between separators that are outside brackets and quotation marks."""
    awaited: list[str] = []
    start = 0
    for at, character in enumerate(text):
        if awaited and character == awaited[-1]:
            awaited.pop()
        elif character in _CLOSING and not (awaited and awaited[-1] in "'\""):
            awaited.append(_CLOSING[character])
        elif character in separators and not awaited:
            yield text[start:at].strip()
            start = at + 1
    if text[start:].strip():
        yield text[start:].strip()


def items(text: str) -> list[str]:
    """The parts of `(0.1, 0.3)`, of `{'a': 0.5, 'b': 0.2}` or of `a=0,5; b=0,2`."""
    text = text.strip()
    inside = text[1:-1] if text[:1] in ("(", "[", "{") and text.endswith(_CLOSING[text[0]]) else text
    return list(split(inside, ";" if ";" in inside else ","))


def unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text
