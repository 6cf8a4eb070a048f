"""What a draw costs in each engine, through the public API, from sampling the parameters to writing the results."""

import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from benchmarks import plain_cohort
from benchmarks.ultra_in_numpy import UltraInNumpy
from benchmarks.yardstick import in_yardsticks, seconds
from microsim import Study, load_study

Rows = Iterator[tuple[str, ...]]


class Job(NamedTuple):
    study: str
    options: dict[str, Any]
    draws: int
    arms: int = 1
    """What the cost is divided by."""

    def run(self, draws: int, threads: int = 1) -> Any:
        study: Study = plain_cohort.study if self.study == "plain" else load_study(self.study)
        return study.run(**self.options, draws=draws, threads=threads)


JOBS = {
    "ultra, a draw of 100,000 people in five arms": Job("ultra", {}, 5_000),
    "plain cohort, 100,000 people": Job("plain", {"point": True}, 640),
    "short-course, 100,000 people, an arm": Job("short-course", {"point": True, "people": 100_000}, 96, 4),
    "short-course, 1,000,000 people, an arm": Job("short-course", {"point": True, "people": 1_000_000}, 9, 4),
    "ltbi, 100,000 people, an arm": Job("ltbi", {}, 96, 4),
    "ltbi, expected, four arms": Job("ltbi", {"engine": "expected"}, 16),
    "mdr-regimen, expected, a sampled set": Job("mdr-regimen", {"engine": "expected"}, 12_000),
    "regimen-profiles, expected, a sampled set": Job("regimen-profiles", {"engine": "expected"}, 600),
}

_THREADED = {
    "ultra, a draw of 100,000 people in five arms": 1_000,
    "short-course, 100,000 people, an arm": 32,
    "ltbi, 100,000 people, an arm": 32,
    "mdr-regimen, expected, a sampled set": 2_000,
}
"""The fewest draws that keep two threads evenly busy."""


@cache
def cost(name: str) -> tuple[float, float]:
    """In yardsticks: each further draw, and what a run costs before its first. They come from runs of two sizes."""
    job = JOBS[name]
    few = max(job.draws // 6, 1)
    job.run(few)
    small, large = in_yardsticks(lambda: job.run(few)), in_yardsticks(lambda: job.run(job.draws))
    each = (large - small) / (job.draws - few)
    return each / job.arms, small - few * each


def engines() -> Rows:
    yield "one thread", "yardsticks", "once a run"
    for name in JOBS:
        yield name, f"{cost(name)[0]:,.1f}", f"{cost(name)[1]:,.0f}"
    by_hand = UltraInNumpy()
    yield "ultra in plain NumPy, the same draw", f"{in_yardsticks(by_hand, 21):,.1f}", ""
    exact = load_study("ultra").run(point=True, engine="expected").summary.set_index(["arm", "outcome"])["mean"] * 100
    draws = [by_hand() for _ in range(20)]
    misses = [
        abs(np.mean([draw[arm][name] for draw in draws]) - exact[arm, name]) / np.sqrt(exact[arm, name] / len(draws))
        for arm, tallies in draws[0].items()
        for name in tallies
    ]
    yield "  its tallies against the expected engine", verdict(max(misses)), ""
    yield "plain cohort against its closed form", verdict(plain_miss()), ""


def plain_miss() -> float:
    means = plain_cohort.study.run(point=True, draws=100).summary.set_index("outcome")["mean"]
    return plain_cohort.worst_miss(means.to_dict(), 100)


def verdict(errors: float) -> str:
    return f"{'agrees' if errors < 4 else 'DISAGREES'} ({errors:.1f} SE)"


def _timed(job: Job) -> float:
    return seconds(lambda: job.run(job.draws))


def threads() -> Rows:
    """Two processes that each do half the draws would each pay a run's fixed cost, so gains are of the draws alone."""
    yield "gain over one thread", "two threads", "two processes", "share"
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for name, few in _THREADED.items():
            list(pool.map(_timed, [JOBS[name]._replace(draws=few)] * 2))  # so that both have loaded the kernels
            gains = [_gains(JOBS[name]._replace(draws=few), pool) for _ in range(3)]
            by_threads, by_processes = (median(each) for each in zip(*gains))
            yield name, f"{by_threads:.2f}", f"{by_processes:.2f}", f"{by_threads / by_processes:.0%}"


def _gains(job: Job, pool: ProcessPoolExecutor) -> tuple[float, float]:
    jobs = [job._replace(draws=job.draws * times) for times in (1, 3)]
    alone, threaded = (np.diff([seconds(lambda j=j, n=n: j.run(j.draws, n)) for j in jobs])[0] for n in (1, 2))  # type: ignore[misc]
    side_by_side = np.diff([np.mean(list(pool.map(_timed, [each] * 2))) for each in jobs])[0]
    return alone / threaded, 2 * alone / side_by_side


def startup() -> Rows:
    def launch(*words: str) -> float:
        return median(
            seconds(lambda: subprocess.run([sys.executable, *words], capture_output=True, check=True)) for _ in range(5)
        )

    imports = launch("-c", "import numba, pandas, scipy.stats")
    yield "a new process", "against importing numba, pandas and scipy.stats"
    for words in ("--help", "run ultra --point --engine expected", "run ultra"):
        yield f"microsim {words}", f"{launch('-m', 'microsim', *words.split()) / imports:.2f}"
