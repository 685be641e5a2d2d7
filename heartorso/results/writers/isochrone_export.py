"""The export of one map of one beat, in files for a paper, a viewer and a spreadsheet."""

import csv
import json
import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from heartorso.errors import InputError
from heartorso.formats.nifti import write_nifti
from heartorso.geometry import Anatomy
from heartorso.physiology.coordinates.aha_segments import segment_of
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.plots.maps import polar
from heartorso.plots.maps.atria import atria_alone, plot_atrial_isochrones
from heartorso.plots.maps.bullseye import face_means, plot_bullseye, unfold_lv
from heartorso.plots.maps.isochrones import plot_isochrones
from heartorso.plots.maps.timemap import IsochroneMap
from heartorso.plots.style.picture import EDITABLE_TEXT
from heartorso.probes.isochrones import KINDS, Isochrones
from heartorso.results.claims import check_export_folder
from heartorso.results.exports import EXPORT_FILES, FIGURE_FORMATS, METADATA_FILE
from heartorso.results.folder import Writer, write_folder
from heartorso.results.writers import maps
from heartorso.runtime.context import Progress, silent
from heartorso.runtime.lock import locked

DPI = 300
"""The resolution of the figures. In SVG and PDF only the scan and the shading are pixels."""


def export_isochrones(
    isochrones: Isochrones,
    anatomy: Anatomy,
    folder: str | os.PathLike[str],
    kind: str = "activation",
    every_ms: float | None = None,
    beat: int = 1,
    overwrite: bool = False,
    progress: Progress = silent,
    atria: bool = False,
) -> None:
    """Write a map as NIfTI, its contours as VTU, its numbers as CSV, and its figures.

    `atria` says that the isochrones are those of the anatomy's atria.
    """
    folder, kind = Path(folder).expanduser(), maps.canonical_kind(kind)
    times, chosen = maps.time_map(isochrones, kind, every_ms, beat), isochrones.beat(beat)
    figure = partial(plot_atrial_isochrones if atria else plot_isochrones, times, anatomy)
    anatomy = atria_alone(anatomy) if atria else anatomy
    metadata = _metadata(times, kind, chosen.number or 1, isochrones.beats, anatomy)
    metadata["chambers"] = "atria" if atria else "ventricles"
    writers: list[Writer] = [
        lambda into: write_nifti(
            times.mesh.image(times.times_ms),
            into / f"{kind}.nii.gz",
            registration=anatomy.registration,
        ),
        partial(maps.write_contours, times, anatomy),
        partial(_write_nodes, chosen, kind, anatomy),
        partial(_write_figure, figure, "isochrones"),
        lambda into: (into / METADATA_FILE).write_text(
            json.dumps(metadata, indent=2) + "\n", "utf-8"
        ),
    ]
    if not atria:
        writers += _segment_writers(times, kind, anatomy)
    with locked(folder):
        check_export_folder(folder, EXPORT_FILES, "isochrones", overwrite)
        write_folder(folder, writers, progress, EXPORT_FILES)


def _segment_writers(times: IsochroneMap, kind: str, anatomy: Anatomy) -> list[Writer]:
    """List the writers of the AHA segments, which only a left ventricle in 3D has."""
    ventricles = Ventricles(anatomy)
    with suppress(InputError):
        return [
            partial(_write_segments, times, kind, ventricles, unfold_lv(ventricles)),
            partial(_write_figure, partial(plot_bullseye, times, anatomy), "bullseye"),
        ]
    return []


def _metadata(
    times: IsochroneMap, kind: str, beat: int, beats: int, anatomy: Anatomy
) -> dict[str, Any]:
    """Describe the exported map for isochrones.json."""
    known = times.times_ms[np.isfinite(times.times_ms)]
    return {
        "kind": kind,
        "unit": times.unit,
        "beat": beat,
        "beats": beats,
        "range": [float(known.min()), float(known.max())] if known.size else None,
        "levels": times.edges.tolist() if known.size else [],
        "nodes": len(times.times_ms),
        "nodes_without_value": {
            why.name.lower(): int(at.sum()) for why, at in times.blanks.items()
        },
        "estimated": bool(anatomy.estimated),
    }


def _write_figure(plot: Callable[[], Figure], name: str, folder: Path) -> None:
    figure = plot()
    with matplotlib.rc_context(EDITABLE_TEXT):
        for suffix in FIGURE_FORMATS:
            figure.savefig(folder / f"{name}.{suffix}", dpi=DPI)
    svg = folder / f"{name}.svg"
    svg.write_text(re.sub(r' d="[^"]*"', _shortened, svg.read_text("utf-8")), "utf-8")


def _shortened(path: re.Match[str]) -> str:
    """Truncate an SVG path to a hundredth of a point, where Matplotlib writes a millionth."""
    return re.sub(r"(\.\d\d)\d+|\s*\n", r"\1", path[0])


def _write_nodes(beat: Isochrones, kind: str, anatomy: Anatomy, folder: Path) -> None:
    """Write each node's position and value to isochrones.csv."""
    points, name = beat.mesh.points, KINDS[kind][1]
    columns = dict(zip("xyz", points.T, strict=True)) | {name: getattr(beat, name)}
    if kind == "speed":
        columns |= {f"direction_{axis}": beat.direction[:, k] for k, axis in enumerate("xyz")}
    columns["myocardium_mm"] = anatomy.myocardium(points)
    table = np.column_stack(list(columns.values()))
    np.savetxt(folder / "isochrones.csv", table, "%.8g", ",", header=",".join(columns), comments="")


def _write_segments(
    times: IsochroneMap, kind: str, ventricles: Ventricles, wall: polar.PolarWall, folder: Path
) -> None:
    """Write each AHA segment's statistics, over its nodes and its two surfaces, to segments.csv."""
    segment, values = segment_of(ventricles, times.mesh.points), times.times_ms
    faces = np.column_stack([face_means(times, wall, face) for face in polar.FACES])
    unit = "m_per_s" if kind == "speed" else "ms"
    measures = [f"{name}_{unit}" for name in ("mean", "min", "max", *polar.FACES)]
    with (folder / "segments.csv").open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["segment", "name", *measures, "nodes", "nodes_with_value"])
        for number, name in enumerate(polar.SEGMENT_NAMES, 1):
            in_segment = values[segment == number]
            known = in_segment[np.isfinite(in_segment)]
            found = [known.mean(), known.min(), known.max()] if known.size else [np.nan] * 3
            texts = [f"{value:.6g}" for value in (*found, *faces[number - 1])]
            table.writerow([number, name, *texts, len(in_segment), len(known)])
