"""The peak memory of ever longer runs that write fields, against the size of those fields.

python pipelines/benchmarks/fields.py

The phantom's slice beats once a second. Each run has a process of its own, for its peak.
"""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import heartorso

SLICE = Path(__file__).resolve().parents[2] / "images" / "phantom_slice.nii.gz"
DURATIONS_MS = (1000, 4000, 12000)


def measure(duration_ms: int) -> str:
    changes = {
        "activation.heart_rate_bpm": 60,
        "time.duration_ms": duration_ms,
        "output.fields_every_ms": 2,
    }
    result = heartorso.run(heartorso.Case.for_scan(SLICE).updated(changes))
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    with TemporaryDirectory() as folder:
        for name in ("fields", "torso_fields"):
            getattr(result, name).write(Path(folder, f"{name}.xdmf"))
        disk_mb = sum(path.stat().st_size for path in Path(folder).glob("*.h5")) / 1e6
    return f"| {duration_ms:,} | {len(result.fields):,} | {disk_mb:.0f} | {peak_mb:.0f} |"


if __name__ == "__main__":
    print("| Duration (ms) | Frames | On disk (MB) | Peak memory (MB) |\n|---|---|---|---|")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for row in pool.map(measure, DURATIONS_MS):
            print(row, flush=True)
