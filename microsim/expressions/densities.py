"""The distributions that people draw from, each on a scale on which its density is smooth and has no pole.

A **variable** is what a person draws: one of the `QUANTILES` of a `uniform` leaf, or the bare leaf. A **point** is a
place on its scale. Integrating there needs no inverse function, and reaches far further into a tail than a share can.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from math import pi, sqrt

import numpy as np
from scipy import special

from microsim.arrays import Array
from microsim.expressions.by_person import ByPerson
from microsim.expressions.symbols import Expr

_DEVIATIONS = np.array([2.03, 4.03, 6.03, 16.03])[:, None]
"""The first edges to each side of the peak, for a normal. They are not round, to keep clear of a formula's 0 / 0."""
_FURTHEST = np.array([4.0, 12.0, 40.0, np.inf])[:, None]
"""However wide a density is on a log scale, what a model does with the number varies most near the peak."""
_PEAK_OFFSET = 0.007
_LEAST_LOG = -230.0
"""Three such numbers can still be multiplied."""
_GREATEST_LOG_ODDS = 36.0
"""Any further, and a share would round to 1."""

Given = Mapping[Expr, Array]
"""The values of constant parts and of variables. Their last axis runs over separate problems."""


class _Normal:
    def edges(self) -> Array:
        return _around(0.0, _DEVIATIONS, _DEVIATIONS)

    def value(self, points: Array) -> Array:
        return points

    def density(self, points: Array) -> Array:
        return np.exp(-(points**2) / 2) / sqrt(2 * pi)

    def shares_outside(self, low: Array, high: Array) -> tuple[Array, Array]:
        return special.ndtr(low), special.ndtr(-high)


@dataclass(frozen=True)
class _Gamma:
    """On the scale of its logarithm."""

    shape: Array

    def edges(self) -> Array:
        return _around(np.log(self.shape), *_reach(self.shape)).clip(_LEAST_LOG)

    def value(self, points: Array) -> Array:
        return np.exp(points)

    def density(self, points: Array) -> Array:
        return np.exp(self.shape * points - np.exp(points) - special.gammaln(self.shape))

    def shares_outside(self, low: Array, high: Array) -> tuple[Array, Array]:
        return special.gammainc(self.shape, np.exp(low)), special.gammaincc(self.shape, np.exp(high))


@dataclass(frozen=True)
class _Beta:
    """On the scale of its log-odds, which is the difference of two gammas' logarithms."""

    a: Array
    b: Array

    def edges(self) -> Array:
        a_below, a_above = _reach(self.a)
        b_below, b_above = _reach(self.b)
        edges = _around(np.log(self.a / self.b), np.hypot(a_below, b_above), np.hypot(a_above, b_below))
        return edges.clip(_LEAST_LOG, _GREATEST_LOG_ODDS)

    def value(self, points: Array) -> Array:
        odds = np.exp(points)
        return odds / (1 + odds)

    def density(self, points: Array) -> Array:
        return np.exp(self.a * points - (self.a + self.b) * np.log1p(np.exp(points)) - special.betaln(self.a, self.b))

    def shares_outside(self, low: Array, high: Array) -> tuple[Array, Array]:
        return special.betainc(self.a, self.b, self.value(low)), special.betainc(self.b, self.a, self.value(-high))


def _reach(shape: Array) -> tuple[Array, Array]:
    """About how far below and above its peak a gamma's density has fallen as a normal's has at the `_DEVIATIONS`."""
    fall = _DEVIATIONS**2 / 2 / shape
    below = fall + np.sqrt(2 * fall)
    return below, np.log1p(below)


def _around(peak: Array | float, below: Array, above: Array) -> Array:
    below = np.minimum(below, _FURTHEST)
    above = np.minimum(above, _FURTHEST)
    return peak + np.concatenate([-below[::-1], _PEAK_OFFSET * above[:1], above])


@dataclass(frozen=True)
class Lines:
    """Some separate problems, in each of which one variable runs along its scale while all else is `given`."""

    variable: Expr
    given: Given
    count: int

    @classmethod
    def through(cls, variable: Expr, given: Given, shape: tuple[int, ...]) -> "Lines":
        """One problem for each place in an array of this shape."""
        flat = {each: np.broadcast_to(found, shape).ravel() for each, found in given.items()}
        return cls(variable, flat, int(np.prod(shape)))

    def take(self, problems: Array) -> "Lines":
        return Lines(self.variable, {each: found[problems] for each, found in self.given.items()}, len(problems))

    @cached_property
    def _shapes(self) -> list[Array]:
        return [np.atleast_1d(ByPerson(self.given.get)(arg)) for arg in self.variable.args[:-1]]

    @cached_property
    def _is_valid(self) -> Array:
        """Shapes may make no sense for people who never come to draw the variable. For them it is missing."""
        return reduce(np.logical_and, [(each > 0) & (each < np.inf) for each in self._shapes], np.ones(1, bool))

    @cached_property
    def scale(self) -> _Normal | _Gamma | _Beta:
        if self.variable.op == "normal_quantile":
            return _Normal()
        shapes = [np.where(self._is_valid, each, 1.0) for each in self._shapes]
        if self.variable.op == "gamma_quantile":
            return _Gamma(*shapes)
        return _Beta(*shapes or np.ones((2, 1)))

    @cached_property
    def edges(self) -> Array:
        """By edge and problem, a first division of the scale. If a density lies beyond reach, any will do."""
        edges = self.scale.edges()
        edges = np.where(edges[0] < edges[-1], edges, _Normal().edges())
        return np.broadcast_to(edges, (len(edges), self.count))

    def grid(self, steps: int) -> Array:
        """By point and problem, so many even steps from each edge to the next."""
        fractions = np.arange(steps)[:, None] / steps
        between = self.edges[:-1, None] + np.diff(self.edges, axis=0)[:, None] * fractions
        return np.concatenate([between.reshape(-1, self.count), self.edges[-1:]])

    def at(self, points: Array) -> Given:
        values = self.scale.value(points)
        if not self._is_valid.all():
            values = np.where(self._is_valid, values, np.nan)
        return {**self.given, self.variable: values}
