"""The `run`, `resume`, `segment` and `demo` commands, each of which writes a result folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from heartorso import imaging, pipeline
from heartorso.case import Case, parse_setting
from heartorso.cli.closing import print_closing
from heartorso.cli.terminal import show_progress
from heartorso.results.claims import claim_folder
from heartorso.results.contents import is_unfinished
from heartorso.results.writers.anatomy import save_segmentation
from heartorso.runtime.context import Progress
from heartorso.runtime.files import atomic_write
from heartorso.runtime.fork import allowing_forks
from heartorso.workflows.rehearsal import compiling_ahead
from heartorso.workflows.resume import begin
from heartorso.workflows.resume import resume as resume_run

PHANTOM = "phantom-ct.nii.gz"
SYNTHETIC = "The scan is a synthetic phantom."


def run(case: Case, folder: Path, overwrite: bool) -> None:
    """Run a case into a folder, with checkpoints, and print the closing summary."""
    with allowing_forks(), compiling_ahead(case), show_progress() as progress:
        begin(case, folder, overwrite, progress)
    print_closing(folder)


def resume(folder: Path) -> None:
    """Continue the unfinished run in a folder, and print the closing summary."""
    with allowing_forks(), show_progress() as progress:
        resume_run(folder, progress)
    print_closing(folder)


def segment(case: Case, folder: Path, overwrite: bool) -> None:
    """Write the anatomy of a case to a folder, and print the closing summary."""
    with claim_folder(folder, case, overwrite), show_progress() as progress:
        anatomy = pipeline.segment(case, progress)
        save_segmentation(anatomy, case, folder, overwrite, progress)
    print_closing(folder)


def demo(scan: str | None, settings: list[str], folder: Path, overwrite: bool) -> None:
    """Run a scan of the catalogue, or else the phantom, whose CT is kept for case.toml to name."""
    kept = folder / PHANTOM
    case = Case.for_scan(kept).updated(dict(map(parse_setting, settings)))
    with (
        claim_folder(folder, case, overwrite),
        allowing_forks(),
        compiling_ahead(case),
        show_progress() as progress,
    ):
        if scan is None:
            with _phantom(kept, progress):
                begin(case, folder, overwrite, progress, SYNTHETIC)
        else:
            image, credit = imaging.fetch_scan(scan, progress)
            case = case.updated({"geometry.image": image})
            begin(case, folder, overwrite, progress, credit)
    print_closing(folder)


@contextmanager
def _phantom(path: Path, progress: Progress) -> Iterator[None]:
    """Write the phantom's CT. After a failure, remove a new one unless the run can be resumed."""
    progress("drawing the phantom", 0)
    is_new = not path.exists()
    try:
        # The draft's name ends like the file's, since that ending selects the compression.
        with atomic_write(path, f".{path.name}") as draft:
            imaging.write_phantom(Path(draft.name))
        yield
    except BaseException:
        if is_new and not is_unfinished(path.parent):
            path.unlink(missing_ok=True)
        raise
