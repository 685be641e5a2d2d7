"""The commands: parse, call, print."""

from heartorso.cli.commands import main

__all__ = ["main"]
