"""The ECG by reciprocity: each lead is a fixed vector times the membrane potential.

A lead reads p·u, where K u = -S V. With K z = p, that is -(Sᵀ z)·V, exactly, for every V.
"""

import numpy as np

from heartorso.arrays import Array
from heartorso.errors import InputError
from heartorso.fem import Operators
from heartorso.geometry import CHEST_ELECTRODES, LIMB_ELECTRODES, Electrodes
from heartorso.probes.ecg import Ecg
from heartorso.probes.sampling import every
from heartorso.progress import Progress, silent
from heartorso.solver import Membrane, Tissue

STAGE = "Finding the lead fields"

LIMB_LEADS = {
    "I": (-1, 1, 0),
    "II": (-1, 0, 1),
    "III": (0, -1, 1),
    "aVR": (1, -0.5, -0.5),
    "aVL": (-0.5, 1, -0.5),
    "aVF": (-0.5, -0.5, 1),
}
"""The weights of RA, LA and LL."""

TOLERANCE = 1e-6


def lead_weights(names: tuple[str, ...]) -> dict[str, Array]:
    """Each lead as weights on the electrodes, which sum to zero."""
    if len(names) < 2:
        raise InputError("A lead needs two electrodes. Add one to the table of electrodes.")
    unit = dict(zip(names, np.eye(len(names)), strict=True))
    leads, reference = {}, np.full(len(names), 1 / len(names))
    if all(name in unit for name in LIMB_ELECTRODES):
        limbs = np.array([unit.pop(name) for name in LIMB_ELECTRODES])
        leads = {name: np.dot(weights, limbs) for name, weights in LIMB_LEADS.items()}
        reference = limbs.mean(axis=0)
    for name in unit:
        if name in leads or name == "time_ms":
            raise InputError(f"The ECG already has a column named {name}. Rename that electrode.")
    chest_first = [name for name in CHEST_ELECTRODES if name in unit] + list(unit)
    return leads | {name: unit[name] - reference for name in chest_first}


def lead_fields(operators: Operators, electrodes: Electrodes, progress: Progress = silent) -> Array:
    """Each electrode's potential against the first one's, per unit of V at each node."""
    conductor = operators.conductor
    if conductor is None:
        raise InputError("There is no torso to put electrodes on.")
    reading = conductor.space.interpolation(electrodes.points_mm)
    if np.ptp(conductor.piece[reading.indices]):
        raise InputError(
            "The electrodes lie on parts of the body that do not touch. Put them all on one."
        )
    fields = np.zeros((len(electrodes.names), len(conductor.heart)))
    for k in range(1, len(fields)):
        progress(STAGE, (k - 1) / (len(fields) - 1))
        field = conductor.solve((reading[[k]] - reading[[0]]).toarray()[0], TOLERANCE)
        fields[k] = -(conductor.source.T @ field)
    progress(STAGE, 1)
    return fields


class LeadProbe:
    """Records every lead each millisecond, in true millivolts from the diastolic baseline."""

    def __init__(
        self,
        operators: Operators,
        electrodes: Electrodes,
        membrane: Membrane,
        duration_ms: float,
        progress: Progress = silent,
    ) -> None:
        self.weights = lead_weights(electrodes.names)
        self.fields = membrane.cell.mv_per_unit * lead_fields(operators, electrodes, progress)
        self.rest = membrane.resting
        self.times_ms = every(1.0, duration_ms)
        self.readings: list[Array] = []

    def sample(self, time_ms: float, potential: Array) -> None:
        self.readings.append(self.fields @ (potential.astype(float) - self.rest))

    def finish(self, tissue: Tissue) -> None:
        readings = np.array(self.readings)
        self.ecg = Ecg(self.times_ms, {name: readings @ w for name, w in self.weights.items()})
