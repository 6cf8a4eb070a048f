"""What a draw costs in each engine, through the public API, from sampling the parameters to writing the results."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from benchmarks import histories, large_model, plain_cohort
from benchmarks.ultra_in_numpy import UltraInNumpy
from benchmarks.yardstick import in_yardsticks, seconds
from microsim import Results, Study, load_study
from microsim.studies.options import ResultOptions, RunOptions

ROOT = Path(__file__).parents[1]
FIRST_RUN = "run short-course --point"
Rows = Iterator[tuple[str, ...]]


class Job(NamedTuple):
    study: str | Path | Study
    options: ResultOptions
    draws: int
    arms: int = 1
    """What the cost is divided by."""

    def load(self) -> Study:
        return self.study if isinstance(self.study, Study) else load_study(self.study)

    def run(self, draws: int) -> Results:
        options: RunOptions = {**self.options, "draws": draws, "threads": 1}
        return self.load().run(**options)

    def cost(self) -> tuple[float, float]:
        """In yardsticks: each further draw, and what a run costs before its first. They come from two sizes of run."""
        few = max(self.draws // 6, 1)
        self.run(few)
        small = in_yardsticks(lambda: self.run(few))
        large = in_yardsticks(lambda: self.run(self.draws))
        each = (large - small) / (self.draws - few)
        return each / self.arms, small - few * each


SINCE_INFECTION = "since_infection.py, 100,000 people"
TWIN = "  its twin with constant rates"
MANY_CONDITIONS = "many_conditions.py, 100,000 people"
TRACING = "household_tracing.py, 100,000 people, an arm"
_ONE_ARM: ResultOptions = {"point": True, "arms": ["six-month"]}
JOBS = {
    "ultra, a draw of 100,000 people in five arms": Job("ultra", {}, 5_000),
    "plain cohort, 100,000 people": Job(Path(plain_cohort.__file__), {"point": True}, 640),
    "short-course, 100,000 people, an arm": Job("short-course", {"point": True, "people": 100_000}, 96, 4),
    "short-course, 1,000,000 people, an arm": Job("short-course", {"point": True, "people": 1_000_000}, 9, 4),
    "short-course, 100,000 people, one arm alone": Job("short-course", {**_ONE_ARM, "people": 100_000}, 192),
    "short-course, 1,000,000 people, one arm alone": Job("short-course", {**_ONE_ARM, "people": 1_000_000}, 18),
    "ltbi, 100,000 people, an arm": Job("ltbi", {}, 96, 4),
    SINCE_INFECTION: Job(histories.SINCE_INFECTION, {"point": True}, 240),
    TWIN: Job(histories.with_constant_rates(), {"point": True}, 240),
    MANY_CONDITIONS: Job(histories.MANY_CONDITIONS, {"point": True}, 12),
    TRACING: Job(histories.HOUSEHOLD_TRACING, {"point": True}, 120, 2),
    "ltbi, expected, four arms": Job("ltbi", {"engine": "expected"}, 16),
    "mdr-regimen, expected, a sampled set": Job("mdr-regimen", {"engine": "expected"}, 36_000),
    "regimen-profiles, expected, a sampled set": Job("regimen-profiles", {"engine": "expected"}, 2_400),
    "large_model.py, expected, a draw": Job(large_model.study, {"engine": "expected"}, 384),
    "  with yearly rates and a mixing matrix": Job(large_model.with_yearly_rates, {"engine": "expected"}, 384),
    "  with a stiff rate": Job(large_model.study, {"engine": "expected", "set": {"symptom_rate": 1e6}}, 6),
}


@cache
def cost(name: str) -> tuple[float, float]:
    return JOBS[name].cost()


def engines() -> Rows:
    yield "one thread", "yardsticks", "once a run"
    for name in JOBS:
        yield name, f"{cost(name)[0]:,.1f}", f"{cost(name)[1]:,.0f}"
    many, twin = (cost(name)[0] / histories.events_per_person(JOBS[name].load()) for name in (MANY_CONDITIONS, TWIN))
    yield "many_conditions.py against that twin, for each event", f"{many / twin:.2f} times", ""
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


def startup() -> Rows:
    def launch(*words: str) -> float:
        return median(
            seconds(lambda: subprocess.run([sys.executable, *words], capture_output=True, check=True)) for _ in range(5)
        )

    imports = launch("-c", "import numba, pandas, scipy.stats")
    yield "a new process", "against importing numba, pandas and scipy.stats"
    for words in ("--help", "run ultra --point --engine expected", "run ultra"):
        yield f"microsim {words}", f"{launch('-m', 'microsim', *words.split()) / imports:.2f}"
    yield f"microsim {FIRST_RUN}, with empty caches", f"{first_run(ROOT) / imports:.1f}"


def first_run(code: Path) -> float:
    """In seconds, on every core."""
    with TemporaryDirectory() as caches:
        environment = {**os.environ, "PYTHONPATH": str(code), "NUMBA_CACHE_DIR": caches}
        command = [sys.executable, "-m", "microsim", *FIRST_RUN.split(), "--out", f"{caches}/results"]
        return seconds(lambda: subprocess.run(command, cwd=code, env=environment, capture_output=True, check=True))
