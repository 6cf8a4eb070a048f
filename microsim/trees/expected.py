"""The `expected` engine for trees: exact sums over paths."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from microsim.arrays import Array
from microsim.expressions.evaluation import Cells, Evaluator, Slots
from microsim.stages.engines import Batch
from microsim.tracing.forks import Histogram, Leaf, Node
from microsim.trees.forest import Forest, TreeGroup


def expected_tallies(forest: Forest, batch: Batch) -> Array:
    """Each reading per person, by draw."""
    trees = [tree for group in forest.groups for tree in group]
    traces = [tree.trace for tree in trees] + ([forest.cohort] if forest.cohort else [])
    terms = {(tree, leaf): list(forest.terms(tree, leaf)) for tree in trees for leaf in tree.trace.leaves}
    weights = [weight for trace in traces for fork in trace.forks for weight in fork.weights]
    needed = Slots(*dict.fromkeys([*weights, *(amount for each in terms.values() for _, amount in each)])).values
    found = dict(zip(needed, Evaluator(needed, forest.cells)(batch.columns)))
    totals = np.zeros((len(forest.readings), len(batch)))
    for group, shares in _group_shares(forest, found).items():
        everyone = _over_cells(shares)
        for tree in group:
            for leaf, weight in _descend(tree.trace.root, np.ones((1, 1)), found, forest.cells):
                for output, amount in terms[tree, leaf]:
                    each = weight * found[amount]
                    totals[output] += _over_cells(each * shares) if each.shape[1] > 1 else each[:, 0] * everyone
    return totals.T


def _over_cells(table: Array) -> Array:
    return table.sum(axis=1)


def _group_shares(forest: Forest, found: Mapping[Any, Any]) -> dict[TreeGroup, Array]:
    """The share of all people in each group, by draw and cell."""
    shares: dict[TreeGroup, Any] = dict.fromkeys(forest.groups, 0.0)
    if forest.cohort:
        for leaf, weight in _descend(forest.cohort.root, np.ones((1, forest.cells.count)), found, forest.cells):
            shares[forest.group_of[leaf.result]] = shares[forest.group_of[leaf.result]] + weight
    elif people := forest.setup.population:
        counts = np.zeros((len(people.states), 1, forest.cells.count))
        weights = 1.0 if people.weights is None else people.weights
        total = len(people) if people.weights is None else people.weights.sum()
        np.add.at(counts[:, 0], (people.state, forest.cells.locate(people.numbers, len(people))), weights)
        for state, count in zip(people.states, counts):
            shares[forest.group_of[state]] = shares[forest.group_of[state]] + count / total
    return shares


def _descend(node: Node, weight: Array, found: Mapping[Any, Any], cells: Cells) -> Iterator[tuple[Leaf, Array]]:
    if isinstance(node, Leaf):
        yield node, weight
        return
    if node.histogram:
        weight = weight * band_shares(node.name, node.histogram, cells)
    for branch, child in zip(node.weights, node.children):
        yield from _descend(child, weight * found[branch], found, cells)


def band_shares(name: str, histogram: Histogram, cells: Cells) -> Any:
    if name not in cells.edges:
        return 1.0
    return np.diff([0.0, *histogram.below(cells.edges[name]), 1.0])[cells.bands(name)]
