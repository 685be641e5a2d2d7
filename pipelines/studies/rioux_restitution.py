"""Rioux (2011), Figures 2.16 and 2.17: restitution on a cable, against the closed forms.

python pipelines/studies/rioux_restitution.py

Each point is the last beat of a pacing train, at the cable's middle.
"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import heartorso

PARAMETERS = {"tau_in_ms": 0.3, "tau_out_ms": 6, "tau_open_ms": 130, "tau_close_ms": 150}
SPEED_M_PER_S, LENGTH_MM = 0.5, 48
PERIODS_MS = (330, 360, 400, 450, 520, 620, 800)
BEATS = 5

FEATURES = ("upstroke_ms", "plateau_ms", "downstroke_ms", "speed_m_per_s")
THESIS_MISSES = ("35", "not stated", "not stated", "6")
"""In percent, down to a gate of 0.6 (section 2.4.6)."""


def last_beat(period_ms: float, beats: int = BEATS) -> tuple[float, np.ndarray, float]:
    """The rest before it, its features, and the diffusion in effect."""
    last_ms = (beats - 1) * period_ms
    case = heartorso.Case(
        geometry={"box_mm": [LENGTH_MM]},
        mesh={"spacing_mm": 0.2},
        tissue={
            "model": "monodomain",
            "cell_parameters": PARAMETERS,
            "speed_m_per_s": [SPEED_M_PER_S] * 2,
        },
        stimulus=[{"box_mm": [[0], [3]], "period_ms": period_ms, "count": beats}],
        time={"duration_ms": last_ms + 420},
        output={"fields_every_ms": 1},
        solver={"precision": "double"},
    )
    result = heartorso.run(case)
    time_ms, frames = result.fields.time_ms, np.array(list(result.fields))
    middle, apart = frames.shape[1] // 2, 10

    def phases(node: int, after_ms: float) -> Any:
        return heartorso.measure_phases(time_ms, frames[:, node], after_ms=after_ms)

    before, last = phases(middle, last_ms - period_ms), phases(middle, last_ms)
    rest_ms = last.onset_ms - sum(before[:4])
    delay_ms = phases(middle + apart, last_ms).onset_ms - phases(middle - apart, last_ms).onset_ms
    found = [*last[1:4], 2 * apart * case.mesh.spacing_mm / delay_ms]
    diffusion = result.summary["tissue"]["diffusion_mm2_per_ms"][0]
    return rest_ms, np.array(found), diffusion


def closed_form(diffusion: float, rest_ms: float) -> np.ndarray:
    predicted = heartorso.predict_phases(PARAMETERS, diffusion, rest_ms)
    return np.array([getattr(predicted, feature) for feature in FEATURES])


def main() -> None:
    print(f"Cable / closed form\n\n| Period | Rest | {' | '.join(FEATURES)} |\n{'|---' * 6}|")
    rests, found, misses = [], [], []
    for period_ms in PERIODS_MS:
        rest_ms, cable, diffusion = last_beat(period_ms)
        predicted = closed_form(diffusion, rest_ms)
        cells = [f"{a:.4g} / {b:.4g}" for a, b in zip(cable, predicted, strict=True)]
        print(f"| {period_ms} | {rest_ms:.1f} | {' | '.join(cells)} |", flush=True)
        rests.append(rest_ms)
        found.append(cable)
        misses.append(100 * np.abs(predicted / cable - 1))
    print(f"| Worst miss, % | | {' | '.join(f'{m:.1f}' for m in np.max(misses, axis=0))} |")
    print(f"| The thesis's, % | | {' | '.join(THESIS_MISSES)} |")

    figure = Figure(figsize=(13, 3.3), layout="constrained")
    curve_ms = np.linspace(0.8 * min(rests), 1.05 * max(rests), 200)
    curves = np.array([closed_form(diffusion, rest_ms) for rest_ms in curve_ms])
    for k, axes in enumerate(figure.subplots(1, len(FEATURES))):
        axes.plot(curve_ms, curves[:, k], label="closed form")
        axes.plot(rests, np.array(found)[:, k], "o", label="cable")
        axes.set(
            xlabel="Rest before the beat (ms)",
            ylabel=FEATURES[k],
            ylim=(0, 1.1 * curves[:, k].max()),
        )
    figure.axes[0].legend()
    Path("out-studies").mkdir(exist_ok=True)
    figure.savefig("out-studies/rioux_restitution.png")


if __name__ == "__main__":
    main()
