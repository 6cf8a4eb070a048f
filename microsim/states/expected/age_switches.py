"""The ages and the dates of birth at which some values switch or change quickly, which may differ between draws."""

from collections.abc import Sequence

import numpy as np

from microsim.arrays import Array, Columns
from microsim.errors import NoOdeError
from microsim.expressions.cells import Cells
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.symbols import COMPARISONS, NUMBER, POPULATION, Expr, Quantity, varies, walk
from microsim.expressions.timing import INSTANT
from microsim.states.exact_age import Plane, gap_planes
from microsim.states.expected.ages import Landmarks, distinct
from microsim.states.expected.peaks import Peaks
from microsim.states.no_ode import BAND_THE_AGES
from microsim.states.path_effects import AGE


class AgeSwitches:
    def __init__(self, values: Sequence[Quantity], cells: Cells, *, at_instants: Sequence[Quantity] = ()) -> None:
        """The values of triggers, `at_instants`, must show when an equality holds, which a rate need not."""
        self._edges = cells.edges.get(AGE, np.empty(0))
        smooth = [value for value in values if varies(value) & NUMBER]
        self.is_smooth = bool(smooth)
        """Whether any value reads the age itself, and not just its band."""
        exacting = set(walk(value for value in at_instants if varies(value) & NUMBER))
        planes = [plane for each in walk(smooth) for plane in _switching(each, is_exacting=each in exacting)]
        sloping = [each for each in planes if not (each.ignores_age and each.ignores_time)]
        self._ages = Evaluator(each.root for each in sloping if each.ignores_time)
        self._times = Evaluator(each.root for each in sloping if each.ignores_age)
        self._dates = Evaluator(each.root for each in sloping if each.follows_birth_date)
        self._peaks = Peaks(smooth, cells)

    def edges(self, columns: Columns, draws: int) -> list[Array]:
        """By draw, the ages at which a value jumps or has a corner."""
        if not self.is_smooth:
            return [self._edges] * draws
        return [np.union1d(self._edges, roots) for roots in _finite(self._ages, columns, draws)]

    def landmarks(self, columns: Columns, stops: Array, births: Array) -> list[Landmarks]:
        """By draw, as are a stage's `stops`, and the earliest and the latest date of the `births` of its people."""
        draws = len(stops)
        edges = self.edges(columns, draws)
        if not self.is_smooth:
            return [Landmarks(ages=self._edges)] * draws
        switches = _finite(self._times, columns, draws)
        reached = (stops[:, :2] - births[:, ::-1]).clip(0)
        peaks = self._peaks.cuts(
            columns,
            ages=[_from_to(span, own) for span, own in zip(reached, edges)],
            times=[_from_to(row[:2], np.append(row, own)) for row, own in zip(stops, switches)],
        )
        dates = _finite(self._dates, columns, draws)
        return [
            Landmarks(
                ages=np.union1d(edges[draw], ages),
                times=np.union1d(switches[draw], times).clip(*stops[draw, :2]),
                dates=dates[draw],
            )
            for draw, (ages, times) in enumerate(peaks)
        ]


def _switching(each: Expr, *, is_exacting: bool) -> list[Plane]:
    """The planes at whose roots an operation switches. One that reads the population is left to the steps' control."""
    if not each.varies & NUMBER or each.varies & POPULATION or each.op not in (*COMPARISONS, "minimum", "maximum"):
        return []
    planes = gap_planes(each)
    if not planes and (each.op in ("less", "less_equal") or (each.op == "equal" and is_exacting)):
        raise NoOdeError(
            f"the expected engine cannot tell at what age {each!r:.200} switches. It can compare person.age, or "
            f"p.time - person.age, with something that is constant in a draw. {BAND_THE_AGES}"
        )
    return planes


def _finite(roots: Evaluator, columns: Columns, draws: int) -> list[Array]:
    return [row[np.isfinite(row)] for row in roots.table(columns, draws)[:, 0]]


def _from_to(span: Array, points: Array) -> Array:
    """The ends of a span and the points within it, in order."""
    return distinct(np.append(span, points.clip(*span)), 4 * INSTANT)
