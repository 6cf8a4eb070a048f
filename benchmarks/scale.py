"""How time and memory grow, how quickly a run stops, and what a task costs on a cluster."""

import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.engines import Rows
from benchmarks.histories import HOUSEHOLD_TRACING
from benchmarks.yardstick import seconds, yardstick
from microsim import Study, load_study

_ROUNDS = 5
_CHUNK_SIZE = "microsim.trees.engine.TreeObserver.draws_per_chunk"
_PEAK = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "microsim", "run", *sys.argv[1:]], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def memory() -> Rows:
    """Each run is started by a small process, since a child's peak starts at the size of its parent."""
    yield "microsim run", "peak MB", "seconds"
    for words in (
        "ultra",
        "ultra --people 100 --draws 50000",
        "ultra --people 100 --draws 500000",
        "ultra --point --people 100000000",
        "short-course --point --people 10000000",
        "ltbi --point --people 10000000",
        "regimen-profiles --point --people 10000000 --arm all-optimal",
        "benchmarks/three_numbers.py --point --people 10000000 --draws 1",
        "docs/examples/household_tracing.py --point --people 10000000 --draws 1",
    ):
        started = time.perf_counter()
        peak = subprocess.run([sys.executable, "-c", _PEAK, *words.split()], check=True, capture_output=True).stdout
        yield words, f"{int(peak) / 1e6:,.0f}", f"{time.perf_counter() - started:.0f}"


def growth() -> Rows:
    """Each cost leaves out that of the smallest run, which is what a run pays however small it is."""
    yield "ten times the", "costs this many times the time"
    ultra = load_study("ultra")
    short_course = load_study("short-course")
    for label, study, fixed, name, size in (
        ("people, ultra (10 to 100 million)", ultra, {"point": True, "draws": 10}, "people", 10_000_000),
        ("draws, ultra (1,500 to 15,000)", ultra, {}, "draws", 1_500),
        (
            "people, short-course (1 to 10 million)",
            short_course,
            {"point": True, "draws": 8, "arms": ["six-month"]},
            "people",
            1_000_000,
        ),
        (
            "draws, short-course (80 to 800)",
            short_course,
            {"point": True, "people": 100_000, "arms": ["six-month"]},
            "draws",
            80,
        ),
        (
            "people, household_tracing.py (1 to 10 million)",
            load_study(HOUSEHOLD_TRACING),
            {"point": True, "draws": 4},
            "people",
            1_000_000,
        ),
    ):
        yield label, _growth(study, [{**fixed, name: each} for each in (1, size, 10 * size)])
    calculator = load_study("ultra-calculator")
    with TemporaryDirectory() as folder:
        for kind in ("csv", "parquet"):
            files = [_register(Path(folder) / f"{rows}.{kind}", rows) for rows in (10, 100_000, 1_000_000)]
            runs = [{"population": each, "engine": "expected", "point": True} for each in files]
            yield f"rows of a {kind} file (100,000 to 1,000,000)", _growth(calculator, runs)


def _growth(study: Study, runs: list[dict]) -> str:
    """Given the least run, a small one and a large one. They take turns, since the machine's speed drifts."""
    ratios = []
    for _ in range(_ROUNDS):
        base, small, large = (seconds(partial(study.run, **options, threads=1)) for options in runs)
        ratios.append((large - base) / (small - base))
    return f"{median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})"


def _register(path: Path, rows: int) -> Path:
    answers = np.random.default_rng(1).choice(["yes", "no"], (rows, 3))
    frame = pd.DataFrame(answers, columns=["TB", "HIV status", "Previous TB"]).assign(
        id=[f"P-{n}" for n in range(rows)]
    )
    getattr(frame, f"to_{path.suffix[1:]}")(path, index=False)
    return path


def stopping() -> Rows:
    yield "Ctrl-C during", "seconds to stop"
    for words in ("ultra --draws 100000", "short-course --point --people 20000000"):
        with TemporaryDirectory() as folder:
            call = [sys.executable, "-m", "microsim", "run", *words.split(), "--out", folder]
            with subprocess.Popen(call, stderr=subprocess.DEVNULL, preexec_fn=_heed_interrupts) as process:
                while process.poll() is None and not (Path(folder) / "run.json").exists():
                    time.sleep(0.05)
                time.sleep(2)
                process.send_signal(signal.SIGINT)
                taken = seconds(process.wait)
            yield words, f"{taken:.2f}" if process.returncode == 130 else f"exit status {process.returncode}"


def _heed_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def _fix_chunk_size(draws: int) -> None:
    """On a worker, which is refused unless its chunks are the client's."""
    patch(_CHUNK_SIZE, return_value=draws).start()


def cluster() -> Rows:
    """The processor time of the one process that holds the client and the scheduler, and writes the results."""
    yield "the client and scheduler, on loopback", "yardsticks", "milliseconds"
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        yield "dask", "missing", ""
        return
    import psutil

    study = load_study("ultra")
    us = psutil.Process()
    local = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        patch("microsim.studies.cluster.MOST_CHUNKS", 1),  # so that the number of tasks is known
        LocalCluster(**local, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as workers,
        Client(workers) as client,
    ):
        for draws in (1, 512):
            client.run(_fix_chunk_size, draws)
            costs = []
            for tasks in (1, 10, 210):
                before = sum(us.cpu_times()[:2])
                with patch(_CHUNK_SIZE, return_value=draws):
                    study.run(people=1, draws=draws * tasks, scheduler=client)
                costs.append(sum(us.cpu_times()[:2]) - before)
            each = (costs[2] - costs[1]) / 200
            yield f"a task of {draws} of ultra's draws", f"{each / yardstick():,.0f}", f"{each * 1e3:.0f}"
