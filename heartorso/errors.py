"""The two ways in which a run fails. Each message names the cause and the cure."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file or setting cannot be used. The commands exit with status 2."""


class ComputationError(RuntimeError):
    """The input was accepted but the computation failed. The commands exit with status 1."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The sentence that follows "unknown name": the nearest known one, or else all of them."""
    names = list(known)
    folded = {name.lower(): name for name in reversed(names)}
    if nearest := get_close_matches(word.lower(), folded, n=1):
        return f"Did you mean {folded[nearest[0]]}?"
    return f"Choose from {', '.join(names)}." if names else "There are none."
