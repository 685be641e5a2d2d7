"""Lead systems: how the potentials at electrodes are combined into leads."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from heartorso.errors import InputError
from heartorso.fem.volume_conductor import VolumeConductor
from heartorso.geometry import CHEST_ELECTRODES, LIMB_ELECTRODES, Electrodes
from heartorso.runtime.arrays import Array, Points

LIMB_LEADS = {
    "I": (-1, 1, 0),
    "II": (-1, 0, 1),
    "III": (0, -1, 1),
    "aVR": (1, -0.5, -0.5),
    "aVL": (-0.5, 1, -0.5),
    "aVF": (-0.5, -0.5, 1),
}
"""The weights that each limb lead gives to the electrodes RA, LA and LL."""


@dataclass(frozen=True, eq=False)
class LeadWeights(Mapping[str, Array]):
    """Each lead's weights on the electrodes, which sum to zero.

    A lead is a few electrodes' potentials against the reference. Only those few are stored, so that
    memory and time are linear in the number of electrodes.
    """

    terms: dict[str, dict[int, float]]
    """For each lead, its electrodes' numbers and their factors."""
    reference: Array
    """The reference's weights on the electrodes, which sum to one."""

    def __getitem__(self, name: str) -> Array:
        terms = self.terms[name]
        weights = -sum(terms.values()) * self.reference
        weights[list(terms)] += list(terms.values())
        return weights

    def __iter__(self) -> Iterator[str]:
        return iter(self.terms)

    def __len__(self) -> int:
        return len(self.terms)

    def combine(self, potentials: Array) -> dict[str, Array]:
        """Return each lead from the electrodes' potentials, whose first axis is the electrode."""
        reference = self.reference.astype(potentials.dtype) @ potentials
        return {
            name: np.sum([factor * (potentials[k] - reference) for k, factor in terms.items()], 0)
            for name, terms in self.terms.items()
        }


def lead_weights(names: tuple[str, ...]) -> LeadWeights:
    """Return the leads of the named electrodes.

    RA, LA and LL together give the six limb leads. Every other electrode gives a unipolar lead.
    """
    if len(names) < 2:
        raise InputError("A lead needs two electrodes. Add one to the table of electrodes.")
    numbers = {name: k for k, name in enumerate(names)}
    terms: dict[str, dict[int, float]] = {}
    if all(name in numbers for name in LIMB_ELECTRODES):
        limbs = [numbers.pop(name) for name in LIMB_ELECTRODES]
        terms = {name: dict(zip(limbs, row, strict=True)) for name, row in LIMB_LEADS.items()}
    for name in numbers:
        if name in terms or name == "time_ms":
            raise InputError(f"The ECG already has a column named {name}. Rename that electrode.")
    chest_first = [name for name in CHEST_ELECTRODES if name in numbers] + list(numbers)
    terms |= {name: {numbers[name]: 1.0} for name in chest_first}
    return LeadWeights(terms, reference_weights(names))


def reference_weights(names: tuple[str, ...]) -> Array:
    """Return the weights of Wilson's central terminal, or of the mean if a limb is missing."""
    limbs = np.isin(names, LIMB_ELECTRODES)
    return limbs / 3 if limbs.sum() == 3 else np.full(len(names), 1 / len(names))


class LeadSystem:
    """The electrodes on a volume conductor, and how their potentials make leads and electrograms.

    Its electrodes are those of the ECG, followed by the electrograms' sites. If the ECG has none,
    the conductor's mean potential stands first in their place, and is the reference.

    Attributes:
        interpolation: The matrix from the conductor's unknowns to the electrodes' potentials.
        reference: One row, from the unknowns to the potential of the reference.
        leads: Each lead's weights on the electrodes.
        electrograms: Each unipolar electrogram's weights on the electrodes.
    """

    def __init__(
        self,
        conductor: VolumeConductor,
        electrodes: Electrodes | None,
        sites: Electrodes | None = None,
    ) -> None:
        self.electrodes, self.sites = electrodes, sites
        on_skin = [conductor.from_chest(electrodes.points_mm)] if electrodes else []
        points = np.vstack(on_skin + ([sites.points_mm] if sites else []))
        self.conductor, self.key = conductor, (points, electrodes is None)
        find = partial(_interpolation, conductor, *self.key)
        self.interpolation = conductor.memo.cached("electrode interpolation", self.key, find)
        names = electrodes.names if electrodes else ("mean",)
        site_names = sites.names if sites else ()
        reference = np.pad(reference_weights(names), (0, len(site_names)))
        self.reference = sparse.csr_array(reference[None]) @ self.interpolation
        self.leads = LeadWeights(lead_weights(names).terms if electrodes else {}, reference)
        unipolar = {name: {k: 1.0} for k, name in enumerate(site_names, len(names))}
        self.electrograms = LeadWeights(unipolar, reference)

    def __len__(self) -> int:
        return int(self.interpolation.shape[0])


def _interpolation(conductor: VolumeConductor, points: Points, with_mean: bool) -> sparse.csr_array:
    """Make the matrix from the unknowns to the points' potentials, after their mean if asked."""
    matrix = conductor.space.interpolation(points)
    pieces = conductor.piece[matrix.indices]
    if np.ptp(pieces):
        raise InputError(
            "The electrodes lie on parts of the body that do not touch. Put them all on one."
        )
    if with_mean:
        return sparse.vstack([conductor.mean_over(pieces[0]), matrix], format="csr")
    return matrix


def potentials_title(dim: int) -> str:
    """Return the name that every output gives to the traces of a model with so few dimensions."""
    return f"Skin potentials of a {dim}D model"
