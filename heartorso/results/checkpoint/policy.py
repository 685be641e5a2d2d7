"""When checkpoints are written: at intervals, at a run's end, and on a signal to stop."""

import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import Any

from heartorso.results.checkpoint.file import Checkpoint, write_checkpoint
from heartorso.results.contents import resume_hint
from heartorso.runtime.context import Progress
from heartorso.runtime.environment import checkpoint_every_s
from heartorso.runtime.state import Checkpointer, Stateful

MIN_INTERVAL_PER_WRITE = 40
"""Checkpoints are at least this many times as far apart as the last one took to write."""

LAST_INTERVAL_FRACTION = 0.5
"""After the last step this fraction of the interval suffices: the result has yet to be written."""

STOP_SIGNALS = signal.SIGINT, signal.SIGTERM


class FolderCheckpointer(Checkpointer):
    """A checkpointer that saves to a run's folder, and restores from `resumed_from` if given."""

    folder: Path

    def __init__(
        self,
        folder: Path,
        inputs: Mapping[str, str],
        progress: Progress,
        waiting: Checkpoint | None = None,
    ) -> None:
        self.folder, self.inputs, self.progress, self.waiting = folder, inputs, progress, waiting
        self.min_interval_s = self.interval_s = checkpoint_every_s()
        self.parts: dict[str, Stateful] = {}
        self.saved_at, self.zero_ms, self.has_failed = monotonic(), 0.0, False
        self.pending_signal: int | None = None

    def attach(self, name: str, stateful: Stateful) -> None:
        """Restore an object if the checkpoint has a state of this name, and save it from now on."""
        if self.waiting and name in self.waiting.states:
            self.waiting.restore(name, stateful)
        if not self.parts:
            # No checkpoint holds the stages before this one, so their time does not count.
            self.saved_at = monotonic()
        self.parts[name] = stateful

    def detach(self, name: str) -> None:
        """Stop saving an object that has done its work."""
        del self.parts[name]

    def maybe_save(self, time_ms: float, last: bool = False) -> None:
        """Write a checkpoint if the interval has passed, or if a signal to stop is pending."""
        interval_s = self.interval_s * (LAST_INTERVAL_FRACTION if last else 1)
        if self.pending_signal or monotonic() - self.saved_at >= interval_s:
            self.save(time_ms - self.zero_ms)
            self._raise_pending()

    def save(self, time_ms: float) -> None:
        """Write a checkpoint now. If that fails the run goes on, since space may yet be freed."""
        began = monotonic()
        try:
            write_checkpoint(self.folder, round(time_ms, 9), self.inputs, self.parts)
        except OSError as error:
            if not self.has_failed:
                self.progress(f"Could not write a checkpoint ({error.strerror}), and went on", 1)
            self.has_failed = True
        self.saved_at = monotonic()
        self.interval_s = max(self.min_interval_s, MIN_INTERVAL_PER_WRITE * (self.saved_at - began))

    @contextmanager
    def ending_at_zero(self, duration_ms: float) -> Iterator[None]:
        """Count the times of checkpoints from this long before time zero."""
        self.zero_ms = duration_ms
        yield
        self.zero_ms = 0.0

    @contextmanager
    def stepping(self) -> Iterator[None]:
        """Defer Ctrl-C or a scheduler's SIGTERM to the step's end. A second one acts at once."""
        is_main = threading.current_thread() is threading.main_thread()
        handlers = {number: signal.getsignal(number) for number in STOP_SIGNALS if is_main}
        self.handlers = {k: h for k, h in handlers.items() if h not in (None, signal.SIG_IGN)}
        for number in self.handlers:
            signal.signal(number, self._defer)
        try:
            yield
        finally:
            self._restore_handlers()
        self._raise_pending()

    def _defer(self, number: int, _: Any) -> None:
        self.pending_signal = number
        self._restore_handlers()

    def _restore_handlers(self) -> None:
        for number, handler in self.handlers.items():
            signal.signal(number, handler)

    def _raise_pending(self) -> None:
        """Raise the deferred signal again, if there is one, for its original handler."""
        if number := self.pending_signal:
            self.pending_signal = None
            if number == signal.SIGTERM:  # It ends the process, so nobody else can say this.
                self.progress(f"Told to stop. {resume_hint(self.folder)}", 1)
            signal.raise_signal(number)
