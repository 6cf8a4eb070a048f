"""The means of some expressions over the variables that people draw, one integral inside another.

Each variable's scale is divided into **panels**, which end at every switch. A panel has the 17 points of the
Clenshaw-Curtis rule, and its last Chebyshev coefficients give its error. The rule includes a panel's ends, so nothing
can hide beside a cut. Panels are halved until the errors are small. Every problem has panels of its own, so no result
depends on what is worked out beside it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.expressions.by_person import ByPerson
from microsim.expressions.densities import Given, Lines
from microsim.expressions.switches import CutFinder, Cuts, Reads, corner_marks, switches_in
from microsim.expressions.symbols import Expr, Quantity, walk

TOLERANCE = 1e-6
"""Of the mean of the absolute value."""
NEGLIGIBLE = 1e-9
"""The share of people for whom a value may be missing or invalid, as far out in a normal's tail."""
_ROUNDING = 1e-14
_MOST_HALVINGS = 48
_MOST_NEW_PANELS = 600
_VALUES_AT_ONCE = 2**21
_PROBLEMS_CUT_AT_ONCE = 1024
_DEGREE = 16


def _rule() -> tuple[Array, Array]:
    """Points from 0 to 1, and what gives from the values there the integral and the last three coefficients."""
    points = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
    coefficients = np.linalg.inv(np.polynomial.chebyshev.chebvander(points, _DEGREE))
    integrals = [0 if degree % 2 else 1 / (1 - degree**2) for degree in range(_DEGREE + 1)]
    return (points[:, None] + 1) / 2, np.vstack([integrals @ coefficients, coefficients[-3:] / 2])


_POINTS, _WEIGHTS = _rule()


class Estimate(NamedTuple):
    """Each field is by expression, and then by problem or panel. Where a value is missing, it counts as 0."""

    value: Array
    size: Array
    """The integral of the absolute value."""
    error: Array
    missing: Array
    """The share of people who have no finite value."""

    @classmethod
    def exact(cls, values: Array) -> "Estimate":
        is_missing = ~np.isfinite(values)
        values = np.where(is_missing, 0.0, values)
        return cls(values, np.abs(values), np.zeros_like(values), is_missing * 1.0)

    def within(self, tolerance: float) -> Array:
        return self.error <= tolerance * self.size + _ROUNDING

    def trusted(self) -> Array:
        """The values, of which any that is not within the tolerance is missing."""
        return np.where(self.within(TOLERANCE) & (self.missing <= NEGLIGIBLE), self.value, np.nan)


class _Panels(NamedTuple):
    """In the order of their problems."""

    problem: Array
    low: Array
    high: Array

    @classmethod
    def between(cls, edges: Array, cuts: Sequence[Cuts]) -> "_Panels":
        at_edges = Cuts(np.tile(np.arange(edges.shape[1]), len(edges)), edges.ravel(), edges.ravel())
        joined = Cuts.joined([at_edges, *cuts])
        order = np.lexsort([joined.after, joined.before, joined.problem])
        problem, before, after = (each[order] for each in joined)
        has_room = (problem[:-1] == problem[1:]) & (after[:-1] < before[1:])
        return cls(problem[1:], after[:-1], before[1:]).take(has_room)

    def take(self, chosen: Array) -> "_Panels":
        return _Panels(*(each[chosen] for each in self))

    def halved(self, chosen: Array) -> tuple["_Panels", Array]:
        """The new panels, and the index of the old one that each is, or is half of."""
        parents = np.repeat(np.arange(len(chosen)), 1 + chosen)
        panels = self.take(parents)
        first_halves = np.flatnonzero(parents[:-1] == parents[1:])
        panels.high[first_halves] = panels.low[first_halves + 1] = (self.low + self.high)[chosen] / 2
        return panels, parents

    @property
    def starts(self) -> Array:
        """Where each problem's panels begin."""
        return np.flatnonzero(np.diff(self.problem, prepend=-1))


class Quadrature:
    """`variables` run from the outermost in. `reads` gives those that an expression depends on."""

    def __init__(self, values: Sequence[Quantity], variables: Sequence[Expr], reads: Reads) -> None:
        self._variables = variables
        self._count = len(values)
        switches = [each for each in switches_in(values) if not reads[each.value].isdisjoint(variables)]
        self._finders = [CutFinder(switches, variables[level:], reads) for level in range(len(variables))]
        self._values = [1.0, *values, *corner_marks(switches, variables, reads)]
        """The first is for the integral of the density itself."""
        self.needs = [*self._values, *(each.value for each in switches)]
        """Every expression that is evaluated, whose constant parts must be given."""
        self._problems_at_once = int(np.clip(2**13 // len(self._values), 1, 512))
        self._panels_at_once = int(np.clip(_VALUES_AT_ONCE // _DEGREE // len(list(walk(values))), 16, 1024))

    def __call__(self, given: Given, problems: int) -> Estimate:
        with np.errstate(all="ignore"):
            return Estimate(*(each[1 : 1 + self._count] for each in self._at(0, given, (problems,))))

    def _at(self, level: int, given: Given, shape: tuple[int, ...]) -> Estimate:
        """The means over the variables from this level in, at each place of an array."""
        if level == len(self._variables):
            return Estimate.exact(self._evaluated(given, shape))
        lines = Lines.through(self._variables[level], given, shape)
        found = np.concatenate([self._along(level, *each) for each in self._in_batches(level, lines)], axis=2)
        return Estimate(*found.reshape(len(found), -1, *shape))

    def _in_batches(self, level: int, lines: Lines) -> Iterator[tuple[Lines, _Panels]]:
        """Problems with their first panels. Finding cuts takes many small steps, so it is done for more at once."""
        for problems in _batches(lines.count, _PROBLEMS_CUT_AT_ONCE):
            some = lines.take(problems)
            panels = _Panels.between(some.edges, list(self._finders[level](some)))
            for fewer in _batches(some.count, self._problems_at_once):
                own = panels.take((panels.problem >= fewer[0]) & (panels.problem <= fewer[-1]))
                yield some.take(fewer), own._replace(problem=own.problem - fewer[0])

    def _evaluated(self, given: Given, shape: tuple[int, ...]) -> Array:
        by_person = ByPerson(given.get)
        values = np.empty((len(self._values), *shape))
        for row, value in zip(values, self._values):
            row[...] = by_person(value)
        return values

    def _along(self, level: int, lines: Lines, panels: _Panels) -> Array:
        """The fields of an `Estimate`, by problem. Inner levels are finer, or their errors would look like bends."""
        tolerance = 0.4 * TOLERANCE / 3**level
        tails = self._tails(level, lines)
        most_panels = np.bincount(panels.problem) + _MOST_NEW_PANELS
        found = self._in_panels(level, lines, panels)
        for halvings in range(_MOST_HALVINGS + 1):
            sums = np.add.reduceat(found, panels.starts, axis=2)
            total = Estimate(*(sums[:-1] + tails))
            counts = np.bincount(panels.problem)
            allowed = tolerance * total.size + _ROUNDING / 2 / 3**level
            can_gain = (sums[-1] > allowed) & total.within(100 * TOLERANCE) & (counts < most_panels)
            limit = np.where(can_gain, allowed / counts, np.inf)
            chosen = (found[-1] > limit[:, panels.problem]).any(axis=0)
            if halvings == _MOST_HALVINGS or not chosen.any():
                break
            panels, parents = panels.halved(chosen)
            found = found[:, :, parents]
            found[:, :, chosen[parents]] = self._in_panels(level, lines, panels.take(chosen[parents]))
        return np.array(total._replace(error=total.error + sums[-1])) / total.value[0]

    def _in_panels(self, level: int, lines: Lines, panels: _Panels) -> Array:
        """By panel, the fields of an `Estimate` with the error of the inner levels, and last the panel's own error."""
        parts = map(panels.take, _batches(len(panels.low), self._panels_at_once))
        return np.concatenate([self._by_rule(level, lines.take(part.problem), part) for part in parts], axis=2)

    def _by_rule(self, level: int, lines: Lines, panels: _Panels) -> Array:
        width = panels.high - panels.low
        points = panels.low + width * _POINTS
        points[-1] = panels.high
        density = lines.scale.density(points)
        given = lines.at(points)
        if level + 1 < len(self._variables):
            return _summed(self._at(level + 1, given, points.shape), density, width)
        values = self._evaluated(given, points.shape)
        if not np.isfinite(values).all():
            return _summed(Estimate.exact(values), density, width)
        value, own_error = _with_error(values * density)
        nothing = np.zeros_like(value)
        return np.array([value, _integral(np.abs(values) * density), nothing, nothing, own_error]) * width

    def _tails(self, level: int, lines: Lines) -> Array:
        """People beyond the last edges get the value at those. How fast it still changes there gives the error."""
        ends = lines.edges[[0, -1]]
        step = np.minimum(1.0, (ends[1] - ends[0]) / 100)
        points = np.array([*ends, ends[0] + step, ends[1] - step])
        found = np.array(self._at(level + 1, lines.at(points), points.shape))
        at_ends, further_in = Estimate(*found[:, :, :2]), Estimate(*found[:, :, 2:])
        shares = np.array(lines.scale.shares_outside(*ends))
        mean_distance = np.where(shares > 0, shares / lines.scale.density(ends), 0.0)
        change = np.abs(at_ends.value - further_in.value) / step * mean_distance
        return (np.array(at_ends._replace(error=at_ends.error + change)) * shares).sum(axis=2)


def _batches(count: int, size: int) -> list[Array]:
    return np.array_split(np.arange(count), -(-count // size))


def _summed(found: Estimate, density: Array, width: Array) -> Array:
    """Values that grow until they overflow have no mean, so those next to a missing one count in full as an error."""
    value, own_error = _with_error(found.value * density)
    others = [_integral(each * density) for each in (found.size, found.error, found.missing)]
    at_a_gap = np.where((found.missing > 0.5).any(axis=1), (found.size * density).max(axis=1), 0.0)
    return np.array([*(each * width for each in (value, *others)), own_error * width + at_a_gap])


def _integral(values: Array) -> Array:
    """Point by point, since the order of a matrix product's sums depends on its size."""
    total = np.zeros_like(values[:, 0])
    for point, weight in enumerate(_WEIGHTS[0]):
        total += weight * values[:, point]
    return total


def _with_error(values: Array) -> tuple[Array, Array]:
    totals = np.zeros((len(_WEIGHTS), *values[:, 0].shape))
    for point, weights in enumerate(_WEIGHTS.T):
        totals += weights[:, None, None] * values[:, point]
    return totals[0], sum(np.abs(totals[1:]), np.zeros(1))
