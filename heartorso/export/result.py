"""What a run gives, and its way to a folder."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import meshio
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from heartorso.arrays import Array
from heartorso.case import Case, Shape
from heartorso.cells import cell_model
from heartorso.errors import InputError
from heartorso.export import ecg_files, figures, maps, segmentation, summary
from heartorso.export.anatomy import write_seen_skin
from heartorso.export.fields import FieldStore
from heartorso.export.figures.electrodes import plot_electrodes
from heartorso.export.figures.electrograms import plot_electrograms
from heartorso.export.figures.page import GivenAxes
from heartorso.export.figures.skin import plot_skin, telling_instants
from heartorso.export.folder import Writer, check_destination, write_folder
from heartorso.export.recordings import write_recordings
from heartorso.export.report import notebook_html, write_report
from heartorso.export.surfaces import write_surfaces
from heartorso.geometry import Anatomy, Electrodes
from heartorso.probes import Ecg, Isochrones, Skin
from heartorso.probes.vectors import vectorcardiogram
from heartorso.progress import Progress, silent

Part = TypeVar("Part")


@dataclass(frozen=True, eq=False)
class Result:
    """One simulation: its settings, its anatomy and what the probes kept."""

    case: Case
    anatomy: Anatomy
    isochrones: Isochrones
    fibres: Array
    """Shape (elements, 3): the fibre direction in each of the heart's elements."""
    ecg: Ecg | None
    """None where there is no torso."""
    electrodes: Electrodes | None
    summary: dict[str, Any]
    """The content of summary.json."""
    fields: FieldStore | None = None
    skin: Skin | None = None
    """None without electrodes, and on a cable."""
    electrograms: Ecg | None = None
    torso_fields: FieldStore | None = None
    extras: Mapping[str, meshio.Mesh] = field(default_factory=dict)
    """The meshes that `output.extras` asked for, by its words."""
    animation: bytes | None = None
    """A GIF."""
    _origin: Path | None = None
    """The folder that it was loaded from."""

    def __post_init__(self) -> None:
        probed = {
            "isochrones": maps.summarise_isochrones(self.isochrones),
            **ecg_files.summarise_ecg(self.ecg, self.case),
        }
        object.__setattr__(self, "summary", summary.versioned(self.summary | probed))

    def __repr__(self) -> str:
        span = self.summary["isochrones"]["activation_ms"]
        facts = [
            f"{self.anatomy.dim}D, {len(self.isochrones.activation_ms):,} heart nodes",
            "activation {:.1f} to {:.1f} ms".format(*span) if span else "no activation",
            f"{len(self.ecg)} leads" if self.ecg else "no ECG",
            f"warnings: {len(self.summary['warnings'])}",
        ]
        return f"<Result, {'; '.join(facts)}>"

    def _repr_html_(self) -> str:
        return notebook_html(self)

    @property
    def vcg(self) -> Ecg:
        """The vectorcardiogram's X, Y and Z, estimated from the 12 leads."""
        return vectorcardiogram(self._need_ecg())

    def plot_ecg(self, axes: Axes | None = None) -> Figure:
        """The leads on ECG paper."""
        return figures.plot_ecg(self._need_ecg(), self.anatomy, axes)

    def plot_segmentation(self, axes: GivenAxes = None) -> Figure:
        """The organs' contours over the scan. Given axes take one view each."""
        return figures.plot_segmentation(self.anatomy, self.electrodes, axes)

    def plot_isochrones(
        self,
        axes: GivenAxes = None,
        kind: str = "activation",
        every_ms: float | None = None,
        beat: int = 1,
    ) -> Figure:
        """Bands of time, by default about ten. Given axes take one view each."""
        times = maps.time_map(self.isochrones, kind, every_ms, beat)
        return figures.plot_isochrones(times, self.anatomy, axes)

    def plot_skin(self, time_ms: float | Sequence[float] | None = None) -> Figure:
        """Body-surface potential maps, by default in the QRS, the ST segment and the T wave."""
        skin = _needed(self.skin, "body-surface potentials, which need a torso and electrodes")
        instants = telling_instants(skin, self.isochrones)
        if time_ms is not None:
            instants = [("", float(time)) for time in np.ravel(time_ms)]
        return plot_skin(skin, self.anatomy, self.electrodes, instants)

    def plot_electrodes(self, axes: GivenAxes = None) -> Figure:
        """On the torso, from the front and from the left. Given axes take one view each."""
        electrodes = _needed(self.electrodes if self.anatomy.dim > 1 else None, "torso to show")
        estimated = self.summary.get("estimated_electrodes", [])
        return plot_electrodes(self.anatomy, electrodes, estimated, axes)

    def plot_electrograms(self, axes: GivenAxes = None) -> Figure:
        """One below the other. Given axes take one each."""
        traces = _needed(self.electrograms, "electrograms. Ask for them in output.electrograms")
        return plot_electrograms(traces, axes)

    def overview(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The scan, the isochrones and the ECG side by side, saved if a path is given."""
        if self.anatomy.dim == 1:
            raise InputError("A cable has no overview. Use plot_isochrones and plot_ecg.")
        figure = figures.plot_overview(
            self.anatomy, maps.time_map(self.isochrones), self._need_ecg()
        )
        if path is not None:
            figure.savefig(path)
        return figure

    def save(
        self, folder: str | os.PathLike[str], overwrite: bool = False, progress: Progress = silent
    ) -> None:
        """Write every file. A result that is already there is replaced only with `overwrite`."""
        folder = Path(folder).expanduser()
        case = self._self_contained_case()
        check_destination(folder, case, overwrite)
        case_text = self._repeatable_case(case, folder).to_toml(folder)
        writers: list[Writer] = [
            partial(segmentation.write_labels, self.anatomy, self.case),
            partial(segmentation.write_levelsets, self.anatomy, case),
            partial(write_seen_skin, self.anatomy),
            partial(write_surfaces, self.anatomy),
            lambda into: self.plot_segmentation().savefig(into / "segmentation.png"),
            partial(maps.write_maps, self.isochrones, self.fibres, self.anatomy),
            partial(ecg_files.write_ecg_files, self.ecg, self.case, self.anatomy),
            partial(write_recordings, self),
            self._write_overview,
            lambda into: (into / "case.toml").write_text(case_text, encoding="utf-8"),
            partial(write_report, self),
            partial(summary.write_summary, self.summary),
        ]
        write_folder(folder, writers, progress)

    def _write_overview(self, folder: Path) -> None:
        if self.ecg and self.anatomy.dim > 1:
            self.overview(folder / "overview.png")

    def _self_contained_case(self) -> Case:
        """Level sets that the case has from the result's own folder are no inputs: they move."""
        given = self.case.geometry.levelsets or {}
        own = {
            f"geometry.levelsets.{name}": self.anatomy.levelsets[name]
            for name, path in given.items()
            if self._origin and isinstance(path, Path)
            if path.resolve() == segmentation.levelset_path(self._origin, name)
        }
        return self.case.updated(own) if own else self.case

    def _repeatable_case(self, case: Case, folder: Path) -> Case:
        """The case with the cell's defaults spelt out, and files for what lived in memory."""
        tissue = case.tissue
        # A user's model may be gone or edited by now, so the summary comes first.
        parameters = self.summary.get("tissue", {}).get("cell_parameters")
        if parameters is None:
            parameters = cell_model(tissue.cell, tissue.cell_parameters).parameters._asdict()
        changes: dict[str, Any] = {"tissue.cell_parameters": parameters}
        if segmentation.levelsets_are_in_memory(case):
            saved = {
                name: given
                if isinstance(given, Shape)
                else segmentation.levelset_path(folder, name)
                for name, given in (case.geometry.levelsets or {}).items()
            }
            changes["geometry"] = {"levelsets": saved, "bounds_mm": None, "pixel_mm": None}
        return case.updated(changes)

    def _need_ecg(self) -> Ecg:
        return _needed(self.ecg, "ECG, which needs a torso and electrodes")


def _needed(part: Part | None, lacking: str) -> Part:
    if not part:
        raise InputError(f"This result has no {lacking}.")
    return part
