"""Fitting a recording.

The recording is the scan's own eikonal beat, with other fibres, speeds, delays and electrodes.
"""

import time
from functools import partial
from pathlib import Path

from timing import Figures, Options, apart, in_turns, print_table
from whole import command, unit

import heartorso
from heartorso.results.writers.ecg import write_ecg

PERSON = {
    "tissue.model": "eikonal",
    "mesh.spacing_mm": 2,
    "tissue.helix_deg": [70, -45],
    "tissue.speed_m_per_s": [0.6, 0.3],
    "activation.branches.left_posterior.delay_ms": 8,
    "activation.apd_apicobasal_ms": 25,
    "output.electrode_shift_mm.chest": [0, 0, -12],
}


def record(scan: Path, path: Path) -> None:
    write_ecg(heartorso.run(heartorso.Case.for_scan(scan).updated(PERSON)).ecg, path)


def prepared(scan: Path, path: Path) -> Figures:
    """The second fit sees other leads, so that it repeats nothing of the first."""
    model, recorded, seconds = heartorso.prepare(scan), heartorso.read_ecg(path), {}
    for name, leads in (("first", None), ("later", ["I", "II", "V1", "V2", "V3", "V4", "V6"])):
        start = time.perf_counter()
        heartorso.fit(model, recorded, leads)
        seconds[name] = time.perf_counter() - start
    return seconds


def main(options: Options) -> None:
    scan, path = options.ct(), options.scratch / "recorded.csv"
    apart(record, scan, path)
    words = "fit", scan, "--ecg", path, "-o", options.scratch / "fit", "--overwrite"
    contestants = {
        "unit": partial(apart, unit),
        "command": partial(command, *words, HEARTORSO_CACHE_GB=0),
        "prepared": partial(apart, prepared, scan, path, HEARTORSO_CACHE_GB=0),
    }
    found = in_turns(contestants, options.rounds)
    seconds = {
        "The first fit on a prepared model": found["prepared"]["first"],
        "Each later fit": found["prepared"]["later"],
        "From the CT and the recording to the report": found["command"]["all"],
    }
    rows = [[name, f"{s:.1f}", f"{s / found['unit']['all']:.1f}"] for name, s in seconds.items()]
    print_table(["", "Seconds", "Units"], rows)
    print(f"The command takes {found['command']['peak_gb']:.1f} GB.")
