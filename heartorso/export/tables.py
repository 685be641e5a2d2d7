"""The ECG and the electrodes as CSV."""

import csv
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from heartorso.geometry import Electrodes
from heartorso.probes import Ecg


def write_ecg(ecg: Ecg, path: Path) -> None:
    rows = np.column_stack([ecg.time_ms, *ecg.values()])
    _write(path, ["time_ms", *map(_as_text, ecg)], (map(_digits, row) for row in rows))


def read_ecg(path: Path) -> Ecg:
    with path.open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    time_ms, *leads = np.array(rows, float).T
    names = [re.sub(r"^'(?=[-=+@])", "", name) for name in header[1:]]
    return Ecg(time_ms, dict(zip(names, leads, strict=True)))


def write_electrodes(electrodes: Electrodes, path: Path) -> None:
    pairs = zip(electrodes.names, electrodes.points_mm, strict=True)
    _write(path, ["name", "x", "y", "z"], ([_as_text(n), *map(_digits, p)] for n, p in pairs))


def _write(path: Path, header: list[str], rows: Iterable[Iterable[str]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def _digits(number: float) -> str:
    return f"{number + 0.0:.9g}"


def _as_text(name: str) -> str:
    """A spreadsheet would run a name such as "=1+1" as a formula, but not after an apostrophe."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name
