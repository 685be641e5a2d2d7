"""What it costs to ignore the boundary: one anatomy, on a fitted and on an unfitted mesh.

python pipelines/fitted_vs_unfitted.py [SCAN [FOLDER]]

Without a scan it takes one slice of the phantom, which runs in under a minute.
"""

import sys
from pathlib import Path

import heartorso

SLICE = Path(__file__).resolve().parents[1] / "images" / "phantom_slice.nii.gz"


def main(scan: str | Path = SLICE, folder: str | Path = "out-fitted-vs-unfitted") -> None:
    # Also: mode="boundary", series_mm=[2, 1, 0.5], cut_rules=True, organs=True.
    comparison = heartorso.compare(scan, folder)
    print(comparison)

    for side in ("unfitted", "fitted"):
        run = comparison.summary[side]
        print(
            f"{side}: {run['heart_nodes']:,} unknowns in the heart, meshed in "
            f"{run['seconds']['mesh']:.1f} s and solved in {run['seconds']['solve']:.1f} s"
        )

    # Each side is a result like any other.
    gap_mv = abs(comparison.unfitted.ecg["V1"] - comparison.fitted.ecg["V1"]).max()
    print(f"V1 differs by at most {gap_mv:.2f} mV. Open {Path(folder, 'report.html')}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
