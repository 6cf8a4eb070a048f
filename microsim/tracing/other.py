"""A second person for a function to read, such as whoever set a visit off.

What is read of them becomes numbers of the person at hand, under names that begin with `OTHER`. A category is its rank,
and reading it forks the trace.
"""

import inspect
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Protocol

from microsim.errors import ModelError, unknown
from microsim.expressions.symbols import BAND, NUMBER, Quantity, varies
from microsim.people.attributes import Attributes
from microsim.people.groups import OwnGroup

OTHER = "other."
Possible = Mapping[str, Sequence[Hashable]]
"""By attribute, the categories that the other person can have, in their order."""


class SecondPerson(Protocol):
    """What a traced `Person`, and one of plain values, offer for this."""

    def _other_number(self, name: str) -> Quantity: ...


class Other:
    __slots__ = ("_attributes", "_known", "_person", "_possible")

    def __init__(self, person: SecondPerson, attributes: Attributes, possible: Possible) -> None:
        self._person = person
        self._attributes = attributes
        self._possible = possible
        self._known: dict[str, object] = {}

    def __getattr__(self, name: str) -> Any:
        attributes = self._attributes
        if name in attributes.numbers:
            return self._person._other_number(OTHER + name)
        if name in attributes.levels:
            if name not in self._known:
                rank = self._person._other_number(OTHER + name)
                *earlier, last = self._possible[name]
                level = next((each for each in earlier if rank < attributes.levels[name].index(each) + 0.5), last)
                self._known[name] = attributes.shown[name][level]
            return self._known[name]
        if name.startswith("_"):
            raise AttributeError(name)
        if name in attributes.names:
            raise ModelError(f"of a second person only categories and numbers can be read, and not {name}")
        raise ModelError(unknown("attribute", name, attributes.names))

    __getitem__ = __getattr__


def takes_other(function: object, usual: int) -> bool:
    """Whether a function needs one more argument than the `usual` number."""
    if not callable(function):
        return False
    parameters = inspect.signature(function).parameters.values()
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    return sum(each.kind in positional and each.default is each.empty for each in parameters) > usual


def identity_of(declared: object) -> Hashable:
    """The same for a dict or a function that is written inside another, each time that one is called."""
    if isinstance(declared, Mapping):
        return tuple((name, identity_of(value)) for name, value in declared.items())
    if isinstance(declared, list | tuple):
        return tuple(map(identity_of, declared))
    if inspect.isfunction(declared) and "<locals>" in declared.__qualname__:
        kept = [cell.cell_contents for cell in declared.__closure__ or ()]
        kept += [*(declared.__defaults__ or ()), *(declared.__kwdefaults__ or {}).values()]
        return declared.__code__, *(
            each.__code__ if inspect.isfunction(each) and each.__code__ is declared.__code__ else identity_of(each)
            for each in kept
        )
    if isinstance(declared, OwnGroup) or hasattr(type(declared), "_other_number") or varies(declared) & (NUMBER | BAND):
        raise ModelError(
            "a Visit or a Join cannot keep the person whose effect it is, since it is about someone else. "
            "Give its function one more argument, which is that person"
        )
    return (type(declared).__name__, str(declared)) if isinstance(declared, str | int | float | None) else id(declared)
