"""What a second thread gains, beside what a second process gains on the same machine."""

from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from statistics import median

from benchmarks.engines import JOBS, Rows
from benchmarks.yardstick import seconds
from microsim import load_study
from microsim.studies.plan import Plan
from microsim.studies.workers import chunk_draws, on_threads

ROUNDS = 11
ONE_DRAW = {"ultra": 100_000_000, "ltbi": 4_000_000}


@cache
def _plan(name: str) -> Plan:
    return Plan.of(JOBS[name].load(), {**JOBS[name].options, "draws": 4_000})


def _timed(name: str, threads: int = 1) -> float:
    """Two chunks for each thread. Tracing and writing, which a run does on one thread, are left out."""
    plan = _plan(name)
    with on_threads(plan, threads) as workers:
        return seconds(lambda: list(workers("compute", plan.chunks[: 2 * threads], partial(chunk_draws, plan))))


def _round(name: str, pool: ProcessPoolExecutor) -> tuple[float, float, float]:
    alone = _timed(name)
    threaded = _timed(name, 2)
    apart = max(pool.map(_timed, [name] * 2))
    return 2 * alone / threaded, 2 * alone / apart, apart / threaded


def threads() -> Rows:
    """The machine's speed drifts, so the three ways take short turns, and each figure is the median over rounds."""
    yield "gain over one thread", "two threads", "two processes", "share"
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for name in JOBS:
            if name.startswith(("ultra", "short-course, 100,000 people, an", "ltbi, 100,", "mdr-regimen")):
                rounds = [_round(name, pool) for _ in range(1 + ROUNDS)][1:]
                by_threads, by_processes, share = map(median, zip(*rounds))
                yield name.partition(",")[0], f"{by_threads:.2f}", f"{by_processes:.2f}", f"{share:.0%}"
    for name, people in ONE_DRAW.items():
        plan = Plan.of(load_study(name), {"point": True, "people": people})
        gains = [_one_draw(plan, 1) / _one_draw(plan, 2) for _ in range(1 + ROUNDS // 2)][1:]
        yield f"{name}, one draw of {people:,}", f"{median(gains):.2f}", "", ""


def _one_draw(plan: Plan, threads: int) -> float:
    with on_threads(plan, threads) as workers:
        return seconds(lambda: list(workers("compute", plan.chunks, partial(chunk_draws, plan))))
