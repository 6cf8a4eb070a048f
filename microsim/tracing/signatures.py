"""The types of what a modeller writes.

The values in a dict are any `object`, since that is what a type checker makes of `{"tb": "active", "cases": 1}`.
"""

from collections.abc import Callable, Mapping
from typing import TypeAlias

from microsim.expressions.symbols import Quantity
from microsim.parameters.values import Values
from microsim.tracing.chance import Chance, Person

Changes: TypeAlias = Mapping[str, object] | None
"""What happens to one person: new values of attributes, and amounts to tally, by name. `None` is nothing."""

Tree: TypeAlias = Callable[[Person, Values, Chance], Changes]
"""A function of (person, p, chance) that says what happens to one person."""

Effect: TypeAlias = Changes | Tree
"""What an event does: the same changes for everyone, or a tree."""

Rate: TypeAlias = Quantity | str | Callable[[Person, Values], Quantity]
"""How often something happens in a year: a number, a parameter's name, or a function of (person, p)."""

Condition: TypeAlias = Mapping[str, object] | Callable[[Person, Values], Quantity]
"""Some people: by attribute, a category or a list of them; or a function of (person, p) that is true for them."""
