"""Computing chunks of draws on threads, or on a Dask cluster. Either way only a few tasks are in flight at once."""

import os
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import ExitStack
from threading import Lock
from typing import Any

import cloudpickle

from microsim.arrays import Array
from microsim.errors import InputError
from microsim.results.chunks import Chunk
from microsim.studies.plan import Plan

CONNECTION_SECONDS = 10
MOST_CHUNKS = 256
SECONDS_PER_CORE = 0.2
"""A task should last this long for each core of the cluster, so that handing tasks out is a small part of the time."""

Finished = Iterator[tuple[int, Chunk]]
Work = tuple[Array, dict[str, Array]]


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _work(plan: Plan, start: int) -> Work:
    draws = plan.draws(start)
    return draws, plan.sample.columns(draws)


def on_threads(plan: Plan, starts: Sequence[int], threads: int) -> Finished:
    """Even one thread is not the caller's, which must stay free to hear Ctrl-C while a kernel runs."""
    pool, waiting = ThreadPoolExecutor(threads), deque(starts)
    running: dict[Any, int] = {}
    try:
        while waiting or running:
            while waiting and len(running) < 2 * threads:
                start = waiting.popleft()
                running[pool.submit(plan.compute, *_work(plan, start))] = start
            for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def on_cluster(plan: Plan, starts: Sequence[int], scheduler: Any) -> Finished:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a cluster needs Dask. Install tb-microsim with its "cluster" extra') from None
    with ExitStack() as stack:
        client = scheduler
        if isinstance(scheduler, str):
            try:
                client = stack.enter_context(Client(scheduler, timeout=CONNECTION_SECONDS, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
        if not client.nthreads():
            plan.inputs.notes.append("The cluster had no workers at first, so the run waited for one.")
        yield from _in_tasks(plan, deque(starts), client)


def _in_tasks(plan: Plan, waiting: deque[int], client: Any) -> Finished:
    """The study travels once, as a task that the scheduler can repeat if the workers that hold it die.

    Dask's own `wait` needs a default client, and making ours the default would change the user's other work.
    """
    shipped = client.submit(_Shipped, cloudpickle.dumps((plan.study, plan.inputs, plan.setup.population)))
    running: dict[Any, list[int]] = {}
    chunk_seconds, total = float("inf"), len(waiting)
    while waiting or running:
        cores = max(1, sum(client.nthreads().values()))
        while waiting and len(running) < 2 * cores:
            size = min(SECONDS_PER_CORE * cores / chunk_seconds, total / (4 * cores), len(waiting), MOST_CHUNKS)
            starts = [waiting.popleft() for _ in range(max(1, int(size)))]
            running[client.submit(_Shipped.compute, shipped, [_work(plan, at) for at in starts], pure=False)] = starts
        deadline = time.monotonic() + 2  # so that workers who join are noticed
        while not (done := [future for future in running if future.done()]) and time.monotonic() < deadline:
            time.sleep(0.01)
        for future in done:
            chunks, chunk_seconds = future.result()
            yield from zip(running.pop(future), chunks)


class _Shipped:
    """A study on a worker, which traces it when it is first needed."""

    def __init__(self, content: bytes) -> None:
        self.content, self.lock = content, Lock()
        self.plan: Plan | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Shipped, (self.content,)

    def compute(self, work: Sequence[Work]) -> tuple[list[Chunk], float]:
        """The chunks, and the seconds that each took."""
        with self.lock:
            self.plan = self.plan or Plan(*cloudpickle.loads(self.content))
        started = time.perf_counter()
        chunks = [self.plan.compute(*each) for each in work]
        return chunks, (time.perf_counter() - started) / len(work)
