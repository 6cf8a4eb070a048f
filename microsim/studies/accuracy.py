"""Choosing how finely the ODE follows exact ages, by running one draw ever more finely until it stops changing."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array, Columns
from microsim.errors import InputError

TOLERANCE = 2e-4
"""The relative error that is allowed in any count, person-time, number of people or computed parameter."""
NEGLIGIBLE = 1e-9
FINEST = 4
_DRAWS_TO_TRY = 4
_SAFETY = 2
"""Where refining helps only slowly, as with transmission, the error left is larger than the last change."""

Trial = Callable[[dict[str, Array], int], Array | None]
"""Given one draw's columns and a refinement, all that is read of the model; or nothing if the draw is rejected."""


class Accuracy(NamedTuple):
    refinement: int = 0
    warning: str = ""


def choose_refinement(trial: Trial, draws: Columns) -> Accuracy:
    """The first of the draws that the model can run decides."""
    for row in range(min(_DRAWS_TO_TRY, max(map(len, draws.values()), default=1))):
        try:
            if accuracy := _refine(trial, {name: column[[row]] for name, column in draws.items()}):
                return accuracy
        except InputError:  # If the run's own draws meet it, they will say so.
            continue
    return Accuracy(1, "The ODE's error from following exact ages was not measured: no trial draw could be run.")


def _refine(trial: Trial, columns: dict[str, Array]) -> Accuracy | None:
    coarse = trial(columns, 0)
    for refinement in range(FINEST):
        fine = None if coarse is None else trial(columns, refinement + 1)
        if coarse is None or fine is None:
            return None
        with np.errstate(invalid="ignore"):
            errors = np.abs(coarse - fine) / (np.abs(fine) + NEGLIGIBLE / TOLERANCE)
        worst = np.max(errors, initial=0.0, where=np.isfinite(errors))
        if worst <= TOLERANCE:
            return Accuracy(refinement)
        coarse = fine
    return Accuracy(
        FINEST,
        f"With exact ages, the ODE's figures for this model may be off by {100 * _SAFETY * worst:.2g}%, "
        f"and not by the usual {TOLERANCE:.2%} at most. The people engine can check them.",
    )
