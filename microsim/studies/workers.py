"""Working through chunks of draws on threads. Only a few are in flight at once."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from typing import Any, Literal

from microsim.arrays import Array
from microsim.studies.limits import available_threads, cpu_seconds_allowed
from microsim.studies.plan import Plan

_WAIT_SECONDS = 0.5
_EXIT_SECONDS = 1.5

Job = Literal["compute", "trial"]
"""The method of the plan that a chunk's draws are given to."""
ChunkDraws = tuple[Array, dict[str, Array]]
"""A chunk's draws and their parameters. A plain tuple, so that a worker with other code can read it and say so."""
DrawsAt = Callable[[int], ChunkDraws]
Finished = Generator[tuple[int, Any], None, None]
"""What the job gave for each chunk as it is done, with the chunk's start."""
Workers = Callable[[Job, Sequence[int], DrawsAt], Finished]
"""Does a job for the chunks that have some starts."""


def chunk_draws(plan: Plan, start: int) -> ChunkDraws:
    draws = plan.draws(start)
    return draws, plan.sample.columns(draws)


@contextmanager
def on_threads(plan: Plan, threads: int) -> Iterator[Workers]:
    """Even one thread is not the caller's, which must stay free to hear Ctrl-C while a kernel runs."""
    pool = ThreadPoolExecutor(threads)
    try:
        yield partial(_in_turn, plan, pool, threads)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _in_turn(
    plan: Plan, pool: ThreadPoolExecutor, threads: int, job: Job, starts: Sequence[int], draws_at: DrawsAt
) -> Finished:
    waiting = deque(starts)
    running: dict[Future[object], int] = {}
    cores = min(threads, available_threads())
    spare = max(threads // max(len(starts), 1), 1)
    work = partial(plan.compute, threads=spare) if job == "compute" else plan.trial
    while waiting or running:
        _require_cpu_time(cores)
        while waiting and len(running) < 2 * threads:
            start = waiting.popleft()
            running[_submit(pool, work, draws_at(start))] = start
        for future in wait(running, timeout=_WAIT_SECONDS, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future.result()


def _submit(pool: ThreadPoolExecutor, job: Callable[..., object], work: ChunkDraws) -> Future[object]:
    try:
        return pool.submit(job, *work)
    except RuntimeError as error:
        raise OSError(f"{error}: this process may have no more (`ulimit -u` or `-v`). Use fewer threads") from None


def _require_cpu_time(cores: int) -> None:
    """At the limit the process is killed without a word, so stop just short of it."""
    allowed = cpu_seconds_allowed()
    if time.process_time() + _WAIT_SECONDS * cores + _EXIT_SECONDS > allowed:
        raise OSError(f"this process has used the {allowed:,.0f} seconds of processor time that `ulimit -t` allows")
