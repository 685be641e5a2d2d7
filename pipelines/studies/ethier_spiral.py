"""Ethier and Bourgault (2008), section 4.2: the path of a spiral's tip, scheme by scheme.

python pipelines/studies/ethier_spiral.py [SPACING]

The paper gives pictures, not numbers. It finds that the paths of SBDF2 and CNAB agree at steps of
1/30 and 1/50, with SBDF2 at 1/30 the furthest off, and that the first-order CN drifts away.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import heartorso

RUNS = [("cnab", 50), ("cnab", 30), ("sbdf2", 50), ("sbdf2", 30), ("cn", 50)]
"""Each a scheme and its steps to the unit of time. The first is the reference."""

EPSILON, BETA, GAMMA = 0.1, 1.0, 0.5
REST_U = -1.28791
FRAME = 0.2
FORMED = 15.0
"""By this time the front has broken on the recovering zone, and has one tip."""

SETTLED = 25.0
"""The paper starts all its runs from one finished spiral, so what happens before is left out."""


def run(scheme: str, steps: int, spacing: float, duration: float) -> heartorso.Result:
    case = heartorso.Case(
        geometry={"box_mm": [70, 70]},
        mesh={"spacing_mm": spacing},
        tissue={
            "cell": "fitzhugh-nagumo-ethier",
            "sigma_i_s_per_m": [25 * 0.263, 25 * 0.0263],
            "sigma_e_s_per_m": [25 * 0.263, 25 * 0.1087],
            "surface_to_volume_per_mm": 100,
        },
        initial=[
            {"box_mm": [[0, 0], [3.5, 70]], "state": {"u": 2}},
            {"box_mm": [[31, 0], [39, 35]], "state": {"v": 2}},
        ],
        time={"scheme": scheme, "step_ms": 1 / steps, "duration_ms": duration},
        solver={"mass": "consistent", "coupling_ms": 0},
        output={"fields_every_ms": FRAME},
    )
    return heartorso.run(case)


def potential(result: heartorso.Result, frame: int) -> np.ndarray:
    """u on the square, from millivolts: the first frame holds both the rest and u = 2."""
    first = result.fields[0]
    u = REST_U + (2 - REST_U) * (result.fields[frame] - first.min()) / np.ptp(first)
    return result.isochrones.mesh.image(u).values[..., 0]


def tip_path(result: heartorso.Result) -> np.ndarray:
    """Rows of t, x, y where u = 0 meets v = 0. v is linear in u, so the frames give it."""
    x, y, _ = result.isochrones.mesh.grid.axes
    zone = (abs(x - 35) <= 4 + 1e-6)[:, None] & (y <= 35 + 1e-6)
    u, v = potential(result, 0), np.where(zone, 2, REST_U - REST_U**3 / 3)
    path, tip, half = [], np.array([35.0, 35.0]), EPSILON * FRAME / 2
    for frame, time in enumerate(result.fields.time_ms[1:], 1):
        before, u = u, potential(result, frame)
        v = ((1 - half * GAMMA) * v + half * (before + u + 2 * BETA)) / (1 + half * GAMMA)
        found = common_zeros(u, v) * (x[1] - x[0])
        if time >= FORMED and len(found):
            tip = found[np.linalg.norm(found - tip, axis=1).argmin()]
            path.append([time, *tip])
    return np.array(path)


def common_zeros(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Where both fields vanish, in fractional indices, taking each as a plane in each square."""
    both = np.stack([u, v], axis=-1)
    corners = np.stack([both[:-1, :-1], both[:-1, 1:], both[1:, :-1], both[1:, 1:]])
    crossed = ((corners.min(axis=0) < 0) & (corners.max(axis=0) > 0)).all(axis=-1)
    a, b, c, d = corners[:, crossed]
    slopes = np.stack([c + d - a - b, b + d - a - c], axis=-1) / 2
    meet = abs(np.linalg.det(slopes)) > 1e-9
    offset = -np.linalg.solve(slopes[meet], (a + b + c + d)[meet, :, None] / 4)[..., 0]
    return (np.argwhere(crossed)[meet] + 0.5 + offset)[abs(offset).max(axis=1, initial=0) < 1]


def distance(path: np.ndarray, reference: np.ndarray) -> float:
    """The root mean square distance that two tips drift apart, once their spirals have settled."""
    path = path[path[:, 0] >= SETTLED]
    there = np.column_stack([np.interp(path[:, 0], reference[:, 0], c) for c in reference.T[1:]])
    apart = path[:, 1:] - there
    return float(np.sqrt(((apart - apart[0]) ** 2).sum(axis=1).mean()))


def main(spacing: float) -> None:
    figure = Figure(figsize=(11, 5), layout="constrained")
    wave, tips = figure.subplots(1, 2)
    print("| Scheme | Step | Drift from the tip of CNAB at 1/50 |\n|---|---|---|")
    paths = []
    for scheme, steps in RUNS:
        result = run(scheme, steps, spacing, 80)
        paths.append(tip_path(result))
        print(f"| {scheme} | 1/{steps} | {distance(paths[-1], paths[0]):.2f} |", flush=True)
        tips.plot(*paths[-1].T[1:], linewidth=1, label=f"{scheme}, 1/{steps}")
        if len(paths) == 1:
            image = wave.imshow(potential(result, -1).T, origin="lower", extent=(0, 70, 0, 70))
            wave.plot(*paths[0].T[1:], "w", linewidth=1)
            figure.colorbar(image, label="u at t = 80")
    tips.set(aspect="equal", title="The tip's path")
    tips.legend()
    Path("out-studies").mkdir(exist_ok=True)
    figure.savefig("out-studies/ethier_spiral.png")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 0.7)
