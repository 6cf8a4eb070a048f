"""What tracing a function gives: a tree of forks, with a result at each leaf."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.expressions.evaluation import Guard
from microsim.expressions.symbols import Quantity, apply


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


@dataclass(frozen=True, eq=False)
class Leaf:
    result: Any
    learnt: tuple[tuple[int, Any], ...] = ()
    """What the path revealed about the person's propensities, as changes to their state."""


@dataclass(frozen=True, eq=False)
class Fork:
    """A person takes the first branch whose bound exceeds their number for this name, or else the last.

    `weights` are the branches' probabilities. A condition's bound is 0 or 1, so any number serves for it.
    A fork of kind "number" has one branch, and draws a numeric attribute from its histogram.
    """

    kind: Literal["chance", "condition", "propensity", "number"]
    name: str
    bounds: tuple[Quantity, ...]
    weights: tuple[Quantity, ...]
    labels: tuple[Any, ...] = ()
    histogram: Histogram | None = None
    children: list["Node"] = field(default_factory=list)


Node = Fork | Leaf
Conditions = frozenset[tuple[Any, bool]]


class Path(NamedTuple):
    weight: Quantity
    leaf: Leaf
    histograms: Mapping[str, Histogram]
    conditions: Conditions

    def fits(self, earlier: Conditions) -> bool:
        """False if the path needs the opposite of what was already found about the age or the time."""
        return not any((condition, not holds) in earlier for condition, holds in self.conditions)


@dataclass(frozen=True, eq=False)
class Trace:
    """A function's tree for everyone who agrees on the attributes and parameters that it read."""

    root: Node
    guards: tuple[Guard, ...] = ()
    reads: Mapping[str, Any] = field(default_factory=dict)
    curves: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def nodes(self) -> list[Node]:
        found = [self.root]
        for each in found:
            found.extend(each.children if isinstance(each, Fork) else ())
        return found

    @cached_property
    def leaves(self) -> list[Leaf]:
        return [each for each in self.nodes if isinstance(each, Leaf)]

    @cached_property
    def forks(self) -> list[Fork]:
        return [each for each in self.nodes if isinstance(each, Fork)]

    @cached_property
    def paths(self) -> list[Path]:
        return list(_paths(self.root, 1.0, {}, frozenset()))

    @property
    def values(self) -> list[Quantity]:
        """Every expression that the forks and guards hold."""
        in_forks = [value for fork in self.forks for value in (*fork.bounds, *fork.weights)]
        return in_forks + [guard.value for guard in self.guards]


def _paths(node: Node, weight: Quantity, histograms: Mapping[str, Histogram], conditions: Conditions) -> Iterator[Path]:
    if isinstance(node, Leaf):
        yield Path(weight, node, histograms, conditions)
        return
    if node.histogram:
        histograms = {**histograms, node.name: node.histogram}
    for label, branch, child in zip(node.labels, node.weights, node.children):
        found = conditions | {_as_less(node.bounds[0], label)} if node.kind == "condition" else conditions
        yield from _paths(child, apply("multiply", weight, branch), histograms, found)


def _as_less(condition: Any, holds: bool) -> tuple[Any, bool]:
    """A comparison and its opposite in one form."""
    condition = condition.args[0] if condition.op == "where" else condition
    if condition.op == "less_equal":
        return apply("less", *reversed(condition.args)), not holds
    if condition.op == "band" and len(condition.args) == 2 and {*condition.args} == {0.0, 1.0}:
        return condition.data[:2], holds == bool(condition.args[0])
    return condition, holds
