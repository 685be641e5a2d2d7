"""Measures of electrical dyssynchrony, from the activation times of a run's first beat."""

import numpy as np

from heartorso.fem.operators import Operators
from heartorso.geometry import Anatomy
from heartorso.probes.isochrones import Isochrones
from heartorso.runtime.arrays import Array

SPAN_CENTILES = 1, 99


def dyssynchrony(
    isochrones: Isochrones, anatomy: Anatomy, operators: Operators
) -> dict[str, float] | None:
    """Measure how unevenly the ventricles activate, or return None unless both have done so.

    The difference of their mean times follows the electrical uncoupling of Ploux et al. (2013). The
    septum counts as part of the LV, and each node by the muscle that it stands for.
    """
    if anatomy.dim < 3 or "lv_wall" not in anatomy.levelsets:
        return None
    points, maps = operators.mesh.points, isochrones.beat(1)

    def is_left() -> Array:
        return anatomy.levelsets["lv_wall"](points) < anatomy.myocardium(points) + 1

    left, fired = (
        operators.memo.cached("left", (), is_left, on_disk=False),
        np.isfinite(maps.activation_ms),
    )
    if not ((fired & left).any() and (fired & ~left).any()) or (maps.cut_short & ~fired).any():
        return None
    (lv_ms, lv_mass), (rv_ms, rv_mass) = (
        (maps.activation_ms[fired & side], operators.lumped[fired & side]) for side in (left, ~left)
    )
    mean_ms = np.average(lv_ms, weights=lv_mass)
    found = {
        "lv_activation_ms": np.ptp(np.percentile(lv_ms, SPAN_CENTILES)),
        "lv_sd_ms": np.sqrt(np.average((lv_ms - mean_ms) ** 2, weights=lv_mass)),
        "lv_minus_rv_ms": mean_ms - np.average(rv_ms, weights=rv_mass),
    }
    return {name: round(float(ms), 1) for name, ms in found.items()}
