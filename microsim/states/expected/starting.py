"""The people whom the ODE starts with, by draw, birth cohort and state: those that a tree samples, or a given table."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array, Columns
from microsim.errors import ModelError, NoOdeError
from microsim.expressions.algebra import substitute
from microsim.expressions.cells import Cells
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.guards import ROUNDING, Guards
from microsim.expressions.symbols import NUMBER, Expr, Quantity, leaves, varies, walk
from microsim.people.population import Population
from microsim.stages.batch import Batch
from microsim.states.exact_age import EXACT_AGE, ages_as_written
from microsim.states.expected.age_switches import AgeSwitches
from microsim.states.expected.ages import BirthCohorts, BirthDates
from microsim.states.expected.starting_ages import BandedAge, CommonAge, DrawnAge, StartingAge
from microsim.states.no_ode import BAND_THE_AGES, fixed_time, require_followed
from microsim.states.path_effects import AGE
from microsim.states.timeline import age_limits
from microsim.states.traced_model import TracedModel
from microsim.tracing.cohort import require_within
from microsim.tracing.forks import Histogram, Trace, TreePath

DISTINCT_AGES = 256
"""Beyond this many, a given population's ages are interpolated between cohorts, and no longer have one each."""


class SampledPeople:
    """The exact distribution of what a cohort's tree samples. `time` matters only with ages.

    The people engine needs the states too, so nothing else is worked out, or refused, until the ODE asks.
    """

    def __init__(self, traced: TracedModel, trace: Trace, paths: Sequence[TreePath], time: Quantity) -> None:
        self.states = list(dict.fromkeys(path.leaf.result for path in paths))
        self._arguments = (traced, trace, paths, time)
        require_within(trace, Cells([*trace.values, *(path.weight for path in paths)]).limits)

    @cached_property
    def _shares(self) -> "_PathShares":
        return _PathShares(*self._arguments)

    def require_ode(self) -> None:
        _ = self._shares

    def birth_dates(self, batch: Batch) -> list[BirthDates]:
        return self._shares.birth_dates(batch)

    def __call__(self, batch: Batch, cohorts: BirthCohorts) -> Array:
        index = {state: at for at, state in enumerate(self.states)}
        people = np.zeros((len(batch), len(cohorts), len(self.states)))
        for path, shares in zip(self._shares.paths, self._shares(batch, cohorts)):
            people[:, :, index[path.leaf.result]] += shares
        return people


class _PathShares:
    """The share of people who take each path of a sampling tree, by draw and cohort."""

    def __init__(self, traced: TracedModel, trace: Trace, paths: Sequence[TreePath], time: Quantity) -> None:
        self.paths = paths
        self._time = fixed_time(time) if traced.aged else 0.0
        sources = [_age_source(path) for path in paths]
        kinds = {each: _starting_age(traced, each) for each in dict.fromkeys(sources) if each is not None}
        self._ages = [None if each is None else kinds[each] for each in sources]
        self._kinds = list(kinds.values())
        weights = [_weight(traced, path) for path in paths]
        guards = [guard for guard in trace.guards if not varies(guard.value) & NUMBER]
        self._cells = cells = Cells([*weights, *(guard.value for guard in guards)])
        self._guards = Guards.of(guards, cells)
        self._switches = AgeSwitches(weights, cells)
        written: dict[Expr, Quantity] = {}
        self._weights = Evaluator([ages_as_written(weight, written) for weight in weights], cells)
        deciding = [
            *(each for each in kinds if isinstance(each, Expr)),
            *(each for each in weights if varies(each) & NUMBER),
        ]
        self._deciding = [each.data for each in leaves(deciding, "parameter")]
        """The columns on which the dates of birth depend."""

    def birth_dates(self, batch: Batch) -> list[BirthDates]:
        known: dict[Hashable, BirthDates] = {}
        keys = [tuple(batch.columns[name][row] for name in self._deciding) for row in range(len(batch))]
        for row, key in enumerate(keys):
            if key not in known:
                known[key] = self._dates(batch.take(slice(row, row + 1)).columns)
        return [known[key] for key in keys]

    def _dates(self, columns: Columns) -> BirthDates:
        parts = [kind.dates(columns, self._time) for kind in self._kinds]
        dates = BirthDates(
            self._time,
            exact=np.concatenate([each.exact for each in parts]),
            first=np.concatenate([each.first for each in parts]),
            last=np.concatenate([each.last for each in parts]),
            is_open=any(each.is_open for each in parts),
        )
        births = np.array([[dates.earliest, dates.latest]])
        (landmarks,) = self._switches.landmarks(columns, np.full((1, 2), self._time), births)
        return dates._replace(cuts=self._time - landmarks.ages)

    def __call__(self, batch: Batch, cohorts: BirthCohorts) -> list[Array]:
        """The draws of a group all have the same ages."""
        self._guards.check(batch.columns, batch.draws)
        columns = batch.take(slice(1)).columns if self._kinds else {}
        by_age = {kind: kind.shares(columns, self._time, cohorts) for kind in self._kinds}
        weights = self._weights_by_cohort(batch, self._time - cohorts.born)
        found = []
        for at, (path, age) in enumerate(zip(self.paths, self._ages)):
            in_cohorts = np.ones(1) if age is None else by_age[age]
            in_cells = self._other_numbers(path)
            used = np.where(np.outer(in_cohorts != 0, in_cells > 0), weights[..., at], 0.0)
            if self._switches.is_smooth and not (used >= -ROUNDING).all():
                raise ModelError("in the sampling of people, a probability that reads the age is not from 0 to 1")
            found.append(used @ in_cells * in_cohorts)
        return found

    def _weights_by_cohort(self, batch: Batch, ages: Array) -> Array:
        """By draw, cohort, cell of the other numbers, and path."""
        cells = self._cells
        edges = cells.edges.get(AGE, np.empty(0))
        band = np.searchsorted(age_limits(cells, edges), ages, "right")
        own_cells = band[:, None] * cells.stride(AGE) + self._cells_of_first_band
        if not self._switches.is_smooth:
            return self._weights.table(batch.columns, len(batch))[:, own_cells]
        draws = (batch.take(slice(row, row + 1)) for row in range(len(batch)))
        tables = (self._weights.table(draw.columns, len(ages), {EXACT_AGE: ages}) for draw in draws)
        return np.array([table[np.arange(len(ages))[:, None], own_cells] for table in tables])

    @cached_property
    def _cells_of_first_band(self) -> Array:
        cells = self._cells
        return np.flatnonzero(cells.bands(AGE) == 0) if AGE in cells.edges else np.arange(cells.count)

    def _other_numbers(self, path: TreePath) -> Array:
        """The share of a path's people in each cell of the numbers apart from the age."""
        shares = np.ones(self._cells.count)
        for name, edges in self._cells.edges.items():
            if name != AGE:  # A path that does not draw a number does not read it, so any one band serves.
                below = path.histograms[name].below(edges) if name in path.histograms else np.ones(len(edges))
                shares *= np.diff(below, prepend=0.0, append=1.0)[self._cells.bands(name)]
        return shares[self._cells_of_first_band]


def _age_source(path: TreePath) -> Histogram | Expr | None:
    return path.histograms[AGE] if AGE in path.histograms else dict(path.leaf.numbers).get(AGE)


def _starting_age(traced: TracedModel, source: Histogram | Expr) -> StartingAge:
    if isinstance(source, Histogram):
        return BandedAge(source)
    valid = traced.attributes.kinds[AGE]
    personal = [each for each in walk([source]) if each.op in ("uniform", "number", "band")]
    if not personal:
        return CommonAge(Evaluator([source]), valid)
    if len(personal) > 1 or personal[0].op != "uniform":
        raise NoOdeError(
            f"the expected engine needs an age to come from one draw, and from no other number. {BAND_THE_AGES}"
        )
    return DrawnAge(Evaluator([source]), personal[0], valid)


def _weight(traced: TracedModel, path: TreePath) -> Quantity:
    """A path's probability, given the age, and the bands of any other numbers that it takes from `chance.number`."""
    source = _age_source(path)
    weight = (
        substitute(path.weight, {source: EXACT_AGE}, NUMBER)
        if isinstance(source, Expr) and source.varies & NUMBER
        else path.weight
    )
    for each in walk([weight]):
        if each.op in ("uniform", "number") or (each.op == "band" and each.data.number not in path.histograms):
            require_followed(traced, each, "the sampling of people")
    return weight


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

    def require_ode(self) -> None:
        if self._traced.aged:
            fixed_time(self._time)

    def birth_dates(self, batch: Batch) -> list[BirthDates]:
        return [self._dates] * len(batch)

    @cached_property
    def _dates(self) -> BirthDates:
        distinct = np.unique(self._kinds.dates)
        dates = BirthDates(fixed_time(self._time))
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
