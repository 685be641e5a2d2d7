"""Digests of what a stage depends on: values, files, and the code that does the work."""

import hashlib
import json
import os
import platform
import time
from collections.abc import Iterable
from functools import cache, lru_cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from heartorso.runtime.cache.serialise import Flattened, in_memory_order, memory_order
from heartorso.runtime.jit.host import cpu_name

LIBRARIES = (
    *("numpy", "scipy", "numba", "llvmlite", "pyamg", "scikit-fem", "scikit-image", "mmgpy"),
    *("simpleitk", "pydicom", "nibabel", "pillow"),
)

SETTLED_S = 3.0
"""Some file systems keep times only to two seconds, so a younger file is read every time."""

PACKAGE = Path(__file__).parents[2]


class Key(NamedTuple):
    """What identifies the inputs of a stage."""

    digest: str
    """The digest of their serialisable content."""
    opaque: tuple[Any, ...] = ()
    """The objects whose content cannot be told. A key that has any is valid only in memory."""


def digest(content: bytes | memoryview) -> str:
    """Return the SHA-256 digest of some bytes, in hexadecimal."""
    return hashlib.sha256(content).hexdigest()


def key_of(value: Any) -> Key:
    """Make the key of any value. Arrays count by their type, shape, layout and bytes."""
    flat = Flattened(value)
    arrays = [
        [a.dtype.str, a.shape, memory_order(a), digest(in_memory_order(a).ravel().view("B").data)]
        for a in flat.arrays
    ]
    return Key(digest(json.dumps([flat.tree, arrays]).encode()), tuple(flat.opaque))


def content_key(value: Any) -> str | None:
    """Return the digest of a value's content, or None if part of it is opaque."""
    key = key_of(value)
    return None if key.opaque else key.digest


def file_digest(path: Path) -> str:
    """Return the digest of a file. A process reads it again only if it has changed since."""
    # Opening it makes a network file system ask its server for the times.
    with path.open("rb", buffering=0) as file:
        status = os.fstat(file.fileno())
    settled = time.time() - max(status.st_mtime, status.st_ctime) > SETTLED_S
    # Windows has no time of change that a copy cannot set back.
    read = _read_digest if settled and os.name == "posix" else _read_digest.__wrapped__
    return read(path, _marks(status))


@lru_cache(maxsize=2**13)
def _read_digest(path: Path, marks: tuple[int, ...]) -> str:
    with path.open("rb", buffering=0) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _marks(status: os.stat_result) -> tuple[int, ...]:
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _sources(known: Iterable[Path] = ()) -> dict[Path, tuple[int, ...]]:
    try:
        return {path: _marks(path.stat()) for path in known or sorted(PACKAGE.rglob("*.py"))}
    except OSError:
        return {}


_AS_IMPORTED = _sources()


def code_is_unchanged() -> bool:
    """Tell whether the source files are still those that this process imported and runs."""
    return bool(_AS_IMPORTED) and _sources(_AS_IMPORTED) == _AS_IMPORTED


@cache
def code_digest() -> str:
    """Return a digest of this code, its libraries and the processor, which decide the rounding."""
    code = [digest(path.read_bytes()) for path in _AS_IMPORTED]
    system = [platform.python_version(), platform.system(), cpu_name()]
    return digest(json.dumps([code, system, list(map(_version, LIBRARIES))]).encode())


def _version(library: str) -> str | None:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None
