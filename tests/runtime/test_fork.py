import os
import subprocess
import sys
import threading
import time
import warnings

import psutil
import pytest

from heartorso.runtime import fork, threads
from heartorso.runtime.fork import allowing_forks, forked

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks.")

KILLED = """
import time
from heartorso.runtime import fork
fork.thread_count, fork.LEAST_MEMORY_BYTES = lambda: 2, 0
with fork.allowing_forks(), fork.forked(lambda: time.sleep(100)) as value:
    print(flush=True)
    value()
"""

INTERRUPTED = """
import multiprocessing, os, signal, time
from heartorso.runtime import fork
fork.thread_count, fork.LEAST_MEMORY_BYTES = lambda: 2, 0
signal.signal(signal.SIGINT, signal.default_int_handler)
os.register_at_fork(after_in_parent=lambda: signal.raise_signal(signal.SIGINT))
try:
    with fork.allowing_forks(), fork.forked(lambda: time.sleep(100)):
        print("went on")
except KeyboardInterrupt:
    print("stopped, with the forks", multiprocessing.active_children())
"""


@pytest.fixture(autouse=True)
def _two_cores_and_room(monkeypatch):
    monkeypatch.setattr(fork, "thread_count", lambda: 2)
    monkeypatch.setattr(fork, "LEAST_MEMORY_BYTES", 0)


def test_a_job_runs_in_a_fork_only_where_that_is_allowed(monkeypatch):
    with forked(os.getpid) as value:
        assert value() == os.getpid()
    with allowing_forks():
        with forked(os.getpid) as value:
            assert value() != os.getpid()
        monkeypatch.setattr(fork, "thread_count", lambda: 1)
        with forked(os.getpid, otherwise=lambda: "here") as value:
            assert value() == "here"


def test_errors_and_warnings_reach_the_caller_once_and_the_fork_is_silent(capfd):
    def warns():
        print("drawing")
        warnings.warn("odd", stacklevel=1)
        return os.getpid()

    with allowing_forks():
        with forked(lambda: 1 / 0) as value, pytest.raises(ZeroDivisionError):
            value()
        with pytest.warns(match="odd") as warned, forked(warns) as value:
            assert value() == os.getpid()
    assert len(warned) == 1
    assert capfd.readouterr() == ("drawing\n", "")


def test_a_fork_that_dies_is_made_up_for():
    with allowing_forks(), forked(lambda: os._exit(1), otherwise=lambda: "here") as value:
        assert value() == "here"


def test_a_fork_inherits_no_lock_of_a_worker(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    lock, is_held = threading.Lock(), threading.Event()

    def hold():
        with lock:
            is_held.set()
            time.sleep(0.1)

    wait = threads.submit(hold)
    is_held.wait()
    with allowing_forks(), forked(lock.locked) as value:
        assert value() is False
    wait()
    assert threads.parallel_map([lambda: 1, lambda: 2]) == [1, 2]


def test_a_fork_ends_with_its_context():
    before = set(psutil.Process().children())
    with allowing_forks(), forked(lambda: time.sleep(100)):
        (child,) = set(psutil.Process().children()) - before
    assert not child.is_running()


def test_a_fork_ends_as_soon_as_its_job_has_however_large_the_value():
    before = set(psutil.Process().children())
    with allowing_forks(), forked(lambda: bytes(10**7), otherwise=bytes) as value:
        (child,) = set(psutil.Process().children()) - before
        os.waitid(os.P_PID, child.pid, os.WEXITED | os.WNOWAIT)
        assert len(value()) == 10**7


def test_a_fork_ends_when_its_parent_is_killed():
    with subprocess.Popen([sys.executable, "-c", KILLED], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        assert len(psutil.Process(parent.pid).children()) == 1
        parent.kill()
        # The pipe closes only when the fork, which holds it too, has ended.
        assert parent.communicate(timeout=60)[0] == b""


def test_ctrl_c_in_the_midst_of_forking_stops_the_run_and_its_fork():
    command = [sys.executable, "-c", INTERRUPTED]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    assert done.stdout == "stopped, with the forks []\n"
    assert "KeyboardInterrupt" not in done.stderr
