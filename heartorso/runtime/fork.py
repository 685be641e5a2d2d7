"""A forked copy of the process, for a job whose Python code would hold up the run's threads.

A fork shares the run's arrays without copying them. It is safe only where we know what every other
thread is doing. So the command line allows it, on Linux, and a user's own program never forks.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from contextvars import ContextVar
from tempfile import TemporaryFile
from typing import IO, TypeVar

from heartorso.runtime.environment import memory_bytes, thread_count
from heartorso.runtime.threads import end_workers

Value = TypeVar("Value")

LEAST_MEMORY_BYTES = 2e9
"""With less than this free, a run cannot spare the pages that a fork comes to hold of its own."""

_is_allowed = ContextVar("is_allowed", default=False)


@contextmanager
def allowing_forks() -> Iterator[None]:
    """Let this thread fork. No other thread outside the pool may be running the package's code."""
    token = _is_allowed.set(sys.platform == "linux")
    try:
        yield
    finally:
        _is_allowed.reset(token)


@contextmanager
def forked(
    job: Callable[[], Value], otherwise: Callable[[], Value] | None = None
) -> Iterator[Callable[[], Value]]:
    """Start a job in a fork, and yield the function that waits for its value. Call that once.

    The value is pickled, and nothing else comes of the job. If there is no fork, or if the job
    fails or warns there, that function runs `otherwise`, which by default is the job. The fork
    ends with this context, or when this process is killed.
    """
    with ExitStack() as undo:
        wait = None
        if _is_allowed.get() and thread_count() > 1 and memory_bytes() > LEAST_MEMORY_BYTES:
            with suppress(OSError):
                # A pipe would keep the fork, and all its memory, until the value was asked for.
                answer = undo.enter_context(TemporaryFile())
                wait = _start(job, answer, undo)

        def value() -> Value:
            if wait and wait():
                answer.seek(0)
                return pickle.load(answer)
            return (otherwise or job)()

        yield value


def _start(job: Callable[[], object], answer: IO[bytes], undo: ExitStack) -> Callable[[], bool]:
    """Fork, and return the function that waits and tells whether the answer was written."""
    # A lock that a worker held at this moment would stay locked in the fork for ever.
    end_workers()
    process = multiprocessing.get_context("fork").Process(target=_serve, args=(job, answer))
    # Python 3.12 warns of any other thread, even the one that draws the progress bars.
    quiet = warnings.catch_warnings(action="ignore", category=DeprecationWarning)
    with _deferring_ctrl_c(), quiet:
        process.start()
        undo.callback(process.join)
        undo.callback(process.kill)

    def wait() -> bool:
        process.join()
        return process.exitcode == 0

    return wait


@contextmanager
def _deferring_ctrl_c() -> Iterator[None]:
    """Act on Ctrl-C only at the end of this context. A fork that starts in it never does.

    Libraries hold their locks across a fork. Python would swallow an interrupt in the hooks that
    release them, so the run would go on until another thread waited for such a lock.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed:
            signal.raise_signal(signal.SIGINT)


def _serve(job: Callable[[], object], answer: IO[bytes]) -> None:
    """Run the job silently on one thread, and leave without any of the parent's tidying up."""
    try:
        threading.Thread(target=_follow_parent, daemon=True).start()
        os.environ["HEARTORSO_THREADS"] = "1"
        with redirect_stdout(None), redirect_stderr(None):
            with warnings.catch_warnings(record=True) as warned:
                value = job()
            if not warned:
                pickle.dump(value, answer)
                answer.flush()
                os._exit(0)
    finally:
        os._exit(1)


def _follow_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
