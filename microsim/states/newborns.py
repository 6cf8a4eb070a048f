"""Who is born, and at what rate, given any test that people must meet to enter."""

from itertools import accumulate
from typing import NamedTuple

from microsim.errors import ModelError
from microsim.expressions.functions import ratio
from microsim.expressions.symbols import Quantity, apply, is_constant
from microsim.parameters.values import Scope
from microsim.people.attributes import State
from microsim.stages.readings import Among
from microsim.stages.setup import Setup
from microsim.tracing.forks import Fork, Leaf, Trace


class EntryTest(NamedTuple):
    """The test that people must meet to enter, and the share of starters who met it."""

    among: Among = ()
    share: Quantity = 1.0


class Newborns(NamedTuple):
    tree: Trace  # whose leaves are states
    rate: Quantity | None  # per starting person and year, unless each replaces a death

    def who_meet(self, entry: EntryTest, setup: Setup, scope: Scope) -> "Newborns":
        weights: dict[State, Quantity] = {}
        for path in self.tree.paths:
            state = path.leaf.result
            weight = apply("multiply", path.weight, setup.share(entry.among, state, scope))
            if not is_constant(weight, 0):
                weights[state] = weights.get(state, 0.0) + weight
        if not weights and self.rate is None:
            raise ModelError("no newborn meets the test of Start(only=...), so none can replace a death")
        total = sum(weights.values())
        return Newborns(
            tree=_one_chance(weights, total) if weights else self.tree,
            rate=None if self.rate is None else self.rate * total / entry.share,
        )


def _one_chance(weights: dict[State, Quantity], total: Quantity) -> Trace:
    shares = tuple(ratio(weight, total, 0.0) for weight in weights.values())
    fork = Fork(
        kind="chance",
        name="entry",
        bounds=tuple(accumulate(shares))[:-1],
        weights=shares,
        labels=tuple(weights),
        children=[Leaf(state) for state in weights],
    )
    return Trace(fork)
