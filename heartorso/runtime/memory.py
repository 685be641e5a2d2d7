"""The return of freed memory to the operating system."""

import ctypes
import sys


def release_freed_memory() -> None:
    """Give back what glibc's allocator keeps of freed arrays. Other allocators do so unasked."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
