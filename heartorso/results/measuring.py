"""The public measurement of an ECG, in memory or in a CSV file."""

import csv
import os
from pathlib import Path
from typing import Any

from heartorso.ecg import measurements
from heartorso.ecg.signal import Ecg
from heartorso.errors import InputError
from heartorso.plots.ecg.sheet import STANDARD_LEADS
from heartorso.results.writers.ecg import read_ecg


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
