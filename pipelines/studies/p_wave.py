"""The default P wave of each heart, and that of the eikonal atria against reaction-diffusion.

python pipelines/studies/p_wave.py DATA FOLDER [HEART ...]

Each default ECG is written to FOLDER. The correlation is over the eight independent leads, from the
sinus node's firing to the last activation.
"""

import sys
from pathlib import Path

import numpy as np
from heart_shapes import SCANS, case_of

import heartorso
from heartorso.ecg.vcg import KORS
from heartorso.results.writers.ecg import write_ecg


def p_wave(model: heartorso.Model) -> np.ndarray:
    leads = model.lead_fields.system.leads.combine(model.atria.beat().potentials)
    return np.array([leads[name] for name in KORS])


def correlation(model: heartorso.Model) -> float:
    """Correlate the P wave of a model's eikonal atria with that of the monodomain model."""
    solved = model.updated({"atria.model": "monodomain"})
    end = round(solved.atria.beat().last_ms)
    return np.corrcoef(*(p_wave(each)[:, :end].ravel() for each in (model, solved)))[0, 1]


def main(data: Path, folder: Path, names: list[str]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    print("| Heart | P, ms | PR, ms | P axis | P in II, mV | Correlation |")
    for name in names or SCANS:
        model = heartorso.prepare(case_of(data, name).updated({"output.skin": False}))
        result = model.simulate()
        write_ecg(result.ecg, folder / f"{name}.csv")
        found = result.summary["ecg"]
        cells = [
            *(found[key] for key in ("p_ms", "pr_ms", "p_axis_deg")),
            found["leads"]["II"]["p_mv"],
        ]
        print(
            "|", name, "|", " | ".join(map(str, cells)), f"| {correlation(model):.3f} |", flush=True
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:])
