"""The people whom the ODE starts with, by draw, birth cohort and state: those that a tree samples, or a given table."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.errors import NoOdeError
from microsim.expressions.cells import Cells
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.guards import Guard, Guards
from microsim.expressions.symbols import NUMBER, Quantity, varies
from microsim.people.population import Population
from microsim.stages.batch import Batch
from microsim.states.expected.ages import BirthCohorts, BirthDates
from microsim.states.no_ode import BAND_THE_AGES, fixed_time, lost_number, require_followed
from microsim.states.traced_model import AGE, TracedModel
from microsim.tracing.cohort import require_within
from microsim.tracing.forks import Histogram, Trace, TreePath

DISTINCT_AGES = 256
"""Beyond this many, a given population's ages are interpolated between cohorts, and no longer have one each."""


class SampledPeople:
    """The exact distribution of what a cohort's tree samples. `time` matters only with ages."""

    def __init__(self, traced: TracedModel, trace: Trace, paths: Sequence[TreePath], time: Quantity) -> None:
        self.states = list(dict.fromkeys(path.leaf.result for path in paths))
        self._traced = traced
        self._trace = trace
        self._paths = paths
        self._start = time
        self._histograms = list(dict.fromkeys(path.histograms[AGE] for path in paths if AGE in path.histograms))
        require_within(trace, Cells([*trace.values, *(path.weight for path in paths)]).limits)

    @property
    def _time(self) -> float:
        return fixed_time(self._start)

    @cached_property
    def _weights(self) -> Evaluator:
        weights = [path.weight for path in self._paths]
        for path in self._paths:
            require_followed(self._traced, path.weight, "the sampling of people")
            if varies(path.weight) & NUMBER or AGE in dict(path.leaf.numbers):
                raise NoOdeError(f"the expected engine needs people's ages from chance.number. {BAND_THE_AGES}")
        edges = {AGE: [edge for each in self._histograms for edge in each.edges]} if self._traced.aged else None
        return Evaluator(weights, Cells([*weights, *(guard.value for guard in self._followed_guards)], edges))

    @cached_property
    def _followed_guards(self) -> list[Guard]:
        return [guard for guard in self._trace.guards if lost_number(guard.value) is None]

    @property
    def _cells(self) -> Cells:
        return self._weights.cells

    @cached_property
    def dates(self) -> BirthDates:
        traced = self._traced
        edges = self._cells.edges[AGE]
        spread = [each for each in self._histograms if not each.is_exact]
        used = np.any([np.zeros(len(edges) - 1), *(np.diff(each.below(edges)) for each in spread)], axis=0)
        exact = np.array([self._time - each.edges[0] for each in self._histograms if each.is_exact])
        first, last = self._time - edges[1:][used], self._time - edges[:-1][used]
        return BirthDates(self._time, continues=bool(traced.birth_rate), exact=exact, first=first, last=last)

    def __call__(self, batch: Batch, cohorts: BirthCohorts) -> Array:
        Guards.of(self._followed_guards, self._cells).check(batch.columns, batch.draws)
        weights = self._weights.table(batch.columns, len(batch))
        by_age = {each: self._by_cohort(each, cohorts) for each in self._histograms}
        people = np.zeros((len(batch), len(cohorts), len(self.states)))
        index = {state: at for at, state in enumerate(self.states)}
        for path, each in enumerate(self._paths):
            state, histogram = index[each.leaf.result], each.histograms.get(AGE)
            shares, cells = by_age[histogram] if histogram else (np.ones(1), np.zeros(1, int))
            people[:, :, state] += np.where(shares > 0, weights[:, cells, path] * shares, 0.0)
        return people

    def _by_cohort(self, histogram: Histogram, cohorts: BirthCohorts) -> tuple[Array, Array]:
        """The share of a histogram's people in each cohort, and the age cell that they start in."""
        if histogram.is_exact:
            ages = np.full(len(cohorts), histogram.edges[0])
            shares = 1.0 * (np.arange(len(cohorts)) == cohorts.nearest_exact(self._time - ages[:1]))
        else:
            ages = self._time - cohorts.born
            shares = histogram.below(self._time - cohorts.first) - histogram.below(self._time - cohorts.last)
        return shares, self._cells.locate({AGE: ages}, len(cohorts))


class _Kinds(NamedTuple):
    """The distinct pairs of a date of birth and a state in a table, and the share of people with each."""

    dates: Array
    states: Array
    shares: Array


class GivenPeople:
    """A table of people. `time` matters only with ages."""

    def __init__(self, traced: TracedModel, population: Population, time: Quantity) -> None:
        self._traced = traced
        self._population = population
        self._time = time
        self._latest: dict[tuple[bytes, bool], Array] = {}
        """The shares for the cohorts that were last asked about. Threads share it, so it is replaced whole."""

    @cached_property
    def _kinds(self) -> _Kinds:
        population = self._population
        dates = fixed_time(self._time) - population.numbers[AGE] if self._traced.aged else np.zeros(len(population))
        distinct, date_of = np.unique(dates, return_inverse=True)
        kinds, counts = np.unique(date_of * len(population.states) + population.state, return_counts=True)
        date, state = np.divmod(kinds, len(population.states))
        return _Kinds(dates=distinct[date], states=state, shares=counts / len(population))

    @cached_property
    def dates(self) -> BirthDates:
        distinct = np.unique(self._kinds.dates)
        dates = BirthDates(fixed_time(self._time), continues=bool(self._traced.birth_rate))
        if len(distinct) <= DISTINCT_AGES:
            return dates._replace(exact=distinct)
        return dates._replace(first=distinct[:1], last=distinct[-1:], scattered=distinct)

    def __call__(self, batch: Batch, cohorts: BirthCohorts) -> Array:
        key = (cohorts.born.tobytes(), cohorts.for_sampling)
        people = self._latest.get(key)
        if people is None:
            kinds = self._kinds
            people = np.zeros((len(cohorts), len(self._population.states)))
            all_in_one = [(np.zeros_like(kinds.states), np.ones(1))]
            for cohort, weights in cohorts.standing_for(kinds.dates) if self._traced.aged else all_in_one:
                np.add.at(people, (cohort, kinds.states), weights * kinds.shares)
            self._latest = {key: people}
        return np.tile(people, (len(batch), 1, 1))
