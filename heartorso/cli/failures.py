"""Every failure ends in one message and an exit status, never in a traceback."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from heartorso.errors import InputError, explain

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


@contextmanager
def exit_on_failure() -> Iterator[None]:
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get("HEARTORSO_DEBUG"):
            raise
        from heartorso.cli.terminal import complain

        complain("Error", explain(error))
        if isinstance(error, KeyboardInterrupt):
            raise typer.Exit(INTERRUPTED) from None
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else FAILED) from None
