"""The results of some consecutive draws."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array


class Chunk(NamedTuple):
    """Metrics, computed parameters and weights of the accepted draws; and each reason why another was rejected."""

    accepted: Array
    values: Array
    computed: Array
    log_weight: Array
    reasons: Array
    rejected: Array  # draw, index of a reason

    @classmethod
    def of(
        cls, accepted: Array, values: Array, computed: Array, log_weight: Array, rejected: Sequence[tuple[str, Array]]
    ) -> "Chunk":
        pairs = [np.column_stack([draws, np.full(len(draws), index)]) for index, (_, draws) in enumerate(rejected)]
        reasons = np.array([reason for reason, _ in rejected], str)
        return cls(accepted, values, computed, log_weight, reasons, np.concatenate([np.empty((0, 2), int), *pairs]))

    def rejected_for(self, reason: int) -> Array:
        """The draws that were rejected for one of the `reasons`."""
        draws, reasons = self.rejected.T
        return draws[reasons == reason]
