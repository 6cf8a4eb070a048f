"""Groups of people, such as homes, and what an effect can do with one."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, TypeAlias

from microsim.errors import ModelError
from microsim.expressions.symbols import Quantity, Truth, node

_Test: TypeAlias = Mapping[str, object] | Callable[..., Quantity]
_Sizes: TypeAlias = Quantity | str | Mapping[int, Quantity | str]


@dataclass(frozen=True)
class Group:
    """An attribute that says which home, school or ward someone belongs to, if any.

    Groups come from a column of a table of people, or else are formed at the start. Their `size` is then a mean, a
    parameter's name, a dict of weights by size, or a function of `p` that gives a mean or such a dict. Only those who
    meet `members` belong to one. Each gets one person who meets `head`, and others fill the places at random, except
    that each of the `dependants` joins someone who meets `guardian`. That may be a function of (person, p, dependant).

    A model reads `person.home.size`, `person.home.is_head` and `person.home.count(name)`, which is one of its sums
    over the members, that person included. For someone in no group, all are 0.
    """

    size: _Sizes | Callable[[Any], _Sizes] | None = None
    _: KW_ONLY
    members: _Test | None = None
    head: _Test | None = None
    dependants: _Test | None = None
    guardian: _Test | None = None

    def __post_init__(self) -> None:
        if self.guardian is not None and self.dependants is None:
            raise ModelError("a Group with a guardian needs dependants: the people who join one")


@dataclass(frozen=True)
class Join:
    """As an effect's value for a group: move to that of a random other person who meets the `test`.

    The test is a dict of categories, or a function of (person, p) that may take the joiner as a third argument, as the
    effect leaves them. It may give a weight from 0 to 1. If nobody in another group meets it, the joiner starts one.
    """

    test: _Test | None = None


@dataclass(frozen=True)
class NewGroup:
    """As an effect's value for a group: start a new one. `None` is to be in none."""


@dataclass(frozen=True)
class Visit:
    """As an effect's value for a group: send its other members through a `tree`, at once or `after` some years.

    The tree is an effect. As a fourth argument it may take the person who set it off, as they were just before that.
    """

    tree: Mapping[str, object] | Callable[..., Mapping[str, object] | None]
    _: KW_ONLY
    after: Quantity | str = 0.0


class View(NamedTuple):
    """Something that a member can read of their group. Engines treat it as a number of that person's."""

    group: str
    kind: str
    """One of "size", "is_head" and "count"."""
    sum: str = ""

    @property
    def name(self) -> str:
        return f'{self.group}.count("{self.sum}")' if self.kind == "count" else f"{self.group}.{self.kind}"


class OwnGroup:
    """What `person.home` is. As a newborn's value it is the parent's group."""

    __slots__ = ("_name", "_read")

    def __init__(self, name: str, read: Callable[[View], Quantity]) -> None:
        self._name = name
        self._read = read

    @property
    def size(self) -> Quantity:
        return self._read(View(self._name, "size"))

    @property
    def is_head(self) -> Truth:
        """Whether they have been a member the longest."""
        return self._read(View(self._name, "is_head")) > 0.5

    def count(self, name: str) -> Quantity:
        return self._read(View(self._name, "count", name))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise ModelError(f'a group has size, is_head and count("a sum"), but no {name}')

    def __bool__(self) -> bool:
        raise ModelError(f"{self._name} is a group. To ask whether someone is in one: person.{self._name}.size > 0")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, OwnGroup):
            bool(self)
        return isinstance(other, OwnGroup) and self._name == other._name

    def __hash__(self) -> int:
        return hash(self._name)

    def __repr__(self) -> str:
        return f"person.{self._name}"


def symbol_of(view: View) -> Quantity:
    return node("number", (), view.name)
