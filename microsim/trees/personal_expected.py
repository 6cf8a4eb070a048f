"""The `expected` engine for trees that do arithmetic on people's numbers: sums over paths, and means over numbers."""

from collections.abc import Iterator, Mapping, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.errors import LocatedError, NoOdeError
from microsim.expressions.by_person import PERSONAL
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.guards import Guard
from microsim.expressions.means import Means, Rows
from microsim.expressions.quadrature import NEGLIGIBLE, TOLERANCE
from microsim.expressions.symbols import Quantity, varies
from microsim.people.population import Population
from microsim.stages.batch import Batch
from microsim.tracing.forks import Leaf, Trace, TreeNode
from microsim.tracing.personal_walk import guards_by_node
from microsim.trees.forest import Forest, TreeGroup
from microsim.trees.personal_paths import Numbers, Route


class _Kind(NamedTuple):
    """People who walk the same trees, and who come by their numbers alike. Their share is the product of `factors`."""

    group: TreeGroup
    numbers: Numbers
    factors: tuple[Quantity, ...]
    rows: Rows | None = None


class PersonalExpectation:
    """Gives each reading per person, by draw. The share of people who break a guard is one more mean."""

    def __init__(self, forest: Forest) -> None:
        self._forest = forest
        self._means = Means()
        self._readings: list[list[Quantity]] = [[] for _ in forest.readings]
        self._breaches: dict[tuple[str, str], list[Quantity]] = {}
        """By a guard's label and what it wants, in the order of the paths."""
        given = forest.setup.population
        for kind in list(self._given_kinds(given) if given else self._sampled_kinds()):
            self._add_trees(kind)
        self._integrals = self._means.integrals()
        self._sums = [*self._breaches.values(), *self._readings]
        self._evaluator = Evaluator(term for terms in self._sums for term in terms)

    def _given_kinds(self, people: Population) -> Iterator[_Kind]:
        weights = np.ones(len(people)) if people.weights is None else people.weights
        groups = self._forest.group_index[people.state]
        for index, group in enumerate(self._forest.groups):
            members = np.flatnonzero((groups == index) & (weights > 0))
            total = weights[members].sum()
            rows = Rows({name: column[members] for name, column in people.numbers.items()}, weights[members] / total)
            yield _Kind(group, Numbers({}), (float(total / weights.sum()),), rows)

    def _sampled_kinds(self) -> Iterator[_Kind]:
        forest = self._forest
        assert forest.cohort
        guards = guards_by_node(forest.cohort, forest.setup.attributes, forest.cells.limits)
        shares: dict[tuple[TreeGroup, tuple[tuple[str, Quantity], ...], tuple[Quantity, ...]], Quantity] = {}
        for route in Route(forest.cohort.root, Numbers({})).onward():
            self._add_guards(route, guards, None)
            if isinstance(route.end, Leaf):
                numbers = (*route.numbers.by_name.items(), *((n, route.value(each)) for n, each in route.end.numbers))
                personal = tuple(each for each in route.factors if varies(each) & PERSONAL)
                key = forest.group_of[route.end.result], numbers, personal
                shares[key] = shares.get(key, 0.0) + prod(each for each in route.factors if not varies(each) & PERSONAL)
        for (group, numbers, personal), share in shares.items():
            yield _Kind(group, Numbers(dict(numbers)), (share, *personal))

    def _add_trees(self, kind: _Kind) -> None:
        traces: dict[Trace, None] = dict.fromkeys(tree.trace for tree in kind.group)
        for trace in traces:
            guards = guards_by_node(trace)
            trees = [tree for tree in kind.group if tree.trace is trace]
            for route in Route(trace.root, kind.numbers, kind.factors).onward():
                self._add_guards(route, guards, kind.rows)
                if isinstance(route.end, Leaf):
                    for reading, share, amount in (
                        each for tree in trees for each in self._forest.parts(tree, route.end)
                    ):
                        factors = [*route.factors, route.value(share), route.value(amount)]
                        self._readings[reading].append(self._means(factors, kind.rows))

    def _add_guards(self, route: Route, guards: Mapping[TreeNode, Sequence[Guard]], rows: Rows | None) -> None:
        for guard in guards.get(route.end, ()):
            shares = [self._means([*route.factors, breach], rows) for breach in route.breaches(guard)]
            self._breaches.setdefault((guard.label, guard.wanted), []).extend(shares)

    def __call__(self, batch: Batch) -> Array:
        known = {leaf: found for each in self._integrals for leaf, found in each(batch.columns, len(batch)).items()}
        terms = iter(self._evaluator(batch.columns, known))
        totals = np.zeros((len(self._sums), len(batch), 1))
        for total, summed in zip(totals, self._sums):
            for _ in summed:
                total += next(terms)
        breaches, readings = np.split(totals[:, :, 0], [len(self._breaches)])
        self._refuse_breaches(breaches, batch.draws)
        self._refuse_missing(breaches, readings, batch.draws)
        return readings.T

    def _refuse_breaches(self, shares: Array, draws: Array) -> None:
        for row, guard in np.argwhere(shares.T > NEGLIGIBLE)[:1]:
            label, wanted = list(self._breaches)[guard]
            percent = 100 * min(shares[guard, row], 1)
            raise LocatedError(
                f"{label} must be {wanted}, but in draw {draws[row]} is not for {percent:.3g}% of people"
            )

    def _refuse_missing(self, breaches: Array, readings: Array, draws: Array) -> None:
        cure = "Use the people engine"
        for row, reading in np.argwhere(~np.isfinite(readings.T))[:1]:
            raise NoOdeError(
                f'in draw {draws[row]}, the expected engine cannot find the mean of "'
                f'{self._forest.readings[reading].data.name}" to {TOLERANCE:g}. It may have none, as 1 / x has none if '
                f"x is uniform from 0, or it may change too wildly with a person's numbers. {cure}"
            )
        for row, guard in np.argwhere(np.isnan(breaches.T))[:1]:
            label, wanted = list(self._breaches)[guard]
            raise NoOdeError(
                f"{label} must be {wanted}, which the expected engine cannot check in draw {draws[row]}. {cure}"
            )
