"""The declaration of a decision tree."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from microsim.errors import require_names
from microsim.tracing.signatures import Tree


@dataclass(frozen=True)
class Pathway:
    """A tree that each person walks once: a function of (person, p, chance) that returns amounts to tally, by name.

    Every tally is also an outcome. Listing the `tallies` fixes their order, catches a misspelt one, and keeps one
    that nobody reaches at some values.
    """

    tree: Tree
    tallies: Sequence[str] = ()

    per: ClassVar[int] = 1_000
    walked_once: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require_names(tallies=self.tallies)
