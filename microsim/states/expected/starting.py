"""The people whom the ODE starts with, by draw, birth cohort and state: those that a tree samples, or a given table."""

from collections.abc import Sequence

import numpy as np

from microsim.arrays import Array
from microsim.expressions.cells import Cells
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.guards import Guards
from microsim.people.population import Population
from microsim.stages.batch import Batch
from microsim.states.expected.ages import BirthCohorts, BirthDates
from microsim.states.traced_model import AGE, TracedModel
from microsim.tracing.cohort import require_within
from microsim.tracing.forks import Histogram, Trace, TreePath

DISTINCT_AGES = 256
"""Beyond this many, a given population's ages are interpolated between cohorts, and no longer have one each."""


class SampledPeople:
    """The exact distribution of what a cohort's tree samples. `time` matters only with ages."""

    def __init__(self, traced: TracedModel, trace: Trace, paths: Sequence[TreePath], time: float) -> None:
        self.states = list(dict.fromkeys(path.leaf.result for path in paths))
        self._time = time
        self._paths = [(self.states.index(path.leaf.result), path.histograms.get(AGE)) for path in paths]
        self._histograms = list(dict.fromkeys(histogram for _, histogram in self._paths if histogram))
        edges = {AGE: [edge for each in self._histograms for edge in each.edges]} if traced.aged else None
        self._cells = cells = Cells([*trace.values, *(path.weight for path in paths)], edges)
        require_within(trace, cells.limits)
        self._weights = Evaluator([path.weight for path in paths], cells)
        self._guards = Guards.of(trace.guards, cells)
        self.dates = self._birth_dates(traced) if traced.aged else None

    def _birth_dates(self, traced: TracedModel) -> BirthDates:
        edges = self._cells.edges[AGE]
        spread = [each for each in self._histograms if not each.is_exact]
        used = np.any([np.zeros(len(edges) - 1), *(np.diff(each.below(edges)) for each in spread)], axis=0)
        exact = np.array([self._time - each.edges[0] for each in self._histograms if each.is_exact])
        first, last = self._time - edges[1:][used], self._time - edges[:-1][used]
        return BirthDates(self._time, continues=bool(traced.birth_rate), exact=exact, first=first, last=last)

    def __call__(self, batch: Batch, cohorts: BirthCohorts) -> Array:
        self._guards.check(batch.columns, batch.draws)
        weights = self._weights.table(batch.columns, len(batch))
        by_age = {each: self._by_cohort(each, cohorts) for each in self._histograms}
        people = np.zeros((len(batch), len(cohorts), len(self.states)))
        for path, (state, histogram) in enumerate(self._paths):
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


class GivenPeople:
    """A table of people. `time` matters only with ages."""

    def __init__(self, traced: TracedModel, population: Population, time: float) -> None:
        self.states = population.states
        self.dates: BirthDates | None = None
        self._latest: dict[tuple[bytes, bool], Array] = {}
        """The shares for the cohorts that were last asked about. Threads share it, so it is replaced whole."""
        dates = time - population.numbers[AGE] if traced.aged else np.zeros(len(population))
        distinct, date_of = np.unique(dates, return_inverse=True)
        kinds, counts = np.unique(date_of * len(self.states) + population.state, return_counts=True)
        date, self._state = np.divmod(kinds, len(self.states))
        self._dates = distinct[date]
        self._shares = counts / len(population)
        if traced.aged and len(distinct) <= DISTINCT_AGES:
            self.dates = BirthDates(time, continues=bool(traced.birth_rate), exact=distinct)
        elif traced.aged:
            self.dates = BirthDates(
                time, continues=bool(traced.birth_rate), first=distinct[:1], last=distinct[-1:], scattered=distinct
            )

    def __call__(self, batch: Batch, cohorts: BirthCohorts) -> Array:
        key = (cohorts.born.tobytes(), cohorts.for_sampling)
        people = self._latest.get(key)
        if people is None:
            people = np.zeros((len(cohorts), len(self.states)))
            all_in_one = [(np.zeros_like(self._state), np.ones(1))]
            for cohort, weights in cohorts.standing_for(self._dates) if self.dates else all_in_one:
                np.add.at(people, (cohort, self._state), weights * self._shares)
            self._latest = {key: people}
        return np.tile(people, (len(batch), 1, 1))
