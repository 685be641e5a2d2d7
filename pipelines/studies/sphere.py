"""The ECG against the exact field of a double layer in an insulated, uniform sphere.

python pipelines/studies/sphere.py
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import heartorso

RADIUS_MM, SIGMA, SIGMA_I = 90.0, 0.22, 0.06
HEART_MM, HEART_RADIUS_MM = np.array([20.0, -14.0, 9.0]), 14.0
JUMP_MV = 100.0
DIRECTIONS = np.vstack([np.eye(3), -np.eye(3), np.random.default_rng(0).normal(size=(4, 3))])
ELECTRODES_MM = RADIUS_MM * DIRECTIONS / np.linalg.norm(DIRECTIONS, axis=1, keepdims=True)


def simulate(settings: dict[str, object]) -> heartorso.Result:
    """A ball of heart that conducts like the torso, and starts excited up to its middle."""
    with TemporaryDirectory() as folder:
        table = Path(folder, "electrodes.csv")
        rows = [f"E{k},{x},{y},{z}" for k, (x, y, z) in enumerate(ELECTRODES_MM)]
        table.write_text("\n".join(["name,x,y,z", *rows]))
        shapes = {
            "myocardium": lambda p: np.linalg.norm(p - HEART_MM, axis=1) - HEART_RADIUS_MM,
            "body": lambda p: np.linalg.norm(p, axis=1) - RADIUS_MM,
        }
        case = heartorso.Case(
            geometry={"levelsets": shapes},
            tissue={
                "cell": "mitchell-schaeffer",
                "fibres": [1, 0, 0],
                "sigma_i_s_per_m": [SIGMA_I] * 2,
                "sigma_e_s_per_m": [SIGMA - SIGMA_I] * 2,
                "surface_to_volume_per_mm": 30,
            },
            torso={"sigma_s_per_m": {"torso": SIGMA}},
            activation={"rhythm": "none"},
            initial=[{"box_mm": [[-99] * 3, [HEART_MM[0], 99, 99]], "state": {"u": JUMP_MV / 125}}],
            time={"duration_ms": 10},
            output={"electrodes": table},
        )
        return heartorso.run(case.updated(settings))


def dipoles_mv(moment: np.ndarray, sources: np.ndarray, point: np.ndarray) -> float:
    """The potential of equal dipoles at a point of the sphere's surface."""
    d = point - sources
    length = np.linalg.norm(d, axis=1, keepdims=True)
    image = (point / RADIUS_MM + d / length) / (RADIUS_MM * length + d @ point[:, None])
    return float(((2 * d / length**3 + image) @ moment).sum() / (4 * np.pi * SIGMA))


def error(result: heartorso.Result) -> float:
    """The worst lead's error at time zero, as a share of the largest lead."""
    # The potential falls across one element, so the layer lies half an element further on.
    x, piece_mm = result.spacing_mm / 2, 0.05
    y, z = (axis.ravel() + piece_mm / 2 for axis in np.mgrid[-15:15:piece_mm, -15:15:piece_mm])
    plane = np.column_stack([np.full_like(y, x), y, z])
    disc = HEART_MM + plane[np.linalg.norm(plane, axis=1) < HEART_RADIUS_MM]
    moment = np.array([SIGMA_I * JUMP_MV * piece_mm**2, 0, 0])
    exact = np.array([dipoles_mv(moment, disc, point) for point in ELECTRODES_MM])
    exact -= exact.mean()
    found = np.array([lead[0] for lead in result.ecg.values()])
    return float(abs(found - exact).max() / abs(exact).max())


if __name__ == "__main__":
    print("| Heart | Torso | Worst error |\n|---|---|---|")
    for fine, coarse in [(2, 16), (1, 8), (0.5, 4)]:
        worst = error(simulate({"mesh.spacing_mm": fine, "mesh.coarsest_mm": coarse}))
        print(f"| {fine} mm | {coarse} mm | {100 * worst:.2f} % |", flush=True)
