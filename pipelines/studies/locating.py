"""How far `locate` misses paced beats of the bidomain model, in hearts that it knows only roughly.

    python pipelines/studies/locating.py DATA [--tuning]

Each heart is simulated three times, with other fibres, speeds, conductivities and electrode places.
Each of those is paced at five random sites, and its leads get 10 µV of noise. `locate` is given the
default model. With --tuning, it makes other draws, on which the method may be tuned.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from heart_shapes import anatomy_of, case_of
from scipy.spatial import KDTree

import heartorso
from heartorso.geometry import CHEST_ELECTRODES, LIMB_ELECTRODES, points_inside

HEARTS, MODELS, SITES = ("rodero-01", "lidc-0002"), 3, 5
COARSE = {"mesh.spacing_mm": 1.5, "output.skin": False}
TRUTH = {"tissue.model": "bidomain", "mesh.spacing_mm": 2, "mesh.coarsest_mm": 16}
TRUTH["solver.coupling_ms"] = 5
NOISE_MV, BEFORE_MS, DURATION_MS = 0.01, 60, 210


def perturbed(case: heartorso.Case, random: np.random.Generator) -> dict:
    """Draw the settings of a heart that differs from a case's in all that `locate` is not told."""
    tissue, activation, organs = case.tissue, case.activation, case.torso.sigma_s_per_m

    def about(values: Any, sd: float) -> Any:
        return (values * np.exp(random.normal(0, sd, np.shape(values)))).tolist()

    shifts = {name: random.normal(0, 7, 3).tolist() for name in CHEST_ELECTRODES}
    shifts |= {name: random.normal(0, 15, 3).clip(-25, 25).tolist() for name in LIMB_ELECTRODES}
    return {
        "tissue.helix_deg": (tissue.helix_deg + random.uniform(-20, 20, 2)).tolist(),
        "tissue.speed_m_per_s": about(tissue.speed_m_per_s, 0.08),
        "tissue.sigma_i_s_per_m": about(tissue.sigma_i_s_per_m, 0.15),
        "tissue.sigma_e_s_per_m": about(tissue.sigma_e_s_per_m, 0.15),
        "activation.endocardial_speed_m_per_s": about(activation.endocardial_speed_m_per_s, 0.15),
        "output.electrode_shift_mm": shifts | {"chest": [0, 0, random.normal(0, 10)]},
    } | {
        f"torso.sigma_s_per_m.{name}": about(getattr(organs, name), sd)
        for name, sd in (("torso", 0.2), ("lung", 0.3), ("blood", 0.1), ("fat", 0.3))
    }


def random_sites(model: heartorso.Model, random: np.random.Generator) -> np.ndarray:
    """Draw points of the wall at any depth, with the RV's free wall as likely as its area says."""
    faces = model.heart.ventricles.faces
    surface = np.vstack([faces.lv.points, faces.rv.points, faces.epicardium.points])
    inside = points_inside(model.anatomy.myocardium, 1.0)
    around = KDTree(inside).query_ball_point(random.choice(surface, SITES), 5.0)
    return inside[[random.choice(near) for near in around]]


def recorded(ecg: heartorso.Ecg, random: np.random.Generator) -> heartorso.Ecg:
    """Put a baseline before a beat, and add noise to its electrodes' eight independent leads."""
    times_ms = np.arange(-BEFORE_MS, ecg.time_ms[-1])
    noise = {name: random.normal(0, NOISE_MV, len(times_ms)) for name in ecg}
    one, two = noise["I"], noise["II"]
    noise |= {"III": two - one, "aVR": -(one + two) / 2, "aVL": one - two / 2, "aVF": two - one / 2}
    leads = {name: np.interp(times_ms, ecg.time_ms, ecg[name]) + noise[name] for name in ecg}
    return heartorso.Ecg(times_ms + BEFORE_MS, leads)


def paced_beats(model: heartorso.Model, seed: list[int]) -> Iterator:
    """Yield the sites and the recordings of one perturbed heart."""
    random = np.random.default_rng(seed)
    true = model.updated(perturbed(model.case, random) | TRUTH)
    for point in random_sites(model, random):
        stimulus = [{"centre_mm": point.tolist(), "radius_mm": 4}]
        paced = {"activation.rhythm": "paced", "stimulus": stimulus}
        yield point, recorded(true.simulate(paced | {"time.duration_ms": DURATION_MS}).ecg, random)


def main(data: Path, is_tuning: bool) -> None:
    rows = []
    for number, name in enumerate(HEARTS):
        case = case_of(data, name).updated(COARSE | {"tissue.model": "eikonal"})
        model = heartorso.prepare(case, anatomy_of(data, name))
        for draw in range(MODELS):
            for point, ecg in paced_beats(model, [int(is_tuning), number, draw]):
                origin = heartorso.locate(model, ecg)
                is_poor = origin.summary["is_poor_match"]
                rows.append((np.linalg.norm(origin.point_mm - point), origin.radius_mm, is_poor))
                print(f"{name}: missed by {rows[-1][0]:.1f} mm. {origin}", flush=True)
    miss_mm, radius_mm, is_poor = np.transpose(rows)
    print(
        "Miss: median {:.1f}, 90th centile {:.1f}, worst {:.1f} mm".format(
            *np.percentile(miss_mm, [50, 90, 100])
        )
    )
    print(f"Radius: median {np.median(radius_mm):.1f} mm")
    print(f"It holds {np.sum(miss_mm <= radius_mm)} of {len(rows)} origins")
    print(f"{is_poor.sum():.0f} are called a poor match")


if __name__ == "__main__":
    main(Path(sys.argv[1]), "--tuning" in sys.argv)
