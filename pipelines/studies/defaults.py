"""Fit the defaults of conduction and recovery to real beats, over many shapes of heart.

python pipelines/studies/defaults.py DATA

One set of numbers serves all the hearts of `heart_shapes.FITTED`. Each heart's sinus beat is drawn
towards the distribution of real normal beats, and its blocks and paced beat towards the real ones
and their clinical definitions. The order of activation is held to that of Durrer et al. (1970).
The script prints the settings. It takes about five minutes.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from assumed_spread import assumed_covariance
from heart_shapes import FITTED, SCANS, anatomy_of, case_of
from real_beats import (
    IS_QRS,
    LEADS,
    ONSET,
    SLOW_FRACTION,
    TIMES_MS,
    ZERO,
    Gaussian,
    aligned_normals,
    centre_ms,
    measurements,
    read_beats,
    sampled,
    soft_limits,
)
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit

import heartorso
from heartorso.case.person import physiology
from heartorso.case.person.unknowns import Unknown, settings_of
from heartorso.physiology.conduction.system import conduction_system
from heartorso.workflows.fitting.prediction import Prediction

COARSE = {"tissue.model": "eikonal", "mesh.spacing_mm": 1.5, "output.skin": False}
"""The settings of the lead fields. The beats take the conductivities of the bidomain model."""

BLOCKED = [*list(SCANS)[:5], "phantom"]
"""The hearts whose abnormal beats are fitted too."""

CLOCK_MS = np.arange(-ZERO, 550.0)

PATTERNS = {
    "lbbb": ({"activation.rhythm": "lbbb"}, (142, 174), (-70, 70)),
    "rbbb": ({"activation.rhythm": "rbbb"}, (120, 150), (-25, 100)),
    "lafb": ({"activation.rhythm": "lafb"}, (80, 114), (-90, -53)),
    "lpfb": ({"activation.rhythm": "lpfb"}, (80, 115), (75, 150)),
    "paced": (
        {"activation.rhythm": "paced", "stimulus": [{"site": "rv-apex"}]},
        (150, 195),
        (-110, -50),
    ),
}
"""Each abnormal beat's settings, and the ranges of its QRS duration and axis, with a margin."""

PATTERN_SD_MV, DURATION_SD_MS, AREA_SD_MV_MS = 2.5, 3.0, 0.7
"""The errors of a sample, a duration and an area across the axis that cost one unit each."""

SHAPE_WEIGHT, AREA_MARGIN_MV_MS, OUTLIER, ROUNDING = 0.3, 0.5, 8.0, 0.4
SIZE_SD = 0.3
"""The error in the logarithm of the size of the QRS complex or of ST-T that costs one unit."""
GAIN_SD = 0.2

HELD = "tissue.speed_m_per_s", "activation.entry_delay_ms"
HELD += "tissue.cell_parameters.g_Kr", "tissue.cell_parameters.g_CaL"
"""The ECG hardly tells these from the other unknowns, so they keep their chosen values."""


class Targets:
    """The real beats, as residuals of a simulated beat and its Jacobian."""

    def __init__(self, folder: Path) -> None:
        beats, rr_ms = read_beats(folder, "normal")
        shapes = np.array([_shape(beat[None])[0] for beat in aligned_normals(beats, rr_ms)])
        self.shape = Gaussian.of_samples(shapes, _shape(shapes.mean(axis=0).reshape(1, 8, -1))[0])
        self.measured = Gaussian.of_measurements(measurements(beats[:, :, ONSET - ZERO :]))
        self.sizes = np.median(_sizes(aligned_normals(beats, rr_ms)), axis=0)
        self.means = {}
        for kind in ("lbbb", "rbbb", "lafb", "paced"):
            beats = read_beats(folder, kind)[0][:, :, ONSET:]
            times = [centre_ms(beat, 170) + np.arange(-90, 91, 6) for beat in beats]
            self.means[kind] = np.median(list(map(sampled, beats, times)), axis=0)

    def normal(self, beat: np.ndarray, steps: np.ndarray) -> dict[str, np.ndarray]:
        """Return the whitened errors of a sinus beat's shape and measurements.

        Here and below, the first plane of a beat holds its leads, and the others their derivatives.
        `steps` are those of the finite differences of the measurements.
        """
        centred = _centred(beat, TIMES_MS, ZERO + 100)
        shape, measured = _shape(centred), _of(measurements, beat, steps)
        return {
            "shape": SHAPE_WEIGHT * _errors(shape, self.shape.centre) @ self.shape.whitening.T,
            "size": _errors(_of(_sizes, centred, steps), self.sizes) / SIZE_SD,
            "measured": _errors(measured, self.measured.centre) @ self.measured.whitening.T,
        }

    def abnormal(self, kind: str, beat: np.ndarray) -> list[np.ndarray]:
        if kind not in self.means:
            return []
        flat = _centred(beat, np.arange(-90, 91, 6), ZERO + 170).reshape(len(beat), -1)
        return [_errors(flat, self.means[kind].ravel()) / PATTERN_SD_MV]


def _shape(beat: np.ndarray) -> np.ndarray:
    """Scale QRS and ST-T to unit size, or a beat would come closest to real ones by being small."""
    shape = np.empty_like(beat)
    for part in (IS_QRS, ~IS_QRS):
        wave = beat[:, :, part]
        size = np.sqrt(np.mean(wave[0] ** 2))
        growth = np.r_[0, np.mean(wave[1:] * wave[0], axis=(1, 2)) / size**2]
        shape[:, :, part] = (wave - growth[:, None, None] * wave[0]) / size
    return shape.reshape(len(beat), -1)


def _sizes(beats: np.ndarray) -> np.ndarray:
    """Return the logarithms of the sizes of QRS and ST-T, as means over the leads."""
    sizes = [np.log(np.mean(beats[:, :, part] ** 2, axis=2) + 1e-3) for part in (IS_QRS, ~IS_QRS)]
    return np.mean(sizes, axis=2).T / 2


def _of(measure: Callable, beat: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Measure a beat, and differentiate the measurements along its derivatives."""
    found = measure(beat[0] + np.r_[0, steps][:, None, None] * beat)
    return np.vstack([found[0], (found[1:] - found[0]) / steps[:, None]])


def _errors(values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return np.vstack([values[0] - wanted, values[1:]])


def _centred(beat: np.ndarray, times_ms: np.ndarray, until: int) -> np.ndarray:
    """Sample a beat about its centre of energy, which moves with each parameter."""
    qrs, centre = beat[:, :, :until], centre_ms(beat[0], until)
    moves = 2 * np.einsum("klt,lt->k", qrs, qrs[0] * (np.arange(until) - centre))
    moves[0] = 0
    slope = sampled(np.gradient(beat[0], axis=1), centre + times_ms)
    return sampled(beat, centre + times_ms) + moves[:, None, None] / (qrs[0] ** 2).sum() * slope


def duration_and_axis(beats: np.ndarray) -> np.ndarray:
    """Return each QRS complex's duration, leftward and downward areas, and time at a standstill."""
    on, off = soft_limits(beats, ZERO + 230)
    one, two = (
        (beats[:, :2] * np.clip(off[:, None, None] - np.arange(beats.shape[2]), 0, 1)).sum(2).T
    )
    speed = np.linalg.norm(gaussian_filter1d(beats[..., : ZERO + 230], 3, order=1), axis=1)
    times, level = np.arange(speed.shape[1]), 1.5 * SLOW_FRACTION * speed.max(axis=1, keepdims=True)
    within = np.clip(np.minimum(times - on[:, None] - 20, off[:, None] - times - 15), 0, 1)
    pause_ms = (within * expit(np.log(level / (speed + 1e-9)) / 0.15)).sum(axis=1)
    return np.c_[off - on, one, (2 * two - one) / 3**0.5, pause_ms]


def outside(value: np.ndarray, low: float, high: float, sd: float) -> np.ndarray:
    """Return how far a value lies outside a range, with its derivatives, as a column.

    The range's ends are rounded off, or the steps would jump to and fro across them.
    """
    beyond = np.array([value[0] - high, low - value[0]]) / (ROUNDING * sd)
    excess = ROUNDING * np.logaddexp(0, beyond) @ [1, -1]
    return np.r_[excess, value[1:] * expit(beyond).sum() / sd][:, None]


def definition_errors(found: np.ndarray, qrs_ms: tuple, axis_deg: tuple) -> np.ndarray:
    """Return the duration beyond its range, and the areas beyond the limits of the frontal axis."""
    duration, left, down, pause = found.T
    low, high = (np.cos(a) * down - np.sin(a) * left for a in np.radians(axis_deg))
    areas = [outside(area, AREA_MARGIN_MV_MS, np.inf, AREA_SD_MV_MS) for area in (low, -high)]
    errors = np.hstack(
        [outside(duration, *qrs_ms, DURATION_SD_MS), outside(pause, 0, 5, 8), *areas]
    )
    # One heart that lies far from a definition must not decide for all the others.
    return errors / np.sqrt(1 + (errors[0] / OUTLIER) ** 2)


class Heart:
    """One shape of heart, and its residuals for shared changes of the unknowns."""

    def __init__(self, model: heartorso.Model, unknowns: list[Unknown], has_blocks: bool) -> None:
        self.model, self.unknowns = model, unknowns
        self.case = model.case.updated({"tissue.model": "bidomain"})
        self.sinus = Prediction(model.fast, self.case, unknowns, LEADS)
        self.conduction = [
            k for k, u in enumerate(unknowns) if "apd" not in u.key and "cell" not in u.key
        ]
        self.kinds = list(PATTERNS) if has_blocks else []

    def residuals(self, x: np.ndarray, targets: Targets, renew: bool) -> dict[str, np.ndarray]:
        """Return each group's residuals in the first row, and their derivatives in the others."""
        changes, gain = x[:-1], np.exp(x[-1])
        if renew:
            self.sinus.forget_cell()
        beat = _stack(self.sinus, changes, gain)
        steps = 0.05 * np.array([*(unknown.sd for unknown in self.unknowns), GAIN_SD])
        found = targets.normal(beat, steps)
        found["durrer"] = self.order(changes)
        fixed = self.case.updated(settings_of(self.unknowns, changes))
        free = [self.unknowns[k] for k in self.conduction]
        for kind in self.kinds:
            settings, duration_range, axis_range = PATTERNS[kind]
            prediction = Prediction(self.model.fast, fixed.updated(settings), free, LEADS)
            beat = np.zeros((len(x) + 1, len(LEADS), len(CLOCK_MS)))
            rows = [0, *(k + 1 for k in self.conduction), len(x)]
            beat[rows] = _stack(prediction, changes[self.conduction], gain)
            measured = np.zeros((len(beat), 4))
            measured[rows] = _of(duration_and_axis, beat[rows], steps[np.array(rows[1:]) - 1])
            measured[:, 1:3] /= gain
            measured[-1] = 0
            found[kind] = definition_errors(measured, duration_range, axis_range)
            found[f"{kind} shape"] = np.hstack(
                [np.zeros((len(beat), 0)), *targets.abnormal(kind, beat)]
            )
        return found

    def order(self, changes: np.ndarray) -> np.ndarray:
        """Return the departures of the sites' times from Durrer's order."""
        system = self.sinus.solution(changes).system
        names = system.tree.site_names
        times = np.c_[
            system.tree_ms()[system.tree.site_vertices], np.eye(len(names), len(changes) + 1)
        ]
        at = dict(zip(names, times, strict=True))
        first = min((at[name] for name in names if name.startswith("lv")), key=lambda t: t[0])
        limits = [(at[n] - first, 0, 5) for n in ("lv_anterior", "lv_septal", "lv_posterior")]
        limits += [(at[n] - first, 4, 80) for n in names if n.startswith("rv")]
        limits += [(at["rv_free_wall"] - first, 5, 12), (at["rv_apex"] - first, 5, 18)]
        late = "rv_outflow", "rv_outflow_septal", "rv_infundibulum"
        limits += [(at[n] - at["rv_apex"], 12, 80) for n in late]
        limits += [(at[n] - first, 22, 80) for n in ("lv_inferior_basal", "lv_inferolateral_basal")]
        return np.hstack([outside(*limit, sd=1.5) for limit in limits])


def _stack(prediction: Prediction, changes: np.ndarray, gain: float) -> np.ndarray:
    """Stack a beat, its derivatives by the unknowns, and that by the logarithm of the gain."""
    leads = prediction.leads(changes, CLOCK_MS)[None]
    jacobian = prediction.jacobian(changes, CLOCK_MS).swapaxes(0, 1)
    return gain * np.concatenate([leads, jacobian, leads])


def unknowns_of(model: heartorso.Model) -> tuple[list[Unknown], np.ndarray]:
    """List the unknowns, and give the inverse of their prior covariance with that of the gain."""
    case, cell = model.case, model.heart.properties.cell
    system = conduction_system(model.heart.ventricles, case.activation)
    unknowns = physiology.site_unknowns(case, system.tree.site_names)
    unknowns += physiology.speed_unknowns(case) + physiology.cell_unknowns(cell)
    unknowns += [replace(u, sd=30) for u in physiology.gradient_unknowns(case)]
    unknowns = [unknown for unknown in unknowns if unknown.key not in HELD]
    covariance = np.pad(assumed_covariance(unknowns, system), (0, 1))
    covariance[-1, -1] = GAIN_SD**2
    return unknowns, np.linalg.inv(covariance)


def minimise(
    hearts: list[Heart], targets: Targets, precision: np.ndarray, x: np.ndarray, steps: int
) -> np.ndarray:
    """Take damped Gauss-Newton steps on the mean cost of the hearts, with the prior's added."""
    low, high = np.transpose([*(u.bounds for u in hearts[0].unknowns), (-1, 1)])
    for step in range(steps):
        groups = [heart.residuals(x, targets, renew=step % 5 == 0) for heart in hearts]
        names = max(groups, key=len)
        costs = {n: np.mean([(g[n][0] ** 2).sum() for g in groups if n in g]) for n in names}
        print(step, *(f"{name} {cost:.1f}," for name, cost in costs.items()), file=sys.stderr)
        rows = np.hstack([part for group in groups for part in group.values()]) / len(hearts) ** 0.5
        normal = rows[1:] @ rows[1:].T + PRIOR_WEIGHT * precision
        damping = DAMPING * np.diag(np.diag(precision)) + 0.05 * np.diag(np.diag(normal))
        gradient = rows[1:] @ rows[0] + PRIOR_WEIGHT * precision @ x
        free = ~((x <= low) & (gradient > 0) | (x >= high) & (gradient < 0))
        x = x.copy()
        x[free] -= np.linalg.solve((normal + damping)[np.ix_(free, free)], gradient[free])
        x = np.clip(x, low, high)
    return x


PRIOR_WEIGHT, DAMPING = 0.2, 0.8


def main(data: Path) -> None:
    models = {
        name: heartorso.prepare(case_of(data, name).updated(COARSE), anatomy_of(data, name))
        for name in FITTED
    }
    unknowns, precision = unknowns_of(models[FITTED[0]])
    hearts = [Heart(model, unknowns, name in BLOCKED) for name, model in models.items()]
    x = minimise(hearts, Targets(data / "beats"), precision, np.zeros(len(precision)), 20)
    for key, value in settings_of(unknowns, x[:-1]).items():
        print(f'"{key}" = {value}')
    print(f"# The heart's sources should be {np.exp(x[-1]):.2f} times as strong.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
