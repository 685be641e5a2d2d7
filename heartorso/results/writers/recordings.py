"""The files of what a run recorded beside its ECG and its maps."""

from pathlib import Path
from typing import Any

import numpy as np

from heartorso.ecg.error_bars import ErrorBars
from heartorso.formats import tables
from heartorso.formats.electrode_table import read_electrodes
from heartorso.formats.meshes import read_mesh, write_mesh
from heartorso.geometry import Electrodes, HeartMesh
from heartorso.geometry.boundary import Boundary
from heartorso.probes.body_surface import BodySurfacePotentials
from heartorso.results.data import ResultData
from heartorso.results.fields import EXTRACELLULAR, FieldStore
from heartorso.results.writers.ecg import read_ecg, write_ecg
from heartorso.results.writers.extras import read_extras, write_extras


def write_tables(result: ResultData, folder: Path) -> None:
    """Write the electrodes, the electrograms and the band as CSV, if the result has them."""
    if electrodes := result.electrodes:
        tables.write_points(electrodes.names, electrodes.points_mm, folder / "electrodes.csv")
    if result.electrograms:
        write_ecg(result.electrograms, folder / "electrograms.csv")
    if bars := result.error_bars:
        write_ecg(bars.low, folder / "ecg_low.csv")
        write_ecg(bars.high, folder / "ecg_high.csv")


def write_recordings(result: ResultData, folder: Path) -> None:
    """Write the tables, fields, animation and extra meshes that a result has."""
    write_tables(result, folder)
    if skin := result.skin:
        store = FieldStore(Boundary(skin.points_mm, skin.cells), quantity=EXTRACELLULAR)
        store.extend(skin.time_ms, skin.potential_mv)
        store.write(folder / "skin.xdmf")
    if result.fields:
        result.fields.write(folder / "fields.xdmf")
    if result.torso_fields:
        result.torso_fields.write(folder / "torso.xdmf")
    if result.purkinje:
        write_mesh(result.purkinje, folder / "purkinje.vtu")
    if result.animation:
        (folder / "beat.gif").write_bytes(result.animation)
    write_extras(result.extras, folder)


def read_recordings(folder: Path, heart: HeartMesh) -> dict[str, Any]:
    """Read the recordings by their names as fields of `ResultData`, with None for a missing one."""
    readers: dict[str, Any] = {
        "electrodes.csv": ("electrodes", lambda path: Electrodes(*read_electrodes(path))),
        "electrograms.csv": ("electrograms", read_ecg),
        "skin.h5": ("skin", _read_skin),
        "fields.h5": ("fields", lambda path: FieldStore(heart, path)),
        "torso.h5": ("torso_fields", lambda path: FieldStore.read(path, heart.grid)),
        "purkinje.vtu": ("purkinje", read_mesh),
        "beat.gif": ("animation", Path.read_bytes),
    }
    return {"extras": read_extras(folder)} | {
        name: read(folder / file) if (folder / file).exists() else None
        for file, (name, read) in readers.items()
    }


def read_error_bars(folder: Path, outline: dict[str, Any]) -> ErrorBars:
    """Read the band, and join it to what the summary says of the error bars."""
    low, high = (read_ecg(folder / f"ecg_{edge}.csv") for edge in ("low", "high"))
    return ErrorBars(low, high, outline["intervals"], outline["shares"], outline["source"])


def _read_skin(path: Path) -> BodySurfacePotentials:
    store = FieldStore.read(path)
    frames = np.array([store[frame] for frame in range(len(store))])
    return BodySurfacePotentials(store.mesh.points, store.mesh.cells, store.time_ms, frames)
