"""The benchmark of Niederer et al. (2011): when the slab's far corner activates, on three grids.

python pipelines/studies/niederer.py [SPACING_MM ...]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import heartorso

CASE = Path(__file__).resolve().parents[1] / "cases" / "niederer.toml"

CONVERGED_MS = (41, 44)
"""The range that holds the far corner's time, as the benchmark's codes are refined."""


def diagonal(spacing_mm: float) -> tuple[np.ndarray, np.ndarray]:
    """Distances and activation times at the nodes nearest the line to the far corner."""
    settings = {"mesh.spacing_mm": spacing_mm, "time.duration_ms": 42 + 70 * spacing_mm}
    times = heartorso.run(heartorso.Case.read(CASE).updated(settings)).isochrones
    points = times.mesh.points
    line = np.linspace(0, 1, 21)[:, None] * points.max(axis=0)
    nearest = [np.linalg.norm(points - place, axis=1).argmin() for place in line]
    return np.linalg.norm(points[nearest], axis=1), times.activation_ms[nearest]


def main(spacings_mm: list[float]) -> None:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    print("| Spacing | Far corner | Converged |\n|---|---|---|")
    for spacing_mm in spacings_mm:
        distance_mm, activation_ms = diagonal(spacing_mm)
        converged = "{} to {} ms".format(*CONVERGED_MS)
        print(f"| {spacing_mm:g} mm | {activation_ms[-1]:.1f} ms | {converged} |", flush=True)
        axes.plot(distance_mm, activation_ms, label=f"{spacing_mm:g} mm")
    axes.axhspan(*CONVERGED_MS, color="0.9", label="Far corner, converged")
    axes.set(xlabel="Distance along the diagonal (mm)", ylabel="Activation (ms)")
    axes.legend()
    Path("out-studies").mkdir(exist_ok=True)
    figure.savefig("out-studies/niederer.png")


if __name__ == "__main__":
    main([float(word) for word in sys.argv[1:]] or [0.5, 0.2, 0.1])
