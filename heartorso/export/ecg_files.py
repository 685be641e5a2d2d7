"""A result's ECG: its files, and what the summary says of it."""

from pathlib import Path
from typing import Any

from heartorso.case import Case
from heartorso.export import figures, tables
from heartorso.geometry import Anatomy
from heartorso.probes import Ecg


def summarise_ecg(ecg: Ecg | None, case: Case) -> dict[str, Any]:
    return {"leads": list(ecg or ())}


def write_ecg_files(ecg: Ecg | None, case: Case, anatomy: Anatomy, folder: Path) -> None:
    if ecg:
        tables.write_ecg(ecg, folder / "ecg.csv")
        figures.plot_ecg(ecg, anatomy, None).savefig(folder / "ecg.png")
