"""From any input to a fitted heart and torso for another simulator, without simulating."""

import json
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from heartorso.case import Case
from heartorso.errors import InputError, suggestion
from heartorso.fem.mesh.tagged import VENTRICLES, TaggedMesh, tagged_mesh
from heartorso.formats.mesh_export import MANIFEST, SUFFIXES
from heartorso.geometry import SCAR_LABEL, Label
from heartorso.physiology.coordinates.public import Coordinates
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.physiology.fibres import atrial_frames
from heartorso.pipeline import Input, read_case, segment
from heartorso.pipeline.build import describe_heart, electrodes_of
from heartorso.pipeline.entry import running
from heartorso.results.claims import check_export_folder
from heartorso.results.folder import write_folder
from heartorso.results.writers.tagged_meshes import FILES, MeshExport
from heartorso.runtime.arrays import Array
from heartorso.runtime.cache.memo import Memo
from heartorso.runtime.context import Progress, RunContext, silent
from heartorso.runtime.lock import locked

STAGE = "Making the mesh"
NO_COORDINATE = -1
"""The value of each ventricular coordinate in the atria."""


def export_mesh(
    source: Input,
    folder: str | os.PathLike[str],
    format: Literal["vtu", "opencarp"] = "vtu",
    *,
    overwrite: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Write a fitted heart and torso with tags, fibres, sheets, coordinates and electrodes.

    Args:
        source: A `Case`, or the path of a case file, a scan or a mesh.
        folder: The folder that takes the files.
        format: "vtu" for VTK's files in millimetres, or "opencarp" for its files in micrometres.
        overwrite: Whether to replace the meshes that the folder holds.
        progress: A function that is called with the name of a stage and the fraction done.

    Returns:
        The content of mesh.json.
    """
    if (chosen := str(format).lower()) not in SUFFIXES:
        raise InputError(f"{format!r} is no format of meshes. {suggestion(chosen, list(SUFFIXES))}")
    case, home = read_case(source), Path(folder).expanduser()
    with locked(home), running(progress) as context:
        _check_inputs(home, case)
        check_export_folder(home, FILES, "meshes", overwrite)
        write_folder(home, _export(case, context).steps(chosen), progress, FILES)
        return dict(json.loads((home / MANIFEST).read_bytes()))


def _check_inputs(folder: Path, case: Case) -> None:
    written = {(folder / name).resolve() for name in FILES}
    for path in case.files.values():
        if path.resolve() in written:
            raise InputError(
                f"{path} is an input, and the new meshes would replace it. Choose another folder."
            )


def _export(case: Case, context: RunContext) -> MeshExport:
    """Describe the heart and place the electrodes first, since they may fail and are quick."""
    anatomy, files = segment(case, context.progress), Memo()
    ventricles = Ventricles(anatomy)
    heart = describe_heart(case, ventricles, files)
    electrodes, moved = electrodes_of(case.output, ventricles, files, context)
    context.progress(STAGE, 0)
    mesh = tagged_mesh(anatomy, case.mesh.sized(case.mesh.nominal_mm), electrodes)
    context.progress(STAGE, 1)
    at_nodes, centres = _at_nodes(mesh, ventricles), mesh.heart.centres
    tags, wall = mesh.tags.copy(), np.flatnonzero(np.isin(mesh.tags, VENTRICLES))
    tags[wall[heart.lesions.at(centres[wall]).scar]] = SCAR_LABEL
    frames, warnings = heart.frames(centres).astype(np.float32), anatomy.warnings + moved
    if anatomy.has_atria and anatomy.apex_mm is not None and isinstance(case.tissue.fibres, str):
        atrial = np.flatnonzero(mesh.tags == Label.ATRIAL_WALL)
        frames[atrial] = atrial_frames(anatomy, centres[atrial])
    return MeshExport(anatomy, replace(mesh, tags=tags), frames, at_nodes, electrodes, warnings)


def _at_nodes(mesh: TaggedMesh, ventricles: Ventricles) -> dict[str, Array]:
    """Return the coordinates at the heart's nodes, and the surface that each node lies on."""
    points, found = mesh.heart.points, {}
    ventricular = mesh.touching(*VENTRICLES)[: len(points)]
    with suppress(InputError):  # Only ventricles in 3D have these coordinates.
        columns = np.full((len(Coordinates.names), len(points)), NO_COORDINATE, np.float32)
        columns[:, ventricular] = Coordinates(ventricles).at(points[ventricular]).T
        found = dict(zip(Coordinates.names, columns, strict=True))
    if ventricles.anatomy.has_torso:
        blood = Label.LV_BLOOD, Label.RV_BLOOD, Label.LA_BLOOD, Label.RA_BLOOD, Label.VESSELS
        outside = mesh.touching(Label.TORSO, Label.LUNG, Label.BONE, Label.FAT)
        beside = [*map(mesh.touching, blood), outside]
        found["surface"] = np.select(beside, [*blood, Label.TORSO])[: len(points)].astype(np.int32)
    return found
