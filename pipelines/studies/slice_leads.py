"""The skin potentials of axial slices against V1 to V6 of the scans that they were cut from.

python pipelines/studies/slice_leads.py SCAN...

Each scan is cut through the middle of the LV's cavity, and 10 mm above and below it.
"""

import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

import heartorso
from heartorso.formats.nifti import write_nifti
from heartorso.geometry import CHEST_ELECTRODES, Field, Grid, points_inside

LESIONS = [
    {"territory": "lad"},
    {"territory": "lcx"},
    {"site": {"apicobasal": 0.5, "angle_deg": 0}, "radius_mm": 25},
]
QRS, ST_MS, T_WAVE = slice(0, 120), 150, slice(200, None)
MIN_ST_MV, FACTOR = 0.1, 1.5


def waves(case: heartorso.Case, anatomy: heartorso.Anatomy) -> dict[str, np.ndarray]:
    """Return each lead's QRS span, signed as its larger wave, its T peak, and its ST levels."""
    model = heartorso.prepare(case.updated({"tissue.model": "eikonal"}), anatomy)

    def leads(lesions: list[dict]) -> np.ndarray:
        """Sample each millisecond from the QRS onset, since only a whole scan has a P wave."""
        ecg = model.simulate({"lesion": lesions}).ecg.only(CHEST_ELECTRODES)
        return ecg.at(np.arange(ecg.time_ms[-1])).samples

    def peak(part: np.ndarray) -> np.ndarray:
        return part[abs(part).argmax(axis=0), np.arange(part.shape[1])]

    healthy = leads([])
    return {
        "QRS": np.sign(peak(healthy[QRS])) * np.ptp(healthy[QRS], axis=0),
        "T": peak(healthy[T_WAVE]),
        "ST": np.ravel([leads([{"kind": "ischaemia", **place}])[ST_MS] for place in LESIONS]),
    }


def cut(scan: Field, z_mm: float, path: Path) -> heartorso.Case:
    """Save the axial slice nearest to a height, and return its case."""
    grid = scan.grid
    level = round((z_mm - grid.origin_mm[2]) / grid.spacing_mm[2])
    plane = Grid(grid.position(np.array([0, 0, level])), grid.spacing_mm, (*grid.shape[:2], 1))
    write_nifti(Field(plane, scan.values[:, :, level : level + 1]), path)
    return heartorso.Case.read(path)


def main(*scans: str) -> None:
    ratios = defaultdict(list)
    for scan in scans:
        case = heartorso.Case.read(scan).updated({"mesh.spacing_mm": 2})
        anatomy = heartorso.segment(case)
        whole = waves(case, anatomy)
        middle_mm = points_inside(anatomy.levelsets["lv_blood"])[:, 2].mean()
        for offset_mm in (-10, 0, 10):
            with tempfile.TemporaryDirectory() as folder:
                flat = cut(anatomy.scan, middle_mm + offset_mm, Path(folder, "slice.nii.gz"))
                for name, mv in waves(flat, heartorso.segment(flat)).items():
                    counted = abs(whole[name]) >= MIN_ST_MV * (name == "ST")
                    ratios[name].extend((mv / whole[name])[counted])
    print(f"| Wave | Leads | Same sign | And within a factor of {FACTOR} | Median size |")
    print("|---|---|---|---|---|")
    for name, found in ratios.items():
        ratio = np.array(found)
        near = ((ratio > 1 / FACTOR) & (ratio < FACTOR)).sum()
        size = np.median(abs(ratio))
        print(f"| {name} | {len(ratio)} | {(ratio > 0).sum()} | {near} | {size:.1f} times |")


if __name__ == "__main__":
    main(*sys.argv[1:])
