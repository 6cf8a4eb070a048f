"""The unit of time, and how work is timed in it."""

import time
from collections.abc import Callable
from statistics import median

import numpy as np


def yardstick() -> float:
    """The seconds that NumPy takes, at this moment, to fill 100,000 doubles with random numbers."""
    numbers = np.empty(100_000)
    generator = np.random.default_rng()
    times = []
    for _ in range(101):
        started = time.perf_counter()
        generator.random(out=numbers)
        times.append(time.perf_counter() - started)
    return median(times)


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def in_yardsticks(work: Callable[[], object], repeats: int = 3) -> float:
    """The median of some timings, each against the yardstick just before and just after it."""
    ratios = []
    for _ in range(repeats):
        before = yardstick()
        taken = seconds(work)
        ratios.append(taken / ((before + yardstick()) / 2))
    return median(ratios)
