"""The outcome of a comparison, and its folder: two results, their differences and a report."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from heartorso.case import Case
from heartorso.errors import InputError
from heartorso.results.claims import claim_folder
from heartorso.results.contents import result_files, was_interrupted
from heartorso.results.edits import CHECKSUMS
from heartorso.results.folder import Writer, remove_output, write_folder
from heartorso.results.result import Result
from heartorso.results.summary import SUMMARY, versioned, write_summary
from heartorso.runtime.context import Progress, silent
from heartorso.runtime.lock import locked
from heartorso.workflows.comparison import pictures
from heartorso.workflows.comparison.plan import SIDES
from heartorso.workflows.comparison.report import report_html
from heartorso.workflows.comparison.tables import headline

PICTURES = ("meshes", "isochrones", "leads", "convergence")
FILES = (*(f"{name}.png" for name in PICTURES), "report.html", CHECKSUMS, "comparison.json")


@dataclass(frozen=True, eq=False)
class Comparison:
    """The results of one case on an unfitted and a fitted mesh, as `compare` returns them."""

    unfitted: Result
    """The result on the unfitted mesh."""
    fitted: Result
    """The result on the fitted mesh."""
    summary: dict[str, Any]
    """The differences, the costs and the warnings, as in comparison.json."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "summary", versioned(self.summary))

    def __repr__(self) -> str:
        return f"<Comparison: {headline(self.summary)}>"

    def figures(self) -> dict[str, Figure]:
        """Draw those of "meshes", "isochrones", "leads" and "convergence" that have data."""
        sides = self.unfitted, self.fitted
        drawn = {"isochrones": pictures.plot_isochrones(*sides)}
        if self.fitted.anatomy.dim > 1:
            drawn["meshes"] = pictures.plot_meshes(*sides)
        if self.fitted.ecg and self.unfitted.ecg:
            drawn["leads"] = pictures.plot_leads(self.unfitted.ecg, self.fitted.ecg)
        if convergence := pictures.plot_convergence(self.summary.get("series", {})):
            drawn["convergence"] = convergence
        return drawn

    def save(
        self, folder: str | os.PathLike[str], overwrite: bool = False, progress: Progress = silent
    ) -> None:
        """Write both results, comparison.json, the pictures and the report.

        Args:
            folder: The folder to write. The results go into its subfolders unfitted and fitted.
            overwrite: Whether to replace a comparison that the folder holds.
            progress: A function that is called with the name of a stage and the fraction done.
        """
        folder = Path(folder).expanduser()
        with claimed_for_both(folder, self.fitted.case, overwrite):
            save_unfitted(self.unfitted, folder, overwrite, progress)
            self.fitted.save(folder / "fitted", overwrite, progress)
            save_report(self, folder, progress)


@contextmanager
def claimed_for_both(folder: Path, case: Case, overwrite: bool) -> Iterator[None]:
    """Lock a folder and check that it can take a comparison, before anything is computed."""
    with locked(folder), ExitStack() as sides:
        present = result_files(folder, FILES)
        ours = was_interrupted(folder, FILES) or (folder / "unfitted" / SUMMARY).exists()
        if present and not ours:
            raise InputError(
                f"{folder} is not a comparison, and its {present[0]} would be lost. "
                "Choose another folder."
            )
        for side in SIDES:
            sides.enter_context(claim_folder(folder / side, case, overwrite))
        yield


def save_unfitted(unfitted: Result, folder: Path, overwrite: bool, progress: Progress) -> None:
    """Save the unfitted result, and remove the rest of any earlier comparison in the folder.

    What was left would otherwise be taken for part of the new one.
    """
    unfitted.save(folder / "unfitted", overwrite, progress)
    remove_output(folder, FILES, progress)
    remove_output(folder / "fitted", progress=progress)


def save_report(comparison: Comparison, folder: Path, progress: Progress) -> None:
    """Write the pictures, the report and comparison.json, which comes last."""

    def write_pictures(into: Path) -> None:
        for name, figure in comparison.figures().items():
            figure.savefig(into / f"{name}.png")

    def write_report(into: Path) -> None:
        drawn = {path.stem: path.read_bytes() for path in into.glob("*.png")}
        sides = {"Fitted": comparison.fitted, "Unfitted": comparison.unfitted}
        ecgs = {name: side.ecg for name, side in sides.items() if side.ecg}
        report = report_html(comparison.summary, drawn, ecgs, comparison.fitted.anatomy.dim)
        (into / "report.html").write_text(report, encoding="utf-8")

    def write_json(into: Path) -> None:
        write_summary(comparison.summary, into, FILES[-1])

    writers: list[Writer] = [write_pictures, write_report, write_json]
    write_folder(folder, writers, lambda stage, done: progress("Writing the report", done), FILES)
