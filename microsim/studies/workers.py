"""Computing chunks of draws on threads. Only a few are in flight at once."""

import time
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from microsim.arrays import Array
from microsim.results.chunks import Chunk
from microsim.studies.limits import available_threads, cpu_seconds_allowed
from microsim.studies.plan import Plan

_WAIT_SECONDS = 0.5
_EXIT_SECONDS = 1.5

Finished = Generator[tuple[int, Chunk], None, None]
"""Chunks as they are done, each with its first draw. Closing it stops the work."""
ChunkDraws = tuple[Array, dict[str, Array]]
"""A chunk's draws and their parameters. A plain tuple, so that a worker with other code can read it and say so."""


def chunk_draws(plan: Plan, start: int) -> ChunkDraws:
    draws = plan.draws(start)
    return draws, plan.sample.columns(draws)


def on_threads(plan: Plan, starts: Sequence[int], threads: int) -> Finished:
    """Even one thread is not the caller's, which must stay free to hear Ctrl-C while a kernel runs."""
    pool = ThreadPoolExecutor(threads)
    waiting = deque(starts)
    running: dict[Future[Chunk], int] = {}
    cores = min(threads, available_threads())
    try:
        while waiting or running:
            _require_cpu_time(cores)
            while waiting and len(running) < 2 * threads:
                start = waiting.popleft()
                running[_submit(pool, plan, chunk_draws(plan, start))] = start
            for future in wait(running, timeout=_WAIT_SECONDS, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _submit(pool: ThreadPoolExecutor, plan: Plan, work: ChunkDraws) -> Future[Chunk]:
    try:
        return pool.submit(plan.compute, *work)
    except RuntimeError as error:
        raise OSError(f"{error}: this process may have no more (`ulimit -u` or `-v`). Use fewer threads") from None


def _require_cpu_time(cores: int) -> None:
    """At the limit the process is killed without a word, so stop just short of it."""
    allowed = cpu_seconds_allowed()
    if time.process_time() + _WAIT_SECONDS * cores + _EXIT_SECONDS > allowed:
        raise OSError(f"this process has used the {allowed:,.0f} seconds of processor time that `ulimit -t` allows")
