"""The thickening of an upstroke that is too thin for the grid, at constant speed and charge.

With a factor k that travels with the front, the tissue follows

    V' = ∇·(k D ∇V) + f / k,    w' = g / k.

That only stretches the distance across a plane wave, dx → k dx, so every plane wave keeps its speed
and each cell passes through the same states. It is the dynamically thickened flame of Légier et al.
(2000). A sensor raises k from 1 to the node's limit only while its potential rises quickly. So the
plateau, repolarisation and recovery are untouched, and so are the slow, thick fronts that decide
where a wave blocks or turns.
"""

from typing import Any

import numpy as np

from heartorso.cells import FrontProperties
from heartorso.cells.maths import maximum, minimum
from heartorso.fem.resolution import THICKENED_FRACTION
from heartorso.geometry import HeartMesh
from heartorso.runtime.arrays import Array
from heartorso.solver.ionic_field import IonicField

ONSET, SATURATION = 0.115, 0.215
"""The factor starts to rise, and reaches its limit, when the potential rises at these fractions of
the amplitude over the thickened foot's time constant. An upstroke reaches about 0.5, so
only its steep part is thickened, which keeps down the front's response to its curvature."""

USUAL_SHAPE, MAX_SHAPE_DEPARTURE, MAX_USUAL_TAU_MS = 1.75, 0.3, 0.7
"""Those fractions suit the fronts of the healthy built-in cells. A cable resolves these up to a
delay of the first number of time constants of the foot, to within the second in its logarithm, and
that time constant is below the third."""

EARLY_FRACTION = 0.1
"""For any other front, such as that of depolarised cells, the fractions shrink by this factor.
Nearly all of the upstroke is then thickened, which keeps the speed whatever its shape."""

RELEASE_TAUS = 20.0
"""The factor then falls back to 1 over this many time constants of the foot, and no faster, since
a node that charges its neighbour may stop rising before its sodium current has ended."""


def sensor_of(ionic: IonicField, mesh: HeartMesh, step_ms: float) -> tuple[Array, Array]:
    """Return each node's `gain` and `release`, for the pace of the front in its tissue and lesion.

    A node is released at the pace of its slowest neighbour, which it must have time to charge.
    """
    fronts = [tissue.front for tissue in ionic.region_properties]
    of_tissue = [
        (f.tau_foot_ms, 1 if _is_usual(f) else EARLY_FRACTION) if f else (ionic.tau_foot_ms, 1)
        for f in fronts
    ]
    tau_ms, fraction = np.array(of_tissue)[ionic.region].T
    tau_ms = tau_ms / ionic.cv_scale
    gain = tau_ms / ((SATURATION - ONSET) * fraction * ionic.amplitude)
    longest_ms = mesh.largest_around((tau_ms * ~ionic.scar)[mesh.cells].max(axis=1))
    return gain, step_ms / (RELEASE_TAUS * np.maximum(longest_ms, tau_ms))


def _is_usual(front: FrontProperties) -> bool:
    departure = np.log(front.delay_at(THICKENED_FRACTION) / front.tau_foot_ms / USUAL_SHAPE)
    return bool(abs(departure) < MAX_SHAPE_DEPARTURE and front.tau_foot_ms < MAX_USUAL_TAU_MS)


def next_factor(factor: Any, rate: Any, limit: Any, gain: Any, release: Any) -> Any:
    """Return the factor for the next step, given this step's dV/dt without any stimulus."""
    wanted = 1 + (limit - 1) * minimum(rate * limit * gain - ONSET / (SATURATION - ONSET), 1.0)
    return maximum(maximum(wanted, factor - (limit - 1) * release), 1.0)
