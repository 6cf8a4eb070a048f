"""The `expected` engine for trees: exact sums over paths."""

from collections.abc import Iterator, Mapping

import numpy as np

from microsim.arrays import Array
from microsim.expressions.cells import Cells
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.symbols import Quantity
from microsim.stages.batch import Batch
from microsim.tracing.forks import Histogram, Leaf, Result, Trace, TreeNode
from microsim.trees.forest import Forest, TreeGroup

Evaluated = Mapping[Quantity, Array]
"""Each probability and amount, as a number or an array that broadcasts to (draws, cells)."""


def expected_tallies(forest: Forest, batch: Batch) -> Array:
    """Each reading per person, by draw."""
    trees = [tree for group in forest.groups for tree in group]
    traces: list[Trace] = [tree.trace for tree in trees]
    if forest.cohort:
        traces.append(forest.cohort)
    terms = {(tree, leaf): list(forest.terms(tree, leaf)) for tree in trees for leaf in tree.trace.leaves}
    weights = [weight for trace in traces for fork in trace.forks for weight in fork.weights]
    amounts = [amount for each in terms.values() for _, amount in each]
    needed = list(dict.fromkeys([*weights, *amounts]))
    found = dict(zip(needed, Evaluator(needed, forest.cells)(batch.columns)))
    totals = np.zeros((len(forest.readings), len(batch)))
    for group, shares in _group_shares(forest, found).items():
        everyone = _over_cells(shares)
        for tree in group:
            for leaf, weight in _descend(tree.trace.root, np.ones((1, 1)), found, forest.cells):
                for output, amount in terms[tree, leaf]:
                    each = weight * found[amount]
                    differs_by_cell = each.shape[1] > 1
                    totals[output] += _over_cells(each * shares) if differs_by_cell else each[:, 0] * everyone
    return totals.T


def _over_cells(table: Array) -> Array:
    return table.sum(axis=1)


def _group_shares(forest: Forest, found: Evaluated) -> dict[TreeGroup, Array]:
    """The share of all people in each group, by draw and cell."""
    shares: dict[TreeGroup, Array] = dict.fromkeys(forest.groups, np.zeros((1, 1)))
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


def _descend(
    node: TreeNode[Result], weight: Array, found: Evaluated, cells: Cells
) -> Iterator[tuple[Leaf[Result], Array]]:
    """Each leaf, with the share of people who reach it by draw and cell."""
    if isinstance(node, Leaf):
        yield node, weight
        return
    if node.histogram:
        weight = weight * _band_shares(node.name, node.histogram, cells)
    for branch, child in zip(node.weights, node.children):
        yield from _descend(child, weight * found[branch], found, cells)


def _band_shares(name: str, histogram: Histogram, cells: Cells) -> Array | float:
    if name not in cells.edges:
        return 1.0
    return np.diff([0.0, *histogram.below(cells.edges[name]), 1.0])[cells.bands(name)]
