"""A four-chamber heart as overlapping smooth solids, and the walls and cavities that they leave."""

from dataclasses import dataclass, fields
from functools import cached_property, partial, reduce

import numpy as np

from heartorso.geometry import Field, Grid, LevelSet, signed_distance
from heartorso.geometry.voxels import morphology
from heartorso.imaging.segmentation.shapes import intersection
from heartorso.runtime.arrays import Array
from heartorso.runtime.threads import parallel_map

RV_WALL_MM = 3.8
"""The thickness given to the right ventricle's free wall, which most scans do not resolve."""
ATRIAL_WALL_MM = 2.5
"""The thickness given to the atria's walls, and the least gap between two streams of blood."""
SPACING_MM, MARGIN_MM = 1.0, 8.0
"""The spacing of the level sets' grids, and their margin around each part."""
OVERLAP_MM = {"myocardium": 0.0, "lv_wall": 0.25}
CAVITY_OVERLAP_MM = 0.05
"""The parts reach a little into or past the myocardium, so that rounding leaves no gap."""

SLAB_PLANES = 4
"""The number of planes in which the parts are cut out at a time."""

MIN_ATRIUM_SHARE = 0.25
"""A second piece of atrial wall is an atrium's, if it has this share of the first one's volume."""


@dataclass(frozen=True, eq=False)
class Chambers:
    """The signed distances on a grid from which a heart's walls and cavities are cut.

    Each chamber and artery is a closed solid that runs on through its valves, where `base` cuts it
    off. The veins start inside their atria.
    """

    grid: Grid
    lv_outer: Array
    """The left ventricle's epicardium, and the right face of the septum."""
    lv: Array
    rv: Array
    """The right ventricle's blood, before `lv_outer` indents it."""
    la: Array
    ra: Array
    aorta: Array
    pulmonary_trunk: Array
    pulmonary_veins: Array
    venae_cavae: Array
    base: Array
    """The surface through the four valves, negative on the side of the apex."""

    @property
    def solids(self) -> dict[str, Array]:
        """The signed distances by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)[1:]}

    @property
    def outline(self) -> Array:
        """The signed distance of both ventricles' epicardium, not cut off at the base."""
        return np.minimum(self.lv_outer, self.rv - RV_WALL_MM)

    @property
    def ventricles(self) -> Array:
        """The signed distance of both ventricles with their cavities, cut off at the base."""
        return np.maximum(self.outline, self.base)

    @property
    def whole(self) -> Array:
        """The signed distance of all four chambers with their walls, and the vessels' stumps."""
        atria = np.minimum(self.la, self.ra) - ATRIAL_WALL_MM
        vessels = [self.aorta, self.pulmonary_trunk, self.pulmonary_veins, self.venae_cavae]
        return np.minimum(
            self.ventricles, np.maximum(reduce(np.minimum, vessels, atria), -self.base)
        )

    @cached_property
    def blood(self) -> dict[str, Array]:
        """The eight pools of blood, kept apart by walls but not yet cut off at the base."""
        gap = ATRIAL_WALL_MM
        # The aorta is stiff and under pressure, so its neighbours yield to it.
        around_aorta = gap - np.maximum(self.aorta, -self.base)
        around_lv = gap - np.maximum(self.lv, self.base)
        right = np.minimum(self.ra, self.venae_cavae)
        septum = (np.minimum(self.la, self.pulmonary_veins) - right) / 2
        trunk = intersection(self.pulmonary_trunk, around_aorta, 2.0)
        arteries = np.maximum(around_aorta, gap - np.maximum(trunk, -self.base))
        beside_left = np.maximum(arteries, gap / 2 + septum)
        beside_right = reduce(np.maximum, [arteries, around_lv, gap / 2 - septum])
        # Rounding closes the cleft where the free wall meets the septum, which no grid resolves.
        rv = intersection(self.rv, -self.lv_outer, RV_WALL_MM)
        return {
            "lv": self.lv,
            "rv": intersection(rv, around_aorta + (RV_WALL_MM - gap), 2.0),
            "la": intersection(self.la, beside_left, 2.0),
            "ra": intersection(self.ra, beside_right, 2.0),
            "aorta": self.aorta,
            "pulmonary_trunk": trunk,
            "pulmonary_veins": np.maximum(self.pulmonary_veins, beside_left),
            "venae_cavae": np.maximum(self.venae_cavae, beside_right),
        }

    def parts(self) -> dict[str, Array]:
        """Return the approximate signed distances of the heart's level sets in an `Anatomy`."""
        blood, below, above = self.blood, self.base, -self.base
        atria = np.minimum(blood["la"], blood["ra"])
        arteries = np.minimum(blood["aorta"], blood["pulmonary_trunk"])
        veins = np.minimum(blood["pulmonary_veins"], blood["venae_cavae"])
        vessels = np.minimum(arteries, veins)
        cavities = np.minimum(blood["lv"], blood["rv"])
        return {
            "myocardium": np.maximum(self.ventricles, -cavities),
            "lv_wall": reduce(np.maximum, [self.lv_outer, -blood["lv"], below]),
            "lv_blood": np.maximum(blood["lv"], below),
            "rv_blood": np.maximum(blood["rv"], below),
            "la_blood": np.maximum(blood["la"], above),
            "ra_blood": np.maximum(blood["ra"], above),
            "atrial_wall": reduce(np.maximum, [atria - ATRIAL_WALL_MM, -atria, -vessels, above]),
            "vessels": reduce(np.maximum, [vessels, -atria, above]),
        }

    def on(self, grid: Grid) -> "Chambers":
        """Interpolate the solids onto another grid."""
        jobs = [partial(Field(self.grid, solid).on, grid) for solid in self.solids.values()]
        return Chambers(grid, *parallel_map(jobs))

    def levelsets(self) -> dict[str, LevelSet]:
        """Return the `parts` as level sets, each on a fine grid around it."""
        fine = self.on(Grid.covering(self.grid.bounds + self.grid.spacing_mm / 2, SPACING_MM))
        parts = fine._parts_by_slabs()
        _fill_pockets(parts)
        tasks = [partial(_levelset, name, Field(fine.grid, part)) for name, part in parts.items()]
        return dict(zip(parts, parallel_map(tasks), strict=True))

    def _parts_by_slabs(self) -> dict[str, Array]:
        """Find the `parts` a few planes at a time, so that the terms stay in the cache."""

        def slab(first: int) -> Chambers:
            planes = slice(first, first + SLAB_PLANES)
            return Chambers(self.grid, *(solid[planes] for solid in self.solids.values()))

        def fill(first: int) -> None:
            for name, part in slab(first).parts().items():
                parts[name][first : first + SLAB_PLANES] = part

        parts = {name: np.empty_like(self.base) for name in slab(len(self.base)).parts()}
        parallel_map([partial(fill, first) for first in range(0, len(self.base), SLAB_PLANES)])
        return parts


def clear_of_valves(base: Array) -> Array:
    """Return a factor that rises from 0 at the base, for a change that must leave the valves be."""
    return np.clip(-base / 10, 0, 1)


def _fill_pockets(parts: dict[str, Array]) -> None:
    """Turn into muscle any part of the right cavity that the septum has cut off from the rest."""
    pockets = parts["rv_blood"] < 0
    pockets &= ~morphology.largest_component(pockets)
    parts["rv_blood"][pockets] *= -1
    parts["myocardium"][pockets] = -np.abs(parts["myocardium"][pockets])


def _levelset(name: str, part: Field) -> LevelSet:
    """Crop a part and reinitialise it. All but the vessels are in one piece, without specks.

    Atria that do not touch each other keep a wall each.
    """
    near = morphology.cropped(part, morphology.extent(part.grid, part.values < 0, MARGIN_MM))
    values = near.values - OVERLAP_MM.get(name, CAVITY_OVERLAP_MM)
    if name != "vessels":
        kept = morphology.largest_component(values < 0)
        if name == "atrial_wall":
            other = morphology.largest_component((values < 0) & ~kept)
            kept |= other & (other.sum() > MIN_ATRIUM_SHARE * kept.sum())
        values[(values < 0) & ~kept] *= -1
    return LevelSet.sampled(signed_distance(Field(near.grid, values)))
