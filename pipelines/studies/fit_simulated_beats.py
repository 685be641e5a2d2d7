"""How far a fit's activation lies from the truth, and how often its interval holds the truth.

    python pipelines/studies/fit_simulated_beats.py DATA [--tuning]

Twenty bidomain beats of two hearts each have their own fibres, speeds, conductivities, electrode
places, delays and recovery, and 10 µV of noise. Every fifth has a block. The fit is given the
default eikonal model. With --tuning, it makes other draws, on which the method may be tuned.
"""

import sys
from pathlib import Path

import numpy as np
from heart_shapes import anatomy_of, case_of
from locating import BEFORE_MS, COARSE, HEARTS, perturbed, recorded

import heartorso

BEATS, BLOCKS = 10, ("lbbb", "rbbb")
SITE_SD_MS, BRANCH_SD_MS, GRADIENT_SD_MS = 7.0, 4.0, 10.0
INTERVAL_DEVIATIONS = 1.645


def other_person(case: heartorso.Case, random: np.random.Generator) -> dict:
    """Draw delays and gradients of APD, by another rule than the fit's prior."""
    activation, sites = case.activation, case.activation.sites.present
    late_ms = {name: random.normal(0, BRANCH_SD_MS) for name, _ in activation.branches}
    delays_ms = [random.normal(s.delay_ms + late_ms[s.branch], SITE_SD_MS) for s in sites.values()]
    keys = (f"activation.sites.{name}.delay_ms" for name in sites)
    return dict(zip(keys, np.subtract(delays_ms, min(delays_ms)).tolist(), strict=True)) | {
        f"activation.{key}": random.normal(getattr(activation, key), GRADIENT_SD_MS)
        for key in ("apd_transmural_ms", "apd_apicobasal_ms", "apd_anteroposterior_ms")
    }


def lag_ms(found: "heartorso.Fit", ecg: heartorso.Ecg) -> float:
    """Return what is added to the fit's clock to give the recording's."""
    onset_ms, end_ms = found.window_ms[:2]
    times_ms = np.arange(max(onset_ms, 0), end_ms)  # An earlier time may precede the recording.
    wanted = found.recorded.at(times_ms).samples
    lags_ms = np.arange(-30, 30, 0.5) + BEFORE_MS
    return min(lags_ms, key=lambda ms: np.linalg.norm(ecg.at(times_ms + ms).samples - wanted))


def main(data: Path, is_tuning: bool) -> None:
    rows = []
    print("| Heart | Rhythm | Pattern | Error | Before, ms | After, ms | Interval, ms | Held |")
    for number, name in enumerate(HEARTS):
        settings = COARSE | {"tissue.model": "eikonal", "activation.atria": False}
        model = heartorso.prepare(case_of(data, name).updated(settings), anatomy_of(data, name))
        default_ms = model.simulate().isochrones.activation_ms
        for draw in range(BEATS):
            random = np.random.default_rng([int(not is_tuning), number, draw])
            rhythm = BLOCKS[draw // 5] if draw % 5 == 4 else "sinus"
            hidden = perturbed(model.case, random) | other_person(model.case, random)
            true = model.simulate(
                hidden | {"activation.rhythm": rhythm, "tissue.model": "bidomain"}
            )
            found = heartorso.fit(model, ecg := recorded(true.ecg, random))
            true_ms, fitted_ms = (
                true.isochrones.activation_ms,
                found.result.isochrones.activation_ms,
            )
            error_ms = fitted_ms + lag_ms(found, ecg) - BEFORE_MS - true_ms
            known = np.isfinite(error_ms + default_ms)
            reach_ms = INTERVAL_DEVIATIONS * found.activation_sd_ms[known]
            rms_ms = [np.sqrt(np.mean(ms[known] ** 2)) for ms in (default_ms - true_ms, error_ms)]
            held = np.mean(np.abs(error_ms[known]) <= reach_ms)
            rows.append([found.match["error"], *rms_ms, np.median(reach_ms), held])
            cells = name, rhythm, found.pattern, *(f"{figure:.2f}" for figure in rows[-1])
            print("|", " | ".join(cells), "|", flush=True)
    print("Medians:", np.median(rows, axis=0).round(2))
    print(f"The intervals hold {np.mean(rows, axis=0)[-1]:.0%} of all nodes.")


if __name__ == "__main__":
    main(Path(sys.argv[1]), "--tuning" in sys.argv)
