"""The limits that the computer and the environment variables set: threads, memory and disk."""

import math
import os
from functools import cache
from pathlib import Path

import proclimits
import psutil

from heartorso.errors import InputError

DEFAULT_CACHE_GB = 10

DEFAULT_CHECKPOINT_S = 30


def core_count() -> int:
    """Return the number of cores that this process may use, by its affinity and its CPU quota."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(allowed or 1, _cpu_quota()))


def thread_count() -> int:
    """Return the number of cores that this process may use, capped by HEARTORSO_THREADS."""
    cap = os.environ.get("HEARTORSO_THREADS", "").strip()
    if not cap:
        return core_count()
    if not cap.isdecimal() or int(cap) < 1:
        raise InputError(f"HEARTORSO_THREADS is {cap!r}. Set it to a whole number from 1 up.")
    return min(int(cap), core_count())


@cache
def _cpu_quota() -> float:
    """Return the cores' worth of time that a container or a batch job grants this process."""
    return proclimits.get_cpu_limit() or math.inf


def memory_bytes() -> int:
    """Return the memory that is free, within the limits of any container, batch job or ulimit."""
    process = psutil.Process()
    used, room = process.memory_info(), [psutil.virtual_memory().available]
    if budget := proclimits.get_memory_budget():
        # The group's own usage counts recently read files, which the system would give up.
        room.append(budget.limit - used.rss)
    if psutil.LINUX:
        for kind, taken in (psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                room.append(limit - taken)
    return max(min(room), 1)


def cache_folder() -> Path:
    """Return the folder for downloads and cached stages, which HEARTORSO_CACHE may name."""
    if named := os.environ.get("HEARTORSO_CACHE"):
        return Path(named).expanduser()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "heartorso"


def cache_bytes() -> float:
    """Return the size limit of the disk cache, from HEARTORSO_CACHE_GB. Zero switches it off."""
    expected = "a number of gigabytes, or to 0 to switch the cache off"
    return _non_negative("HEARTORSO_CACHE_GB", DEFAULT_CACHE_GB, expected) * 1e9


def checkpoint_every_s() -> float:
    """Return the wall-clock time between checkpoints, from HEARTORSO_CHECKPOINT_S."""
    return _non_negative("HEARTORSO_CHECKPOINT_S", DEFAULT_CHECKPOINT_S, "a number of seconds")


def error_bars_by_default() -> bool:
    """Tell whether runs get error bars unless their case says otherwise: HEARTORSO_ERROR_BARS."""
    return _non_negative("HEARTORSO_ERROR_BARS", 1, "0 or 1") > 0


def _non_negative(variable: str, default: float, expected: str) -> float:
    given = os.environ.get(variable, "").strip()
    try:
        amount = float(given or default)
    except ValueError:
        amount = math.nan
    if not amount >= 0:
        raise InputError(f"{variable} is {given!r}. Set it to {expected}.")
    return amount
