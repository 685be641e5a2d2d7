"""The wall as a network, to estimate when a beat arrives without running the solver."""

import numpy as np

from heartorso.arrays import Array
from heartorso.case import Tissue
from heartorso.physiology.fibres import fibre_directions
from heartorso.physiology.network import Network
from heartorso.physiology.ventricles import Ventricles

LINK_NODES = {2: 3.2, 3: 1.8}
"""By dimension, in grid spacings: 32 neighbours in a slice and 26 in a volume."""


def wall_network(ventricles: Ventricles, tissue: Tissue) -> Network:
    """The nodes of the ventricles' grid, linked at the tissue's speeds along and across fibres.

    The default speeds stand in for those that are not stated, and the rule for a fibre image.
    """
    wall, usual = ventricles.wall, Tissue()
    spacing = wall.grid.spacing_mm[0]
    points = wall.grid.position(np.argwhere(wall.values < spacing / 4))
    if not isinstance(tissue.fibres, tuple):
        tissue = tissue.model_copy(update={"fibres": usual.fibres})
    fibres = fibre_directions(ventricles, tissue, {}, points)
    along, across = np.array(tissue.speed_m_per_s or usual.speed_m_per_s)

    def delay_ms(one: Array, other: Array) -> Array:
        step = points[one] - points[other]
        squared = np.einsum("ij,ij->i", step, step)
        lengthwise = sum(np.einsum("ij,ij->i", step, fibres[end]) ** 2 for end in (one, other)) / 2
        return np.sqrt(lengthwise / along**2 + (squared - lengthwise) / across**2)

    return Network.linking(points, LINK_NODES[wall.grid.dim] * spacing, delay_ms)
