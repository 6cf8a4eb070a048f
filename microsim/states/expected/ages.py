"""Exact ageing in the ODE: people are split into birth cohorts, each of which passes the age bands at its own times.

A result is an integral over dates of birth. It is smooth except where a birthday meets a time at which something is
measured or switches, so the dates are cut there and Gauss quadrature is used on each piece. Those times can lie in any
stage and differ between draws. So whatever reads the population lays out cohorts of its own, and takes them through all
the stages from the start.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from microsim.arrays import Array
from microsim.expressions.timing import SAME_INSTANT
from microsim.stages.batch import Batch

ORDERS = np.array([2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256])
"""How many cohorts a piece can have. Faster rates, and each step of a batch's `refinement`, take a later one."""
_FASTEST_RATES = 0.35 * ORDERS**2 - 0.45
"""The yearly rate of leaving a state up to which each order counts the newborns in that state to within 2e-4."""
_FOR_SAMPLING = 8
"""People are sampled evenly within a cohort, which takes at least this many."""
_SHORTEST = 1e-8
_NO_DATES = np.empty(0)


class BirthDates(NamedTuple):
    """When the people who are there at `time` were born, and whether others are born after it."""

    time: float
    continues: bool
    exact: Array = _NO_DATES
    first: Array = _NO_DATES
    last: Array = _NO_DATES
    """Each `first` and `last` bound an interval within which births are even, or else `scattered`."""
    scattered: Array = _NO_DATES

    @property
    def earliest(self) -> float:
        return float(np.concatenate([self.exact, self.first]).min())

    @property
    def latest(self) -> float:
        return float(np.concatenate([self.exact, self.last]).max())


class Origin(Protocol):
    """The people whom a model with exact ages starts with. Nothing is worked out until the ODE asks."""

    @property
    def dates(self) -> BirthDates: ...


class TimedStep(Protocol):
    """A stage, or an instant, that the cohorts must suit."""

    @property
    def age_edges(self) -> Array: ...

    def stops(self, batch: Batch) -> Array:
        """By draw, its start, its end, and the times between at which something switches."""

    def fastest_rate(self, batch: Batch) -> Array: ...


@dataclass(frozen=True, eq=False)
class BirthCohorts:
    """Each stands for those born from `first` to `last`, and is taken as born at `born`.

    Those with an exact date come first, in order. Then come `order` cohorts for each piece.
    """

    first: Array
    last: Array
    born: Array
    exact: int = 0
    order: int = 1
    for_sampling: bool = False
    known: dict[Hashable, Array] = field(default_factory=dict)
    """The people that have been worked out for these cohorts and draws, by stage."""

    def __len__(self) -> int:
        return len(self.first)

    def born_between(self, start: float, end: float) -> Array:
        """The years of births that each cohort stands for, if it is born in a stage."""
        return (self.last - self.first) * ((self.born > start) & (self.born < end))

    def birthdays(self, edges: Array, start: float, end: float) -> Array:
        """The times at which a cohort is born or enters another band."""
        times = np.add.outer(self.born, np.append(edges, 0.0)).ravel()
        return _distinct(times[(times > start) & (times < end)], SAME_INSTANT / 4)

    def nearest_exact(self, dates: Array) -> Array:
        """The cohort that has each date, or -1."""
        at = np.searchsorted(self.born[: self.exact], dates - SAME_INSTANT)
        return np.where(np.append(self.born[: self.exact], np.inf)[at] <= dates + SAME_INSTANT, at, -1)

    def standing_for(self, dates: Array) -> Iterator[tuple[Array, Array]]:
        """Cohorts and weights that together stand for someone born at each date: the polynomial through their piece."""
        exact = self.nearest_exact(dates)
        yield exact.clip(0), 1.0 * (exact >= 0)
        if (exact >= 0).all():
            return
        within = (np.searchsorted(self.first[self.exact :], dates, "right") - 1).clip(0)
        if self.for_sampling:  # which can have no negative weights
            yield self.exact + within, 1.0 * (exact < 0)
            return
        members = [self.exact + within - within % self.order + index for index in range(self.order)]
        for own in members:
            weights = 1.0 * (exact < 0)
            for other in members:
                if other is not own:
                    weights *= (dates - self.born[other]) / (self.born[own] - self.born[other])
            yield own, weights


class DrawGroup(NamedTuple):
    """Some draws of a batch that need the same cohorts."""

    rows: Array
    draws: Batch
    cohorts: BirthCohorts


def ageless() -> BirthCohorts:
    """The one cohort of a model without exact ages."""
    long_ago = np.full(1, -np.inf)
    return BirthCohorts(first=long_ago, last=long_ago, born=long_ago)


def in_groups(
    batch: Batch,
    origins: Sequence[Origin],
    periods: Sequence[TimedStep],
    marks: Array | None = None,
    *,
    for_sampling: bool = False,
) -> Iterator[DrawGroup]:
    """The draws, grouped by the cohorts that they need. Readings are at the `marks`.

    People are sampled at the start of the last period, so nobody who is born in it needs a cohort.
    """
    if not origins:
        yield DrawGroup(np.arange(len(batch)), batch, ageless())
        return
    stops = [period.stops(batch) for period in periods]
    if marks is not None:
        stops = [np.hstack([each, marks.clip(each[:, :1], each[:, 1:2])]) for each in stops]
    fastest = np.max([np.zeros(len(batch)), *(period.fastest_rate(batch) for period in periods)], axis=0)
    orders = ORDERS[np.minimum(np.searchsorted(_FASTEST_RATES, fastest) + batch.refinement, len(ORDERS) - 1)]
    if for_sampling:
        orders = np.maximum(orders, _FOR_SAMPLING)
    _, group_of = np.unique(np.column_stack([orders, *stops]), axis=0, return_inverse=True)
    for group in range(group_of.max() + 1):
        rows = np.flatnonzero(group_of == group)
        times = [each[rows[0]] for each in stops]
        cuts = [
            np.subtract.outer(each, np.append(period.age_edges, 0.0)).ravel() for each, period in zip(times, periods)
        ]
        starts, ends = np.reshape([each[:2] for each in times], (-1, 2)).T
        end = starts[-1] if for_sampling else ends.max(initial=-np.inf)
        cohorts = _lay_out(
            [each.dates for each in origins], end, np.concatenate([[], *cuts]), int(orders[rows[0]]), for_sampling
        )
        yield DrawGroup(rows, batch if len(rows) == len(batch) else batch.take(rows), cohorts)


def _lay_out(origins: Sequence[BirthDates], end: float, cuts: Array, order: int, for_sampling: bool) -> BirthCohorts:
    """No piece is longer than a year, and years that are cut alike share their birthdays, which saves stops."""
    newborn = [each.time for each in origins if each.continues and end > each.time]
    first = np.concatenate([*(each.first for each in origins), newborn])
    last = np.concatenate([*(each.last for each in origins), [end] * len(newborn)])
    time = origins[0].time
    years = time + np.arange(np.floor(first.min(initial=time) - time), last.max(initial=time) - time)
    points = _distinct(np.concatenate([first, last, years, cuts]), _SHORTEST)
    middles = (points[:-1] + points[1:]) / 2
    used = ((middles[:, None] > first) & (middles[:, None] < last)).any(axis=1)
    starts = points[:-1][used, None]
    widths = np.diff(points)[used, None]
    nodes, weights = np.polynomial.legendre.leggauss(order)
    ends = np.append(0.0, np.cumsum(weights)) / 2
    exact = _distinct(np.concatenate([_exact_dates(each, points) for each in origins]), SAME_INSTANT / 4)

    def dates(shares_of_a_piece: Array) -> Array:
        return np.append(exact, starts + widths * shares_of_a_piece)

    return BirthCohorts(
        first=dates(ends[:-1]),
        last=dates(ends[1:]),
        born=dates((nodes + 1) / 2),
        exact=len(exact),
        order=order,
        for_sampling=for_sampling,
    )


def _exact_dates(origin: BirthDates, cuts: Array) -> Array:
    """Someone who was born on a cut belongs to neither side of it."""
    above = np.append(cuts, np.inf)[np.searchsorted(cuts, origin.scattered - _SHORTEST)]
    return np.append(origin.exact, origin.scattered[above <= origin.scattered + _SHORTEST])


def _distinct(values: Array, gap: float) -> Array:
    values = np.sort(values)
    return values[np.diff(values, prepend=-np.inf) > gap]
