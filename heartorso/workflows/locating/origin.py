"""The outcome of locating a beat, and its folder."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from heartorso.ecg.signal import Ecg
from heartorso.formats import meshes
from heartorso.formats.nifti import write_nifti
from heartorso.geometry import Anatomy, HeartMesh
from heartorso.plots.maps.origin import plot_origin
from heartorso.results.claims import check_own_folder
from heartorso.results.edits import CHECKSUMS
from heartorso.results.folder import Writer, write_folder
from heartorso.results.summary import versioned, write_summary
from heartorso.runtime.arrays import Array
from heartorso.runtime.context import Progress, silent
from heartorso.runtime.lock import locked
from heartorso.workflows.locating.report import headline, report_html

FILES = ("match.vtu", "match.nii.gz", "match.png", "report.html", CHECKSUMS, "origin.json")
"""All files that an origin's folder holds. The last marks it as complete."""


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a beat began, as `locate` returns it."""

    summary: dict[str, Any]
    """The site, the quality of its match and the warnings, as in origin.json."""
    recorded: Ecg
    """The recorded QRS complex in its trusted leads, with its onset at time zero."""
    simulated: Ecg
    """The fitted beat from the origin, at the same times."""
    anatomy: Anatomy
    """The heart and the torso."""
    mesh: HeartMesh
    """The heart's mesh, at whose `points` the two maps are given. They are NaN in scar."""
    match: Array
    """The correlation with the recording of the QRS complex that is paced from each point."""
    likelihood: Array
    """How likely each point is to be the origin, as a fraction of the likeliest."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "summary", versioned(self.summary))

    def __repr__(self) -> str:
        return f"<Origin: {headline(self.summary)}>"

    @property
    def point_mm(self) -> Array:
        """The point of the wall that is expected to lie nearest to the origin."""
        return np.array(self.summary["point_mm"])

    @property
    def radius_mm(self) -> float:
        """The distance from that point within which 90 % of the likelihood lies."""
        return float(self.summary["radius_mm"])

    @property
    def site(self) -> str:
        """The name of the place, such as "RV outflow tract, septal"."""
        return str(self.summary["site"])

    def plot(self) -> Figure:
        """Draw the match on sections through the origin, and on both surfaces of the wall."""
        return plot_origin(self.anatomy, self.mesh, self.match, self.point_mm, self.radius_mm)

    def save(
        self, folder: str | os.PathLike[str], overwrite: bool = False, progress: Progress = silent
    ) -> None:
        """Write origin.json, the map of the match and the report.

        Args:
            folder: The folder to write.
            overwrite: Whether to replace an origin that the folder holds.
            progress: A function that is called with the name of a stage and the fraction done.
        """
        folder = Path(folder).expanduser()
        writers: list[Writer] = [
            self._write_maps,
            self._write_report,
            lambda into: write_summary(self.summary, into, FILES[-1]),
        ]
        with locked(folder):
            check_folder(folder, overwrite)
            write_folder(folder, writers, progress, FILES)

    def _write_maps(self, folder: Path) -> None:
        maps = {"match": self.match, "likelihood": self.likelihood}
        maps["myocardium_mm"] = self.anatomy.myocardium(self.mesh.points)
        arrays = {name: values.astype(np.float32) for name, values in maps.items()}
        meshes.write_mesh(meshes.to_meshio(self.mesh, arrays), folder / "match.vtu")
        image, registration = self.mesh.image(self.match), self.anatomy.registration
        write_nifti(image, folder / "match.nii.gz", registration=registration)

    def _write_report(self, folder: Path) -> None:
        self.plot().savefig(picture := folder / "match.png")
        text = report_html(self.summary, self.recorded, self.simulated, picture.read_bytes())
        (folder / "report.html").write_text(text, encoding="utf-8")


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder in which any file would be lost, but for an origin that is to be replaced."""
    check_own_folder(folder, FILES, "origin", overwrite)
