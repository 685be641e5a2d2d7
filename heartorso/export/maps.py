"""A result's isochrones: their files, and what the summary says of them."""

from pathlib import Path
from typing import Any

import numpy as np

from heartorso.arrays import Array
from heartorso.errors import InputError, suggestion
from heartorso.export import figures, vtu
from heartorso.export.contours import band_edges, find_contours
from heartorso.geometry import Anatomy
from heartorso.geometry.nifti import read_grid, write_nifti
from heartorso.probes import Isochrones

KINDS = {"activation": "Activation", "repolarisation": "Repolarisation", "apd": "APD"}


def time_map(
    isochrones: Isochrones, kind: str = "activation", every_ms: float | None = None
) -> figures.TimeMap:
    if kind not in KINDS:
        raise InputError(f"There are no isochrones of {kind!r}. {suggestion(kind, KINDS)}")
    times_ms = getattr(isochrones, f"{kind}_ms")
    return figures.TimeMap(KINDS[kind], isochrones.mesh, times_ms, every_ms)


def write_maps(isochrones: Isochrones, fibres: Array, anatomy: Anatomy, folder: Path) -> None:
    mesh, activation_ms = isochrones.mesh, isochrones.activation_ms
    write_nifti(mesh.image(activation_ms), folder / "activation.nii.gz")
    write_nifti(mesh.image(isochrones.repolarisation_ms), folder / "repolarisation.nii.gz")
    vtu.write_heart(isochrones, fibres, anatomy, folder / "heart.vtu")
    levels_ms = band_edges(activation_ms)
    contours = find_contours(mesh, activation_ms, anatomy.myocardium, levels_ms)
    vtu.write_contours(contours, folder / "isochrones.vtu")
    figures.plot_isochrones(time_map(isochrones), anatomy, None).savefig(folder / "isochrones.png")


def read_maps(folder: Path) -> tuple[Isochrones, Array]:
    """The isochrones and the fibres."""
    return vtu.read_heart(folder / "heart.vtu", read_grid(folder / "activation.nii.gz"))


def summarise_isochrones(isochrones: Isochrones) -> dict[str, Any]:
    """How much of the tissue fired, and the least and greatest of each kind of time."""
    found: dict[str, Any] = {"activated_share": np.isfinite(isochrones.activation_ms).mean()}
    for kind in ("activation_ms", "repolarisation_ms", "apd_ms"):
        times = getattr(isochrones, kind)
        known = times[np.isfinite(times)].astype(float)
        found[kind] = np.round([known.min(), known.max()], 3) if known.size else None
    return found
