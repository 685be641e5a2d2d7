"""The ECG by reciprocity: each lead is a fixed vector times the membrane potential.

A lead reads p·u, where K u = -S V. With K z = p, that is -(Sᵀ z)·V, exactly, for every V. So
one solve for each electrode serves all frames, and one for each frame serves all electrodes.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from heartorso.arrays import Array
from heartorso.errors import InputError
from heartorso.fem import Conductor
from heartorso.geometry import CHEST_ELECTRODES, LIMB_ELECTRODES, Electrodes
from heartorso.probes.ecg import Ecg
from heartorso.probes.outside import Outside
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

FEW = 32
"""More lead fields than this are announced, and kept in single precision."""

MOST_BYTES = 2**29
"""Lead fields that would take more are not kept: each frame is solved instead."""


def lead_weights(names: tuple[str, ...]) -> dict[str, Array]:
    """Each lead as weights on the electrodes, which sum to zero."""
    if len(names) < 2:
        raise InputError("A lead needs two electrodes. Add one to the table of electrodes.")
    unit = dict(zip(names, np.eye(len(names)), strict=True))
    leads, reference = {}, reference_weights(names)
    if all(name in unit for name in LIMB_ELECTRODES):
        limbs = np.array([unit.pop(name) for name in LIMB_ELECTRODES])
        leads = {name: np.dot(weights, limbs) for name, weights in LIMB_LEADS.items()}
    for name in unit:
        if name in leads or name == "time_ms":
            raise InputError(f"The ECG already has a column named {name}. Rename that electrode.")
    chest_first = [name for name in CHEST_ELECTRODES if name in unit] + list(unit)
    return leads | {name: unit[name] - reference for name in chest_first}


def reference_weights(names: tuple[str, ...]) -> Array:
    """Wilson's terminal, or without the three limbs the mean of all electrodes."""
    limbs = np.isin(names, LIMB_ELECTRODES)
    return limbs / 3 if limbs.sum() == 3 else np.full(len(names), 1 / len(names))


class Wiring:
    """The points that a run reads, and how their potentials make leads and electrograms."""

    def __init__(
        self, conductor: Conductor, electrodes: Electrodes | None, sites: Electrodes | None = None
    ) -> None:
        points = np.vstack([given.points_mm for given in (electrodes, sites) if given])
        self.conductor, self.reading = conductor, conductor.space.interpolation(points)
        pieces = conductor.piece[self.reading.indices]
        if np.ptp(pieces):
            raise InputError(
                "The electrodes lie on parts of the body that do not touch. Put them all on one."
            )
        if electrodes is None:
            mean = conductor.mean_over(pieces[0])
            self.reading = sparse.vstack([mean, self.reading], format="csr")
        names, inner = electrodes.names if electrodes else ("mean",), sites.names if sites else ()
        zero = np.pad(reference_weights(names), (0, len(inner)))
        self.reference = sparse.csr_array(zero[None]) @ self.reading
        weights = lead_weights(names) if electrodes else {}
        self.leads = {name: np.pad(w, (0, len(inner))) for name, w in weights.items()}
        self.electrograms = dict(zip(inner, np.eye(len(zero))[len(names) :] - zero, strict=True))

    def __len__(self) -> int:
        return int(self.reading.shape[0])

    def reciprocal(self, progress: Progress = silent) -> Iterator[Array]:
        """The potential for a unit current into each point but the first, and out of the first."""
        count = len(self) - 1
        stage = STAGE + f": {count} solves, one for each electrode" * (count > FEW)
        for k in range(count):
            progress(stage, k / count)
            current = (self.reading[[k + 1]] - self.reading[[0]]).toarray()[0]
            yield self.conductor.solve(current, TOLERANCE)
        progress(stage, 1)


class LeadProbe:
    """Records every lead each millisecond, in true millivolts from the diastolic baseline."""

    def __init__(
        self,
        wiring: Wiring,
        membrane: Membrane,
        duration_ms: float,
        progress: Progress = silent,
        with_fields: bool = False,
        poses: int = 1,
    ) -> None:
        self.wiring, self.membrane, conductor = wiring, membrane, wiring.conductor
        self.times_ms = every(1.0, duration_ms)
        self.outside = Outside(conductor, membrane, TOLERANCE)
        self.readings: list[Array] = []
        self.waiting: list[Array] = []
        self.fields: Array | None = None
        self.ohms: list[Array] = []
        count, nodes = len(wiring), len(conductor.heart)
        too_large = count > FEW and 4 * count * nodes * poses > MOST_BYTES
        if with_fields and too_large:
            raise InputError(
                f"output.extras: the lead fields of {count} electrodes at {nodes:,} nodes are too "
                "large to keep. Use fewer electrodes, or raise mesh.spacing_mm."
            )
        if too_large or (count * poses > len(self.times_ms) and not with_fields):
            if count > FEW:
                progress(f"{count} electrodes: the beat will take a solve each millisecond", 1)
            return
        self.fields = np.zeros((count, nodes), np.float32 if count > FEW else float)
        for k, field in enumerate(wiring.reciprocal(progress), 1):
            self.fields[k] = -membrane.cell.mv_per_unit * (conductor.source.T @ field)
            if with_fields:
                # S/m times mm is mS, and a lead field is known only up to a constant.
                at_heart = 1000 * field[conductor.heart]
                self.ohms.append((at_heart - at_heart.mean()).astype(np.float32))

    def lead_fields(self) -> Iterator[tuple[str, Array, Array]]:
        """Each lead's weights on the membrane potential, and its field for a unit current."""
        assert self.fields is not None
        ohms, scale = np.array(self.ohms), self.membrane.cell.mv_per_unit
        for name, weights in self.wiring.leads.items():
            weights = weights.astype(self.fields.dtype)
            yield name, weights @ self.fields / scale, weights[1:] @ ohms

    def sample(self, time_ms: float, potential: Array) -> None:
        if self.fields is None:
            self.readings.append(self.wiring.reading @ self.outside(potential))
            return
        self.waiting.append((potential - self.membrane.resting).astype(self.fields.dtype))
        # Several frames share one pass over many lead fields.
        if len(self.waiting) > len(self.fields) // FEW or time_ms == self.times_ms[-1]:
            self.readings.extend(np.array(self.waiting) @ self.fields.T)
            self.waiting = []

    def finish(self, tissue: Tissue) -> None:
        readings = np.array(self.readings, float)
        self.ecg, self.electrograms = (
            Ecg(self.times_ms, {name: readings @ w for name, w in named.items()}) if named else None
            for named in (self.wiring.leads, self.wiring.electrograms)
        )

    @property
    def summary(self) -> dict[str, Any]:
        if self.fields is None:
            return {"for_each": "frame", "solves": self.outside.solves}
        return {"for_each": "electrode", "solves": len(self.fields) - 1}
