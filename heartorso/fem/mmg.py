"""Remeshing by Mmg (Dapogny et al. 2014), through mmgpy.

It runs in a process of its own, so that a crash or a hang in its C code is an error like any other.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from heartorso.arrays import Array
from heartorso.errors import ComputationError
from heartorso.fem.simplices import Simplices

WORKER = Path(__file__).with_name("mmg_worker.py")

PATIENCE_S, PATIENCE_PER_ELEMENT_S = 120.0, 2e-3
"""About twenty times what Mmg needs."""

LEAST_QUALITY = 1e-7
"""A flatter element has no usable stiffness."""

VOLUME_KEPT = 0.9


def remesh(
    mesh: Simplices, labels: Array, sizes_mm: Array, **options: float
) -> tuple[Simplices, Array]:
    """Well-shaped elements of the sizes given at the nodes, within the same labelled parts."""
    dim, patience_s = mesh.dim, PATIENCE_S + PATIENCE_PER_ELEMENT_S * len(mesh)
    with TemporaryDirectory(prefix="heartorso-") as folder:
        source, destination = Path(folder, "given.npz"), Path(folder, "made.npz")
        points = np.ascontiguousarray(mesh.vertices[:, :dim])
        np.savez(source, points=points, cells=mesh.cells, labels=labels, sizes=sizes_mm)
        _run([str(source), str(destination), json.dumps(options)], patience_s)
        with np.load(destination) as made:
            points, cells, labels = made["points"], made["cells"], made["labels"]
    points = np.column_stack([points, np.tile(mesh.vertices[0, dim:], (len(points), 1))])
    result = Simplices(points, cells).oriented()
    if not len(result) or not result.quality.min() > LEAST_QUALITY:
        raise _failure("it left flat elements")
    if not VOLUME_KEPT < result.volumes.sum() / mesh.volumes.sum() < 1 / VOLUME_KEPT:
        raise _failure("its elements do not fill the shape")
    return result, labels


def _run(arguments: list[str], patience_s: float) -> None:
    try:
        ended = subprocess.run(
            [sys.executable, "-P", WORKER, *arguments],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=patience_s,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise _failure(f"it had not finished after {patience_s:.0f} s") from None
    if ended.returncode < 0:
        raise _failure(f"it crashed or ran out of memory (signal {-ended.returncode})")
    if ended.returncode or not Path(arguments[1]).exists():
        said = ended.stderr.strip().splitlines()
        raise _failure(said[-1].strip().rstrip(".") if said else f"status {ended.returncode}")


def _failure(reason: str) -> ComputationError:
    return ComputationError(
        f"The mesher, Mmg, failed: {reason}. Try a slightly different mesh.spacing_mm, or the "
        'grid, which needs no mesher: mesh.kind = "unfitted" with mesh.element = "box".'
    )
