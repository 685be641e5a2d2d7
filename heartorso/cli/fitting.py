"""The `fit` command: it fits a scan's model to a recording, and says how well that went."""

import re
from pathlib import Path

from heartorso import pipeline
from heartorso.case import Case
from heartorso.cli.closing import print_closing
from heartorso.cli.terminal import show_progress
from heartorso.errors import InputError
from heartorso.recordings import recording_files
from heartorso.results.claims import claim_folder
from heartorso.workflows.fitting.fit import fit as fit_model
from heartorso.workflows.fitting.reading import read_for_fit


def fit(
    case: Case,
    recording: Path,
    leads: str | None,
    rate_hz: float | None,
    unit: str | None,
    folder: Path,
    overwrite: bool,
) -> None:
    """Fit a case into a folder. The recording and the folder are checked before the scan."""
    asked = None if leads is None else _lead_names(leads)
    recorded = read_for_fit(recording, asked, rate_hz, unit)
    inputs = recording_files(recording)
    with claim_folder(folder, case, overwrite, inputs), show_progress() as progress:
        model = pipeline.prepare(case, progress=progress)
        fit_model(model, recorded, asked, progress).save(folder, overwrite, progress)
    print_closing(folder)


def _lead_names(text: str) -> list[str]:
    if not (names := re.findall(r"[^,;\s\[\]\"']+", text)):
        raise InputError("--leads names no lead. List them with commas, as in I,II,V1,V2,V4,V6.")
    return names
