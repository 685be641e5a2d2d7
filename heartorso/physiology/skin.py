"""Electrodes that users give: each must touch the body."""

import numpy as np

from heartorso.arrays import Array, Points
from heartorso.errors import InputError
from heartorso.geometry import Anatomy, Electrodes, LevelSet
from heartorso.physiology.surfaces import shape_gradient

NOTABLE_MOVE_MM = 5.0
"""About the thickness of an electrode plus the error of a digitiser."""

LONGEST_MOVE_MM = 50.0
"""Breathing and posture explain less than this; a wrong frame or unit explains more."""


def on_skin(electrodes: Electrodes, anatomy: Anatomy) -> tuple[Electrodes, tuple[str, ...]]:
    """Move the electrodes that are outside the body to the nearest skin, and leave the rest.

    Returns them with a warning about those that moved far.
    """
    body = require_body(anatomy)
    given = np.array(electrodes.points_mm, float)
    given[:, anatomy.dim :] = body.bounds[0, anatomy.dim :]
    placed = given.copy()
    outside = body(given) > 0
    placed[outside] = _nearest_skin(body, given[outside])

    moved = np.linalg.norm(placed - given, axis=1)
    if moved.max() > LONGEST_MOVE_MM:
        raise InputError(
            f"output.electrodes: {_listed(electrodes, moved, LONGEST_MOVE_MM)} outside the body. "
            "Give positions in millimetres in the scan's patient frame: x to the left, "
            "y to the back, z to the head."
        )
    warnings: tuple[str, ...] = ()
    if moved.max() > NOTABLE_MOVE_MM:
        far = _listed(electrodes, moved, NOTABLE_MOVE_MM)
        warnings = (f"Electrodes were moved to the nearest skin: {far} outside the body.",)
    return Electrodes(electrodes.names, placed), warnings


def require_body(anatomy: Anatomy) -> LevelSet:
    if not anatomy.has_torso:
        raise InputError(
            "output.electrodes: the geometry has no body to put electrodes on. "
            'Give a "body" level set, or set output.electrodes = "none".'
        )
    return anatomy.levelsets["body"]


def _nearest_skin(body: LevelSet, points: Points) -> Points:
    """Newton's method, which also serves a level set that is not quite a distance."""
    for _ in range(12):
        slope = shape_gradient(body, points, 0.5)
        step = body(points) / np.maximum((slope**2).sum(axis=1), 1e-6)
        points = points - step[:, None] * slope
    return points


def _listed(electrodes: Electrodes, moved: Array, limit_mm: float, most: int = 4) -> str:
    far = [i for i in np.argsort(-moved) if moved[i] > limit_mm]
    named = ", ".join(f"{electrodes.names[i]} is {moved[i]:.0f} mm" for i in far[:most])
    return named + (f" and {len(far) - most} more are" if len(far) > most else "")
