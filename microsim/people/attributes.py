"""The kinds of attribute that a person can have."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np

from microsim.errors import ModelError, unknown
from microsim.expressions.symbols import Expr, Quantity, node
from microsim.people.groups import Group, View, symbol_of
from microsim.people.words import Category, Stray
from microsim.people.yes_or_no import FlagWord

State = tuple[Any, ...]
"""A person's value of each attribute, in the order of their declaration.

That is a category itself, the symbol of a number, or what comparisons have revealed of a propensity. Of a group
it holds nothing.
"""


@dataclass(frozen=True)
class Number:
    """A numeric attribute and its valid range. It takes any arithmetic, and an effect can set it.

    In a state model, a number named `age` rises with time.
    """

    low: float = -inf
    high: float = inf


@dataclass(frozen=True)
class Clock(Number):
    """A number that rises with time, in years, and that an effect can reset: `{"infected_for": 0}`.

    It starts at 0, unless a new person is given another value.
    """

    low: float = field(default=0.0, init=False, repr=False)
    high: float = field(default=inf, init=False, repr=False)


@dataclass(frozen=True)
class Propensity:
    """A person's own uniform number, fixed for life and the same in every arm.

    `person.name < x` holds for a share `x` of people. `x` is constant in a draw, or one rising `interpolate` curve.
    """


class Attributes:
    """A study's attributes. Each is `bool`, some categories, a `Number`, a `Clock`, a `Propensity` or a `Group`."""

    def __init__(self, declared: Mapping[str, object], *, inferred: bool = False) -> None:
        self.kinds: dict[str, Any] = {}
        for name, kind in declared.items():
            if name in ("alive", "id"):
                raise ModelError(f'"{name}" is reserved, and cannot be an attribute')
            self.kinds[name] = _kind(name, kind)
        self.inferred = inferred
        self.names = list(self.kinds)
        self.index = {name: index for index, name in enumerate(self.names)}
        self.numbers = [name for name, kind in self.kinds.items() if isinstance(kind, Number)]
        self.clocks = [name for name, kind in self.kinds.items() if isinstance(kind, Clock)]
        self.groups = [name for name, kind in self.kinds.items() if isinstance(kind, Group)]
        self.views: dict[str, View] = {}
        """By name, all that any function has read of a group."""
        self.propensities = [name for name, kind in self.kinds.items() if isinstance(kind, Propensity)]
        self.levels: dict[str, tuple[Hashable, ...]] = {
            n: kind for n, kind in self.kinds.items() if type(kind) is tuple
        }
        self.strays: dict[str, Stray] = {}
        """The words that inferred categories were compared with, but that nobody has."""
        self.doubts: dict[str, None] = {}
        self.shown = {
            name: {level: self._shown(name, level) for level in levels} for name, levels in self.levels.items()
        }
        """What a traced function receives for each category."""
        self.default: State = tuple(map(self._default, self.names))

    def _default(self, name: str) -> Hashable:
        if name in self.levels:
            return self.levels[name][0]
        return node("number", (), name) if name in self.numbers else ()

    def _shown(self, name: str, level: object) -> object:
        if not isinstance(level, str) or isinstance(level, FlagWord):
            return level
        category = Category.of(str(level), name, self.levels[name], self.strays if self.inferred else None)
        category.doubts = self.doubts
        return category

    def read_view(self, view: View) -> Quantity:
        self.views.setdefault(view.name, view)
        return symbol_of(view)

    def level(self, name: str, value: object) -> Hashable:
        """The declared category that a value stands for."""
        if isinstance(value, Expr):
            raise ModelError(f"{name} is a category, so it cannot be set to a calculated value. Use `if` or `chance`")
        plain = str(value) if isinstance(value, str) else value
        if plain not in self.levels[name]:
            raise ModelError(unknown(f"value of {name}", value, self.levels[name]))
        return self.levels[name][self.levels[name].index(plain)]

    def state(self, values: Mapping[str, object]) -> State:
        """The state with these categories, and the first category of any other attribute."""
        for name in values:
            if name not in self.levels:
                raise ModelError(unknown("attribute", name, self.levels))
        return self.changed(self.default, [(self.index[n], self.level(n, value)) for n, value in values.items()])

    @staticmethod
    def changed(state: State, changes: Sequence[tuple[int, object]]) -> State:
        values = list(state)
        for index, value in changes:
            values[index] = value
        return tuple(values)

    def order(self, state: State) -> tuple[list[int], str]:
        """A key that sorts states alike however they were found: by category, then by what is known of propensities."""
        categories = [levels.index(state[self.index[name]]) for name, levels in self.levels.items()]
        return categories, repr([state[self.index[name]] for name in self.propensities])

    def describe(self, state: State) -> str:
        return ", ".join(f"{name}={state[self.index[name]]}" for name in self.levels)


def _kind(name: str, kind: object) -> Number | Propensity | Group | tuple[Hashable, ...]:
    if kind is bool:
        return (False, True)
    if kind in (float, Number):
        return Number()
    if kind is Propensity:
        return Propensity()
    if kind is Clock:
        return Clock()
    if kind is Group:
        return Group()
    if isinstance(kind, Number | Propensity | Group):
        return kind
    if isinstance(kind, Sequence) and not isinstance(kind, str) and 0 < len(kind) == len(set(kind)):
        return tuple(level.item() if isinstance(level, np.generic) else level for level in kind)
    raise ModelError(
        f"attribute {name} must be bool, a list of distinct categories, Number(), Clock(), Propensity() or Group()"
    )


def is_flag(levels: Sequence[object]) -> bool:
    return all(type(level) is bool for level in levels)
