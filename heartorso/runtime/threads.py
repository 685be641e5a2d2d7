"""A thread pool for jobs that spend their time in compiled code, without the interpreter's lock.

A process has one pool, so nested jobs stay within HEARTORSO_THREADS. No thread spins. The caller
itself runs any job that no worker has started, so it never waits for a worker that has no core.
"""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from heartorso.runtime.environment import thread_count

MAX_THREADS = 4
"""The default limit of `parallel_map`. It is low because a job may hold a whole image."""

_ahead: set[Future[None]] = set()
"""The jobs of `meanwhile`, each of which may occupy a worker for seconds."""


def parallel_map(jobs: Sequence[Callable[[], Any]], max_threads: int = MAX_THREADS) -> list[Any]:
    """Run the jobs in parallel, and return their results in order.

    The first job always runs on the calling thread, so it is the only one that may draw figures.
    """
    workers = min(thread_count(), max_threads, len(jobs)) - 1
    if workers < 1:
        return [job() for job in jobs]
    pending, results = deque(enumerate(jobs[1:], 1)), {}

    def drain() -> None:
        try:
            while job := _next(pending):
                results[job[0]] = job[1]()
        finally:
            pending.clear()

    futures = [_executor().submit(drain) for _ in range(workers)]
    try:
        results[0] = jobs[0]()
        drain()
    finally:
        pending.clear()
        started = [future for future in futures if not future.cancel()]
        wait(started)
    for future in started:
        future.result()
    # A cancelled future stays in the pool's queue for a while, and must not keep results alive.
    return [results.pop(number) for number in range(len(jobs))]


def submit(job: Callable[[], None]) -> Callable[[], None]:
    """Start a job on a worker, or run it now if there is none to spare.

    Call the returned function, once, to wait for the job. It runs the job if no worker has started.
    """
    if not _has_spare_worker():
        job()
        return lambda: None
    future = _executor().submit(job)
    return lambda: job() if future.cancel() else future.result()


@contextmanager
def meanwhile(jobs: Sequence[Callable[[], object]]) -> Iterator[None]:
    """Let a spare worker fill some caches, one job after another, while this context lasts.

    No result may depend on whether they run, so their errors are left for the caller to meet again.
    The context ends when the job in hand has.
    """
    pending = deque(jobs)

    def drain() -> None:
        while job := _next(pending):
            with suppress(Exception):
                job()

    if not (jobs and _has_spare_worker()):
        yield
        return
    _ahead.add(future := _executor().submit(drain))
    future.add_done_callback(_ahead.discard)
    try:
        yield
    finally:
        pending.clear()
        if not future.cancel():
            future.result()


def end_workers() -> None:
    """Wait for all submitted jobs, and end the pool's threads. Later jobs get new ones."""
    _executor().shutdown()
    _pool.cache_clear()


def _has_spare_worker() -> bool:
    return thread_count() - 1 > len(_ahead)


def _next(pending: deque[Any]) -> Any:
    with suppress(IndexError):
        return pending.popleft()


def _executor() -> ThreadPoolExecutor:
    return _pool(max(thread_count() - 1, 1), os.getpid())


@cache
def _pool(workers: int, process: int) -> ThreadPoolExecutor:
    """Return the pool of one process. A forked process has none of its parent's threads."""
    return ThreadPoolExecutor(workers, "heartorso")
