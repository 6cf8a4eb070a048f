"""How a kernel, which cannot raise a useful error, tells its caller what went wrong."""

from typing import TypeAlias

import numpy as np

NO_FAILURE = 0
GUARD_BROKEN = 1
"""A rate, a probability or an amount left its range."""
STALLED = 2
"""The ODE's steps became too short."""
NO_STEADY_STATE = 3
SEVERAL_STEADY_STATES = 4

Failure: TypeAlias = np.record
"""A record that a kernel fills in: its `kind`, and as far as they apply the `guard`, its `value`, the `time`, and the
index of the `draw` in its batch."""

_FIELDS = np.dtype([("kind", "i8"), ("guard", "i8"), ("value", "f8"), ("time", "f8"), ("draw", "i8")], align=True)
_FAILURE = np.dtype((np.record, _FIELDS))


def blank_failure() -> Failure:
    return np.zeros(1, _FAILURE)[0]
