import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

JOB = """
import os, pathlib, time

def idle():
    print("noise", flush=True)
    (draft := pathlib.Path("draft")).write_text(str(os.getpid()))
    draft.rename("pid")
    time.sleep(100)
"""

PARENT = """
import job
from heartorso.runtime.companion import companion

with companion(job.idle):
    input()
"""


def soon(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def has_ended(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_companion_is_silent_and_ends_with_its_parent(is_killed, tmp_path):
    (tmp_path / "job.py").write_text(JOB)
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", PARENT], cwd=tmp_path, **pipes) as parent:
        assert soon((tmp_path / "pid").exists)
        pid = int((tmp_path / "pid").read_text())
        assert not has_ended(pid)
        if is_killed:
            parent.kill()
        assert parent.communicate(None if is_killed else b"\n") == (b"", b"")
    assert soon(lambda: has_ended(pid))
