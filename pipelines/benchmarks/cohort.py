"""The time and the memory of an eikonal cohort on one scan, with one worker and with two.

python pipelines/benchmarks/cohort.py [SCAN] [--members 200] [--workers 2 1]

Each run is the whole command, with one core for each worker, from an empty cache but for compiled
code. The memory is that of the command and its workers together, at its peak in the second and in
the last quarter of the members.
"""

import argparse
import json
import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

PHANTOM = Path(__file__).resolve().parents[2] / "images" / "phantom.nii.gz"
RATE = "Members a minute after it"
COHORT = """
inputs = [{scan}]

[set]
"tissue.model" = "eikonal"

[sweep]
"activation.endocardial_speed_m_per_s" = {endocardial}
"tissue.cell_parameters.tau_close_ms" = {closing}
"""


def write_cohort(scan: Path, members: int, path: Path) -> None:
    rows = max(k for k in range(1, int(members**0.5) + 1) if members % k == 0)
    endocardial = np.linspace(0.7, 1.2, members // rows).round(4).tolist()
    closing = np.linspace(130, 170, rows).round(2).tolist()
    text = COHORT.format(scan=json.dumps(str(scan)), endocardial=endocardial, closing=closing)
    path.write_text(text)


def resident_mb(command: psutil.Process) -> float:
    with suppress(psutil.NoSuchProcess):
        return sum(p.memory_info().rss for p in (command, *command.children(recursive=True))) / 1e6
    return 0


def measure(scan: Path, members: int, workers: int) -> dict[str, float]:
    with TemporaryDirectory() as scratch:
        file, out = Path(scratch, "cohort.toml"), Path(scratch, "out")
        write_cohort(scan, members, file)
        words = ["cohort", str(file), "--workers", str(workers), "-o", str(out)]
        words += ["--light"] * (members <= 20)  # As a larger one is by default.
        fresh = os.environ | {"HEARTORSO_CACHE": str(Path(scratch, "cache"))}
        fresh.pop("HEARTORSO_THREADS", None)
        start, memory = time.time(), []
        command = psutil.Popen([sys.executable, "-m", "heartorso", *words], env=fresh, stdout=2)
        while command.poll() is None:
            memory.append((time.time(), resident_mb(command)))
            time.sleep(0.25)
        if command.returncode:
            sys.exit("The cohort failed.")
        seconds = time.time() - start
        ends = np.sort([path.stat().st_mtime for path in out.glob("*/summary.json")])

    def peak_mb(low: float, high: float) -> float:
        first, last = np.quantile(ends, [low, high])
        return max((mb for at, mb in memory if first <= at <= last), default=np.nan)

    return {
        "Seconds": seconds,
        "To the first member (s)": ends[0] - start,
        RATE: 60 * (members - 1) / np.ptp(ends),
        "Second quarter (MB)": peak_mb(0.25, 0.5),
        "Last quarter (MB)": peak_mb(0.75, 1),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scan", nargs="?", type=Path, default=PHANTOM)
    parser.add_argument("--members", type=int, default=200)
    parser.add_argument("--workers", type=int, nargs="+", default=[2, 1])
    asked = parser.parse_args()
    found = {n: measure(asked.scan.resolve(), asked.members, n) for n in asked.workers}
    titles = ["Workers", *found[asked.workers[0]]]
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    for n, row in found.items():
        print(f"| {n} | {' | '.join(f'{value:,.0f}' for value in row.values())} |")
    if {1, 2} <= set(found):
        whole, steady = found[1]["Seconds"] / found[2]["Seconds"], found[2][RATE] / found[1][RATE]
        print(f"Two workers are {whole:.2f} times as fast; after the first member, {steady:.2f}.")
