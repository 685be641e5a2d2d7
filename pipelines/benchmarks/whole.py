"""From the scan to its report, and an eikonal beat.

The unit is one set-up and solve, by pyamg's smoothed aggregation, of a 74³ Poisson problem to 1e-8.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import psutil
from timing import Figures, Options, apart, in_turns, peak_gb, print_table

import heartorso

STAGES = {
    "anatomy": "Reading and segmenting",
    "physiology": "Fibres, electrodes and conduction system",
    "mesh": "Mesh",
    "grid": "Assembly",
    "lead_fields": "Lead fields",
    "atria": "The atria",
    "stepper": "Choosing the step, and the kernel's data",
    "solve": "The beat",
    "error_bars": "Error bars",
    "write": "Files, pictures and the report",
    "other": "Imports and exit",
    "all": "**All**",
}


def unit() -> Figures:
    import pyamg

    matrix = pyamg.gallery.poisson((74,) * 3, format="csr")
    right = np.random.default_rng(0).standard_normal(matrix.shape[0])
    start = time.perf_counter()
    pyamg.smoothed_aggregation_solver(matrix).solve(right, tol=1e-8, accel="cg")
    return {"all": time.perf_counter() - start}


def command(*words: object, is_weighed: bool = False, **environment: object) -> Figures:
    """Time a command. Weighing it with its forks slows it by a few percent."""
    line = [sys.executable, "-m", "heartorso", *map(str, words)]
    variables = os.environ | {name: str(value) for name, value in environment.items()}
    # pip compiles an installed package's modules, so no timed run should have to.
    variables.pop("PYTHONDONTWRITEBYTECODE", None)
    start, together_gb = time.perf_counter(), 0.0
    child = subprocess.Popen(
        line, env=variables, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while not (ended := os.wait4(child.pid, os.WNOHANG * is_weighed))[0]:
        together_gb = max(together_gb, shared_gb(child.pid))
        time.sleep(0.5)
    child.returncode = os.waitstatus_to_exitcode(ended[1])
    if child.returncode:
        raise SystemExit(f"This failed. Run it to see why: {' '.join(line)}")
    return {"all": time.perf_counter() - start, "peak_gb": max(peak_gb(ended[2]), together_gb)}


def shared_gb(pid: int) -> float:
    """The memory of a process with its forks, if it has any. A shared page counts once."""
    with suppress(psutil.Error, AttributeError):
        if forks := (parent := psutil.Process(pid)).children():
            return sum(each.memory_full_info().pss for each in (parent, *forks)) / 1e9
    return 0.0


def eikonal(scan: Path, bidomain: Path) -> Figures:
    """Each beat has its own conduction system, so that none is a repeat of the one before."""
    case = heartorso.Case.for_scan(scan).updated({"tissue.model": "eikonal"})
    model = heartorso.prepare(case)
    ecg, expected = model.simulate().ecg, heartorso.load(bidomain).ecg
    pair = ecg.samples.ravel(), expected.samples.ravel()
    seconds = []
    for factor in np.linspace(0.91, 1.12, 5):
        speed = factor * case.activation.endocardial_speed_m_per_s
        start = time.perf_counter()
        model.simulate({"activation.endocardial_speed_m_per_s": speed})
        seconds.append(time.perf_counter() - start)
    return {"all": median(seconds), "correlation": float(np.corrcoef(*pair)[0, 1])}


def main(options: Options) -> None:
    scan, folder, cache = options.ct(), options.scratch / "result", options.scratch / "whole"

    def run(fresh: bool, is_weighed: bool = False, **environment: object) -> Figures:
        if fresh:
            shutil.rmtree(cache, ignore_errors=True)
        words = "run", scan, "-o", folder, "--overwrite"
        figures = command(*words, is_weighed=is_weighed, HEARTORSO_CACHE=cache, **environment)
        seconds = json.loads((folder / "summary.json").read_text())["seconds"]
        return figures | seconds | {"other": figures["all"] - sum(seconds.values())}

    run(fresh=True)
    weighed = [run(fresh, is_weighed=True) for fresh in (True, False)]
    compiling = run(fresh=True, NUMBA_CACHE_DIR=options.scratch / "whole-code")
    found = in_turns(
        {
            "unit": partial(apart, unit),
            "first": partial(run, fresh=True),
            "again": partial(run, fresh=False),
            "eikonal": partial(apart, eikonal, scan, folder, HEARTORSO_CACHE=cache),
            "help": partial(command, "--help"),
        },
        options.rounds,
    )
    unit_s, runs, beat = found["unit"]["all"], (found["first"], found["again"]), found["eikonal"]
    rows = [[name, *(f"{run[key]:.1f}" for run in runs)] for key, name in STAGES.items()]
    rows.append([f"In units of {unit_s:.2f} s", *(f"{run['all'] / unit_s:.1f}" for run in runs)])
    rows.append(["Memory, GB", *(f"{run['peak_gb']:.1f}" for run in weighed)])
    print_table(["Seconds", "Nothing cached", "The same scan again"], rows)
    extra_s = compiling["all"] - runs[0]["all"]
    print(
        f"Compiling, once after installing, adds {extra_s:.0f} s, or {extra_s / unit_s:.1f} units."
    )
    print(
        f"An eikonal beat takes {beat['all']:.2f} s, or {beat['all'] / unit_s:.2f} units. Its ECG "
        f"correlates at {beat['correlation']:.3f} with the bidomain one."
    )
    print(f"`heartorso --help` takes {found['help']['all']:.2f} s.")
