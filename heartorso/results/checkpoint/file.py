"""The file checkpoint.npz, which holds the state of a run at one time.

It is an archive like a cache entry's, with the run's temporary files as further members. Its head
has the format's version, the time and the digests of the inputs.
"""

import errno
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from heartorso.errors import NO_ROOM, InputError
from heartorso.fem.mesh.simplices import Simplices
from heartorso.geometry import Grid, HeartMesh
from heartorso.numerics.schemes.deferred import LevelPoint
from heartorso.numerics.schemes.newton import Jacobian
from heartorso.results.contents import CHECKPOINT, DRAFT
from heartorso.runtime.cache.archive import read_head, read_value, write_archive
from heartorso.runtime.cache.serialise import Flattened
from heartorso.runtime.files import atomic_write
from heartorso.runtime.state import (
    CheckpointMismatchError,
    File,
    FileReference,
    SavedState,
    StackedArrays,
    Stateful,
    copy_content,
    get_state,
    set_state,
)
from heartorso.solver.adaptive.integrator import Adaptation

CHECKPOINT_VERSION = 2
"""The format's version. Raise it whenever what an object saves changes in form or meaning."""

TAGS: dict[str, type] = {
    "state": SavedState,
    "file": FileReference,
    "stack": StackedArrays,
    "grid": Grid,
    "mesh": HeartMesh,
    "simplices": Simplices,
    "adaptation": Adaptation,
    "jacobian": Jacobian,
    "level point": LevelPoint,
}
"""The records that a checkpoint may hold. Their tags stay when a class is moved or renamed."""


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """A checkpoint that has been read, and whose states wait to be restored."""

    path: Path
    time_ms: float
    inputs: dict[str, str]
    """A digest for each of the case's keys, and for what it names."""
    states: dict[str, SavedState]

    @classmethod
    def read(cls, folder: Path) -> "Checkpoint":
        """Read a folder's checkpoint. A newer one is refused, and an older one is a mismatch."""
        path, fault = folder / CHECKPOINT, "was damaged, or from an earlier heartorso"
        with _as_mismatch(fault), zipfile.ZipFile(path) as archive:
            head = read_head(archive)
            if head["format_version"] > CHECKPOINT_VERSION:
                raise InputError(
                    f"{path} was written by a newer heartorso. Upgrade to resume it, or delete "
                    "that file to start again from time 0."
                )
            if head["format_version"] < CHECKPOINT_VERSION or archive.testzip():
                raise zipfile.BadZipFile
            states = read_value(archive, TAGS)
            return cls(path, float(head["time_ms"]), dict(head["inputs"]), dict(states))

    def restore(self, name: str, stateful: Stateful) -> None:
        """Restore an object from the state of this name, and then free that state's memory."""
        with _as_mismatch("did not fit this run"), zipfile.ZipFile(self.path) as archive:
            set_state(stateful, self.states.pop(name), lambda k: archive.open(f"{k}.bin"))


def write_checkpoint(
    folder: Path, time_ms: float, inputs: Mapping[str, str], objects: dict[str, Stateful]
) -> None:
    """Save the states of some named objects, in place of the folder's last checkpoint."""
    files: list[File] = []
    state = Flattened(get_state(objects, files), TAGS)
    head: dict[str, Any] = {"format_version": CHECKPOINT_VERSION, "version": version("heartorso")}
    head |= {"time_ms": time_ms, "inputs": inputs}
    with atomic_write(folder / CHECKPOINT, DRAFT) as draft, zipfile.ZipFile(draft, "w") as archive:
        write_archive(archive, head, state)
        for number, file in enumerate(files):
            with archive.open(f"{number}.bin", "w", force_zip64=True) as member:
                copy_content(file, member)


@contextmanager
def _as_mismatch(fault: str) -> Iterator[None]:
    """Report any fault of the file as a mismatch, after which the run can start again.

    A lack of memory, disk space or permission is not the file's fault, and passes through.
    """
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (*NO_ROOM, errno.EACCES):
            raise
        raise CheckpointMismatchError(fault) from error
