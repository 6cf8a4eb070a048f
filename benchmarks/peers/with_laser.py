"""The plain cohort in LASER: a LaserFrame of agents, and a numba kernel that steps through them."""

import numba
import numpy as np
from laser.core import LaserFrame
from laser.core.random import seed
from numpy.typing import NDArray

from benchmarks.peers.task import LATENT, PEOPLE, RATES, STATES, STEPS, report, weekly

_BOUNDS = np.array([[weekly(state).get(to, 0.0) for to in STATES] for state in RATES]).cumsum(axis=1)


@numba.njit(parallel=True)
def step(state: NDArray[np.int8], bounds: NDArray[np.float64]) -> None:
    for agent in numba.prange(len(state)):
        if state[agent] < len(bounds):
            draw = np.random.random()
            if draw < bounds[state[agent], -1]:
                state[agent] = np.searchsorted(bounds[state[agent]], draw, "right")


def run() -> dict[str, float]:
    generator = seed(1)
    people = LaserFrame(PEOPLE)
    people.add_scalar_property("state", dtype=np.int8)
    people.state[:] = generator.random(PEOPLE) < LATENT
    for _ in range(STEPS):
        step(people.state, _BOUNDS)
    return dict(zip(STATES, np.bincount(people.state, minlength=len(STATES)).tolist()))


if __name__ == "__main__":
    report("laser-core", run, 5)
