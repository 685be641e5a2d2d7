"""Which spacing of the grid gives which error on a scan, against the finest of them.

python pipelines/studies/spacing.py INPUT [SPACING_MM ...]

It serves a whole heart, where the fitted reference of `heartorso compare --series` takes hours.
"""

import sys
from collections.abc import Sequence

import heartorso


def main(source: str, spacings_mm: Sequence[float]) -> None:
    case = heartorso.Case.read(source)
    anatomy, reference = heartorso.segment(case), None
    print(
        "| Spacing | Heart nodes | Seconds | Activation, rms | Worst | Repolarisation, rms | ECG |"
    )
    print("|---" * 7 + "|")
    for spacing_mm in sorted(spacings_mm):
        # The torso's elements shrink with the heart's.
        mesh = {"spacing_mm": spacing_mm, "coarsest_mm": 8 * spacing_mm}
        result = heartorso.simulate(case.updated({"mesh": mesh}), anatomy)
        reference = reference or result
        found, summary = heartorso.difference(result, reference), result.summary
        times = (
            found[f"{key}_ms"] for key in ("activation_rms", "activation_max", "repolarisation_rms")
        )
        print(
            f"| {spacing_mm:g} mm | {summary['heart_nodes']:,} |",
            f"{sum(summary['seconds'].values()):.0f} |",
            *(f"{time_ms:.2f} ms |" for time_ms in times),
            f"{100 * found['ecg_relative_error']:.1f} % |",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1], [float(word) for word in sys.argv[2:]] or [2, 1.5, 1, 0.6])
