"""Rhythm strips under the eikonal model.

The times are CPU times on one thread. Each strip has a heart rate that the model has not seen, and
a time is the median of three. Ten minutes are simulated, measured and saved in a new process.
"""

import resource
import time
from pathlib import Path
from statistics import median

from timing import Figures, Options, apart, peak_gb, print_table

import heartorso

RHYTHMS: dict[str, dict[str, object]] = {
    "Sinus, with variability": {"variability_ms": 50},
    "Atrial fibrillation": {"rhythm": "af"},
    "Premature beats of both kinds": {"premature": [{"every": 3}, {"site": "coronary-sinus"}]},
    "Biventricular pacing": {"rhythm": "lbbb", "pacemaker": {"mode": "biventricular"}},
}


def prepared(scan: Path) -> heartorso.Model:
    return heartorso.prepare(heartorso.Case.read(scan, ["tissue.model=eikonal"]))


def ten_seconds(scan: Path) -> Figures:
    model, found, rates = prepared(scan), {}, iter(range(61, 200))
    model.ecg()
    calls = {"ecg": model.ecg, "simulate": lambda settings: model.simulate(settings).summary}
    for name, rhythm in RHYTHMS.items():
        for kind, call in calls.items():
            seconds = []
            for _ in range(3):
                start = time.process_time()
                call({"activation": rhythm | {"heart_rate_bpm": next(rates)}})
                seconds.append(time.process_time() - start)
            found[f"{name} {kind}"] = median(seconds)
    return found


def ten_minutes(scan: Path, folder: Path) -> Figures:
    model, start = prepared(scan), time.process_time()
    before_gb = peak_gb(resource.getrusage(resource.RUSAGE_SELF))
    result = model.simulate({"activation.rhythm": "af", "time.duration_ms": 600_000})
    beats, solved = result.summary["rhythm"]["beats"], time.process_time()
    result.save(folder)
    return {
        "Beats": beats,
        "Simulating, s": solved - start,
        "Saving, s": time.process_time() - solved,
        "Peak memory once prepared, GB": before_gb,
        "Peak memory, GB": peak_gb(resource.getrusage(resource.RUSAGE_SELF)),
    }


def main(options: Options) -> None:
    found = apart(ten_seconds, options.ct(), HEARTORSO_THREADS=1)
    rows = [
        [name, *(f"{found[f'{name} {k}']:.2f}" for k in ("ecg", "simulate"))] for name in RHYTHMS
    ]
    print_table(["Ten seconds", "`ecg`, s", "`simulate`, s"], rows)
    found = apart(ten_minutes, options.ct(), options.scratch / "strip", HEARTORSO_THREADS=1)
    print_table(["Ten minutes of fibrillation", ""], [[k, f"{x:.3g}"] for k, x in found.items()])
