"""The time and memory of reading and segmenting the phantom, at three numbers of voxels.

python pipelines/benchmarks/segmentation.py

The largest scan needs 2 GB of scratch space. Each runs in a process of its own, for its peak.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import SimpleITK as sitk

import heartorso
from heartorso.geometry import Grid
from heartorso.imaging.phantom.drawing import draw_phantom

SHAPES = [(238, 238, 139), (512, 512, 300), (1103, 1103, 646)]


def write_scan(shape: tuple[int, int, int], path: Path) -> None:
    scan, _ = draw_phantom()
    low, high = scan.grid.bounds
    spacing, values = (high - low) / shape, np.empty(shape[::-1], np.int16)
    for level, section in enumerate(values):
        plane = Grid(low + spacing * (0.5, 0.5, level + 0.5), spacing, (*shape[:2], 1))
        section[:] = scan.on(plane)[..., 0].T
    image = sitk.GetImageFromArray(values)
    image.SetSpacing(spacing.tolist())
    sitk.WriteImage(image, path)


def measure(path: Path) -> tuple[float, float]:
    """Seconds of CPU, and the peak in gigabytes."""
    start = time.process_time()
    heartorso.segment(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - start, peak / (1e9 if sys.platform == "darwin" else 1e6)


def main() -> None:
    print("| Voxels | CPU, s | Peak, GB |\n|---|---|---|")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for shape in SHAPES:
            with TemporaryDirectory() as scratch:
                path = Path(scratch) / "scan.mha"
                pool.submit(write_scan, shape, path).result()
                seconds, peak = pool.submit(measure, path).result()
            print(f"| {' × '.join(map(str, shape))} | {seconds:.1f} | {peak:.2f} |", flush=True)


if __name__ == "__main__":
    main()
