"""Conductivity tensors, shape (elements, dim, dim), and their homogenisation in a cut element."""

from typing import NamedTuple

import numpy as np

from heartorso.case import Torso
from heartorso.geometry import BLOOD_POOLS
from heartorso.runtime.arrays import Array

TISSUE_OF = {
    "body": "torso",
    "fat": "fat",
    "lungs": "lung",
    "bone": "bone",
    "atrial_wall": "torso",
    **dict.fromkeys(BLOOD_POOLS, "blood"),
}
"""The key in `torso.sigma_s_per_m` of each passive organ, by the name of its level set.

Resting muscle, averaged over its directions, conducts about as well as the torso.
"""


def organ_sums(fractions: dict[str, Array], torso: Torso) -> tuple[Array, Array, Array]:
    """Sum θ, θ σ and θ / σ over the passive organs in each element, for volume fractions θ."""
    names = [name for name in fractions if name in TISSUE_OF]
    sigma = np.array([getattr(torso.sigma_s_per_m, TISSUE_OF[name]) for name in names])
    table = np.stack([fractions[name] for name in names], axis=-1)
    return table.sum(axis=-1), table @ sigma, table @ (1 / sigma)


class BidomainTensors(NamedTuple):
    """The effective conductivities of the bidomain equations in each element.

    They give the element's mean current densities, from ∇V and the mean of ∇φ_e:

        intracellular   -(intracellular ∇V + sourceᵀ ∇φ_e)
        total           -(source ∇V + bulk ∇φ_e)

    In pure myocardium, `intracellular` and `source` are both σ_i, and `bulk` is σ_i + σ_e.
    """

    intracellular: Array
    source: Array
    bulk: Array


def laminate(
    fraction: Array,
    sigma_i: Array,
    sigma_e: Array,
    organs: tuple[Array, Array, Array],
    normal: Array,
) -> BidomainTensors:
    """Homogenise layers of bidomain myocardium and of isotropic organs, across a unit `normal`.

    Current crosses the layers in series, and runs along them in parallel. The cells see only the
    myocardium's own part of the drop in φ_e, which is small beside a lung. A zero normal gives the
    volume average. Air is not a layer, since it would cut off the nodes beyond it: it only scales
    the result by the fraction that conducts. `fraction` is that of myocardium, and `organs` comes
    from `organ_sums`.
    """
    mean_sigma_i = fraction[:, None, None] * sigma_i
    bulk = mean_sigma_i + fraction[:, None, None] * sigma_e
    bulk += organs[1][:, None, None] * np.eye(normal.shape[1])
    tensors = BidomainTensors(mean_sigma_i, mean_sigma_i.copy(), bulk)
    cut = np.flatnonzero(normal.any(axis=1))
    layers = (part[cut] for part in (fraction, sigma_i, sigma_e, *organs, normal))
    for mean, change in zip(tensors, _series_terms(*layers), strict=True):
        mean[cut] += change
    return tensors


def _series_terms(
    fraction: Array,
    sigma_i: Array,
    sigma_e: Array,
    organ_fraction: Array,
    conductance: Array,
    resistance: Array,
    normal: Array,
) -> BidomainTensors:
    """Return what a laminate's tensors have in addition to the volume average."""
    flux = np.einsum("eab,eb->ea", sigma_i + sigma_e, normal)
    flux_i = np.einsum("eab,eb->ea", sigma_i, normal)
    normal_bulk = np.einsum("ea,ea->e", flux, normal)
    muscle_resistance = fraction / np.where(normal_bulk > 0, normal_bulk, 1)
    normal_sigma = 1 / np.maximum(muscle_resistance + resistance, 1e-300)
    mean_flux = muscle_resistance[:, None] * flux + organ_fraction[:, None] * normal

    def outer(weight: Array, left: Array, right: Array) -> Array:
        return np.einsum("ea,eb->eab", weight[:, None] * left, right)

    return BidomainTensors(
        outer(muscle_resistance * (muscle_resistance * normal_sigma - 1), flux_i, flux_i),
        outer(muscle_resistance, normal_sigma[:, None] * mean_flux - flux, flux_i),
        outer(normal_sigma, mean_flux, mean_flux)
        - outer(muscle_resistance, flux, flux)
        - outer(conductance, normal, normal),
    )
