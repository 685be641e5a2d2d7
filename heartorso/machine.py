"""What this computer offers: threads, memory and a folder for downloads."""

import os
from pathlib import Path

import psutil

from heartorso.errors import InputError

CONTAINER_MEMORY_LIMIT = Path("/sys/fs/cgroup/memory.max")


def thread_count() -> int:
    """The cores that this process may use, capped by HEARTORSO_THREADS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cap = os.environ.get("HEARTORSO_THREADS", "").strip()
    if not cap:
        return cores or 1
    if not cap.isdecimal() or int(cap) < 1:
        raise InputError(f"HEARTORSO_THREADS is {cap!r}. Set it to a whole number from 1 up.")
    return min(int(cap), cores or 1)


def memory_bytes() -> int:
    """The memory that a run can count on."""
    free = int(psutil.virtual_memory().available)
    try:
        return min(free, int(CONTAINER_MEMORY_LIMIT.read_text()))
    except (OSError, ValueError):
        return free


def cache_folder() -> Path:
    """Where downloads are kept: HEARTORSO_CACHE, or else the user's cache folder."""
    if named := os.environ.get("HEARTORSO_CACHE"):
        return Path(named).expanduser()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "heartorso"
