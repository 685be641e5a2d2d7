"""The eikonal model against the bidomain one, and stored ionic cells against computed ones.

python pipelines/studies/eikonal.py SCAN [BEAT ...]
"""

import sys

import numpy as np

import heartorso

EIKONAL = {"tissue.model": "eikonal"}
COMPUTED = EIKONAL | {"tissue.action_potential": "computed"}
IONIC = {"tissue.cell": "ten-tusscher-2006"}

BEATS: dict[str, tuple[dict[str, object], ...]] = {
    "sinus": ({}, {}, EIKONAL),
    "computed": ({}, {}, COMPUTED),
    "ionic": (IONIC, COMPUTED, EIKONAL),
    "lbbb": ({"activation.rhythm": "lbbb"}, {}, EIKONAL),
    "paced": ({"activation.rhythm": "paced", "stimulus.0.site": "rv-apex"}, {}, EIKONAL),
    "scar": ({"lesion": [{"kind": "scar", "territory": "lad"}]}, {}, EIKONAL),
    "ischaemia": ({"lesion": [{"kind": "ischaemia", "territory": "lad"}]}, {}, EIKONAL),
    "fast": ({"activation.heart_rate_bpm": 120, "time.duration_ms": 1000}, {}, EIKONAL),
}
"""The settings of both runs, of the reference alone, and of the other."""


def row(true: heartorso.Result, found: heartorso.Result) -> str:
    one, other = found.ecg.samples, true.ecg.samples
    worst = min(np.corrcoef(found.ecg[lead], true.ecg[lead])[0, 1] for lead in true.ecg.leads)
    cells = [f"{np.corrcoef(one.ravel(), other.ravel())[0, 1]:.3f}", f"{worst:.3f}"]
    cells.append(f"{100 * np.linalg.norm(one - other) / np.linalg.norm(other):.0f} %")
    for kind in ("activation_ms", "repolarisation_ms"):
        apart_ms = getattr(found.isochrones, kind) - getattr(true.isochrones, kind)
        cells.append(f"{np.sqrt(np.nanmean(apart_ms**2)):.1f} ms")
    return " | ".join(cells)


def main(scan: str, names: list[str]) -> None:
    case = heartorso.Case.for_scan(scan).updated({"output.skin": False})
    anatomy = heartorso.segment(case)
    print("| Beat | Correlation | Worst lead | Relative error | Activation | Repolarisation |")
    print("|---|---|---|---|---|---|")
    for name in names or BEATS:
        both, *sides = BEATS[name]
        runs = [heartorso.simulate(case.updated(both | side), anatomy) for side in sides]
        print(f"| {name} | {row(*runs)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
