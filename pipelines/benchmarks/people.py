"""Data sets and error bars.

A data set is the whole command on two workers, from an empty cache but for compiled code. Its
memory is that of the command and its workers together, at its peak in the second and in the last
quarter of the time. The error bars' time is what the summary of a default run gives for them.
"""

import json
import os
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from cohort import resident_mb
from timing import Figures, Options, apart, print_table

import heartorso

RECORDS = {"beats": 10_000, "strips": 1000}


def data_set(scan: Path, signal: str, count: int) -> Figures:
    with TemporaryDirectory() as scratch:
        file = Path(scratch, "cohort.toml")
        table = f'[dataset]\nsignal = "{signal}"\nclasses.normal = {count}'
        file.write_text(f"inputs = [{json.dumps(str(scan.resolve()))}]\n{table}")
        words = ["cohort", str(file), "--workers", "2", "-o", str(Path(scratch, "out"))]
        fresh = os.environ | {"HEARTORSO_CACHE": str(Path(scratch, "cache"))}
        fresh.pop("HEARTORSO_THREADS", None)
        start, memory = time.time(), []
        command = psutil.Popen([sys.executable, "-m", "heartorso", *words], env=fresh, stdout=2)
        while command.poll() is None:
            memory.append(resident_mb(command))
            time.sleep(0.25)
        if command.returncode:
            sys.exit("The data set failed.")
    quarter = len(memory) // 4
    return {
        "Seconds": time.time() - start,
        "Second quarter (MB)": max(memory[quarter : 2 * quarter]),
        "Last quarter (MB)": max(memory[-quarter:]),
    }


def error_bars_s(scan: Path) -> float:
    return heartorso.run(scan).summary["seconds"]["error_bars"]


def main(options: Options) -> None:
    found = {f"{n:,} {signal}": data_set(options.ct(), signal, n) for signal, n in RECORDS.items()}
    rows = [[name, *(f"{x:,.0f}" for x in row.values())] for name, row in found.items()]
    print_table(["", *next(iter(found.values()))], rows)
    seconds = min(apart(error_bars_s, options.ct()) for _ in range(options.rounds))
    print(f"\nThe error bars take {seconds:.1f} s.")
