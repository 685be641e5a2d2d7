"""Gradients of action potential duration (APD), which shape the T wave.

They are lasting properties of the cells, so they stay the same when the rhythm changes. Each key of
the case multiplies one fixed field, except `apd_compensation`: that shortens the APD of tissue that
the sinus beat reaches late (Franz et al. 1987).
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit, softmax

from heartorso.case import Activation, Tissue
from heartorso.geometry import Field, extrapolate_nearest
from heartorso.physiology.conduction.arrival_estimate import estimate_inputs, wall_network
from heartorso.physiology.conduction.system import conduction_system
from heartorso.physiology.coordinates.public import Coordinates
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.runtime.arrays import Array, Points

GRADIENTS = (
    "apd_transmural_ms",
    "apd_apicobasal_ms",
    "apd_right_to_left_ms",
    "apd_anteroposterior_ms",
    "apd_interventricular_ms",
)
"""The keys of `[activation]` that multiply the columns of `gradient_fields`."""

SEPTUM_MM, JUNCTION_MM = 12.0, 3.0
"""Muscle is the RV's if it is this much nearer to that cavity than to the LV's, within the second
distance."""

REGION_CENTRES = {
    "lv_apex": (0, 1 / 3, 0.12),
    "lv_mid_anterior": (0, 0.56, 0.48),
    "lv_mid_lateral": (0, 1 / 3, 0.48),
    "lv_mid_inferior": (0, 0.1, 0.48),
    "lv_mid_septal": (0, 5 / 6, 0.45),
    "lv_basal_anterior": (0, 0.56, 0.85),
    "lv_basal_lateral": (0, 1 / 3, 0.85),
    "lv_basal_inferior": (0, 0.1, 0.85),
    "lv_basal_septal": (0, 5 / 6, 0.85),
    "rv_apex": (1, 1 / 3, 0.18),
    "rv_mid_anterior": (1, 0.48, 0.5),
    "rv_mid_inferior": (1, 0.18, 0.5),
    "rv_basal_lateral": (1, 0.35, 0.85),
    "rv_basal_inferior": (1, 0.12, 0.85),
    "rv_outflow": (1, 0.58, 0.85),
}
"""The transventricular, rotational and apicobasal coordinates of each region, in mid-wall."""

REGION_BLEND = 0.18
"""The width of the Gaussians that blend the regions, as a fraction of the long axis."""


def apd_offset_ms(
    ventricles: Ventricles, activation: Activation, tissue: Tissue, points: Points
) -> Array:
    """Return each point's APD relative to the cell model's, which is the apical epicardium's."""
    if activation.rhythm == "none":
        return np.zeros(len(points))
    offset = gradient_fields(ventricles, points) @ [getattr(activation, key) for key in GRADIENTS]
    if activation.apd_regions_ms:
        offset += region_fields(ventricles, points) @ region_values_ms(activation)
    return offset + compensation_ms(ventricles, activation, tissue, points)


def gradient_fields(ventricles: Ventricles, points: Points) -> Array:
    """Return the field of each of the `GRADIENTS` as a column."""
    inward, axis = 1 - ventricles.transmural(points), ventricles.axis
    if ventricles.anatomy.dim < 3:
        # A slice has no apex or base, so both of its gradients lie across the wall.
        return np.c_[inward, inward, np.zeros((len(points), 3))]
    across = np.c_[-axis.septum, -np.cross(axis.direction, axis.septum)] / axis.length_mm
    # The septum is the left ventricle's, so the right one begins where the septum ends.
    faces = ventricles.faces
    right = expit((faces.lv_depth(points) - faces.rv_depth(points) - SEPTUM_MM) / JUNCTION_MM)
    return np.c_[inward, ventricles.apicobasal(points), (points - axis.apex_mm) @ across, right]


def region_fields(ventricles: Ventricles, points: Points) -> Array:
    """Return the weight of each of the `REGION_CENTRES` as a column. Each row sums to 1."""
    rows, coordinates = np.array(list(REGION_CENTRES.values())), Coordinates(ventricles)
    exists = (rows[:, 0] == 0) | bool(len(ventricles.faces.rv.points))
    centres = coordinates.locate(np.insert(rows[exists], 1, 0.5, axis=1))
    width_mm, fields = REGION_BLEND * ventricles.axis.length_mm, np.zeros((len(points), len(rows)))
    fields[:, exists] = softmax(-cdist(points, centres, "sqeuclidean") / (2 * width_mm**2), axis=1)
    return fields


def region_values_ms(activation: Activation) -> list[float]:
    """List what a case adds to the APD of each of the `REGION_CENTRES`."""
    stated: dict[str, float] = {str(name): ms for name, ms in activation.apd_regions_ms.items()}
    return [stated.get(name, 0.0) for name in REGION_CENTRES]


def compensation_ms(
    ventricles: Ventricles, activation: Activation, tissue: Tissue, points: Points
) -> Array | float:
    """Return the part of the APD that makes up for each point's delay in sinus rhythm."""
    if not activation.apd_compensation:
        return 0.0
    delay_ms = _activation_delay_ms(ventricles, activation, tissue)
    return -activation.apd_compensation * delay_ms(points)


def rate_adaptation(activation: Activation) -> float:
    """Return the factor on the APD after minutes at the case's heart rate.

    That slow adaptation comes on top of restitution, which takes one beat. The default exponent
    makes QT follow the cube root of the cycle (Fridericia 1920).
    """
    return float(((activation.cycle_ms or 1000) / 1000) ** activation.apd_rate_exponent)


def _activation_delay_ms(ventricles: Ventricles, activation: Activation, tissue: Tissue) -> Field:
    """Estimate the sinus activation time less its mean, and extrapolate it outside the wall."""
    healthy = conduction_system(ventricles, activation.without_blocks())
    assert healthy

    def find() -> Field:
        grid, wall = ventricles.wall.grid, wall_network(ventricles, tissue)
        arrival, delay = healthy.arrival_ms(wall), np.full(grid.shape, np.inf)
        index = np.rint(grid.index(wall.points)).astype(int)
        delay[tuple(index.T)] = arrival - arrival[np.isfinite(arrival)].mean()
        return Field(grid, extrapolate_nearest(delay, np.isfinite(delay)))

    system = healthy.start_ms, healthy.speed_m_per_s, activation.layer_extent
    inputs = system, estimate_inputs(tissue)
    return ventricles.memo.cached("activation delay", inputs, find, on_disk=False)
