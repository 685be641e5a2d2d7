"""Gradients of action potential duration."""

import numpy as np

from heartorso.arrays import Array, Points
from heartorso.case import Activation, Tissue
from heartorso.physiology.ventricles import Ventricles


def duration_offset_ms(
    ventricles: Ventricles, activation: Activation, tissue: Tissue, points: Points
) -> Array:
    if activation.rhythm == "none":
        return np.zeros(len(points))
    raise NotImplementedError
