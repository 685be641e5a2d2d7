"""The default bidomain ECG of each heart, in sinus rhythm, in each block and under pacing.

python pipelines/studies/default_ecgs.py DATA FOLDER [HEART ...]

Each ECG is written to FOLDER. The abnormal beats are run on the seven scans that have landmarks,
and only until their QRS complex has ended.
"""

import sys
from pathlib import Path

import numpy as np
from heart_shapes import LABELS, SCANS, case_of

import heartorso
from heartorso.results.writers.ecg import write_ecg

PACED = {"activation.rhythm": "paced"}
BEATS = {
    "lafb": ({"activation.rhythm": "lafb"}, 140),
    "lpfb": ({"activation.rhythm": "lpfb"}, 140),
    "lbbb": ({"activation.rhythm": "lbbb"}, 200),
    "rbbb": ({"activation.rhythm": "rbbb"}, 170),
    "rv-apex": (PACED | {"stimulus.site": "rv-apex"}, 220),
    "his": (PACED | {"stimulus.site": "his"}, 170),
    "left-bundle": ({"activation.rhythm": "lbbb", "stimulus.site": "left-bundle"}, 170),
}
"""The settings of each abnormal beat, and the milliseconds for which it is run."""


def describe(result: heartorso.Result, path: Path) -> str:
    """Write and measure an ECG. One that ends after its QRS complex fades slowly to zero."""
    known_ms = np.append(result.ecg.time_ms, 700)
    times_ms = np.arange(known_ms[0], 701)
    leads = {n: np.interp(times_ms, known_ms, np.append(x, 0)) for n, x in result.ecg.items()}
    write_ecg(ecg := heartorso.Ecg(times_ms, leads), path)
    measured = heartorso.measure_ecg(ecg)
    return f"{measured['qrs_ms']:.0f} ms, {measured['qrs_axis_deg']:.0f}°"


def difference(fast: heartorso.Ecg, full: heartorso.Ecg) -> str:
    times_ms = np.arange(0, min(fast.time_ms[-1], full.time_ms[-1]))
    one, other = (ecg.at(times_ms).samples for ecg in (fast, full))
    error = np.linalg.norm(one - other) / np.linalg.norm(other)
    return f"{error:.0%}, r {np.corrcoef(one.flat, other.flat)[0, 1]:.3f}"


def main(data: Path, folder: Path, names: list[str]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    print("| Heart | Sinus | QT, ms | Fast model |", " | ".join(BEATS), "|")
    for name in names or [*SCANS, *LABELS]:
        model = heartorso.prepare(case_of(data, name).updated({"output.skin": False}))
        sinus = model.simulate()
        cells = [describe(sinus, folder / f"{name}.csv"), f"{sinus.summary['ecg']['qt_ms']:.0f}"]
        cells.append(difference(model.ecg(), sinus.ecg))
        for beat, (settings, ms) in BEATS.items():
            if (data / "ct" / name / "landmarks.json").exists():
                result = model.simulate(settings | {"time.duration_ms": ms})
                cells.append(describe(result, folder / f"{name}-{beat}.csv"))
        print("|", name, "|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:])
