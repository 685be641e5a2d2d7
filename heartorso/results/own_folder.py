"""The check of a folder that a command fills with files of its own, and not with a result."""

from collections.abc import Sequence
from pathlib import Path

from heartorso.errors import InputError
from heartorso.results.folder import result_files, was_interrupted


def check_own_folder(folder: Path, names: Sequence[str], noun: str, overwrite: bool) -> None:
    """Refuse a folder in which any file would be lost, but for an output that is to be replaced.

    The last of the `names` marks the output as complete. `noun` names it, and takes "an".
    """
    present = result_files(folder, names)
    if names[-1] in present and not overwrite:
        raise InputError(
            f"{folder} already holds an {noun}. Choose another folder, or replace it with "
            "--overwrite (in Python, overwrite=True)."
        )
    if not was_interrupted(folder, names) and present and names[-1] not in present:
        raise InputError(
            f"{folder} holds no {noun}, and its {present[0]} would be lost. Choose another folder."
        )
