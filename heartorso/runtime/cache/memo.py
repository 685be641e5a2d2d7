"""Memoisation of stages: each comes from memory, or else from disk, or else is computed.

Memos form a tree that follows the dependencies. The memo of an anatomy holds the stages that follow
from it, and has a child for each set of matrices, which holds the lead fields and so on. A `Model`
owns one such tree. Runs without a model share their thread's tree while the disk cache is on.

What a memo returns is shared between runs. Nothing may write into it, and users get only copies.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar
from weakref import WeakSet, WeakValueDictionary

from heartorso.runtime.cache.keys import Key, code_digest, code_is_unchanged, digest, key_of
from heartorso.runtime.cache.serialise import Flattened
from heartorso.runtime.cache.store import DiskStore
from heartorso.runtime.context import Progress, silent
from heartorso.runtime.environment import cache_bytes, cache_folder
from heartorso.runtime.threads import submit

Value = TypeVar("Value")

ROOT = Key("")
"""The key of a memo at the top of a tree."""

OLDER_BYTES = (2**28, *[2**24] * 4)
"""A stage's last value stays in memory, and so do those before it if they are this small."""

_bookkeeping = threading.RLock()
"""Held while the entries of any memo are listed or changed."""


@dataclass(eq=False)
class MemoEntry:
    """One value of a stage."""

    stage: str
    key: Key
    value: Any

    @property
    def nbytes(self) -> int:
        """The memory that the value's arrays take, with all that a child memo holds."""
        if isinstance(self.value, Memo):
            return sum(entry.nbytes for entry in self.value.entries)
        return Flattened(self.value).nbytes


class Memo:
    """The stages that follow from one thing, which `key` identifies.

    A memo without a key belongs to something temporary, and keeps its stages only in memory.
    """

    def __init__(self, key: Key | None = None) -> None:
        self.key = key or Key("", (object(),))
        self.entries: WeakSet[MemoEntry] = WeakSet()
        """Every entry that is either recent or held by a model."""
        self.recent: dict[str, list[MemoEntry]] = {}
        """The entries that the memo itself keeps alive, with each stage's last one at the end."""
        self._turns: WeakValueDictionary[str, threading.RLock] = WeakValueDictionary()

    def cached(
        self,
        stage: str,
        inputs: Any,
        compute: Callable[[], Value],
        progress: Progress | None = None,
        on_disk: bool = True,
        still_valid: Callable[[], bool] = lambda: True,
    ) -> Value:
        """Return what `compute` gives, which may depend only on `inputs` and on this memo's key.

        Args:
            stage: The name of the stage.
            inputs: The settings and arrays that the stage reads.
            compute: Computes the stage.
            progress: If given, users hear of the stage's reuse, here and in the run's summary.
            on_disk: False for a stage that is quicker to compute than to read.
            still_valid: Asked after `compute`. If an input file has changed, nothing is kept.
        """
        key, computed = key_of((self.key, stage, inputs)), []

        def attempt() -> tuple[Value] | None:
            computed.append(compute())
            return (computed[0],) if still_valid() else None

        disk = _disk() if on_disk and not key.opaque else None
        with self._turn(key):
            if (entry := self._take(stage, key)) is None:
                text = f"Waiting for another run to find the {stage}"
                waiting, name = partial(progress or silent, text, 0), partial(_name, stage, key)
                found = _through_disk(disk, name(), attempt, waiting) if disk else attempt()
                entry = MemoEntry(stage, key, found[0]) if found else None
            if entry:
                self._keep(entry)
        if disk:
            disk.mark_used(_name(stage, key))
        if progress:
            for reused in _thread.reuse_logs:
                reused[stage] = reused.get(stage, True) and not computed
            if not computed:
                progress(f"Reusing the {stage}", 1)
        if entry is None:
            return computed[0]
        for held in _thread.holders:
            held.append(entry)
        return entry.value

    def child(self, name: str, inputs: Any = ()) -> Memo:
        """Return the memo for whatever follows from this one's key and some more inputs."""
        key = key_of((self.key, name, inputs))
        return self.cached(name, key, partial(Memo, key), on_disk=False)

    def forget(self, stage: str) -> None:
        """Let go of a stage's values, even those that a model holds, to be computed again."""
        with _bookkeeping:
            self.recent.pop(stage, None)
            for entry in [entry for entry in self.entries if entry.stage == stage]:
                self.entries.discard(entry)
                entry.value = None

    def __getstate__(self) -> tuple[Key, list[MemoEntry]]:
        """Pickle all but the opaque values, such as factorisations, which are computed again."""
        return self.key, [
            entry
            for entry in self.entries
            if isinstance(entry.value, Memo) or not Flattened(entry.value).opaque
        ]

    def __setstate__(self, state: tuple[Key, list[MemoEntry]]) -> None:
        Memo.__init__(self, state[0])
        for entry in state[1]:
            self._keep(entry)

    def _turn(self, key: Key) -> threading.RLock:
        """Return the lock that keeps two threads from computing one value."""
        with _bookkeeping:
            return self._turns.setdefault(key.digest, threading.RLock())

    def _keep(self, entry: MemoEntry) -> None:
        with _bookkeeping:
            self.entries.add(entry)
            self.recent.setdefault(entry.stage, []).append(entry)

    def _take(self, stage: str, key: Key) -> MemoEntry | None:
        """Find the entry of a key, and let go of the stage's older ones before more is computed."""
        with _bookkeeping:
            found = next((entry for entry in self.entries if entry.key == key), None)
            others = [entry for entry in self.recent.get(stage, []) if entry is not found]
            limits = zip(others[::-1], OLDER_BYTES, strict=False)
            self.recent[stage] = [entry for entry, limit in limits if entry.nbytes <= limit][::-1]
        return found


class _ThreadState(threading.local):
    """Each thread has its own memo, since solvers keep their work space beside their matrices."""

    def __init__(self) -> None:
        self.disk: DiskStore | None = None
        self.memo = Memo(ROOT)
        self.reuse_logs: list[dict[str, bool]] = []
        self.holders: list[list[MemoEntry]] = []
        self.writers: list[Callable[[], None]] = []
        """Calling one of these waits until its file is complete."""


_thread = _ThreadState()


def thread_memo() -> Memo | None:
    """Return the memo that this thread's runs share, or None if the cache is switched off."""
    if (disk := _disk()) != _thread.disk:
        forget()
    _thread.disk = disk
    return _thread.memo if disk else None


def forget() -> None:
    """Free the memory that this thread's memo takes."""
    _thread.memo = Memo(ROOT)


@contextmanager
def logging_reuse() -> Iterator[dict[str, bool]]:
    """Log for each stage that users hear of whether it was reused.

    Within this context, entries are written to disk beside the work. All are complete when the
    outermost one ends.
    """
    _thread.reuse_logs.append({})
    try:
        yield _thread.reuse_logs[-1]
    finally:
        _thread.reuse_logs.pop()
        while _thread.writers and not _thread.reuse_logs:
            _thread.writers.pop()()


@contextmanager
def holding() -> Iterator[list[MemoEntry]]:
    """List the entries that are used in this context. They stay available while the list lives."""
    _thread.holders.append([])
    try:
        yield _thread.holders[-1]
    finally:
        _thread.holders.pop()


def _disk() -> DiskStore | None:
    with suppress(RuntimeError, OSError):  # The user has no home, or the code cannot be read.
        if (max_bytes := cache_bytes()) and code_digest():
            return DiskStore(cache_folder() / "stages", max_bytes)
    return None


def _name(stage: str, key: Key) -> str:
    return f"{stage.replace(' ', '-')}-{digest((code_digest() + key.digest).encode())[:40]}"


def _through_disk(
    disk: DiskStore,
    name: str,
    attempt: Callable[[], tuple[Value] | None],
    waiting: Callable[[], None],
) -> tuple[Value] | None:
    """Load an entry, or compute and store it while other processes that need it wait."""
    if not code_is_unchanged():
        return attempt()
    if found := disk.load(name):
        return found
    with ExitStack() as lock:
        lock.enter_context(disk.lock(name, waiting))
        if found := disk.load(name):
            return found
        if (
            (found := attempt())
            and not (flat := Flattened(found[0])).opaque
            and code_is_unchanged()
        ):
            lock.callback(disk.store, name, flat)
            if _thread.reuse_logs:
                _thread.writers.append(submit(lock.pop_all().close))
    return found
