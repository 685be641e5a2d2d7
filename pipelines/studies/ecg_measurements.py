"""Measured QRS and QT against cardiologists' values.

    python pipelines/studies/ecg_measurements.py FOLDER

The folder has a CSV file for each record, in the layout of ecg.csv, and intervals.txt with the
columns record, qrs_ms, qt_ms and rr_ms. The thresholds were chosen on every other record.
"""

import sys
from pathlib import Path

import numpy as np

from heartorso import measure_ecg


def differences_ms(folder: Path) -> np.ndarray:
    found = []
    for line in (folder / "intervals.txt").read_text().splitlines()[1:]:
        name, *theirs, rr_ms = line.split()
        ours = measure_ecg(folder / f"{name}.csv", float(rr_ms))
        found.append(np.array([ours["qrs_ms"], ours["qt_ms"]], float) - np.array(theirs, float))
    return np.array(found)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    every = differences_ms(Path(sys.argv[1]))
    for group, rows in {"chosen on": every[::2], "others": every[1::2], "all": every}.items():
        for interval, errors in zip(("QRS", "QT"), rows.T, strict=True):
            print(
                f"{group:10} {interval:4} median size {np.median(abs(errors)):4.1f} ms, "
                f"mean {errors.mean():4.1f}, worst {abs(errors).max():2.0f}"
            )
