"""What a run gives, and its way to and from a folder."""

import os
import zlib
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

import meshio
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from nibabel.filebasedimages import ImageFileError

from heartorso.arrays import Array
from heartorso.case import Case, Shape, read_electrodes
from heartorso.cells import cell_model
from heartorso.errors import InputError
from heartorso.export import ecg_files, figures, maps, segmentation, summary, tables
from heartorso.export.fields import FieldStore
from heartorso.export.figures.page import GivenAxes
from heartorso.export.folder import Writer, check_destination, write_folder
from heartorso.geometry import Anatomy, Electrodes
from heartorso.probes import Ecg, Isochrones, Skin
from heartorso.progress import Progress, silent

DAMAGE = (OSError, EOFError, LookupError, ValueError, zlib.error, meshio.ReadError, ImageFileError)
"""What the libraries raise for a file that is missing, cut short or edited."""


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

    def plot_ecg(self, axes: Axes | None = None) -> Figure:
        """The leads on ECG paper."""
        return figures.plot_ecg(self._need_ecg(), self.anatomy, axes)

    def plot_segmentation(self, axes: GivenAxes = None) -> Figure:
        """The organs' contours over the scan. Given axes take one view each."""
        return figures.plot_segmentation(self.anatomy, self.electrodes, axes)

    def plot_isochrones(
        self,
        axes: GivenAxes = None,
        kind: Literal["activation", "repolarisation", "apd"] = "activation",
        every_ms: float | None = None,
    ) -> Figure:
        """Bands of time, by default about ten. Given axes take one view each."""
        times = maps.time_map(self.isochrones, kind, every_ms)
        return figures.plot_isochrones(times, self.anatomy, axes)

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
        check_destination(folder, self.case, overwrite)
        case_text = self._repeatable_case(folder).to_toml(folder)
        writers: list[Writer] = [
            partial(segmentation.write_labels, self.anatomy, self.case),
            partial(segmentation.write_levelsets, self.anatomy, self.case),
            lambda into: self.plot_segmentation().savefig(into / "segmentation.png"),
            partial(maps.write_maps, self.isochrones, self.fibres, self.anatomy),
            partial(ecg_files.write_ecg_files, self.ecg, self.case, self.anatomy),
            self._write_recordings,
            lambda into: (into / "case.toml").write_text(case_text, encoding="utf-8"),
            partial(summary.write_summary, self.summary),
        ]
        write_folder(folder, writers, progress)

    def _write_recordings(self, folder: Path) -> None:
        if self.electrodes:
            tables.write_electrodes(self.electrodes, folder / "electrodes.csv")
        if self.ecg and self.anatomy.dim > 1:
            self.overview(folder / "overview.png")
        if self.fields:
            self.fields.write(folder / "fields.xdmf")

    def _repeatable_case(self, folder: Path) -> Case:
        """The case with the cell's defaults spelt out, and files for what lived in memory."""
        tissue = self.case.tissue
        # A user's model may be gone or edited by now, so the summary comes first.
        parameters = self.summary.get("tissue", {}).get("cell_parameters")
        if parameters is None:
            parameters = cell_model(tissue.cell, tissue.cell_parameters).parameters._asdict()
        changes: dict[str, Any] = {"tissue.cell_parameters": parameters}
        if segmentation.levelsets_are_in_memory(self.case):
            saved = {
                name: given
                if isinstance(given, Shape)
                else segmentation.levelset_path(folder, name)
                for name, given in (self.case.geometry.levelsets or {}).items()
            }
            changes["geometry"] = {"levelsets": saved, "bounds_mm": None, "pixel_mm": None}
        return self.case.updated(changes)

    def _need_ecg(self) -> Ecg:
        if not self.ecg:
            raise InputError("This result has no ECG, which needs a torso and electrodes.")
        return self.ecg


def load(folder: str | os.PathLike[str]) -> Result:
    """The result that `Result.save` or a command wrote. It lacks only the scan."""
    folder = Path(folder).expanduser()
    facts = summary.read_summary(folder)
    if facts["format_version"] > summary.FORMAT_VERSION:
        raise InputError(f"{folder} was written by a newer heartorso. Upgrade to read it.")
    if "isochrones" not in facts:
        raise InputError(f"{folder} holds only a segmentation. Use `heartorso run` for a result.")
    try:
        return _read(folder, facts)
    except DAMAGE as error:
        raise InputError(
            f"{folder}: a file is missing or damaged ({error}). Run it again."
        ) from error


def _read(folder: Path, facts: dict[str, Any]) -> Result:
    case = Case.read(folder / "case.toml", need_files=False)
    anatomy = segmentation.read_anatomy(folder, case, facts)
    isochrones, fibres = maps.read_maps(folder)
    ecg = tables.read_ecg(folder / "ecg.csv") if facts["leads"] else None
    electrodes = fields = None
    if (folder / "electrodes.csv").exists():
        electrodes = Electrodes(*read_electrodes(folder / "electrodes.csv"))
    if (folder / "fields.h5").exists():
        fields = FieldStore(isochrones.mesh, folder / "fields.h5")
    return Result(case, anatomy, isochrones, fibres, ecg, electrodes, facts, fields)
