"""The fast forward model.

The times are CPU times on one thread, and each is the median of calls with settings that the model
has not seen.
"""

import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from timing import Figures, Options, apart, print_table

import heartorso
from heartorso.forward.slopes import site_keys
from heartorso.numerics.shortest_paths import Links, shortest_paths

CALLS = 31

CHANGES: dict[str, Callable[[float], dict[str, object]]] = {
    "New delays and recovery": lambda x: {
        "activation.sites.lv_septal.delay_ms": 20 * x,
        "activation.branches.right_bundle.delay_ms": 10 * x,
        "activation.apd_transmural_ms": 20 + 30 * x,
    },
    "New speeds": lambda x: {"tissue.speed_m_per_s": [0.6 + 0.1 * x, 0.32 - 0.06 * x]},
    "A new pacing site": lambda x: {
        "activation.rhythm": "paced",
        "stimulus.site": {"apicobasal": 0.3 + 0.4 * x, "angle_deg": 360 * x},
    },
    "A new shape of the action potential": lambda x: {
        "tissue.cell_parameters.g_Kr": 0.03 + x / 100
    },
}


def milliseconds(call: Callable[[float], object], calls: int = CALLS) -> float:
    seconds = []
    for x in np.linspace(0, 1, calls).tolist():
        start = time.process_time()
        call(x)
        seconds.append(time.process_time() - start)
    return 1000 * median(seconds)


def beats(scan: Path) -> Figures:
    model = heartorso.prepare(scan)
    found = {"Setting up, once": milliseconds(lambda _: model.ecg(), calls=1)}
    for name, change in CHANGES.items():
        found[name] = milliseconds(lambda x, change=change: model.ecg(change(x)))
    keys = site_keys(model.fast.solve(model.case).system)
    found["The derivatives by all sites"] = milliseconds(lambda _: model.derivatives(keys), 5)
    found["An eikonal beat on the mesh"] = milliseconds(
        lambda x: model.simulate({"tissue.model": "eikonal", "activation.start_ms": x}), 3
    )

    lattice = model.fast.forward.lattice
    start, end, squares = lattice.links(model.fast.forward.frames)
    graph = sparse.csr_array((np.sqrt(squares.sum(axis=1), dtype=float), (start, end)))
    links, start_ms = Links.of(graph), np.r_[0, np.full(len(lattice) - 1, np.inf)]
    found["Shortest paths in the wall"] = milliseconds(lambda _: shortest_paths(start_ms, links))
    found["The same by SciPy"] = milliseconds(lambda _: dijkstra(graph, indices=0))
    return found


def main(options: Options) -> None:
    found = apart(beats, options.ct(), HEARTORSO_THREADS=1)
    print_table(["", "CPU, ms"], [[name, f"{ms:.3g}"] for name, ms in found.items()])
