"""Exact ageing in the ODE: people are split into birth cohorts, each of which passes the age bands at its own times.

A result is an integral over dates of birth. It is smooth except where a birthday meets a time at which something is
measured or switches, so the dates are cut there and two-point Gauss quadrature is used on each piece.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import sqrt

import numpy as np

from microsim.arrays import Array

_GAUSS = (0.5 - sqrt(3) / 6, 0.5 + sqrt(3) / 6)
_WHOLE_YEARS = np.arange(-200.0, 200.0)
"""Cuts at every whole age keep pieces within a year, and suit what later stages are likely to ask."""


@dataclass(frozen=True, eq=False)
class Cohorts:
    """People born evenly from `first` to `last`. Once `born` is known, the ODE takes that as the date of them all."""

    first: Array
    last: Array
    born: Array

    def __len__(self) -> int:
        return len(self.first)


def ageless() -> Cohorts:
    return Cohorts(*np.full((3, 1), -np.inf))


def spread(first: Array, last: Array) -> Cohorts:
    return Cohorts(first, last, np.where(first == last, first, np.nan))


def refine(
    cohorts: Cohorts, edges: Array, times: Sequence[float], births: tuple[float, float] | None
) -> tuple[Cohorts, Array, Array]:
    """Cohorts with dates, with each one's source and its share of that; -1 and the years covered, if yet unborn."""
    cuts = np.unique(np.round(np.subtract.outer(times, np.r_[edges, _WHOLE_YEARS]), 9))
    rows = []
    for source, (first, last, born) in enumerate(zip(cohorts.first, cohorts.last, cohorts.born)):
        if np.isnan(born):
            rows += [(a, b, date, source, (b - a) / (last - first)) for a, b, date in _halves(first, last, cuts)]
        else:
            rows.append((first, last, born, source, 1.0))
    if births and births[1] > births[0]:
        rows += [(a, b, date, -1, b - a) for a, b, date in _halves(*births, cuts)]
    first, last, born, sources, shares = np.array(rows).T.copy()
    return Cohorts(first, last, born), sources.astype(int), shares


def _halves(first: float, last: float, cuts: Array) -> list[tuple[float, float, float]]:
    halves = []
    for a, b in pairwise([first, *cuts[(cuts > first + 1e-8) & (cuts < last - 1e-8)], last]):
        halves += [(a, (a + b) / 2, a + _GAUSS[0] * (b - a)), ((a + b) / 2, b, a + _GAUSS[1] * (b - a))]
    return halves


def birthdays(cohorts: Cohorts, edges: Array, start: float, end: float) -> Array:
    """The times at which a cohort is born or enters another band."""
    times = np.add.outer(cohorts.born, np.append(edges, 0.0)).ravel()
    return np.unique(np.round(times[(times > start) & (times < end)], 9))
