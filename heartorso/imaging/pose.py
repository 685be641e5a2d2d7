"""Whether a heart lies as in a patient, and turning one that does not."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from heartorso.arrays import Array
from heartorso.geometry import Anatomy, Field, Grid, LevelSet, signed_distance
from heartorso.imaging.heart_model import heart_axes, long_axis
from heartorso.imaging.label_maps import points_inside

USUAL_AXES = heart_axes(long_axis(np.array(46.0), np.array(25.0)), np.array(6.0))
"""Rows: towards the right ventricle, the anterior wall and the apex."""
FURTHEST_AXIS_DEG, FURTHEST_ROLL_DEG = 45.0, 60.0
"""About three spreads. The axis of a short-axis stack without a header is 65° or more away."""
SPACING_MM, MARGIN_MM = 1.25, 12.0


def turn_to_usual(anatomy: Anatomy) -> Rotation | None:
    """The turn that gives the heart a usual pose, or None if it might lie so in a patient."""
    assert anatomy.apex_mm is not None and anatomy.mitral_mm is not None
    axis = anatomy.apex_mm - anatomy.mitral_mm
    own, usual = [axis], [USUAL_AXES[2]]
    if "rv_blood" in anatomy.levelsets and len(
        right := points_inside(anatomy.levelsets["rv_blood"])
    ):
        own.append(right.mean(axis=0) - anatomy.mitral_mm)
        usual.append(USUAL_AXES[0])
    swing = Rotation.align_vectors(usual[0], own[0])[0]
    turn = Rotation.align_vectors(usual, own, [np.inf, 1])[0] if len(own) > 1 else swing
    angles = np.degrees([swing.magnitude(), (turn * swing.inv()).magnitude()])
    return turn if np.any(angles > (FURTHEST_AXIS_DEG, FURTHEST_ROLL_DEG)) else None


def turned(anatomy: Anatomy, turn: Rotation) -> Anatomy:
    """About the mitral centre. It no longer lies over its image."""
    assert anatomy.apex_mm is not None and anatomy.mitral_mm is not None
    centre, back = anatomy.mitral_mm, turn.inv().as_matrix()

    def moved(points: Array) -> Array:
        return centre + turn.apply(points - centre)

    def resampled(shape: LevelSet, around: LevelSet) -> LevelSet:
        assert isinstance(shape.distance, Field)
        points, old = moved(points_inside(around, 2.0)), shape.distance.grid
        bounds = np.array([points.min(axis=0) - MARGIN_MM, points.max(axis=0) + MARGIN_MM])
        grid = Grid.covering(bounds, SPACING_MM)
        values = ndimage.affine_transform(
            shape.on(old),
            back * SPACING_MM / old.spacing_mm[:, None],
            old.index(centre + back @ (grid.origin_mm - centre)),
            grid.shape,
            order=1,
            mode="grid-constant",
            cval=SPACING_MM,
        )
        return LevelSet.sampled(signed_distance(Field(grid, values)))

    levelsets = {
        name: resampled(shape, shape if name == "vessels" else anatomy.myocardium)
        for name, shape in anatomy.levelsets.items()
    }
    warning = (
        "The heart does not lie as in a patient, so it was turned by "
        f"{np.degrees(turn.magnitude()):.0f}° about its mitral centre, to a usual pose. The ECG's "
        "axis is not the patient's, and the results do not overlay the labels."
    )
    return replace(
        anatomy,
        levelsets=levelsets,
        apex_mm=moved(anatomy.apex_mm),
        scan=None,
        image_grid=None,
        warnings=(*anatomy.warnings, warning),
    )
