"""The 1D cable on which a tuned wave is measured. Its size, grid and frames scale with the wave."""

from math import ceil, floor, log10
from typing import Any

import numpy as np

from heartorso.case import Case
from heartorso.cells.analysis.asymptotics import WaveFeatures, front_time_constant_ms
from heartorso.cells.analysis.phases import measure_phases
from heartorso.cells.builtin.mitchell_schaeffer import MITCHELL_SCHAEFFER, Parameters
from heartorso.pipeline import prepare
from heartorso.pipeline.entry import running
from heartorso.pipeline.settings import equations_of
from heartorso.pipeline.solve import pose
from heartorso.probes.build import Recorder
from heartorso.runtime.context import silent

NODES_PER_FRONT = 3
"""The nodes in the length over which the foot grows e-fold. The upstroke's error is then 0.25 %."""

EXCITED_FRONTS = 6
"""The length that starts excited, in units of that e-folding length."""

CROSSING_UPSTROKES = 14
"""The wave takes this many upstrokes to cross, so that the middle half hardly feels the ends."""

FRAMES_PER_PHASE = 125
"""The frames saved in a phase, so that the nearest one marks its end to within 0.4 %."""

MAX_RECOVERY_APDS = 3.0
"""The longest recovery that is simulated, in APDs. The rest follows from the gate's equation."""


def cable_case(p: Parameters, wave: WaveFeatures) -> Case:
    """Return a case in which the wave starts at a cable's left end, and is saved as fields."""
    up, plateau, down, recovery, speed = wave
    front_mm = speed * front_time_constant_ms(p)
    spacing_mm = _rounded(front_mm / NODES_PER_FRONT, 2)
    block = 4 * NODES_PER_FRONT
    elements = block * ceil(speed * CROSSING_UPSTROKES * up / spacing_mm / block)
    beat_ms = up + plateau + down
    early_ms = (CROSSING_UPSTROKES + 1) * up
    duration_ms = early_ms + 1.1 * beat_ms + min(recovery, MAX_RECOVERY_APDS * beat_ms)
    every_ms = _round_interval(min(plateau, down) / FRAMES_PER_PHASE)
    early = {
        "every_ms": min(_round_interval(up / FRAMES_PER_PHASE), every_ms),
        "until_ms": _rounded(early_ms, 2),
    }
    excited_mm = _rounded(EXCITED_FRONTS * front_mm, 2)
    tables: dict[str, Any] = {
        "geometry": {"box_mm": [_rounded(elements * spacing_mm, 10)]},
        "mesh": {"spacing_mm": spacing_mm},
        "tissue": {
            "model": "monodomain",
            "cell": MITCHELL_SCHAEFFER.name,
            "cell_parameters": p._asdict(),
            "reference_parameters": p._asdict(),
            "speed_m_per_s": [speed, speed],
        },
        "initial": [{"box_mm": [[0], [excited_mm]], "state": {"u": 0.9}}],
        "time": {"duration_ms": _rounded(duration_ms, 3)},
        # The peak is so flat that single precision would move it by 1 % of a steep upstroke.
        "solver": {"precision": "double"},
        "output": {"fields_every_ms": every_ms, "early_fields": early},
    }
    return Case(**tables)


def measure_cable(case: Case) -> tuple[WaveFeatures, float]:
    """Run a cable's case, and return the wave at its middle and the diffusivity in mm²/ms.

    Only the middle node of each frame is kept.
    """
    model = prepare(case)
    x_mm, problem = model.operators.mesh.points[:, 0], pose(model)
    quarter = len(x_mm) // 4
    trace: dict[float, float] = {}
    recorder = Recorder(problem, case.output, None)
    recorder.add_fields(lambda time_ms, vm_mv: trace.update({time_ms: vm_mv[2 * quarter]}))
    with running(silent) as context:
        equations_of(case).solve(problem, recorder.probes, context)

    parameters = case.tissue.cell_parameters
    phases = measure_phases(list(trace), list(trace.values()), parameters=parameters)
    ends = [quarter, 3 * quarter]
    speed = np.ptp(x_mm[ends]) / np.ptp(recorder.times.isochrones.activation_ms[ends])
    diffusion = model.heart.properties.diffusion_mm2_per_ms[0]
    return WaveFeatures(*phases[1:], float(speed)), float(diffusion)


def estimate_cable(case: Case) -> tuple[WaveFeatures, float]:
    """Approximate `measure_cable` in a fifth of the time, with the fine grid only for the front."""
    early, spacing_mm = case.output.early_fields, case.mesh.nominal_mm
    assert early is not None
    front, diffusion = measure_cable(case.updated({"time.duration_ms": early.until_ms}))
    rest, _ = measure_cable(case.updated({"mesh.spacing_mm": NODES_PER_FRONT * spacing_mm}))
    plateau_ms = rest.upstroke_ms + rest.plateau_ms - front.upstroke_ms
    return front._replace(
        plateau_ms=plateau_ms, downstroke_ms=rest.downstroke_ms, recovery_ms=rest.recovery_ms
    ), diffusion


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _round_interval(longest: float) -> float:
    """Round an interval down to 1, 2, 2.5, 4, 5 or 8 times a power of ten."""
    decade = 10.0 ** floor(log10(longest))
    leading = max(k for k in (1, 2, 2.5, 4, 5, 8) if k <= longest / decade + 1e-9)
    return _rounded(leading * decade, 2)
