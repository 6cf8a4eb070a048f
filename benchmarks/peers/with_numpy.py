"""The plain cohort by hand: exact waiting times, one round for each person's next event."""

import numpy as np

from benchmarks.peers.task import LATENT, PEOPLE, RATES, STATES, YEARS, report

_RATES = np.array([[RATES.get(state, {}).get(to, 0.0) for to in STATES] for state in STATES])


def run() -> dict[str, float]:
    generator = np.random.default_rng(1)
    leaving = _RATES.sum(axis=1)
    bounds = _RATES.cumsum(axis=1)
    state = (generator.random(PEOPLE) < LATENT).astype(np.intp)
    time = generator.standard_exponential(PEOPLE) / leaving[state]
    moving = np.flatnonzero(time < YEARS)
    while len(moving):
        before = state[moving]
        picks = generator.random(len(moving)) * leaving[before]
        state[moving] = (picks[:, None] >= bounds[before]).sum(axis=1)
        moving = moving[state[moving] < len(RATES)]
        time[moving] += generator.standard_exponential(len(moving)) / leaving[state[moving]]
        moving = moving[time[moving] < YEARS]
    return dict(zip(STATES, np.bincount(state, minlength=len(STATES)).tolist()))


if __name__ == "__main__":
    report("numpy", run, 21)
