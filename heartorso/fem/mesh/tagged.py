"""A fitted mesh of the whole heart and the torso, with an organ's tag on each element."""

from dataclasses import dataclass

import numpy as np

from heartorso.case import SizedMesh
from heartorso.fem.mesh.active import find_active_boxes
from heartorso.fem.mesh.delaunay import delaunay_simplices, followed_surfaces, labels_at
from heartorso.fem.mesh.fitted import make_simplices
from heartorso.fem.mesh.simplices import Simplices
from heartorso.geometry import Anatomy, Electrodes, Label
from heartorso.runtime.arrays import Array, Mask, Points

VENTRICLES = (Label.LV_WALL, Label.RV_WALL)


@dataclass(frozen=True, eq=False)
class TaggedMesh:
    """Elements with a `Label` each. The heart's elements come first, and so do their nodes."""

    elements: Simplices
    tags: Array
    heart_count: int
    """The number of elements of ventricular and atrial muscle."""

    @property
    def heart(self) -> Simplices:
        """The muscle alone, whose nodes and elements keep their numbers."""
        return self.elements[: self.heart_count]

    def touching(self, *tags: int) -> Mask:
        """Mark the nodes of the elements that have one of some tags."""
        nodes = self.elements.cells[np.isin(self.tags, tags)]
        return np.bincount(nodes.ravel(), minlength=len(self.elements.points)) > 0


def tagged_mesh(anatomy: Anatomy, mesh: SizedMesh, electrodes: Electrodes | None) -> TaggedMesh:
    """Mesh an anatomy with elements that follow its muscle, blood, lungs and skin.

    Atria and ventricles share no node, since the elements between them are tagged as torso. Mmg,
    which keeps the edges of a box, would take many minutes on a whole chest.
    """
    settings = mesh.model_copy(update={"kind": "fitted"})
    find_active_boxes(anatomy, settings)  # This refuses a spacing that is too coarse or too fine.
    if anatomy.dim == 3 and not anatomy.is_box:
        on_skin = electrodes.points_mm if electrodes else np.empty((0, 3))
        elements, tags = delaunay_simplices(anatomy, settings, on_skin)
    else:
        elements, fitted = make_simplices(anatomy, settings, anatomy.has_torso)
        tags = labels_at(followed_surfaces(anatomy), elements.centres)
        tags[np.isin(tags, (Label.AIR, Label.RV_WALL))] = Label.TORSO
        tags[fitted["myocardium"]] = Label.RV_WALL
    _add_unfollowed(anatomy, elements.centres, tags)
    ventricular = TaggedMesh(elements, tags, 0).touching(*VENTRICLES)
    tags[(tags == Label.ATRIAL_WALL) & ventricular[elements.cells].any(axis=1)] = Label.TORSO

    if not anatomy.has_torso:
        elements, tags = elements[tags != Label.TORSO], tags[tags != Label.TORSO]

    muscle = (*VENTRICLES, Label.ATRIAL_WALL)
    in_heart = np.isin(tags, muscle)
    nodes = np.argsort(~TaggedMesh(elements, tags, 0).touching(*muscle), kind="stable")
    order = np.argsort(~in_heart, kind="stable")
    cells = np.argsort(nodes).astype(np.int32)[elements.cells[order]]
    return TaggedMesh(Simplices(elements.points[nodes], cells), tags[order], int(in_heart.sum()))


def _add_unfollowed(anatomy: Anatomy, centres: Points, tags: Array) -> None:
    """Tag bone, fat and the left wall, whose surfaces are not followed, by element centres."""
    shapes = {"lv_wall": anatomy.myocardium, **anatomy.levelsets}
    for name, label, within in (
        ("bone", Label.BONE, (Label.TORSO, Label.LUNG)),
        ("fat", Label.FAT, (Label.TORSO,)),
    ):
        if name in shapes:
            free = np.flatnonzero(np.isin(tags, within))
            tags[free[shapes[name](centres[free]) < 0]] = label
    wall = np.flatnonzero(tags == Label.RV_WALL)
    depth_mm = np.maximum(anatomy.myocardium(centres[wall]), 0)
    tags[wall[shapes["lv_wall"](centres[wall]) <= depth_mm]] = Label.LV_WALL
