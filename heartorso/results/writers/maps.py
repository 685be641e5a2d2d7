"""The maps of a result: choosing one to draw, and writing and reading their files."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from heartorso.errors import InputError, suggestion
from heartorso.formats import meshes
from heartorso.formats.nifti import read_grid, write_nifti
from heartorso.geometry import Anatomy, LevelSet
from heartorso.migrations.result import upgrade_maps
from heartorso.plots.maps.contours import Contours, find_contours
from heartorso.probes.beats import BeatStore
from heartorso.probes.isochrones import KINDS, Isochrones
from heartorso.results.data import ResultData
from heartorso.runtime.arrays import Array, Mask

if TYPE_CHECKING:
    from heartorso.plots.maps.timemap import IsochroneMap, MissingReason

SYNONYMS = {
    "depolarisation": "activation",
    "depolarization": "activation",
    "repolarization": "repolarisation",
    "velocity": "speed",
}
"""Other names by which a user may ask for a kind of map."""

IMAGE_KINDS = ("activation", "repolarisation")
"""The maps that every result also holds as NIfTI images."""

BEATS_FILE = "beats.h5"
ATRIA_FILE, ATRIAL_IMAGE = "atrial_maps.vtu", "atrial_activation.nii.gz"


def canonical_kind(name: str) -> str:
    """Return the key of `KINDS` that a user's name means, or raise an `InputError`."""
    kind = str(name).lower()
    kind = SYNONYMS.get(kind, kind)
    if kind not in KINDS:
        raise InputError(f"There are no isochrones of {name!r}. {suggestion(kind, KINDS)}")
    return kind


def time_map(
    isochrones: Isochrones, kind: str = "activation", every_ms: float | None = None, beat: int = 1
) -> IsochroneMap:
    """Prepare one kind of map of one beat for drawing. For the speed, `every_ms` is in m/s."""
    from heartorso.plots.maps.timemap import IsochroneMap

    kind = canonical_kind(kind)
    chosen = isochrones.beat(beat)
    title, attribute = KINDS[kind]
    values, unit = getattr(chosen, attribute), "m/s" if kind == "speed" else "ms"
    title += f", beat {chosen.number}" if chosen.number else ""
    blanks = _blanks(chosen, values, kind, never=np.isnan(isochrones.activation_ms))
    return IsochroneMap(title, chosen.mesh, values, every_ms, unit, blanks)


def _blanks(beat: Isochrones, values: Array, kind: str, never: Mask) -> dict[MissingReason, Mask]:
    """Group the nodes that have no value by the reason. `never` marks those active in no beat."""
    from heartorso.plots.maps.timemap import MissingReason

    blank, fired = np.isnan(values), np.isfinite(beat.activation_ms)
    unfinished = blank & beat.cut_short & ~(fired & (kind == "speed"))
    return {
        MissingReason.NO_FRONT if kind == "speed" else MissingReason.REFIRED: blank
        & fired
        & ~unfinished,
        MissingReason.UNFINISHED: unfinished,
        MissingReason.SKIPPED: ~fired & ~never & ~unfinished,
        MissingReason.NEVER_FIRED: never & ~unfinished,
    }


def write_maps(result: ResultData, folder: Path) -> None:
    """Write heart.vtu and the maps' images, and beats.h5 if there are several beats."""
    isochrones, anatomy = result.isochrones, result.anatomy
    directions = {"fibres": result.fibres, "sheets": result.sheets}
    cell_data = {k: np.asarray(v, np.float32) for k, v in directions.items() if v is not None}
    point_data = _point_data(isochrones, anatomy.myocardium)
    if result.fit:
        point_data["activation_sd_ms"] = result.fit.activation_sd_ms.astype(np.float32)
    meshes.write_mesh(
        meshes.to_meshio(isochrones.mesh, point_data, cell_data), folder / "heart.vtu"
    )
    write_images(isochrones, anatomy, folder)
    if isochrones.store:
        isochrones.store.copy_to(folder / BEATS_FILE)


def write_atria(result: ResultData, folder: Path) -> None:
    """Write the atria's maps to atrial_maps.vtu, and their activation times as a NIfTI image."""
    if not (atria := result.atria):
        return
    point_data = _point_data(atria, result.anatomy.levelsets["atrial_wall"])
    meshes.write_mesh(meshes.to_meshio(atria.mesh, point_data), folder / ATRIA_FILE)
    image = atria.mesh.image(atria.activation_ms)
    write_nifti(image, folder / ATRIAL_IMAGE, registration=result.anatomy.registration)


def read_atria(folder: Path) -> Isochrones | None:
    """Read the atria's maps, if the result has any."""
    if not (folder / ATRIA_FILE).exists():
        return None
    saved, grid = meshes.read_mesh(folder / ATRIA_FILE), read_grid(folder / ATRIAL_IMAGE)
    mesh = meshes.from_vtk(grid, saved.points, saved.cells[0].data)
    return Isochrones.from_arrays(mesh, saved.point_data)


def chosen_maps(result: ResultData, atria: bool) -> Isochrones:
    """Return the maps of the atria or of the ventricles, or raise an `InputError`."""
    if (found := result.atria if atria else result.isochrones) is None:
        raise InputError(
            "This result has no beat of the atria. That takes a heart with both atria, "
            "activation.atria = true, and a rhythm that starts in them."
        )
    return found


def _point_data(isochrones: Isochrones, wall: LevelSet) -> dict[str, Array]:
    times = ("activation_ms", "repolarisation_ms", "apd_ms", "peak_ms", "recovery_ms")
    return {
        **{name: getattr(isochrones, name) for name in times},
        "speed_m_per_s": isochrones.speed_m_per_s.astype(np.float32),
        "direction": isochrones.direction.astype(np.float32),
        "cut_short": isochrones.cut_short.astype(np.uint8),
        "myocardium_mm": wall(isochrones.mesh.points).astype(np.float32),
    }


def write_images(isochrones: Isochrones, anatomy: Anatomy, folder: Path) -> None:
    """Write the activation and repolarisation times as NIfTI images."""
    for kind in IMAGE_KINDS:
        image = isochrones.mesh.image(getattr(isochrones, f"{kind}_ms"))
        write_nifti(image, folder / f"{kind}.nii.gz", registration=anatomy.registration)


def write_contours(times: IsochroneMap, anatomy: Anatomy, folder: Path) -> None:
    """Write the edges of a map's bands to isochrones.vtu."""
    contours = find_contours(times.mesh, times.times_ms, anatomy.myocardium, times.edges)
    name = "time_ms" if times.unit == "ms" else KINDS["speed"][1]
    if not len(contours.cells):  # meshio cannot read a file that has no cell.
        collapsed = np.zeros((1, contours.cells.shape[1]), int)
        contours = Contours(np.zeros((1, 3)), collapsed, np.array([np.nan]))
    mesh = meshes.simplex_mesh(
        contours.points.astype(np.float32), contours.cells, {name: contours.time_ms}
    )
    meshes.write_mesh(mesh, folder / "isochrones.vtu")


def read_maps(folder: Path) -> tuple[Isochrones, dict[str, Array], list[str]]:
    """Read the isochrones, the fibres and any sheets, with warnings about maps that are lacking."""
    saved, grid = meshes.read_mesh(folder / "heart.vtu"), read_grid(folder / "activation.nii.gz")
    mesh = meshes.from_vtk(grid, saved.points, saved.cells[0].data)
    arrays, warnings = upgrade_maps(saved.point_data)
    store = BeatStore(folder / BEATS_FILE) if (folder / BEATS_FILE).exists() else None
    directions = {name: blocks[0] for name, blocks in saved.cell_data.items()}
    return Isochrones.from_arrays(mesh, arrays, store), directions, warnings
