"""How functions are compiled: without Python's lock, and once for all runs."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache


class _Forgiving(FunctionCache):
    """Kept code that is damaged, or names a module of an older version, is compiled again."""

    def load_overload(self, *signature: Any) -> Any:
        try:
            return super().load_overload(*signature)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *code: Any) -> None:
        with suppress(Exception):  # The disk is full, or what is there could not be removed.
            super().save_overload(*code)


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        dispatcher = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(function)
        with suppress(RuntimeError):  # No folder can be written, so every run compiles.
            dispatcher._cache = _Forgiving(function)
        return dispatcher

    return decorate
