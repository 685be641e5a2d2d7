"""What a run gives, and its way to and from a folder."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from heartorso.arrays import Array
from heartorso.case import Case, read_electrodes
from heartorso.export.contours import band_edges, find_contours
from heartorso.export.fields import FieldStore
from heartorso.export.folder import SUMMARY, check_destination, staged
from heartorso.export.nifti import read_grid, write_nifti
from heartorso.export.segmentation import read_anatomy, write_anatomy
from heartorso.export.summary import read_summary, write_summary
from heartorso.export.tables import read_ecg, write_ecg, write_electrodes
from heartorso.export.vtu import read_heart, write_contours, write_heart
from heartorso.geometry import Anatomy, Electrodes
from heartorso.probes import Ecg, Isochrones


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
    fields: FieldStore | None = None

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write every file. A result that is already there is replaced only with `overwrite`."""
        folder = Path(folder).expanduser()
        check_destination(folder, self.case, overwrite)
        with staged(folder) as staging:
            write_anatomy(self.anatomy, self.case.mesh.spacing_mm, staging)
            self._write_isochrones(staging)
            if self.ecg:
                write_ecg(self.ecg, staging / "ecg.csv")
            if self.electrodes:
                write_electrodes(self.electrodes, staging / "electrodes.csv")
            if self.fields:
                self.fields.write(staging / "fields.xdmf")
            (staging / "case.toml").write_text(self.case.to_toml(folder), encoding="utf-8")
            write_summary(self.summary, staging / SUMMARY)

    def _write_isochrones(self, folder: Path) -> None:
        mesh, activation_ms = self.isochrones.mesh, self.isochrones.activation_ms
        write_nifti(mesh.image(activation_ms), folder / "activation.nii.gz")
        write_nifti(mesh.image(self.isochrones.repolarisation_ms), folder / "repolarisation.nii.gz")
        write_heart(self.isochrones, self.fibres, self.anatomy, folder / "heart.vtu")
        levels_ms = band_edges(activation_ms)
        contours = find_contours(mesh, activation_ms, self.anatomy.myocardium, levels_ms)
        write_contours(contours, folder / "isochrones.vtu")

    def __repr__(self) -> str:
        return "<Result>"


def load(folder: str | os.PathLike[str]) -> Result:
    """The result that `Result.save` or a command wrote."""
    folder = Path(folder).expanduser()
    summary = read_summary(folder / SUMMARY)
    case = Case.read(folder / "case.toml", need_files=False)
    isochrones, fibres = read_heart(folder / "heart.vtu", read_grid(folder / "activation.nii.gz"))
    ecg = electrodes = fields = None
    if (folder / "ecg.csv").exists():
        ecg = read_ecg(folder / "ecg.csv")
    if (folder / "electrodes.csv").exists():
        electrodes = Electrodes(*read_electrodes(folder / "electrodes.csv"))
    if (folder / "fields.h5").exists():
        fields = FieldStore(isochrones.mesh, folder / "fields.h5")
    anatomy = read_anatomy(folder, case, summary)
    return Result(case, anatomy, isochrones, fibres, ecg, electrodes, summary, fields)
