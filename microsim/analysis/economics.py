"""Cost-effectiveness of a run's arms."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.arrays import Array
from microsim.errors import InputError
from microsim.results.statistics import percentiles
from microsim.results.stored import StoredResults


class _Mean(NamedTuple):
    """An arm's place on the plane. It is exact, so that arms which tie or lie in a line are seen to."""

    cost: Fraction
    gain: Fraction

    def dominates(self, other: "_Mean") -> bool:
        return self != other and self.cost <= other.cost and self.gain >= other.gain


class CostEffectiveness:
    """Each arm's extra cost and health gained, against the comparator and draw by draw.

    A threshold is the most that one would pay for a unit of health. Costs and effects are discounted as the study's
    outcomes discount them.
    """

    def __init__(self, results: StoredResults, cost: str, effect: str, *, gained: bool) -> None:
        self.cost = cost
        self.effect = effect
        self.gained = gained
        costs = _increments(results, cost)
        gains = _increments(results, effect) if gained else -_increments(results, effect)
        self._arms = list(costs)
        self._costs = costs.to_numpy()
        self._gains = gains.to_numpy() + 0.0  # so that no gain is shown as -0
        self._weights = results.status.set_index("draw").loc[costs.index, "weight"].to_numpy()

    @property
    def frontier(self) -> pd.DataFrame:
        """The arms by mean cost. `icer` is the cost of each unit gained over the previous arm on the frontier.

        An arm is "dominated" if another costs no more and gains no less, and "extendedly dominated" if a mix of two
        others does. Arms that tie are all on the frontier.
        """
        costs = self._weights @ self._costs
        gains = self._weights @ self._gains
        points = [_Mean(Fraction(cost), Fraction(gain)) for cost, gain in zip(costs, gains)]
        undominated = sorted({a for a in points if not any(b.dominates(a) for b in points)})
        hull: list[_Mean] = []
        for point in undominated:
            while len(hull) > 1 and _ratio(hull[-2], hull[-1]) > _ratio(hull[-1], point):
                hull.pop()
            hull.append(point)
        ratios = {point: float(_ratio(before, point)) for before, point in pairwise(hull)}
        status = [
            "frontier" if a in hull else "extendedly dominated" if a in undominated else "dominated" for a in points
        ]
        table = {"arm": self._arms, "extra_cost": costs, "gain": gains, "status": status}
        frame = pd.DataFrame({**table, "icer": [ratios.get(point, np.nan) for point in points]})
        return frame.sort_values(["extra_cost", "gain"], ascending=[True, False], ignore_index=True)

    def net_benefit(self, threshold: float) -> pd.DataFrame:
        """Each arm's health gained at its worth, less its extra cost: the mean and the 95% range."""
        benefits = self._benefits(threshold)
        ranges = np.array([percentiles(each, np.array([0.025, 0.975]), self._weights) for each in benefits.T])
        return pd.DataFrame(
            {"arm": self._arms, "mean": self._weights @ benefits, "lower": ranges[:, 0], "upper": ranges[:, 1]}
        )

    def acceptability(self, thresholds: Sequence[float] | None = None) -> pd.DataFrame:
        """By threshold and arm, the probability of having the best net benefit. Arms that tie share it."""
        index = self._thresholds(thresholds)
        rows = []
        for threshold in index:
            benefits = self._benefits(threshold)
            best = benefits == benefits.max(axis=1, keepdims=True)
            rows.append(self._weights @ (best / best.sum(axis=1, keepdims=True)))
        return pd.DataFrame(rows, index, self._arms)

    def value_of_information(self, thresholds: Sequence[float] | None = None) -> pd.Series:
        """By threshold, the expected value of perfect information: what not knowing the draw costs on average."""
        index = self._thresholds(thresholds)
        values = []
        for benefits in map(self._benefits, index):
            chosen = benefits[:, (self._weights @ benefits).argmax()]
            values.append(self._weights @ (benefits.max(axis=1) - chosen))
        return pd.Series(values, index, name="evpi")

    def _benefits(self, threshold: float) -> Array:
        if not 0 <= threshold < np.inf:
            raise InputError(f"a threshold must be a finite number, 0 or more, not {threshold}")
        return threshold * self._gains - self._costs

    def _thresholds(self, given: Sequence[float] | None) -> pd.Index:
        """By default, up to twice the frontier's highest ratio."""
        if given is None:
            typical = np.abs(self._costs).mean() / (np.abs(self._gains).mean() or 1.0)
            given = list(np.linspace(0, 2 * (np.nan_to_num(self.frontier["icer"].max()) or typical or 1.0), 101))
        return pd.Index(given, float, name="threshold")


def cost_effectiveness(
    results: StoredResults, cost: str | None = None, effect: str | None = None, *, gained: bool = False
) -> CostEffectiveness:
    """An outcome that is not named is the one in the study's `economics`."""
    usual_cost, usual_effect = results.record["economics"] or (None, None)
    cost = cost or usual_cost
    effect = effect or usual_effect
    if not cost or not effect:
        raise InputError("name the outcomes that are the cost and the effect")
    return CostEffectiveness(results, cost, effect, gained=gained)


def _ratio(before: _Mean, after: _Mean) -> Fraction:
    return (after.cost - before.cost) / (after.gain - before.gain)


def _increments(results: StoredResults, outcome: str) -> pd.DataFrame:
    """A paired outcome is already an increment."""
    arms = results.record["arms"]
    values = results.outcome(outcome)
    values = (values if arms[0] in values else values.assign(**{arms[0]: 0.0})).reindex(columns=arms)
    if not np.isfinite(values.to_numpy()).all():
        raise InputError(f"cost-effectiveness needs a finite {outcome} in every arm and draw")
    return values.sub(values[arms[0]], axis=0)
