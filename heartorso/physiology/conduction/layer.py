"""The fast endocardial layer, which stands for the fine Purkinje network between the sites.

It lies beside the wall and stimulates it. A fast layer made by raising the wall's conductivity
would shorten the time step and add a source of its own to the ECG.
"""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from scipy import sparse

from heartorso.errors import InputError
from heartorso.geometry import Field, LevelSet
from heartorso.physiology.conduction.network import Network
from heartorso.physiology.conduction.tree import Tree
from heartorso.physiology.coordinates.surfaces import WallSurfaces
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.runtime.arrays import Array, Mask, Points

LAYER_MM = 2.0
"""Human Purkinje fibres end in the innermost millimetre or two of the wall."""

LAYER_OVERHANG_MM = 4.0
"""The layer goes on this far into the blood, to hold the outer nodes of an unfitted grid."""

LINK_NODES = 3.2
"""With links this many grid spacings long, no path is more than about 2 % too long."""

SITE_REACH_MM = 4.0
"""A site lies between the network's points, and is linked to those this near."""


@dataclass(frozen=True, eq=False)
class Layer:
    """The geometry of the layer in both ventricles."""

    tissue: LevelSet
    """The muscle that the layer stimulates."""
    depth_mm: Field
    """The depth below the endocardium, which is negative in the blood."""
    trabecular_mm: Field
    """The part of each point's depth that lies in trabeculae, which fire with their lining."""
    network: Network
    """The layer's points and the lengths of their links. No link joins the two ventricles."""
    is_right: Mask
    """Whether each point lies in the right ventricle."""

    def side(self, right: bool) -> Points:
        """Return the points of one ventricle."""
        return self.network.points[self.is_right == right]

    def entries_mm(self, tree: Tree) -> sparse.csr_array:
        """Link each site of a tree to the points around it: lengths with shape (sites, points)."""
        points, rows = self.network.points, []
        at = tree.points[tree.site_vertices]
        for point, right, offset_mm in zip(
            at, tree.site_is_right, tree.site_offset_mm, strict=True
        ):
            away_mm = np.linalg.norm(points - point, axis=1)
            own = self.is_right == (right and self.is_right.any())
            near = np.flatnonzero(own & (away_mm <= away_mm[own].min() + SITE_REACH_MM))
            rows.append((np.maximum(np.hypot(away_mm[near], offset_mm), 1e-9), near))
        length_mm, columns = map(np.concatenate, zip(*rows, strict=True))
        starts = np.cumsum([0, *(len(near) for _, near in rows)])
        return sparse.csr_array((length_mm, columns, starts), (len(at), len(points)))


def endocardial_layer(
    ventricles: Ventricles, reach: float, compact_mm: tuple[float, float] | Literal[False]
) -> Layer:
    """Return the layer that lines the ventricles up to a height, or all of them if that is 1.

    It also lines the trabeculae: whatever muscle lies on the cavity's side of a compact wall, whose
    thickness in the LV and in the RV is `compact_mm`.
    """
    find = partial(_layer, ventricles, reach, compact_mm)
    return ventricles.memo.cached("endocardial layer", (reach, compact_mm), find)


def _layer(
    ventricles: Ventricles, reach: float, compact_mm: tuple[float, float] | Literal[False]
) -> Layer:
    faces, axis, grid = ventricles.faces, ventricles.axis, ventricles.wall.grid

    def beyond_reach_mm(points: Points) -> Array:
        if ventricles.anatomy.dim == 2 or reach == 1:
            return np.full(len(points), -np.inf)
        return (axis.apicobasal(points) - reach) * axis.length_mm

    lv, rv = (side.points[beyond_reach_mm(side.points) < 0] for side in (faces.lv, faces.rv))
    if not len(lv):
        raise InputError(
            f"activation.endocardial_reach = {reach:g} ends below the LV's "
            "cavity, so there is no conduction system. Raise it, or check apex_mm and mitral_mm."
        )
    is_right = np.repeat([False, True], [len(lv), len(rv)])
    depth, thickness = np.minimum(faces.lv_depth.values, faces.rv_depth.values), LAYER_MM
    if compact_mm and ventricles.anatomy.dim == 3:  # A slice cuts the wall at any slant.
        thickness = np.maximum(depth - _trabeculae(faces, *compact_mm), LAYER_MM)
    trabecular = Field(grid, np.clip(depth, LAYER_MM, thickness) - LAYER_MM)
    beyond = beyond_reach_mm(grid.points()).reshape(grid.shape)
    tissue = np.maximum.reduce(
        [depth - thickness, ventricles.wall.values - LAYER_OVERHANG_MM, beyond]
    )
    network = Network.from_points(np.vstack([lv, rv]), LINK_NODES * grid.spacing_mm[0], is_right)
    shape = LevelSet.sampled(Field(grid, tissue))
    return Layer(shape, Field(grid, depth), trabecular, network, is_right)


def _trabeculae(faces: WallSurfaces, lv_mm: float, rv_mm: float) -> Array:
    """Return the level set of the muscle that lies inside a compact wall of each thickness.

    The septum's compact core lies in its middle, and is as thick as the LV's wall.
    """
    left, right = faces.lv_depth.values, faces.rv_depth.values
    free_wall = np.where(right < left, rv_mm, lv_mm) - faces.epicardial_depth.values
    return np.maximum(free_wall, (lv_mm - np.abs(left - right)) / 2)
