"""The handling of failures: each ends in one message and an exit status, never in a traceback."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer

from heartorso.errors import ComputationError, InputError, explain

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


@contextmanager
def exit_on_failure(folder: Path | None = None) -> Iterator[None]:
    """Turn an exception into a message and an exit status.

    If `folder` is left with an unfinished run, the message says how to resume it. HEARTORSO_DEBUG
    lets the exception through.
    """
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get("HEARTORSO_DEBUG"):
            raise
        from heartorso.cli.terminal import print_error

        print_error(explain(error) + _resume_hint(error, folder))
        if isinstance(error, KeyboardInterrupt):
            raise typer.Exit(INTERRUPTED) from None
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else FAILED) from None


def _resume_hint(error: BaseException, folder: Path | None) -> str:
    # An import that was interrupted cannot be repeated, and no run had begun by then.
    folders = sys.modules.get("heartorso.results.contents")
    if not (folder and folders) or isinstance(error, InputError | ComputationError):
        return ""
    folder = folder.expanduser()
    return f" {folders.resume_hint(folder)}." if folders.is_unfinished(folder) else ""
