"""What each command does: claim the destination, compute, write, and say so."""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

from heartorso import imaging, pipeline
from heartorso.case import Case, parse_setting
from heartorso.cli.closing import print_closing
from heartorso.cli.terminal import show_progress
from heartorso.export import claimed, save_segmentation

PHANTOM = "phantom-ct.nii.gz"


def run(case: Case, folder: Path, overwrite: bool) -> None:
    with claimed(folder, case, overwrite), show_progress() as progress:
        result = pipeline.run(case, progress)
        result.save(folder, overwrite, progress)
    print_closing(folder)


def segment(case: Case, folder: Path, overwrite: bool) -> None:
    with claimed(folder, case, overwrite), show_progress() as progress:
        anatomy = pipeline.segment(case, progress)
        save_segmentation(anatomy, case, folder, overwrite, progress)
    print_closing(folder)


def demo(scan: str | None, settings: list[str], folder: Path, overwrite: bool) -> None:
    """Run a scan of the catalogue, or the phantom, which is kept for case.toml to name."""
    kept = folder / PHANTOM
    case = Case.for_scan(kept).updated(dict(map(parse_setting, settings)))
    with (
        claimed(folder, case, overwrite),
        show_progress() as progress,
        tempfile.TemporaryDirectory() as scratch,
    ):
        if scan is None:
            progress("drawing the phantom", 0)
            image, credit = Path(scratch, PHANTOM), "The scan is a synthetic phantom."
            imaging.write_phantom(image)
        else:
            image, credit = imaging.fetch_scan(scan, progress)
        result = pipeline.run(case.updated({"geometry.image": image}), progress)
        result.summary["credit"] = credit
        if scan is None:
            shutil.copyfile(image, kept)
            result = replace(result, case=case)
        result.save(folder, overwrite, progress)
    print_closing(folder)
