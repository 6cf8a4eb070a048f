"""What tracing a function gives: a tree of forks, with a result at each leaf.

    def tree(person, p, chance):
        if chance("tested", p.coverage) and chance("positive", 0.8):
            return {"treated": 1}

becomes a `Trace` that `reads` the coverage, `guards` that it lies from 0 to 1, and has as its `root`

    Fork "tested"             labels (True, False)   weights (coverage, 1 - coverage)   bounds (coverage,)
        Fork "positive"       labels (True, False)   weights (0.8, 0.2)                 bounds (0.8,)
            Leaf {"treated": 1.0}
            Leaf {}
        Leaf {}

The `expected` engines multiply weights along the paths. The `people` engines compare random numbers with bounds.
"""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from microsim.arrays import Array
from microsim.expressions.guards import Guard
from microsim.expressions.symbols import Banding, Expr, Quantity, apply

Result = TypeVar("Result")
"""What the leaves of a trace hold: tallies, a new person's state, a rate or an effect's changes."""
Revealed = tuple[tuple[Quantity | str, bool], ...]
"""What is known of a propensity: each limit that it was compared with, and whether it is below."""
Conditions = frozenset[tuple[Hashable, bool]]
"""Tests of the time or of a number, each with whether it holds."""


class Histogram(NamedTuple):
    """A number that is uniform within each band. Two equal edges make it exact."""

    edges: tuple[float, ...]
    weights: tuple[float, ...]

    @classmethod
    def of(cls, edges: Iterable[float], weights: Iterable[float]) -> "Histogram":
        return cls(tuple(map(float, edges)), tuple(map(float, weights)))

    @property
    def is_exact(self) -> bool:
        return self.edges[0] == self.edges[-1]

    @property
    def cumulative(self) -> Array:
        totals = np.cumsum([0.0, *self.weights])
        return totals / totals[-1]

    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest value that can occur."""
        used = np.flatnonzero(self.weights)
        low, high = self.edges[used[0]], self.edges[used[-1] + 1]
        return low, max(low, float(np.nextafter(high, -np.inf)))

    def below(self, points: Array) -> Array:
        """The share of people below each point."""
        if self.is_exact:
            return (points > self.edges[0]) * 1.0
        return np.interp(points, self.edges, self.cumulative)

    def quantiles(self, shares: Array) -> Array:
        """The value below which each share of people lies."""
        return np.minimum(np.interp(shares, self.cumulative, self.edges), self.support[1])


@dataclass(frozen=True, eq=False)
class Leaf(Generic[Result]):
    result: Result
    learnt: tuple[tuple[int, Revealed], ...] = ()
    """What the path revealed about the person's propensities, as changes to their state."""
    numbers: tuple[tuple[str, Expr], ...] = ()
    """Of a new person: the numbers that are worked out, by name. Each of the others has a fork on the way here."""
    groups: tuple[tuple[str, object], ...] = ()
    """Of a new person: what was given for any groups, by name."""


@dataclass(frozen=True, eq=False)
class Fork(Generic[Result]):
    """A person takes the first branch whose bound exceeds their number for this name, or else the last.

    `weights` are the branches' probabilities. A condition's bound is 0 or 1, so any number serves for it.
    A fork of kind "number" has one branch, and draws a numeric attribute from its histogram.
    """

    kind: Literal["chance", "condition", "propensity", "number"]
    name: str
    bounds: tuple[Quantity, ...]
    weights: tuple[Quantity, ...]
    labels: tuple[Hashable, ...] = ()
    """What the function is answered on each branch."""
    histogram: Histogram | None = None
    children: list["TreeNode[Result]"] = field(default_factory=list)

    @classmethod
    def of_number(cls, name: str, histogram: Histogram, label: Hashable = None) -> "Fork[Result]":
        return cls(kind="number", name=name, bounds=(), weights=(1.0,), labels=(label,), histogram=histogram)


TreeNode: TypeAlias = Fork[Result] | Leaf[Result]


class TreePath(NamedTuple, Generic[Result]):
    """One way from the root to a leaf: its probability, the numbers that it draws, and the conditions it needs."""

    weight: Quantity
    leaf: Leaf[Result]
    histograms: Mapping[str, Histogram]
    conditions: Conditions

    def fits(self, earlier: Conditions) -> bool:
        """False if the path needs the opposite of what was already found about the age or the time."""
        return not any((condition, not holds) in earlier for condition, holds in self.conditions)


@dataclass(frozen=True, eq=False)
class Trace(Generic[Result]):
    """A function's tree for everyone who agrees on the attributes and parameters that it read."""

    root: TreeNode[Result]
    guards: tuple[Guard, ...] = ()
    reads: Mapping[str, object] = field(default_factory=dict)
    """What the function took from `p`."""
    curves: Mapping[str, Expr] = field(default_factory=dict)
    """By propensity, the curve that it was compared with."""

    @cached_property
    def nodes(self) -> list[TreeNode[Result]]:
        found = [self.root]
        for each in found:
            found.extend(each.children if isinstance(each, Fork) else ())
        return found

    @cached_property
    def leaves(self) -> list[Leaf[Result]]:
        return [each for each in self.nodes if isinstance(each, Leaf)]

    @cached_property
    def forks(self) -> list[Fork[Result]]:
        return [each for each in self.nodes if isinstance(each, Fork)]

    @cached_property
    def paths(self) -> list[TreePath[Result]]:
        return list(_paths(self.root, 1.0, {}, frozenset()))

    @property
    def values(self) -> list[Quantity]:
        """Every expression that the forks and guards hold, and the numbers that are worked out."""
        in_forks = [value for fork in self.forks for value in (*fork.bounds, *fork.weights)]
        worked_out = [value for leaf in self.leaves for _, value in leaf.numbers]
        return [*in_forks, *(guard.value for guard in self.guards), *worked_out]


def _paths(
    node: TreeNode[Result], weight: Quantity, histograms: Mapping[str, Histogram], conditions: Conditions
) -> Iterator[TreePath[Result]]:
    if isinstance(node, Leaf):
        yield TreePath(weight, node, histograms, conditions)
        return
    if node.histogram:
        histograms = {**histograms, node.name: node.histogram}
    for label, branch, child in zip(node.labels, node.weights, node.children):
        found = conditions | {_as_less(node.bounds[0], bool(label))} if node.kind == "condition" else conditions
        yield from _paths(child, apply("multiply", weight, branch), histograms, found)


def _as_less(condition: Quantity, holds: bool) -> tuple[Hashable, bool]:
    """A comparison and its opposite in one form."""
    if isinstance(condition, Expr) and condition.op == "where":
        condition = condition.args[0]
    if not isinstance(condition, Expr):
        return condition, holds
    if condition.op == "less_equal":
        return apply("less", *reversed(condition.args)), not holds
    if condition.op == "band" and len(condition.args) == 2 and {*condition.args} == {0.0, 1.0}:
        below_edge = holds == bool(condition.args[0])
        banding: Banding = condition.data
        return (banding.number, banding.edges), below_edge
    return condition, holds
