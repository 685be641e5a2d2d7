"""The decorator that compiles a function with numba, and caches its machine code on disk."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

from heartorso.runtime.jit.dependencies import function_digest
from heartorso.runtime.lock import file_lock

DEFAULTS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

PATIENCE_S = 30.0
"""A process waits this long for another to compile a function, and then compiles it too."""


class _CheckedCache(FunctionCache):
    """A cache that has a function compiled again if its stored code is stale or unreadable."""

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher.py_func)
        self._dispatcher, self._file_stamp = dispatcher, self._cache_file._source_stamp

    def in_turn(self, compile_or_load: Callable[[Any], Any], signature: Any) -> Any:
        """Compile or load code while other processes wait, so that they need only load it."""
        with global_compiler_lock, ExitStack() as lock:
            with suppress(OSError):  # A timeout is one, too.
                path = Path(f"{self._cache_file._index_path}.lock")
                lock.enter_context(file_lock(path, PATIENCE_S))
            return compile_or_load(signature)

    def index(self) -> dict[Any, str]:
        """Return the file of each signature whose stored code is up to date."""
        # numba watches only the function's own file, but compiles into it what others define.
        # The digest is taken this late because a function may use names that are defined below it.
        self._cache_file._source_stamp = self._file_stamp, function_digest(self._dispatcher)
        return self._cache_file._load_index()

    def load_overload(self, *signature: Any) -> Any:
        """Load the code for a signature, or return None if it is absent, stale or unreadable."""
        try:
            return super().load_overload(*signature) if self.index() else None
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *code: Any) -> None:
        """Store compiled code, and carry on if it cannot be written."""
        with suppress(Exception):  # The disk is full, or a damaged entry could not be removed.
            # numba lists a file before it writes it. If the process is stopped in between, no stale
            # code may be left under that name.
            if not self.index():
                folder, pattern = self.cache_path, self._cache_file._data_name_pattern
                for stale in Path(folder).glob(pattern.replace("{number:d}", "*")):
                    stale.unlink()
            super().save_overload(*code)


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make a decorator that compiles a function when it is first called, or loads it from disk.

    The options are those of `numba.njit`. By default the function releases the global interpreter
    lock, and divides by zero as NumPy does.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        if function.__closure__:
            # Each closure gets its own symbol and cache index, so none can stand for another.
            function.__qualname__ = f"{function.__name__}_{function_digest(function)[:32]}"
        dispatcher = numba.njit(**DEFAULTS | options)(function)
        with suppress(RuntimeError):  # No folder can be written, so every run compiles.
            dispatcher._cache = _CheckedCache(dispatcher)
            dispatcher.compile = partial(dispatcher._cache.in_turn, dispatcher.compile)
        return dispatcher

    return decorate


def is_yet_to_be_stored(function: Any) -> bool:
    """Tell whether the code of a `compiled` function can be kept on disk, and none is there."""
    with suppress(Exception):  # There is no cache, or its index is damaged.
        return not function._cache.index()
    return False
