"""Solving one small system of equations per draw. Rows never influence each other, so batching changes nothing.

Each unknown is sought as a `share` of the way from its lower bound to its upper, and `left` is what it still misses by.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array


class Precision(NamedTuple):
    tolerance: float
    """The relative miss at which the search ends."""
    acceptable: float
    """That which still counts as a solution, since no engine is perfectly smooth."""
    nudge: float
    """The share of its range by which an unknown is moved, to find a slope."""


SMOOTH = Precision(tolerance=1e-9, acceptable=1e-6, nudge=1e-6)
NOISY = Precision(tolerance=1e-3, acceptable=0.02, nudge=0.03)
"""For simulated people, whose results move in steps."""

Misses = Callable[[Array, Array], Array]
"""(values by row and unknown, which rows) -> relative misses by row and target."""


def solve(misses: Misses, low: Array, high: Array, rows: int, precision: Precision = SMOOTH) -> Array:
    """The solution of each row within the bounds, or NaN. Unknowns with a positive lower bound move on a log scale."""
    logged = low > 0
    with np.errstate(all="ignore"):
        start, end = np.where(logged, np.log(low), low), np.where(logged, np.log(high), high)

        def unscaled(shares: Array) -> Array:
            scaled = start + shares * (end - start)
            return np.clip(np.where(logged, np.exp(scaled), scaled), low, high)

        def on_shares(shares: Array, which: Array) -> Array:
            return misses(unscaled(shares), which) if len(which) else np.empty_like(shares)

        shares, left = (
            _bracketed(on_shares, rows, precision) if len(low) == 1 else _newton(on_shares, rows, len(low), precision)
        )
        return np.where(np.abs(left).max(axis=1, keepdims=True) <= precision.acceptable, unscaled(shares), np.nan)


def _bracketed(misses: Misses, rows: int, precision: Precision) -> tuple[Array, Array]:
    from scipy.optimize.elementwise import find_root

    found = find_root(
        lambda shares, which: misses(shares[:, None], which.astype(int))[:, 0],
        (np.zeros(rows), np.ones(rows)),
        args=(np.arange(rows, dtype=float),),
        tolerances={"fatol": precision.tolerance, "xatol": precision.tolerance * 1e-4},
    )
    return found.x[:, None], found.f_x[:, None]


def _newton(misses: Misses, rows: int, size: int, precision: Precision) -> tuple[Array, Array]:
    """Damped Newton steps from the middle of the bounds, and from other points for rows that get nowhere."""
    shares = np.full((rows, size), np.nan)
    left = np.full((rows, size), np.inf)
    for start in (0.5, 0.75, 0.25, 0.95, 0.05):
        active = np.flatnonzero(~(np.abs(left).max(axis=1) <= precision.acceptable))
        shares[active] = start
        left[active] = misses(shares[active], active)
        for _ in range(50):
            active = active[np.abs(left[active]).max(axis=1) > precision.tolerance]
            if not len(active):
                break
            step = _direction(misses, shares[active], left[active], active, precision.nudge)
            active = _descend(misses, shares, left, active, step)
    return shares, left


def _direction(misses: Misses, shares: Array, left: Array, which: Array, nudge: float) -> Array:
    size = shares.shape[1]
    nudges = np.where(shares > 0.5, -nudge, nudge)
    slopes = [(misses(shares + nudges * unit, which) - left) / nudges[:, [k]] for k, unit in enumerate(np.eye(size))]
    jacobian = np.stack(slopes, axis=2)
    usable = np.isfinite(jacobian).all(axis=(1, 2)) & (np.linalg.det(jacobian) != 0)
    step = np.full_like(shares, np.nan)
    step[usable] = -np.linalg.solve(jacobian[usable], left[usable, :, None])[:, :, 0]
    return step / np.maximum(1, 4 * np.abs(step).max(axis=1, keepdims=True))


def _descend(misses: Misses, shares: Array, left: Array, active: Array, step: Array) -> Array:
    """Move each row as far along its step as reduces its misses, and give the rows that moved."""
    moved = np.zeros(len(active), bool)
    for halvings in range(12):
        trying = np.flatnonzero(~moved & np.isfinite(step).all(axis=1))
        rows = active[trying]
        trial = np.clip(shares[rows] + step[trying] / 2**halvings, 0, 1)
        found = misses(trial, rows)
        better = (found**2).sum(axis=1) < (left[rows] ** 2).sum(axis=1)
        shares[rows[better]] = trial[better]
        left[rows[better]] = found[better]
        moved[trying[better]] = True
    return active[moved]
