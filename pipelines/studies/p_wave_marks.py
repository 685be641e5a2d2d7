"""The measured P wave of real beats, against the cardiologists' marks and against their rhythm.

python pipelines/studies/p_wave_marks.py DATA

The thresholds were chosen on one half of the patients, so each half is reported apart.
"""

import csv
import sys
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

import heartorso

LEADS = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")


def measured(data: Path, wanted: Callable[[dict], bool] = bool) -> list[dict]:
    """Each real beat's row of the index, with its measured `pr_ms` and `p_ms`, or None."""
    rows = list(csv.DictReader((data / "beats" / "index.csv").open()))
    beats, found = np.load(data / "beats" / "beats.npz")["microvolts"] / 1000, []
    for row, beat in zip(rows, beats, strict=True):
        if row["class"] in ("pvc", "paced") or not wanted(row):
            continue
        ecg = heartorso.Ecg(np.arange(beat.shape[1]) - 250.0, dict(zip(LEADS, beat, strict=True)))
        limits_ms = heartorso.analyse_ecg(ecg).typical.p_wave_ms
        own = (-limits_ms[0], limits_ms[1] - limits_ms[0]) if limits_ms else (None, None)
        found.append(row | dict(zip(("pr_ms", "p_ms"), own, strict=True)))
    return found


def errors_ms(rows: list[dict]) -> np.ndarray:
    """The errors of PR and of the P wave's duration, in the beats that have both marks and a P."""
    marks = [
        (row["pr_ms"] - int(row["qrs_on"]), row["p_ms"] - int(row["p_off"]), int(row["p_on"]))
        for row in rows
        if row["p_on"] and row["pr_ms"]
    ]
    return np.array(marks)[:, :2] + np.array(marks)[:, 2:]


def main(data: Path) -> None:
    rows = measured(data)
    print("| Patients | PR error, ms | P error, ms | P in LUDB's | In sinus | In AF | In flutter |")
    for half, name in enumerate(("Tuned on", "Kept apart")):
        own = [row for row in rows if zlib.crc32(row["patient"].encode()) % 2 == half]
        sizes = np.percentile(np.abs(errors_ms(own)), [50, 90], axis=0).T
        groups = [[row for row in own if row["p_on"]]]
        groups += [[r for r in own if r["rhythm"] == kind] for kind in ("sinus", "af", "flutter")]
        cells = [f"{median:g} ({high:.0f})" for median, high in sizes]
        cells += [f"{sum(bool(r['pr_ms']) for r in group)} of {len(group)}" for group in groups]
        print("|", name, "|", " | ".join(cells), "|")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
