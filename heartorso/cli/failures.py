"""Every failure ends in one message and an exit status, never in a traceback."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from heartorso.errors import ComputationError, InputError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


@contextmanager
def exit_on_failure() -> Iterator[None]:
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get("HEARTORSO_DEBUG"):
            raise
        from heartorso.cli.terminal import complain

        status, message = _verdict(error)
        complain("Error", message)
        raise typer.Exit(status) from None


def _verdict(error: BaseException) -> tuple[int, str]:
    match error:
        case InputError():
            return BAD_INPUT, str(error)
        case ComputationError():
            return FAILED, str(error)
        case KeyboardInterrupt():
            return INTERRUPTED, "interrupted before the result was complete."
        case MemoryError():
            return FAILED, "out of memory. Close other programs, or raise mesh.spacing_mm."
        case OSError(errno=errno.ENOSPC | errno.EDQUOT | errno.EFBIG):
            return FAILED, (
                "the disk is full. Free some space for the result folder and for temporary files."
            )
        case OSError(strerror=str(reason), filename=str(name)):
            return FAILED, f"{name}: {reason}."
    return FAILED, (
        f"a fault in heartorso ({type(error).__name__}: {error}). "
        "Run it again with HEARTORSO_DEBUG=1 for the details to report."
    )
