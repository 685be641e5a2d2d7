"""The kernel against the memory system, and against SciPy.

One thread steps a curved wall. The bandwidth is that of a compiled sum over as many bytes.
"""

import time
from functools import partial

import numpy as np
from timing import Figures, Options, apart, in_turns, print_table

import heartorso

CONTESTANTS = {
    "Kernel, 1 mm": (1.0, "compiled", "single"),
    "Kernel, 0.6 mm": (0.6, "compiled", "single"),
    "Kernel, 1 mm, double precision": (1.0, "compiled", "double"),
    "SciPy, 1 mm, double precision": (1.0, "scipy", "double"),
}
STEPS = 200


def shell(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """A wall 9 mm thick, which fills the kernel's runs no better than a heart does."""
    return np.abs(np.sqrt(x**2 + y**2 + z**2) - 41) - 4.5


def bandwidth(size: int) -> float:
    """Bytes a second, when the same ones are read again and again."""
    import numba

    total = numba.njit(lambda words: words.sum())
    words, seconds = np.ones(size // 8, np.int64), []
    for _ in range(30):
        start = time.perf_counter()
        total(words)
        seconds.append(time.perf_counter() - start)
    return words.nbytes / float(np.median(seconds))


def ours(spacing_mm: float, kernel: str, precision: str) -> Figures:
    from heartorso.solver.explicit.integrator import ExplicitIntegrator
    from heartorso.solver.problem import DiscreteProblem
    from heartorso.solver.settings import TimeStepping

    case = heartorso.Case(
        geometry={"levelsets": {"myocardium": shell}},
        mesh={"spacing_mm": spacing_mm},
        tissue={"model": "monodomain", "fibres": [3, 2, 1]},
        activation={"rhythm": "none"},
        initial=[{"centre_mm": [41, 0, 0], "radius_mm": 20, "state": {"u": 0.9}}],
    )
    model = heartorso.prepare(case)
    operators = model.operators
    stepping = TimeStepping(0.05, "auto", kernel, precision, on_grid=True)
    problem = DiscreteProblem(stepping, operators, model.ionic, 0.05)
    stepper, seconds = ExplicitIntegrator(problem, [], (0, 0.05 * STEPS)).tissue, []
    for n in range(STEPS):
        start = time.perf_counter()
        stepper.step(0.05 * n, [])
        seconds.append(time.perf_counter() - start)
    stepper.close()
    figures = {"nodes": len(operators.lumped), "seconds": float(np.median(seconds))}
    if kernel == "scipy":
        return figures
    held, moved = traffic(stepper)
    return figures | {"moved": moved, "bandwidth": bandwidth(held)}


def traffic(stepper: object) -> tuple[int, int]:
    """The bytes that a step touches, and those that it moves: what it changes goes both ways."""
    _, _, (*_, weights), _, (history, forcing, unit), *_ = stepper.pool.arguments
    low, high = stepper.events.watch[:2]
    potential = history.nbytes
    read = potential + sum(array.nbytes for array in (weights, forcing, unit, low, high))
    changed = potential + history.nbytes + stepper.states.nbytes
    return read + changed, read + 2 * changed


def main(options: Options) -> None:
    run = partial(apart, ours, HEARTORSO_THREADS=1)
    rows, contestants = [], {k: partial(run, *v) for k, v in CONTESTANTS.items()}
    for name, f in in_turns(contestants, options.rounds).items():
        row = [name, f"{f['nodes']:,.0f}", f"{1e9 * f['seconds'] / f['nodes']:.1f}", "", "", "", ""]
        if "moved" in f:
            reached, most = f["moved"] / f["seconds"], f["bandwidth"]
            row[3:] = [f"{x:.0f}" for x in (f["moved"] / 1e6, reached / 1e9, most / 1e9)]
            row.append(f"{100 * reached / most:.0f} %")
        rows.append(row)
    print_table(
        ["", "Nodes", "ns a node-step", "MB a step", "GB/s", "A plain sum, GB/s", "Share"], rows
    )
