"""The declaration of a decision tree."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from microsim.errors import require_names

if TYPE_CHECKING:
    from microsim.stages.engines import Engine, Setup


@dataclass(frozen=True)
class Pathway:
    """A tree that each person walks once: a function of (person, p, chance) that returns amounts to tally, by name.

    Every tally is also an outcome. Listing the `tallies` fixes their order, catches a misspelt one, and keeps one
    that nobody reaches at some values.
    """

    tree: Callable[[Any, Any, Any], Mapping[str, Any] | None]
    tallies: Sequence[str] = ()

    per: ClassVar[int] = 1_000
    walked_once: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require_names(tallies=self.tallies)

    def _engine(self, setup: "Setup") -> "Engine":
        from microsim.trees.engine import TreeEngine

        return TreeEngine(self, setup)
