"""The files of an ECG, and the measurement of an ECG in memory or in a file."""

import csv
import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from heartorso.ecg import measurements, vcg
from heartorso.ecg.annotations import Annotations
from heartorso.ecg.signal import Ecg
from heartorso.ecg.strips import peak_samples
from heartorso.errors import InputError
from heartorso.formats import tables
from heartorso.formats.wfdb import write_annotations, write_wfdb
from heartorso.plots.ecg.sheet import STANDARD_LEADS

ANNOTATIONS = "annotations.json"


def measure_ecg(ecg: Ecg | str | os.PathLike[str], rr_ms: float | None = None) -> dict[str, Any]:
    """Measure the intervals, axes and wave amplitudes of an ECG.

    Args:
        ecg: A result's `ecg`, or the path of a CSV file in the layout of ecg.csv.
        rr_ms: The RR interval to assume where the beats give none.

    Returns:
        The first whole beat's measurements, and every beat's under `beats`. What cannot be
        measured is None.
    """
    if isinstance(ecg, str | os.PathLike):
        ecg = _read_user_file(Path(ecg).expanduser())
    if not isinstance(ecg, Ecg):
        raise InputError("There is no ECG to measure. Give a result's ecg, or a CSV file's path.")
    return measurements.measure_ecg(ecg, rr_ms)


def write_ecg(ecg: Ecg, path: Path) -> None:
    """Write leads or electrograms as CSV."""
    tables.write_signals(ecg.time_ms, ecg, path)


def read_ecg(path: Path) -> Ecg:
    """Read a CSV file in the layout of ecg.csv. A `ValueError` says what is wrong with it."""
    return Ecg(*tables.read_signals(path))


def write_ecg_files(ecg: Ecg | None, folder: Path, clinical: bool = True) -> None:
    """Write leads as CSV, and if they are a clinical ECG as WFDB, with any vectorcardiogram."""
    if not ecg:
        return
    write_ecg(ecg, folder / "ecg.csv")
    if ecg.annotations:
        text = json.dumps(ecg.annotations.as_dict(), indent=1)
        (folder / ANNOTATIONS).write_text(text + "\n", encoding="utf-8")
    if not clinical:
        return
    write_wfdb(list(ecg), (ecg if ecg.annotations else ecg.resampled(1.0)).samples, folder / "ecg")
    if ecg.annotations:
        symbols = [beat.symbol for beat in ecg.annotations.beats]
        write_annotations(peak_samples(ecg, ecg.annotations), symbols, folder / "ecg")
    if vcg.has_vectorcardiogram(ecg):
        write_ecg(vcg.vectorcardiogram(ecg), folder / "vcg.csv")


def read_ecg_files(folder: Path) -> Ecg:
    """Read a result's leads with any annotations. A `ValueError` says what is wrong with them."""
    ecg, path = read_ecg(folder / "ecg.csv"), folder / ANNOTATIONS
    if not path.exists():
        return ecg
    try:
        return replace(ecg, annotations=Annotations.from_dict(json.loads(path.read_bytes())))
    except (TypeError, RecursionError) as error:
        raise ValueError(f"{ANNOTATIONS} holds no annotations") from error


def _with_standard_names(ecg: Ecg) -> Ecg:
    """Respell lead names such as "ii" or "AVR", which databases use, in the standard way."""
    spelt = {name.lower(): name for name in STANDARD_LEADS if name not in ecg}
    return Ecg(ecg.time_ms, {spelt.pop(name.lower(), name): lead for name, lead in ecg.items()})


def _read_user_file(path: Path) -> Ecg:
    """Read a user's ECG, and turn any failure into an `InputError`."""
    try:
        return _with_standard_names(read_ecg(path))
    except OSError as error:
        problem = str(error.strerror).lower()
    except (UnicodeError, csv.Error):
        problem = "it is not plain text in UTF-8"
    except ValueError as error:
        problem = str(error)
    raise InputError(
        f"{path}: cannot read the ECG: {problem}. Give a CSV file with the column time_ms and "
        "then one column of millivolts for each lead, or what read_ecg gives for any other file."
    )
