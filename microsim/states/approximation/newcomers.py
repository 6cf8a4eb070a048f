"""The bands and levels of people who are sampled, born, arrive, or are listed in a table."""

from dataclasses import replace
from itertools import pairwise
from math import ceil

import numpy as np

from microsim.arrays import Array
from microsim.expressions.symbols import Banding, Expr, Quantity
from microsim.parameters.values import Scope
from microsim.people.attributes import Attributes, State
from microsim.people.population import Population
from microsim.states.approximation.formulas import NoApproximationError, number, numbers_in
from microsim.states.approximation.paths import Numbers, Path
from microsim.states.approximation.person import BandedPerson, RewritingTracer
from microsim.states.approximation.scales import EqualLevels
from microsim.states.approximation.scheme import Scheme
from microsim.states.approximation.spreads import Spread
from microsim.tracing.cohort import CohortTracer
from microsim.tracing.forks import Fork, Histogram, Leaf, Trace

FEWEST_ROWS = 2**17
"""The ODE counts a table's rows, so rows that are shared between two levels are repeated until there are so many."""


class ApproximateCohort(CohortTracer):
    def __init__(self, scheme: Scheme, exact: CohortTracer) -> None:
        self.label = exact.label
        self.complete = exact.complete
        self.tracer = exact.tracer
        self._scheme = scheme
        self._exact = exact
        self._rewritten = RewritingTracer(exact.label, scheme, self._follow)

    def __call__(self, attributes: Attributes, scope: Scope) -> Trace[State]:
        return self._rewritten((), scope)

    def _follow(self, nobody: BandedPerson) -> Leaf[State]:
        scheme = self._scheme
        trace = self._exact(scheme.exact.attributes, nobody.scope)
        nobody.call.findings.parameters_read.update(trace.reads)
        path = _NewPath(nobody, trace, _assigned)
        leaf = path.leaf()
        sampled = tuple((name, path.given[number(name)]) for name in scheme.scales if number(name) in path.given)
        placed, others = path.placed(sampled + leaf.numbers)
        path.finish()
        result = Leaf(scheme.new_state(leaf.result, placed))
        for name, value in others:  # What was a formula of an approximated number may now be fixed.
            if isinstance(value, Expr):
                result = replace(result, numbers=(*result.numbers, (name, value)))
            else:
                path.sample(Fork.of_number(name, Histogram.of([value, value], [1.0])))
        return result


def _assigned(leaf: Leaf[State]) -> Numbers:
    return leaf.numbers


class _NewPath(Path[State]):
    def sample(self, fork: Fork[State]) -> None:
        """The rest of the tree sees the middle of a stretch within which neither it nor the scale has a limit."""
        name, histogram = fork.name, fork.histogram
        scale = self.person.scheme.scales.get(name)
        assert histogram
        if scale is None:
            super().sample(fork)
        elif histogram.is_exact:
            self.given[number(name)] = histogram.edges[0]
        elif isinstance(scale, EqualLevels):
            raise NoApproximationError(f"{name} comes from chance.number. In `approximate`, list its levels")
        else:
            whole = Spread(histogram.edges[0], histogram.edges[-1])
            cuts = whole.cuts([Banding(name, (*histogram.edges, *scale.cuts)), *self.bandings(name)])
            edges = [whole.low, *cuts, whole.high]
            shares = np.diff(histogram.below(np.array(edges))).tolist()
            middles = [(low + high) / 2 for low, high in pairwise(edges)]
            self.given[number(name)] = self.choose(name, dict(zip(middles, shares)))

    def knows(self, value: Quantity) -> bool:
        return all(number(name) in self.given for name in numbers_in(value) if name in self.person.scheme.scales)


def approximate_table(scheme: Scheme, people: Population) -> Population:
    """The same people, with bands and levels in their states, and in no groups."""
    scheme.begin()
    people = replace(people, groups={})
    places = [scale.places(people.numbers[name]) for name, scale in scheme.scales.items()]
    if any((place % 1).any() for place in places):
        copies = ceil(FEWEST_ROWS / len(people))
        people = people.repeated(np.full(len(people), copies))
        places = [np.repeat(place, copies) for place in places]
    others = {name: column for name, column in people.numbers.items() if name not in scheme.scales}
    kind = people.state.astype(np.int64)
    indices = []
    for place in places:
        indices.append(_rounded(place, order=np.lexsort([place, *others.values(), np.floor(place), kind])))
        _, kind = np.unique(kind * (indices[-1].max() + 1) + indices[-1], return_inverse=True)
    _, first_rows, kind = np.unique(kind, return_index=True, return_inverse=True)
    columns = [scheme.attributes.index[name] for name in scheme.scales]
    states = [
        scheme.new_state(people.states[people.state[row]], [(at, int(each[row])) for at, each in zip(columns, indices)])
        for row in first_rows
    ]
    return replace(people, states=states, state=kind.astype(np.int32), numbers=others)


def _rounded(places: Array, order: Array) -> Array:
    """Up or down, so that the total of any run of rows in this order is kept to within one."""
    lower = np.floor(places)
    raised = np.empty(len(places))
    raised[order] = np.diff(np.floor(np.cumsum((places - lower)[order]) + 0.5), prepend=0)
    return (lower + raised).astype(np.int64)
