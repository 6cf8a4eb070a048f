"""Summaries over draws that may be weighted, clustered, missing or infinite."""

from typing import Protocol

import numpy as np

from microsim.arrays import Array

ESTIMATES = ("mean", "median", "lower", "upper", "mc_error")
STATISTICS = (*ESTIMATES, "draws_used")
SHARES = {"median": 0.5, "lower": 0.025, "upper": 0.975}
"""The share of the draws that lies below each percentile."""


class SummaryRow(Protocol):
    """A row of a summary table, as `itertuples` gives it."""

    arm: str
    outcome: str
    unit: str
    mean: float
    median: float
    lower: float
    upper: float
    mc_error: float
    draws_used: int


def percentiles(values: Array, shares: Array, weights: Array | None = None) -> Array:
    """Linear between sorted draws, as NumPy's are, but infinite where one touches an infinite draw.

    A weighted draw stands at the middle of its weight, on a scale from the first draw to the last.
    """
    if weights is None:
        values = np.sort(values)
        at = shares * (len(values) - 1)
    else:
        order = np.argsort(values, kind="stable")
        values = values[order]
        middles = np.cumsum(weights[order]) - weights[order] / 2
        at = np.interp(middles[0] + shares * (middles[-1] - middles[0]), middles, np.arange(len(values)))
    below, above = values[np.floor(at).astype(int)], values[np.ceil(at).astype(int)]
    with np.errstate(invalid="ignore"):
        return np.where(np.isinf(above), above, np.where(np.isinf(below), below, below + (above - below) * (at % 1)))


def summarise(values: Array, weights: Array | None = None, clusters: Array | None = None) -> tuple[float, ...]:
    """The `STATISTICS` of one metric. Draws of one cluster are correlated, so the error counts clusters."""
    used = ~np.isnan(values) if weights is None else ~np.isnan(values) & (weights > 0)
    if not used.all():
        values = values[used]
        weights, clusters = (None if each is None else each[used] for each in (weights, clusters))
    if not len(values):
        return (np.nan,) * len(ESTIMATES) + (0,)
    with np.errstate(invalid="ignore", over="ignore"):
        constant = values.min() == values.max()
        mean = values[0] if constant else np.average(values, weights=weights)
        pulls = (values - mean) * (1 / len(values) if weights is None else weights / weights.sum())
        if clusters is not None:
            pulls = np.add.reduceat(pulls, np.flatnonzero(np.diff(clusters, prepend=-1)))
        error = np.sqrt((pulls**2).sum() * len(pulls) / (len(pulls) - 1)) if len(pulls) > 1 else np.nan
    return mean, *percentiles(values, np.array(list(SHARES.values())), weights), error, len(values)


def effective_sample_size(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())
