"""Niederer's slab in TorchCor. It runs in TorchCor's environment, and prints its figures as JSON.

python drive_torchcor.py SPACING_MM DURATION_MS
"""

import json
import resource
import sys
import time
import warnings
from itertools import permutations
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch
from torchcor.ionic import TenTusscherPanfilov
from torchcor.simulator import Monodomain

SIDES_MM, STEP_MS = np.array([20, 7, 3]), 0.05
WARM_STEPS = 3
"""TorchCor compiles during these, so they count as set-up."""

AT_START = {
    **{"V": -85.23, "M": 0.00172, "H": 0.7444, "J": 0.7045, "Xr1": 0.00621, "Xr2": 0.4712},
    **{"Xs": 0.0095, "R": 2.42e-8, "S": 0.999998, "d": 3.373e-5, "F": 0.7888, "F2": 0.9755},
    **{"FCaSS": 0.9953, "R_": 0.9073, "Cai": 0.000126, "CaSR": 3.64, "CaSS": 0.00036},
    **{"Nai": 8.604, "Ki": 136.89},
}
"""The benchmark's state, by TorchCor's names."""


def write_slab(spacing_mm: float, folder: Path) -> int:
    """Kuhn's tetrahedra on the grid, and the stimulated corner, in openCARP's text files."""
    shape = np.rint(SIDES_MM / spacing_mm).astype(int) + 1
    points = spacing_mm * np.argwhere(np.ones(shape))
    lowest, blocks = np.argwhere(np.ones(shape - 1)), []
    for order in permutations(range(3)):
        path = np.tri(4, 3, -1, dtype=int) @ np.eye(3, dtype=int)[list(order)]
        path = path if np.linalg.det(path[1:]) > 0 else path[[1, 0, 2, 3]]
        blocks.append(np.ravel_multi_index((lowest[:, None] + path).T, shape).T)
    cells, corner = np.concatenate(blocks), np.flatnonzero(points.max(axis=1) < 1.5 + 1e-6)
    files = {
        "slab.pts": [len(points), *("{:.3f} {:.3f} {:.3f}".format(*p) for p in 1000 * points)],
        "slab.elem": [len(cells), *("Tt {} {} {} {} 1".format(*cell) for cell in cells)],
        "slab.lon": [1, *["1 0 0"] * len(cells)],
        "corner.vtx": [len(corner), "intra", *corner],
    }
    for name, lines in files.items():
        (folder / name).write_text("".join(f"{line}\n" for line in lines))
    return len(points)


def main(spacing_mm: float, duration_ms: float, folder: Path) -> dict[str, float]:
    nodes, start = write_slab(spacing_mm, folder), time.perf_counter()
    on_cpu = {"device": torch.device("cpu"), "dtype": torch.float64}
    cell = TenTusscherPanfilov(dt=STEP_MS, cell_type="EPI", **on_cpu)
    vars(cell).update({f"{name}_init": value for name, value in AT_START.items()})
    slab = Monodomain([cell], T=duration_ms, dt=STEP_MS, **on_cpu)
    slab.load_mesh(folder)
    slab.add_conductivity(None, il=0.1334, it=0.0176)
    slab.add_stimulus(folder / "corner.vtx", start=0, duration=2 + 1e-6, intensity=35.714)

    step, ended, far_mv = slab.step, [], []

    def watched(*arguments: object) -> tuple:
        outcome = step(*arguments)
        ended.append(time.perf_counter())
        far_mv.append(float(outcome[0][-1]))
        return outcome

    slab.step = watched
    slab.solve(a_tol=1e-6, r_tol=1e-6, max_iter=500, verbose=False, result_path=folder)
    n = int(np.argmax(np.array(far_mv) > 0))
    warm = ended[WARM_STEPS - 1]
    return {
        "nodes": nodes,
        "steps": len(ended),
        "far_ms": STEP_MS * np.interp(0, far_mv[n - 1 : n + 1], [n, n + 1]) if n else np.nan,
        "loop": (ended[-1] - warm) * len(ended) / (len(ended) - WARM_STEPS),
        "set_up": warm - start,
        "peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    with TemporaryDirectory() as scratch:
        print(json.dumps(main(float(sys.argv[1]), float(sys.argv[2]), Path(scratch))))
