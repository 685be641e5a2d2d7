"""A user's own tetrahedra, and a torso around them if they came without one."""

import numpy as np
from scipy.spatial import Delaunay

from heartorso.case import SizedMesh
from heartorso.errors import InputError
from heartorso.fem.mesh.fitted import EDGE_PER_SPACING, in_spatial_order, octree_simplices
from heartorso.fem.mesh.mmg import MIN_QUALITY
from heartorso.fem.mesh.simplices import Simplices
from heartorso.geometry import ORGANS, Anatomy, Label
from heartorso.runtime.arrays import Array, Mask

WALLS = (Label.LV_WALL, Label.RV_WALL)
CLEARANCE_SPACINGS = 0.7
"""The torso's nodes keep this far from the wall, so that its own nodes form the facets there."""
MIN_TORSO_QUALITY = 0.01
"""Flatter elements of the torso hold almost no volume, and would only slow the linear solver."""


def given_settings(anatomy: Anatomy, mesh: SizedMesh) -> SizedMesh:
    """Return the settings with the spacing of a grid that is as fine as the given ventricles."""
    elements, labels = _given(anatomy)
    muscle = elements[np.isin(labels, WALLS)]
    edge_mm = np.average(np.linalg.norm(muscle.edges, axis=2).mean(axis=1), weights=muscle.volumes)
    spacing_mm = float(f"{edge_mm / EDGE_PER_SPACING[3]:.2g}")
    changes = {"spacing_mm": spacing_mm, "coarsest_mm": max(mesh.coarsest_mm, spacing_mm)}
    return mesh.model_copy(update=changes)


def given_simplices(
    anatomy: Anatomy, mesh: SizedMesh, torso: bool
) -> tuple[Simplices, dict[str, Mask]]:
    """Return the elements, and those of each organ whose surface they follow."""
    elements, labels = _given(anatomy)
    has_own = torso and Label.TORSO in labels and not anatomy.torso_completed
    kept = (elements.quality > MIN_QUALITY) & (has_own | np.isin(labels, WALLS))
    elements, labels = elements[kept], labels[kept]
    if torso and not has_own:
        elements = _with_torso(elements, anatomy, mesh)
        labels = np.pad(labels, (0, len(elements) - len(labels)))
    elements, labels = in_spatial_order(elements, labels, 4 * mesh.spacing_mm)
    organs = {name: labels == label for name, label in ORGANS.items() if label in labels}
    organs |= {"body": labels > 0} if has_own else {}
    return elements, organs | {"myocardium": np.isin(labels, WALLS)}


def _given(anatomy: Anatomy) -> tuple[Simplices, Array]:
    if (given := anatomy.tetrahedra) is None:
        raise InputError(
            'mesh.kind = "given" needs a volume mesh as the input, and a saved anatomy keeps none. '
            'Set it to "fitted" to have one made.'
        )
    return Simplices(given.points_mm, given.cells).oriented(), given.labels


def _with_torso(heart: Simplices, anatomy: Anatomy, mesh: SizedMesh) -> Simplices:
    """Add the Delaunay tetrahedra between the nodes of the wall's surface and those of an octree.

    The two parts share the surface's nodes, so the potential is continuous at them. They need not
    share every facet, and they ignore the other organs, which are left to the cut rule.
    """
    surface = np.unique(heart.facets_between(np.zeros(len(heart), int))[0])
    around = octree_simplices(anatomy, mesh, True)[0].points
    around = around[anatomy.myocardium(around) > CLEARANCE_SPACINGS * mesh.spacing_mm]
    points = np.vstack([heart.points, around])
    nodes = np.r_[surface, len(heart.points) + np.arange(len(around))].astype(np.int32)
    torso = Simplices(points, nodes[Delaunay(points[nodes]).simplices]).oriented()
    kept = (torso.quality > MIN_TORSO_QUALITY) & (anatomy.myocardium(torso.centres) > 0)
    return Simplices(points, np.vstack([heart.cells, torso.cells[kept]]))[:]
