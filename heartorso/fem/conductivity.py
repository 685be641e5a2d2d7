"""Conductivity tensors, shape (elements, dim, dim), and how they mix in a cut element."""

import numpy as np

from heartorso.arrays import Array
from heartorso.case import Torso

TISSUE_OF = {
    "body": "torso",
    "fat": "fat",
    "lungs": "lung",
    "bone": "bone",
    "vessels": "blood",
    "rv_blood": "blood",
    "lv_blood": "blood",
}


def fibre_tensor(fibres: Array, along_across: Array) -> Array:
    along, across = along_across.T[..., None, None]
    outer = fibres[:, :, None] * fibres[:, None, :]
    return across * np.eye(fibres.shape[1]) + (along - across) * outer


def organ_sums(shares: dict[str, Array], torso: Torso) -> tuple[Array, Array, Array]:
    """The sums over the passive organs in each element of share, share × σ and share / σ."""
    names = [name for name in shares if name in TISSUE_OF]
    sigma = np.array([getattr(torso.sigma_s_per_m, TISSUE_OF[name]) for name in names])
    table = np.stack([shares[name] for name in names], axis=-1)
    return table.sum(axis=-1), table @ sigma, table @ (1 / sigma)


def laminate(
    share: Array, tensor: Array, organs: tuple[Array, Array, Array], normal: Array
) -> Array:
    """Layers of one anisotropic conductor and of isotropic organs, across a unit `normal`.

    Current crosses the layers in series, and runs along them side by side. A zero normal leaves
    the volume average. Air is no layer, since it would cut the nodes beyond it off: it only
    scales the result by the share that conducts.
    """
    organ_share, conductance, resistance = organs
    flux = np.einsum("eab,eb->ea", tensor, normal)
    across = np.maximum(np.einsum("ea,ea->e", flux, normal), 1e-300)
    carried = (share / across)[:, None] * flux + organ_share[:, None] * normal

    def outer(vector: Array, weight: Array) -> Array:
        return weight[:, None, None] * vector[:, :, None] * vector[:, None, :]

    average = share[:, None, None] * tensor + conductance[:, None, None] * np.eye(normal.shape[1])
    return (
        average
        - outer(flux, share / across)
        - outer(normal, conductance)
        + outer(carried, 1 / (share / across + resistance))
    )
