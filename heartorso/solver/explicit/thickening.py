"""The thickening of an upstroke that is too thin for the grid, at constant speed and charge.

With a factor k that travels with the front, the tissue follows

    V' = ∇·(k D ∇V) + f / k,    w' = g / k.

That only stretches the distance across a plane wave, dx → k dx, so every plane wave keeps its speed
and each cell passes through the same states. It is the dynamically thickened flame of Légier et al.
(2000). A sensor raises k from 1 to the node's limit only while its potential rises quickly. So the
plateau, repolarisation and recovery are untouched, and so are the slow, thick fronts that decide
where a wave blocks or turns.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from heartorso.cells.maths import maximum, minimum
from heartorso.fem.resolution import THICKENED_FRACTION
from heartorso.runtime.arrays import Array
from heartorso.solver.ionic_field import IonicField

ONSET, SATURATION = 0.115, 0.215
"""The factor starts to rise, and reaches its limit, when the potential rises at these fractions of
the amplitude over the thickened foot's time constant. An upstroke reaches about 0.5, so
only its steep part is thickened, which keeps down the front's response to its curvature."""

USUAL_SHAPE, SHAPE_DEPARTURES, EARLY_FRACTION = 1.75, (0.3, 0.7), 0.27
"""Those fractions suit fronts that a cable resolves up to a delay of about this many time constants
of the foot, as the built-in cells' are. As the logarithm of a front's departure from that crosses
this range, they shrink by this factor. Nearly all of the upstroke is then thickened, which keeps
the speed whatever its shape."""

RELEASE_TAUS = 20.0
"""The factor then falls back to 1 over this many time constants of the foot, and no faster, since
a node that charges its neighbour may stop rising before its sodium current has ended."""


class Sensor(NamedTuple):
    """The constants of `next_factor` for one tissue and time step."""

    onset: float
    gain: float
    release: float

    @classmethod
    def of(cls, ionic: IonicField, step_ms: float) -> Self:
        """Scale the sensor to the thinnest front of some cells."""
        tau_ms, width = ionic.tau_foot_ms, SATURATION - ONSET
        gain = tau_ms / (width * ionic.cell.amplitude * _threshold_fraction(ionic))
        return cls(ONSET / width, float(gain), float(step_ms / (RELEASE_TAUS * tau_ms)))


def _threshold_fraction(ionic: IonicField) -> float:
    """Return the factor on `ONSET` and `SATURATION` that suits the first ionic tissue's front."""
    fronts = (tissue.front for tissue in ionic.region_properties if not tissue.cell.normalised)
    if (front := next(filter(None, fronts), None)) is None:
        return 1.0
    departure = np.log(front.delay_at(THICKENED_FRACTION) / front.tau_foot_ms / USUAL_SHAPE)
    return float(np.interp(abs(departure), SHAPE_DEPARTURES, (1, EARLY_FRACTION)))


def upstroke_pace(ionic: IonicField) -> Array:
    """Return how fast each node's potential rises, as a fraction of that in the thinnest front.

    It is below 1 in a lesion, and in a region of less excitable cells.
    """
    fronts = [tissue.front for tissue in ionic.region_properties]
    of_tissue = np.array([ionic.tau_foot_ms / f.tau_foot_ms if f else 1.0 for f in fronts])
    return of_tissue[ionic.region] * ionic.cv_scale * ionic.amplitude / ionic.cell.amplitude


def next_factor(factor: Any, rate: Any, limit: Any, pace: Any, sensor: Sensor) -> Any:
    """Return the factor for the next step, given this step's dV/dt without any stimulus."""
    wanted = 1 + (limit - 1) * minimum(rate / pace * limit * sensor.gain - sensor.onset, 1.0)
    return maximum(maximum(wanted, factor - (limit - 1) * pace * sensor.release), 1.0)
