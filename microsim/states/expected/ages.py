"""Exact ageing in the ODE: people are split into birth cohorts, each of which passes the age bands at its own times.

A result is an integral over dates of birth. It is smooth except where a birthday meets a time at which something is
measured or switches, so the dates are cut there and Gauss quadrature is used on each piece. Those times can lie in any
stage and differ between draws. So whatever reads the population lays out cohorts of its own, and takes them through all
the stages from the start.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from microsim.arrays import Array
from microsim.expressions.timing import SAME_INSTANT
from microsim.stages.batch import Batch

_NONE = np.empty(0)
_YEARLY_UP_TO = 100
_WIDENING = 16


class BirthDates(NamedTuple):
    """When the people who are there at `time` were born."""

    time: float
    exact: Array = _NONE
    first: Array = _NONE
    last: Array = _NONE
    """Each `first` and `last` bound an interval within which births are smooth, or else `scattered`."""
    scattered: Array = _NONE
    cuts: Array = _NONE
    """Further dates at which the people change at a stroke."""
    is_open: bool = False
    """Whether the ages have a long, thin tail, in which pieces may be longer than a year."""

    @property
    def earliest(self) -> float:
        return float(np.concatenate([self.exact, self.first]).min())

    @property
    def latest(self) -> float:
        return float(np.concatenate([self.exact, self.last]).max())


class Origin(Protocol):
    """The people whom a model with exact ages starts with. Nothing is worked out until the ODE asks."""

    def birth_dates(self, batch: Batch) -> list[BirthDates]:
        """By draw. Draws that are alike in this have the same object."""


class Landmarks(NamedTuple):
    """What the cohorts must suit in one draw of a stage, besides its stops."""

    ages: Array  # at which anything switches or changes quickly
    times: Array = _NONE  # at which something does so for some ages
    dates: Array = _NONE  # of birth, at which anything does so
    bearing_times: Array = _NONE  # at which many may be born at once
    bearing_ages: Array = _NONE  # at which a trigger may bring a birth
    pieces_in_a_year: int = 1  # of births after the start


class TimedStep(Protocol):
    """A stage, or an instant, that the cohorts must suit."""

    @property
    def age_edges(self) -> Array:
        """They may be by draw."""

    def stops(self, batch: Batch) -> Array:
        """By draw, its start, its end, and the times between at which something switches."""

    def fastest_rate(self, batch: Batch) -> Array: ...


@runtime_checkable
class OdeStep(TimedStep, Protocol):
    """One that the ODE itself takes, whose `landmarks` include the age edges."""

    has_births: bool

    def landmarks(self, batch: Batch, stops: Array, births: Array) -> list[Landmarks]:
        """By draw, as are its `stops`, and the earliest and the latest date of the `births` of its people."""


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
        return distinct(times[(times > start) & (times < end)], SAME_INSTANT / 4)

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


def ageless() -> BirthCohorts:
    """The one cohort of a model without exact ages."""
    long_ago = np.full(1, -np.inf)
    return BirthCohorts(first=long_ago, last=long_ago, born=long_ago)


def widening_ages(oldest: float) -> Array:
    """Ages from 0 to at least the `oldest`: every year of a human life, and then ever fewer."""
    ages = [0.0]
    while ages[-1] < oldest:
        ages.append(ages[-1] + max(1, (ages[-1] - _YEARLY_UP_TO) // _WIDENING))
    return np.array(ages)


def distinct(values: Array, gap: float) -> Array:
    values = np.sort(values)
    return values[np.diff(values, prepend=-np.inf) > gap]
