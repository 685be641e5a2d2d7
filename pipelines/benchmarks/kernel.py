"""One time step on a heart-sized wall: the compiled kernel against SciPy's sparse product.

python pipelines/benchmarks/kernel.py
"""

import os
import time
import timeit

import numpy as np
from scipy import sparse

import heartorso

ROUNDS = 5
PRODUCT = "SciPy's sparse product alone, single precision"
CONTESTANTS = {
    "SciPy, double precision": ("scipy", "double", 1),
    "SciPy, single precision": ("scipy", "single", 1),
    "Kernel, double precision": ("compiled", "double", 1),
    "Kernel": ("compiled", "single", 1),
    "Kernel, two threads": ("compiled", "single", 2),
}


def shell(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """A curved wall 9 mm thick, which fills the kernel's runs no better than a heart does."""
    return np.abs(np.sqrt(x**2 + y**2 + z**2) - 41) - 4.5


def milliseconds_a_step(case: heartorso.Case, anatomy: heartorso.Anatomy) -> float:
    """Between two reports of progress, so that neither set-up nor compiling is counted."""
    reports: list[tuple[float, float]] = []

    def note(stage: str, done: float) -> None:
        if stage == "Solving the beat" and done > 0:
            reports.append((time.perf_counter(), done))

    summary = heartorso.simulate(case, anatomy, note).summary
    seconds, share = np.diff(reports, axis=0).T
    return float(np.median(1000 * seconds / (share * summary["steps"])))


def milliseconds_a_product(matrix: sparse.csr_array) -> float:
    vector = np.ones(matrix.shape[0], matrix.dtype)
    return 1000 * float(np.median(timeit.repeat(lambda: matrix @ vector, repeat=30, number=1)))


def neighbours(cells: np.ndarray) -> sparse.csr_array:
    """A matrix with the entries of a stiffness matrix, in single precision."""
    starts = np.arange(0, cells.size + 1, cells.shape[1], np.int32)
    incidence = sparse.csr_array((np.ones(cells.size, np.float32), cells.ravel(), starts))
    return (incidence.T @ incidence).tocsr()


def main() -> None:
    case = heartorso.Case(
        geometry={"levelsets": {"myocardium": shell}},
        tissue={"model": "monodomain", "fibres": [3, 2, 1]},
        activation={"rhythm": "none"},
        stimulus=[{"centre_mm": [41, 0, 0], "radius_mm": 20}],
        time={"duration_ms": 30},
    )
    anatomy = heartorso.segment(case)
    matrix = neighbours(heartorso.simulate(case, anatomy).isochrones.mesh.cells)
    times: dict[str, list[float]] = {name: [] for name in (PRODUCT, *CONTESTANTS)}
    # The contestants take turns, so that a busy spell of the machine slows them all alike.
    for _ in range(ROUNDS):
        times[PRODUCT].append(milliseconds_a_product(matrix))
        for name, (kernel, precision, threads) in CONTESTANTS.items():
            os.environ["HEARTORSO_THREADS"] = str(threads)
            changed = case.updated({"solver.kernel": kernel, "solver.precision": precision})
            times[name].append(milliseconds_a_step(changed, anatomy))

    step_ms = {name: np.median(measured) for name, measured in times.items()}
    scipy_ms = min(step_ms[name] for name in CONTESTANTS if name.startswith("SciPy"))
    print(f"{matrix.shape[0]:,} nodes\n")
    print("| | ms | Times SciPy's faster step | Times its product alone |\n|---|---|---|---|")
    for name, ms in step_ms.items():
        print(f"| {name} | {ms:.2f} | {scipy_ms / ms:.1f} | {step_ms[PRODUCT] / ms:.1f} |")


if __name__ == "__main__":
    main()
