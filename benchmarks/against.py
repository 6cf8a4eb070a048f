"""Each job's cost beside its cost at an earlier commit. The two take short turns, since the machine's speed drifts."""

import os
import pickle
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from math import isnan
from pathlib import Path
from statistics import median
from subprocess import PIPE
from tempfile import TemporaryDirectory
from typing import IO, cast

from benchmarks.defaults import DEFAULT_RUNS
from benchmarks.engines import JOBS, ROOT, Job, Rows, first_run

ROUNDS = 15
_FIRST_RUN = "a first run, with empty caches"
_WORKER = """
import pickle, sys, time
from microsim import load_study
while request := sys.stdin.readline():
    name, options, few, many = pickle.loads(bytes.fromhex(request))
    try:
        study = load_study(name)
        times = []
        for draws in (few, many):
            started = time.process_time()
            study.run(**options, draws=draws, threads=1)
            times.append(time.process_time() - started)
    except Exception:
        times = [float("nan")] * 2
    print(*times, flush=True)
"""
"""It uses only the public API, which every commit has."""


@contextmanager
def _worker(code: Path) -> Iterator["subprocess.Popen[str]"]:
    environment = {**os.environ, "PYTHONPATH": str(code)}
    command = [sys.executable, "-c", _WORKER]
    with subprocess.Popen(command, cwd=code, env=environment, text=True, stdin=PIPE, stdout=PIPE) as worker:
        yield worker


def _further_draws(worker: "subprocess.Popen[str]", job: Job) -> float:
    """The seconds that a large run takes beyond a small one."""
    request = pickle.dumps((str(job.study), job.options, max(job.draws // 12, 1), max(job.draws // 2, 2)))
    print(request.hex(), file=worker.stdin, flush=True)
    small, large = map(float, cast(IO[str], worker.stdout).readline().split())
    return large - small


def against(commit: str, chosen: str = "", rounds: int = ROUNDS) -> Rows:
    """Of the jobs whose names match the `chosen` pattern."""
    yield "one thread", f"times its cost at {commit}", "middle half of the rounds"
    with TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with _worker(Path(folder)) as then, _worker(ROOT) as now:
            for name, job in (JOBS | DEFAULT_RUNS).items():
                if re.search(chosen, name) and isinstance(job.study, str | Path):
                    yield name, *_compared(job, now, then, rounds)
        if re.search(chosen, _FIRST_RUN):
            yield _FIRST_RUN, f"{first_run(ROOT) / first_run(Path(folder)):.2f}", "one round"


def _compared(job: Job, now: "subprocess.Popen[str]", then: "subprocess.Popen[str]", rounds: int) -> tuple[str, str]:
    """The first round compiles, and is left out."""
    if isnan(_further_draws(then, job)):
        return "that commit cannot run it", ""
    _further_draws(now, job)
    ratios = sorted(_further_draws(now, job) / _further_draws(then, job) for _ in range(rounds))
    return f"{median(ratios):.2f}", f"{ratios[rounds // 4]:.2f} to {ratios[-1 - rounds // 4]:.2f}"
