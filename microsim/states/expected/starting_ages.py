"""The ages that a sampling tree can give on one path, and how each shares its people among the birth cohorts."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from microsim.arrays import Array, Columns
from microsim.errors import ModelError, NoOdeError
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.symbols import Expr
from microsim.people.attributes import Number
from microsim.states.expected.ages import BirthCohorts, BirthDates
from microsim.states.no_ode import BAND_THE_AGES
from microsim.tracing.forks import Histogram

_TAIL = 1e-9
"""The share at each end of a distribution that is taken to have the age at which it begins."""
_STRAYS = 1e-6
"""The share of a distribution that may lie outside the valid ages, as a little of every normal one does."""
_OLDEST = 1e6
_TRIED = np.concatenate([[_TAIL, _STRAYS], np.linspace(0, 1, 513)[1:-1], [1 - _STRAYS, 1 - _TAIL]])
_HALVINGS = 44


class StartingAge(Protocol):
    """`columns` are those of one draw."""

    def dates(self, columns: Columns, time: float) -> BirthDates: ...

    def shares(self, columns: Columns, time: float, cohorts: BirthCohorts) -> Array: ...


@dataclass(frozen=True)
class BandedAge:
    """From `chance.number`, or one plain number."""

    histogram: Histogram

    def dates(self, columns: Columns, time: float) -> BirthDates:
        edges = time - np.array(self.histogram.edges)
        if self.histogram.is_exact:
            return BirthDates(time, exact=edges[:1])
        used = np.flatnonzero(self.histogram.weights)
        return BirthDates(time, first=edges[used + 1], last=edges[used])

    def shares(self, columns: Columns, time: float, cohorts: BirthCohorts) -> Array:
        histogram = self.histogram
        if histogram.is_exact:
            return _all_born_at(time - histogram.edges[0], cohorts)
        return histogram.below(time - cohorts.first) - histogram.below(time - cohorts.last)


@dataclass(frozen=True, eq=False)
class CommonAge:
    """The same for everyone in a draw."""

    formula: Evaluator
    valid: Number

    def _age(self, columns: Columns) -> float:
        ages = self.formula.table(columns, 1)[0, 0]
        _require_valid(ages, self.valid)
        return ages[0]

    def dates(self, columns: Columns, time: float) -> BirthDates:
        return BirthDates(time, exact=np.array([time - self._age(columns)]))

    def shares(self, columns: Columns, time: float, cohorts: BirthCohorts) -> Array:
        return _all_born_at(time - self._age(columns), cohorts)


@dataclass(eq=False)
class DrawnAge:
    """From `chance.draw`: a formula of one `uniform` number, which it must keep in order or turn round.

    Each end has a cohort of its own, since a `minimum` or a `maximum` may put many people there.
    """

    formula: Evaluator
    uniform: Expr
    valid: Number
    _latest: dict[Hashable, Array] = field(default_factory=dict)
    """The shares that were last asked for. Threads share them, so they are replaced whole."""

    def _at_ranks(self, columns: Columns, ranks: Array) -> Array:
        """The age below which each share of people lie."""

        def ages(uniforms: Array) -> Array:
            return self.formula.table(columns, len(uniforms), {self.uniform: uniforms})[:, 0, 0]

        first, last = ages(_TRIED[[0, -1]])
        return ages(ranks if first <= last else 1 - ranks)

    def _ends(self, columns: Columns) -> Array:
        ages = self._at_ranks(columns, _TRIED)
        _require_valid(ages[1:-1], self.valid)
        steps = np.diff(ages[(ages > ages[0]) & (ages < ages[-1])])
        if (np.diff(ages) < 0).any() or (steps <= 0).any() or not ages[-1] < _OLDEST:
            raise NoOdeError(
                f"the expected engine cannot find the distribution of the age {self.formula.values[0]!r:.200}. "
                f"It must rise or fall steadily with what is drawn. {BAND_THE_AGES}"
            )
        return ages[[0, -1]].clip(max(self.valid.low, 0.0), self.valid.high)

    def _below(self, columns: Columns, ages: Array) -> Array:
        """The distribution function, by bisection."""
        ranks = np.full(len(ages), 0.5)
        for halving in range(2, _HALVINGS):
            ranks += np.where(self._at_ranks(columns, ranks) < ages, 1.0, -1.0) / 2**halving
        return ranks

    def dates(self, columns: Columns, time: float) -> BirthDates:
        latest, earliest = dates = time - self._ends(columns)
        if latest == earliest:
            return BirthDates(time, exact=dates)
        return BirthDates(time, exact=dates, first=dates[1:], last=dates[:1], is_open=True)

    def shares(self, columns: Columns, time: float, cohorts: BirthCohorts) -> Array:
        key = (self._at_ranks(columns, _TRIED).tobytes(), time, cohorts.born.tobytes(), cohorts.for_sampling)
        shares = self._latest.get(key)
        if shares is None:
            shares = self._shares(columns, time, cohorts)
            self._latest = {key: shares}
        return shares

    def _shares(self, columns: Columns, time: float, cohorts: BirthCohorts) -> Array:
        """Between the ends, Gauss points in the ranks of each cohort's people stand for them, whatever the density."""
        youngest, oldest = self._ends(columns)
        if youngest == oldest:
            return _all_born_at(time - oldest, cohorts)
        lowest, highest = self._below(columns, np.array([np.nextafter(youngest, np.inf), oldest]))
        shares = lowest * _all_born_at(time - youngest, cohorts) + (1 - highest) * _all_born_at(time - oldest, cohorts)
        spread = np.flatnonzero(
            (cohorts.first < cohorts.last)
            & (abs(time - cohorts.born - (youngest + oldest) / 2) < (oldest - youngest) / 2)
        )
        limits, limit_of = np.unique(time - np.append(cohorts.last[spread], cohorts.first[spread]), return_inverse=True)
        low, high = np.split(self._below(columns, limits).clip(lowest, highest)[limit_of], 2)
        nodes, weights = np.polynomial.legendre.leggauss(3)
        ranks = low[:, None] + np.outer(high - low, (nodes + 1) / 2)
        dates = time - self._at_ranks(columns, ranks.ravel()).reshape(ranks.shape)
        inside = dates.clip(cohorts.first[spread, None], np.nextafter(cohorts.last[spread, None], -np.inf))
        for cohort, standing in cohorts.standing_for(inside.ravel()):
            np.add.at(shares, cohort, standing * np.outer(high - low, weights / 2).ravel())
        return shares


def _all_born_at(date: float, cohorts: BirthCohorts) -> Array:
    return 1.0 * (np.arange(len(cohorts)) == cohorts.nearest_exact(np.array([date])))


def _require_valid(ages: Array, valid: Number) -> None:
    low = max(valid.low, 0.0)
    outside = ages[~((ages >= low) & (ages <= valid.high) & np.isfinite(ages))]
    if len(outside):
        raise ModelError(
            f"people can start with the age {outside[0]:g}, outside its range of {low:g} to {valid.high:g}"
        )
