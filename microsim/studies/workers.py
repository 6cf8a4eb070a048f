"""Computing chunks of draws on threads, or on a Dask cluster. Either way only a few are in flight at once."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import ExitStack
from itertools import islice
from threading import Lock
from typing import Any

import cloudpickle

from microsim.arrays import Array
from microsim.errors import InputError
from microsim.results.chunks import Chunk
from microsim.studies.plan import Plan

CONNECTION_SECONDS = 10
Finished = Iterator[tuple[int, Chunk]]


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_threads(plan: Plan, starts: Iterable[int], threads: int) -> Finished:
    """Even one thread is not the caller's, which must stay free to hear Ctrl-C while a kernel runs."""
    pool = ThreadPoolExecutor(threads)
    try:
        yield from _in_turn(
            plan,
            starts,
            lambda *task: pool.submit(plan.compute, *task),
            lambda futures: wait(futures, timeout=0.5, return_when=FIRST_COMPLETED).done,
            lambda: 2 * threads,
        )
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def on_cluster(plan: Plan, starts: Iterable[int], scheduler: Any) -> Finished:
    """The study travels once, as a task that the scheduler can repeat if the workers that hold it die."""
    try:
        import distributed
    except ImportError:
        raise InputError('a cluster needs Dask. Install tb-microsim with its "cluster" extra') from None
    with ExitStack() as stack:
        client = scheduler
        if isinstance(scheduler, str):
            try:
                client = stack.enter_context(
                    distributed.Client(scheduler, timeout=CONNECTION_SECONDS, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
        if not client.nthreads():
            plan.inputs.notes.append("The cluster had no workers at first, so the run waited for one.")
        shipped = client.submit(_Shipped, cloudpickle.dumps((plan.study, plan.inputs, plan.setup.population)))
        yield from _in_turn(
            plan,
            starts,
            lambda *task: client.submit(_Shipped.compute, shipped, *task, pure=False),
            _first_done,
            lambda: 4 * max(1, sum(client.nthreads().values())),
        )


def _first_done(futures: Iterable[Any]) -> list[Any]:
    """Dask's own `wait` needs a default client, and making ours the default would change the user's other work."""
    while not (done := [future for future in futures if future.done()]):
        time.sleep(0.005)
    return done


def _in_turn(
    plan: Plan,
    starts: Iterable[int],
    submit: Callable[..., Any],
    finished: Callable[[Any], Any],
    room: Callable[[], int],
) -> Finished:
    waiting = iter(starts)
    running: dict[Any, int] = {}
    while True:
        for start in islice(waiting, max(0, room() - len(running))):
            draws = plan.draws(start)
            running[submit(draws, plan.sample.columns(draws))] = start
        if not running:
            return
        for future in finished(running):
            yield running.pop(future), future.result()


class _Shipped:
    """A study on a worker, which traces it when it is first needed."""

    def __init__(self, content: bytes) -> None:
        self.content, self.lock = content, Lock()
        self.plan: Plan | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Shipped, (self.content,)

    def compute(self, draws: Array, columns: dict[str, Array]) -> Chunk:
        with self.lock:
            self.plan = self.plan or Plan(*cloudpickle.loads(self.content))
        return self.plan.compute(draws, columns)
