"""Scar and acute ischaemia: where they lie, and what they do to the muscle there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from heartorso.arrays import Array, Mask, Points
from heartorso.case import Lesion
from heartorso.errors import InputError
from heartorso.geometry import Field, LevelSet, mask_distance
from heartorso.physiology.places import locate
from heartorso.physiology.segments import segment_of
from heartorso.physiology.ventricles import Ventricles

TERRITORIES = {
    "lad": (1, 2, 7, 8, 13, 14, 17),
    "rca": (3, 4, 9, 10, 15),
    "lcx": (5, 6, 11, 12, 16),
}
"""The segments that each artery usually supplies (Cerqueira et al. 2002)."""

RV_FREE_WALL = 0.8
"""Beyond this `rightward`, what is not septum is the RV's own wall."""

RAISED_REST, LOWERED_PEAK, SHORTENED = 0.14, 0.18, 0.15
"""Acute ischaemia, as shares of the action potential's height and of its duration."""

SPEED_SHARE = {"scar": 0.5, "ischaemia": 0.7}


@dataclass(frozen=True, eq=False)
class Injury:
    """What all lesions together do at some points."""

    scar: Mask
    fibrous: Mask
    """Scar and its border zone, which the conduction system does not touch."""
    pace: Array
    """The share of its rate at which the potential changes, and so of a wave's speed."""
    ischaemia: Array
    """The severity, 0 in healthy muscle."""

    @property
    def rest(self) -> Array:
        """As a share of the way from the healthy rest to the healthy peak."""
        return RAISED_REST * self.ischaemia

    @property
    def height(self) -> Array:
        return 1 - (RAISED_REST + LOWERED_PEAK) * self.ischaemia

    @property
    def duration(self) -> Array:
        return 1 - SHORTENED * self.ischaemia


class Lesions:
    def __init__(
        self, lesions: Sequence[Lesion], ventricles: Ventricles, attachments: Mapping[Path, Field]
    ) -> None:
        self.lesions = lesions
        self.places = [_place(lesion, ventricles, attachments) for lesion in lesions]

    def at(self, points: Points) -> Injury:
        """Where lesions overlap, the worse one counts."""
        scar, fibrous = np.zeros((2, len(points)), bool)
        pace, ischaemia = np.ones(len(points)), np.zeros(len(points))
        for lesion, place in zip(self.lesions, self.places, strict=True):
            outside_mm = place(points)
            if lesion.kind == "scar":
                scar |= outside_mm <= 0
                harm = 1.0 * (outside_mm < lesion.border_mm)
                fibrous |= (harm > 0) | scar
            else:
                inward = np.clip(0.5 - outside_mm / max(lesion.border_mm, 1e-9), 0, 1)
                harm = lesion.severity * inward**2 * (3 - 2 * inward)
                ischaemia = np.maximum(ischaemia, harm)
            kept = SPEED_SHARE[lesion.kind] if lesion.speed_share == "auto" else lesion.speed_share
            pace = np.minimum(pace, kept**harm)
        return Injury(scar, fibrous, pace, ischaemia)

    def shares(self, points: Points, volumes: Array) -> tuple[float, ...]:
        """How much of the myocardium each lesion takes, from a point in each of its pieces."""
        found = tuple(
            float(volumes @ (place(points) <= 0) / volumes.sum()) for place in self.places
        )
        if 0 in found:
            low, high = np.round([points.min(axis=0), points.max(axis=0)])[:, : self.places[0].dim]
            raise InputError(
                f"lesion[{found.index(0)}] misses the myocardium, which lies between "
                f"{low.tolist()} and {high.tolist()} mm. Move it, or make it larger and deeper "
                "than an element."
            )
        if self.lesions and self.at(points).scar.all():
            raise InputError("The scar takes the whole myocardium. Make the lesion smaller.")
        return found


def _place(lesion: Lesion, ventricles: Ventricles, attachments: Mapping[Path, Field]) -> LevelSet:
    if lesion.territory:
        place = _territory(ventricles, lesion.territory)
    else:
        place = locate(lesion, ventricles, attachments, margin_mm=lesion.border_mm)
    if lesion.depth == 1:
        return place

    def distance(points: Points) -> Array:
        return np.maximum(place(points), _beyond_depth_mm(ventricles, points, lesion.depth))

    return LevelSet(distance, place.bounds, place.dim)


def _territory(ventricles: Ventricles, artery: str) -> LevelSet:
    """A wedge from the long axis, which also takes the RV's wall in front of its septum."""
    grid = ventricles.wall.grid
    supplied = np.isin(segment_of(ventricles, grid.points()), TERRITORIES[artery])
    return LevelSet.sampled(mask_distance(grid, supplied.reshape(grid.shape)))


def _beyond_depth_mm(ventricles: Ventricles, points: Points, depth: float) -> Array:
    """The septum belongs to the LV, as its perfusion does, so its depth counts from that side."""
    faces, where = ventricles.faces, ventricles.coordinates(points)
    right = (where.rightward > RV_FREE_WALL) & ~where.septal
    lv, rv, outer = faces.lv_depth(points), faces.rv_depth(points), faces.epicardial_depth(points)
    inner, outer = np.where(right, rv, lv), np.where(right, outer, np.minimum(rv, outer))
    return (1 - depth) * inner - depth * outer
