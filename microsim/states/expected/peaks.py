"""Finding where smooth curves of age change quickly, so that neither the steps nor the cohorts miss a narrow peak.

As in `expressions/curves.py`, bounds show what samples cannot. Here the pieces are boxes of age and time, and each is
halved until no curved part of a value covers much of its range there. A pole never comes to that, and is refused.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array, Columns
from microsim.errors import NoOdeError
from microsim.expressions.bounds import Bounds, bounds_of
from microsim.expressions.cells import Cells
from microsim.expressions.curves import MOST_PIECES, OF_THE_LEVEL, OF_THE_RANGE, SHORTEST
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.symbols import COMPARISONS, NUMBER, OPERATIONS, POPULATION, TIME, Expr, Quantity, varies, walk
from microsim.expressions.timing import INSTANT
from microsim.states.exact_age import EXACT_AGE, gap_planes
from microsim.states.no_ode import BAND_THE_AGES
from microsim.states.path_effects import AGE

_MOST_CUTS = 200
_WIDEST_CUT = 2.0
"""Halving a box of this many years needs no cut, since there is a stop and a new piece of cohorts every year."""
_FLAT = 1e-7
"""Where a value covers only this share of its range, it does not matter how its parts bend."""
_LOPSIDED = 0.1
_UNSEEN = 1e-4
"""The share of a value's integral that may lie hidden at the end of one box."""
_CHANGING = NUMBER | TIME
_AGES, _TIMES = 0, 1

BoundsByValue = dict[Quantity, Bounds]


class _Boxes(NamedTuple):
    draw: Array
    low: Array  # by box, the age and the time
    high: Array

    def halved(self, chosen: Array, side: Array, middle: Array) -> "_Boxes":
        """The `side` along which each chosen box is cut, and the `middle` at which, are for those alone."""
        upper_low = self.low[chosen]
        upper_low[np.arange(len(side)), side] = middle
        high = self.high.copy()
        high[chosen, side] = middle
        return _Boxes(
            draw=np.append(self.draw, self.draw[chosen]),
            low=np.vstack([self.low, upper_low]),
            high=np.vstack([high, self.high[chosen]]),
        )


class Peaks:
    def __init__(self, values: Iterable[Quantity], cells: Cells) -> None:
        parts = dict.fromkeys(part for value in values for part in _parts(value))
        self._curves = [_Curve(part, cells) for part in parts if any(map(_is_curved, walk([part])))]

    def cuts(self, columns: Columns, ages: Sequence[Array], times: Sequence[Array]) -> list[tuple[Array, Array]]:
        """By draw, further ages and times to stop at. Those given are in order, and nothing switches between them."""
        with np.errstate(all="ignore"):
            found = np.vstack([np.empty((0, 3)), *(curve.cuts(columns, ages, times) for curve in self._curves)])
        draws, sides, points = found.T
        return [
            (np.unique(points[own & (sides == _AGES)]), np.unique(points[own & (sides == _TIMES)]))
            for own in (draws == draw for draw in range(len(ages)))
        ]


class _Curve:
    """One value that bends with the age."""

    def __init__(self, whole: Expr, cells: Cells) -> None:
        self._whole = whole
        self._steps = [each for each in walk([whole]) if each.varies & _CHANGING]
        self._curved = list(filter(_is_curved, self._steps))
        constants = dict.fromkeys(arg for each in self._steps for arg in each.args if not varies(arg) & _CHANGING)
        self._constants = Evaluator(constants, cells)

    def cuts(self, columns: Columns, ages: Sequence[Array], times: Sequence[Array]) -> Array:
        """Rows of a draw, a side and a point."""
        constants = self._constants.table(columns, len(ages))
        boxes = _first_boxes(ages, times if self._whole.varies & TIME else [each[:1] for each in times])
        found = [np.empty((0, 3))]
        while (chosen := np.flatnonzero(self._too_large(boxes, constants))).size:
            side = (boxes.high - boxes.low)[chosen].argmax(axis=1)
            low, high = boxes.low[chosen, side], boxes.high[chosen, side]
            middle = _round_middle(low, high)
            narrow = high - low < _WIDEST_CUT
            found += [np.column_stack([boxes.draw[chosen], side, point])[narrow] for point in (low, middle, high)]
            if np.bincount(boxes.draw).max() > MOST_PIECES:
                raise self._refusal("changes too quickly", boxes.low[chosen[0], _AGES])
            boxes = boxes.halved(chosen, side, middle)
        cuts = np.unique(np.vstack(found), axis=0)
        if len(cuts) and np.bincount(cuts[:, 0].astype(int)).max() > _MOST_CUTS:
            raise self._refusal("changes too quickly", cuts[0, 2])
        return cuts

    def _too_large(self, boxes: _Boxes, constants: Array) -> Array:
        middle = (boxes.low + boxes.high) / 2
        cell = self._constants.cells.locate({AGE: middle[:, _AGES]}, len(middle))
        given = {key: Bounds(each, each) for key, each in zip(self._constants.values, constants[boxes.draw, cell].T)}
        low, high = np.minimum(boxes.low + INSTANT, middle), np.maximum(boxes.high - INSTANT, middle)
        inner = self._bounds(given, low, high)
        answers = {each: inner[each] for each in self._steps if each.op in COMPARISONS}
        outer = self._bounds(given | answers, boxes.low, boxes.high)[self._whole]
        samples = self._samples(given, np.array([low, middle, high]))
        used = self._used(inner, len(middle))

        def covers(each: Expr, of_the_range: float, of_the_level: float) -> Array:
            least, most = _extremes(np.where(used[each], samples[each], np.nan), boxes.draw)
            allowed = np.fmax(of_the_range * (most - least), of_the_level * np.fmax(abs(least), abs(most)))
            return used[each] & (inner[each].high - inner[each].low > allowed)

        unbounded = np.isinf(outer.low) | np.isinf(outer.high)
        shortest = (boxes.high - boxes.low).max(axis=1) < SHORTEST
        if (pole := shortest & (unbounded | covers(self._whole, OF_THE_RANGE, OF_THE_LEVEL))).any():
            raise self._refusal("grows without bound", middle[pole, _AGES][0])
        bends = np.any([covers(each, OF_THE_RANGE, OF_THE_LEVEL) for each in self._curved], axis=0)
        bends |= _hides_a_tail(boxes, samples[self._whole])
        return (unbounded | (bends & covers(self._whole, _FLAT, 0.0))) & ~shortest

    def _bounds(self, given: BoundsByValue, low: Array, high: Array) -> BoundsByValue:
        bounds = dict(given)
        for each in self._steps:
            if not each.args:
                side = _AGES if each is EXACT_AGE else _TIMES
                bounds[each] = Bounds(low[:, side], high[:, side])
            elif each not in given:
                bounds[each] = bounds_of(each.op, [bounds[arg] for arg in each.args])
        return bounds

    def _samples(self, given: BoundsByValue, points: Array) -> dict[Quantity, Array]:
        samples = {key: each.low for key, each in given.items()}
        for each in self._steps:
            if each.args:
                samples[each] = OPERATIONS[each.op](*(samples[arg] for arg in each.args))
            else:
                samples[each] = points[..., _AGES if each is EXACT_AGE else _TIMES]
        return samples

    def _used(self, bounds: BoundsByValue, boxes: int) -> dict[Quantity, Array]:
        """The boxes in which each step counts. In the others, it lies in a branch of `where` that is not taken."""
        used: dict[Quantity, Array] = {each: np.full(boxes, each is self._whole) for each in self._steps}
        for each in reversed(self._steps):
            reached: list[Array | bool] = [True] * len(each.args)
            if each.op == "where":
                low, high = bounds[each.args[0]]
                reached[1:] = (low != 0) | (high != 0), (low <= 0) & (high >= 0)
            for arg, in_boxes in zip(each.args, reached):
                if varies(arg) & _CHANGING:
                    used[arg] |= used[each] & in_boxes
        return used

    def _refusal(self, what: str, age: float) -> NoOdeError:
        return NoOdeError(
            f"the expected engine cannot integrate {self._whole!r:.200}, which {what} near age {round(age, 4):g}. "
            + BAND_THE_AGES
        )


def _parts(value: Quantity) -> Iterator[Expr]:
    """The terms and factors of a value that read the age, and not the population."""
    if not isinstance(value, Expr) or not value.varies & NUMBER:
        return
    if value.varies & POPULATION or value.op in ("add", "subtract", "multiply"):
        for arg in value.args:
            yield from _parts(arg)
    else:
        yield value


def _is_curved(each: Expr) -> bool:
    """Whether an operation can make a narrow peak of its own."""
    if each.op in ("minimum", "maximum"):
        return bool(each.varies & _CHANGING) and not gap_planes(each)
    if each.op == "divide":
        return bool(varies(each.args[1]) & _CHANGING)
    straight = each.op in ("add", "subtract", "multiply", "where", "curve", *COMPARISONS)
    return bool(each.varies & _CHANGING and each.args) and not straight


def _hides_a_tail(boxes: _Boxes, samples: Array) -> Array:
    """Whether nearly all of a box's change lies at one end, like the foot of a peak, which no cohort meets."""
    first, middle, last = np.nan_to_num(samples, posinf=0, neginf=0)
    sides = boxes.high - boxes.low
    size = np.where(sides > 0, sides, 1.0).prod(axis=1)
    integral = np.bincount(boxes.draw, abs(middle) * size)[boxes.draw]
    change = abs(last - first)
    is_lopsided = np.minimum(abs(middle - first), abs(middle - last)) < _LOPSIDED * change
    return is_lopsided & (change * size > _UNSEEN * integral)


def _first_boxes(ages: Sequence[Array], times: Sequence[Array]) -> _Boxes:
    def pieces(points: Array) -> list[tuple[float, float]]:
        return list(pairwise(points)) or [(points[0], points[0])]

    rows = np.array(
        [
            (draw, *age, *time)
            for draw, (own_ages, own_times) in enumerate(zip(ages, times))
            for age, time in product(pieces(own_ages), pieces(own_times))
        ]
    )
    return _Boxes(draw=rows[:, 0].astype(int), low=rows[:, [1, 3]], high=rows[:, [2, 4]])


def _round_middle(low: Array, high: Array) -> Array:
    """A round number near the middle, so that draws share their cuts, and cohorts their birthdays."""
    unit = 2.0 ** np.floor(np.log2((high - low) / 2))
    return np.round((low + high) / 2 / unit) * unit


def _extremes(samples: Array, draws: Array) -> tuple[Array, Array]:
    """For each box, the least and the greatest finite sample in its draw."""
    finite = np.where(np.isfinite(samples), samples, np.nan)
    least, most = np.full((2, draws.max() + 1), np.nan)
    np.fmin.at(least, draws, np.fmin.reduce(finite))
    np.fmax.at(most, draws, np.fmax.reduce(finite))
    return least[draws], most[draws]
