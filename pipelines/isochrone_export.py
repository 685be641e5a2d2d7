"""From a saved result to isochrone files and figures, without simulating again.

python pipelines/isochrone_export.py [RESULT_DIR [FOLDER]]

Without a result it first runs one slice of the phantom, which takes seconds.
"""

import sys
from pathlib import Path

import numpy as np

import heartorso

SLICE = Path(__file__).resolve().parents[1] / "images" / "phantom_slice.nii.gz"


def main(saved: str | Path | None = None, folder: str | Path = "out-isochrones") -> None:
    if saved is None:
        saved = Path(folder, "result")
        heartorso.run(SLICE).save(saved)
    result = heartorso.load(saved)

    # Each folder gets a NIfTI map, VTU contours, CSV tables, and PNG, SVG and PDF figures.
    result.export_isochrones(Path(folder, "activation"), every_ms=10)
    result.export_isochrones(Path(folder, "repolarisation"), kind="repolarisation")

    # The same numbers are arrays, with one value for each of `last.mesh.points`.
    last = result.isochrones.beat(-1)
    print(f"Beats: {result.isochrones.beats}. In the last, at the median node:")
    print(f"  activation at {np.nanmedian(last.activation_ms):.0f} ms")
    print(f"  action potential of {np.nanmedian(last.apd_ms):.0f} ms")
    print(f"  front at {np.nanmedian(last.speed_m_per_s):.2f} m/s")


if __name__ == "__main__":
    main(*sys.argv[1:])
