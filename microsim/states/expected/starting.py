"""The people whom the ODE starts with, by draw, birth cohort and state: those that a tree samples, or a given table."""

from collections.abc import Sequence

import numpy as np

from microsim.arrays import Array
from microsim.expressions.evaluation import Cells, Evaluator, Guards
from microsim.people.population import Population
from microsim.stages.engines import Batch
from microsim.states.expected.ages import BirthDates, Cohorts
from microsim.states.traced_model import AGE, TracedModel
from microsim.tracing.cohort import require_within
from microsim.tracing.forks import Histogram, Path, Trace

DISTINCT_AGES = 256
"""Beyond this many, a given population's ages are interpolated between cohorts, and no longer have one each."""
_NONE = np.empty(0)


class SampledPeople:
    """The exact distribution of what a cohort's tree samples. `time` matters only with ages."""

    def __init__(self, traced: TracedModel, trace: Trace, paths: Sequence[Path], time: float) -> None:
        self.states, self._time = list(dict.fromkeys(path.leaf.result for path in paths)), time
        self._paths = [(self.states.index(path.leaf.result), path.histograms.get(AGE)) for path in paths]
        self._histograms = list(dict.fromkeys(histogram for _, histogram in self._paths if histogram))
        edges = {AGE: [edge for each in self._histograms for edge in each.edges]} if traced.aged else None
        self._cells = cells = Cells([*trace.values, *(path.weight for path in paths)], edges)
        require_within(trace, cells.limits)
        self._weights, self._guards = Evaluator([path.weight for path in paths], cells), Guards.of(trace.guards, cells)
        self.dates = self._birth_dates(traced) if traced.aged else None

    def _birth_dates(self, traced: TracedModel) -> BirthDates:
        edges, spread = self._cells.edges[AGE], [each for each in self._histograms if not each.is_exact]
        used = np.any([np.zeros(len(edges) - 1), *(np.diff(each.below(edges)) for each in spread)], axis=0)
        exact = np.array([self._time - each.edges[0] for each in self._histograms if each.is_exact])
        first, last = self._time - edges[1:][used], self._time - edges[:-1][used]
        return BirthDates(self._time, exact, first, last, _NONE, bool(traced.birth_rate))

    def __call__(self, batch: Batch, cohorts: Cohorts) -> Array:
        self._guards.check(batch.columns, batch.draws)
        weights = self._weights.table(batch.columns, len(batch))
        by_age = {each: self._by_cohort(each, cohorts) for each in self._histograms}
        people = np.zeros((len(batch), len(cohorts), len(self.states)))
        for path, (state, histogram) in enumerate(self._paths):
            shares, cells = by_age[histogram] if histogram else (np.ones(1), np.zeros(1, int))
            people[:, :, state] += np.where(shares > 0, weights[:, cells, path] * shares, 0.0)
        return people

    def _by_cohort(self, histogram: Histogram, cohorts: Cohorts) -> tuple[Array, Array]:
        """The share of a histogram's people in each cohort, and the age cell that they start in."""
        if histogram.is_exact:
            ages = np.full(len(cohorts), histogram.edges[0])
            shares = 1.0 * (np.arange(len(cohorts)) == cohorts.nearest_exact(self._time - ages[:1]))
        else:
            ages = self._time - cohorts.born
            shares = histogram.below(self._time - cohorts.first) - histogram.below(self._time - cohorts.last)
        return shares, self._cells.locate({AGE: ages}, len(cohorts))


class GivenPeople:
    """A table of people. `time` matters only with ages."""

    def __init__(self, traced: TracedModel, population: Population, time: float) -> None:
        self.states, self.dates = population.states, None
        self._last: tuple[bytes, Array] = (b"", _NONE)
        dates = time - population.numbers[AGE] if traced.aged else np.zeros(len(population))
        distinct, date_of = np.unique(dates, return_inverse=True)
        kinds, counts = np.unique(date_of * len(self.states) + population.state, return_counts=True)
        self._dates, self._state = distinct[kinds // len(self.states)], kinds % len(self.states)
        self._shares = counts / len(population)
        if traced.aged and len(distinct) <= DISTINCT_AGES:
            self.dates = BirthDates(time, distinct, _NONE, _NONE, _NONE, bool(traced.birth_rate))
        elif traced.aged:
            self.dates = BirthDates(time, _NONE, distinct[:1], distinct[-1:], distinct, bool(traced.birth_rate))

    def __call__(self, batch: Batch, cohorts: Cohorts) -> Array:
        key, (last_key, people) = cohorts.born.tobytes() + bytes(cohorts.for_sampling), self._last
        if key != last_key:
            people = np.zeros((len(cohorts), len(self.states)))
            all_in_one = [(np.zeros_like(self._state), np.ones(1))]
            for cohort, weights in cohorts.standing_for(self._dates) if self.dates else all_in_one:
                np.add.at(people, (cohort, self._state), weights * self._shares)
            self._last = key, people
        return np.tile(people, (len(batch), 1, 1))
