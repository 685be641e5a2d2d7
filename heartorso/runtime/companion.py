"""A second process for work that a run could do without, and that would hold up its threads."""

import gc
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module

START = """
import sys
module, name, *sys.path[:] = sys.argv[1:]
from heartorso.runtime.companion import serve
serve(module, name)
"""


@contextmanager
def companion(job: Callable[[], object]) -> Iterator[None]:
    """Run a module's function in another process, for no longer than this context lasts.

    The process has one thread and no terminal, and nobody hears of its failure. It also ends if
    this one is killed.
    """
    try:
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", START, job.__module__, job.__name__, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"HEARTORSO_THREADS": "1", "HEARTORSO_CACHE_GB": "0"},
        )
    except OSError:
        process = None
    try:
        yield
    finally:
        if process:
            process.kill()
            process.communicate()


def serve(module: str, name: str) -> None:
    """Run the job of a `companion`, unless the pipe from its parent closes first."""

    def follow_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(0)

    # The process is short-lived, and the search for cycles would slow the compiler.
    gc.disable()
    # Windows loads no library while a thread waits for its standard input.
    job = getattr(import_module(module), name)
    threading.Thread(target=follow_parent, daemon=True).start()
    job()
