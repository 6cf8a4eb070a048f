"""The mean of some values given a few parameters, by penalised regression on the draws.

This is how Strong, Oakley and Brennan (Medical Decision Making, 2014) find the value of partial information without
simulating again. Each parameter has a spline, and their products allow for interactions.
"""

from itertools import combinations

import numpy as np
import pandas as pd

from microsim.arrays import Array
from microsim.results.statistics import effective_sample_size

MOST_INTERACTING = 6
"""Of a larger group of parameters, only the plain product of each pair is a term."""
_KNOTS = np.r_[0, 0, 0, np.linspace(0, 1, 8), 1, 1, 1]
_PENALTIES = np.r_[np.logspace(-8, 3, 45), np.inf]
_CAUTION = 1.4
"""Each degree of freedom counts this much in cross-validation, which otherwise overfits at times (Kim and Gu, 2004)."""


def conditional_means(parameters: Array, values: Array, weights: Array) -> Array:
    """All three are by draw, and the weights add up to 1. Straight lines are fitted freely, and the rest is shrunk."""
    root = np.sqrt(weights)[:, None]
    lines = _standardised(parameters, weights)
    straight = _basis(np.column_stack([np.ones(len(lines)), lines]) * root)[0]
    bends = _standardised(_bends(lines), weights) * root
    curved, sizes = _basis(bends - straight @ (straight.T @ bends))
    fitted = straight @ (straight.T @ (values * root))
    left = values * root - fitted
    amounts = curved.T @ left
    kept = sizes**2 / (sizes**2 + _PENALTIES[:, None])
    misses = (left**2).sum(axis=0) - (kept * (2 - kept)) @ amounts**2
    free = 1 - _CAUTION * (straight.shape[1] + kept.sum(axis=1, keepdims=True)) / effective_sample_size(weights)
    best = (misses / free.clip(1e-6) ** 2).argmin(axis=0)
    return (fitted + curved @ (kept[best].T * amounts)) / root


def _standardised(columns: Array, weights: Array) -> Array:
    centred = columns - weights @ columns
    return centred / np.where(np.ptp(columns, axis=0) > 0, np.sqrt(weights @ centred**2), np.inf)


def _basis(columns: Array) -> tuple[Array, Array]:
    """Orthonormal columns with the same span, and how much of the given ones lies along each."""
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, sizes > 1e-8], sizes[sizes > 1e-8]


def _bends(lines: Array) -> Array:
    """Splines are over ranks, so that a skewed parameter has its knots where its draws are."""
    from scipy.interpolate import BSpline  # Every run imports this module, and few need that.

    ranks = (pd.DataFrame(lines).rank().to_numpy() - 0.5) / len(lines)
    terms = [BSpline.design_matrix(each, _KNOTS, 3).toarray() for each in ranks.T]
    terms.append(lines**2)
    count = lines.shape[1]
    is_small = count <= MOST_INTERACTING
    for size in range(2, (count if is_small else 2) + 1):
        terms += [lines[:, chosen].prod(axis=1, keepdims=True) for chosen in combinations(range(count), size)]
    shapes = np.stack([ranks - 0.5, (ranks - 0.5) ** 2], axis=2)
    for first, second in combinations(range(count if is_small else 0), 2):
        terms.append((shapes[:, first, :, None] * shapes[:, second, None, :]).reshape(len(lines), -1))
    return np.hstack(terms)
