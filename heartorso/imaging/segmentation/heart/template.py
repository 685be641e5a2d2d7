"""The template: an average adult's four chambers in diastole, with valves, arteries and veins.

It is drawn from ellipsoids and tapered tubes, in millimetres in the heart's frame. That starts at
the mitral centre: u points to the right ventricle, v to the anterior wall, and w to the apex.
Trabeculae and papillary muscles count as blood, as they do for those who trace scans.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from heartorso.geometry import Grid, unit
from heartorso.imaging.segmentation.heart.chambers import ATRIAL_WALL_MM, RV_WALL_MM, Chambers
from heartorso.imaging.segmentation.heart.model import HeartModel
from heartorso.imaging.segmentation.shapes import ellipsoid, intersection, tapered_tube, union
from heartorso.runtime.arrays import Array

Coordinates = Sequence[Array]
"""The coordinates u, v and w of some points, as arrays that broadcast."""

LENGTH_MM, RADIUS_MM, WALL_MM = 90.0, 35.0, 9.0
"""The left ventricle's length from the mitral centre to the apex, outer radius, and wall."""
APEX_WALL_MM = 5.0
ROUNDED_OFF_MM = 1.5
"""What rounding takes from the radius of a valve that is as wide as the tube that leads to it."""
BOUNDS_MM = np.array([[-52.0, -68.0, -80.0], [92.0, 92.0, 102.0]])
"""A box in the heart's frame that holds the template, with a margin."""


@dataclass(frozen=True, eq=False)
class Opening:
    """A valve's ring or a vein's mouth: a disc whose normal points away from the ventricles."""

    centre_mm: Array
    normal: Array
    radius_mm: float

    def height(self, at: Coordinates) -> Array:
        """Return the signed distance from the disc's plane."""
        parts = zip(at, self.centre_mm.tolist(), self.normal.tolist(), strict=True)
        return reduce(np.add, ((x - centre) * normal for x, centre, normal in parts))

    def bore(self, at: Coordinates) -> Array:
        """Return the signed distance from the cylinder that passes through the ring."""
        squares = sum((x - c) ** 2 for x, c in zip(at, self.centre_mm.tolist(), strict=True))
        return np.sqrt(np.maximum(squares - self.height(at) ** 2, 0)) - self.radius_mm

    def node(self, height_mm: float, wider_mm: float = 0.0) -> tuple[float, ...]:
        """Return a node of a tube on the ring's axis: its u, v and w, and its radius."""
        return (*(self.centre_mm + height_mm * self.normal), self.radius_mm + wider_mm)


def _opening(centre: Sequence[float], normal: Sequence[float], radius_mm: float) -> Opening:
    return Opening(np.array(centre, float), unit(np.array(normal, float)), radius_mm)


VALVES = {
    "mitral": _opening((0, 0, 0), (0, 0, -1), 17.0),
    "aortic": _opening((22, 16, 5), (0.55, 0.58, -0.6), 11.5),
    "tricuspid": _opening((46, -11, 17), (0.2, -0.12, -1), 19.0),
    "pulmonary": _opening((20, 49, 6), (-0.35, 0.35, -0.87), 12.0),
}
VEINS = {
    "superior-vena-cava": _opening((52, 16, -21), (0.0, 0.88, -0.47), 9.5),
    "inferior-vena-cava": _opening((38, -31, -9), (-0.2, -0.95, 0.2), 11.0),
    "left-superior-pulmonary-vein": _opening((-7, 22, -30), (-0.7, 0.7, 0.0), 7.0),
    "left-inferior-pulmonary-vein": _opening((-12, 2, -29), (-0.97, -0.05, 0.2), 6.5),
    "right-superior-pulmonary-vein": _opening((29, 19, -45), (0.7, 0.35, -0.6), 7.5),
    "right-inferior-pulmonary-vein": _opening((24, -3, -50), (0.35, -0.2, -0.9), 7.0),
}
VESSEL_ENDS = {
    "aorta": _opening((38, 51, -21), (0.12, 0.81, -0.57), 14.5),
    "pulmonary_trunk": _opening((3, 54, -21), (-0.61, 0.0, -0.79), 12.0),
    "venae_cavae": _opening((52, 42.4, -35.1), (0.0, 0.88, -0.47), 9.5),
}
"""Where the stumps of the great vessels end."""
VEIN_LENGTH_MM = {"superior": 30.0, "inferior": 6.0, "left": 8.0, "right": 8.0}
"""The length of each vein that is drawn, by the first word of its name."""


def placed(model: HeartModel, grid: Grid) -> Chambers:
    """Draw the template on a grid, in a model's pose and with its length, radius and wall."""
    scales = stretch(model)
    at = [x / scale for x, scale in zip(model.local(grid), scales.tolist(), strict=True)]
    size = float(np.cbrt(scales.prod()))
    parts = solids(at, model.wall_mm / size)
    return Chambers(grid, **{name: size * part for name, part in parts.items()})


def placed_bounds(model: HeartModel) -> Array:
    """Return a box in the patient frame that holds a placed template, with a margin."""
    coarse = Grid.covering(BOUNDS_MM, 8.0)
    parts = solids(list(coarse.points().T))
    inside = np.min([part for name, part in parts.items() if name != "base"], axis=0) < 8.0
    points = model.position(stretch(model) * coarse.points()[inside])
    return np.array([points.min(axis=0) - 4, points.max(axis=0) + 4])


def stretch(model: HeartModel) -> Array:
    """Return the factors along u, v and w that give the template a model's size."""
    return np.array([model.radius_mm / RADIUS_MM] * 2 + [model.length_mm / LENGTH_MM])


def solids(at: Coordinates, wall_mm: float = WALL_MM) -> dict[str, Array]:
    """Return the approximate signed distance of each part of `Chambers` at local points."""
    aorta = _aorta(at)
    # The aortic sinuses bulge in between the right ventricle's inlet and outlet.
    base = np.maximum(_base(at), np.minimum(VALVES["aortic"].height(at), 1 - aorta))
    bores = {name: valve.bore(at) for name, valve in VALVES.items()}

    def narrowed(cavity: Array, roof: Array, bore: Array) -> Array:
        """Close a cavity with a roof beside its valves, and leave the valves themselves open."""
        return intersection(cavity, union(roof, bore, 4.0), 6.0)

    # The mitral and aortic valves are in fibrous continuity, so no muscle tapers in between them.
    left = union(bores["mitral"], bores["aortic"] - ROUNDED_OFF_MM, 14.0)
    right = np.minimum(bores["tricuspid"], bores["pulmonary"])
    lv = narrowed(_left_cavity(at, wall_mm), base + 3.0, left)
    lv_outer = union(_left_ventricle(at, 0.0, 0.0), lv - 5.0, 4.0)
    rv = narrowed(_right_cavity(at), base + RV_WALL_MM, right)
    return {
        "lv_outer": lv_outer,
        "lv": lv,
        "rv": rv,
        "la": narrowed(_left_atrium(at), ATRIAL_WALL_MM - base, bores["mitral"]),
        "ra": narrowed(_right_atrium(at), ATRIAL_WALL_MM - base, bores["tricuspid"]),
        "aorta": aorta,
        "pulmonary_trunk": _pulmonary_trunk(at),
        "pulmonary_veins": _veins(at, "pulmonary-vein"),
        "venae_cavae": _veins(at, "vena-cava"),
        "base": base,
    }


def _base(at: Coordinates) -> Array:
    """Return the surface through the four valves, which is each one's plane within its ring."""
    u, v, w = at
    levels, weights = [], []
    for valve in VALVES.values():
        centre, normal = valve.centre_mm[2].item(), valve.normal[2].item()
        level = -valve.height([u, v, np.zeros((), np.float32)]) / normal
        reach = (valve.radius_mm + 2) * (1 - normal**2) ** 0.5
        levels.append(level.clip(centre - reach, centre + reach))
        weights.append(1 / (np.maximum(valve.bore([u, v, level]), 0) ** 2 + 9) ** 2)
    return reduce(np.add, map(np.multiply, weights, levels)) / reduce(np.add, weights) - w


def _left_ventricle(at: Coordinates, depth_mm: float, apex_depth_mm: float) -> Array:
    """Return the layer at a depth in the left ventricle's wall: two half ellipsoids."""
    u, v, w = at
    along, radius = w - 0.3 * LENGTH_MM, RADIUS_MM - depth_mm
    apical, basal = 0.7 * LENGTH_MM - apex_depth_mm, 40.0
    reach = np.where(along > 0, np.float32(apical), np.float32(basal))
    # The lateral wall bulges and the septum is flat, so the middle is off the long axis.
    bulge = 3.5 * np.clip(1 - (along / np.where(along > 0, reach, 30)) ** 2, 0, 1)
    return ellipsoid([u + bulge, v, along], [radius - 1, radius + 0.5, reach])


def _left_cavity(at: Coordinates, wall_mm: float) -> Array:
    aortic = VALVES["aortic"]
    outflow = tapered_tube(at, [(4, 4, 24, 15), aortic.node(-6, 1), aortic.node(2, ROUNDED_OFF_MM)])
    return union(_left_ventricle(at, wall_mm, APEX_WALL_MM * wall_mm / WALL_MM), outflow, 4.0)


def _right_cavity(at: Coordinates) -> Array:
    """Return the right ventricle's body, inlet and outflow tract, which the left one indents."""
    u, v, w = at
    along = w - 33
    reach = np.where(along > 0, np.float32(50), np.float32(36))
    body = ellipsoid([u - 31.5 + 0.33 * along, v - 4 + 0.16 * along, along], [36, 39, reach])
    inlet = tapered_tube(at, [(39, -13, 38, 19), VALVES["tricuspid"].node(0, 2)])
    pulmonary = VALVES["pulmonary"]
    outflow = tapered_tube(at, [(30, 24, 38, 19), (25, 40, 22, 15), pulmonary.node(0)])
    return union(union(body, inlet, 6.0), outflow, 8.0)


def _left_atrium(at: Coordinates) -> Array:
    """Return the left atrium: a body that lies across the chest, its vestibule and appendage."""
    u, v, w = at[0] - 10, at[1] - 6, at[2] + 30
    body = ellipsoid([0.75 * u - 0.66 * w, v, 0.66 * u + 0.75 * w], [30, 24, 19])
    vestibule = tapered_tube(at, [VALVES["mitral"].node(0, 0), (2, 2, -18, 20)])
    appendage = tapered_tube(at, [(-6, 19, -17, 7), (-11, 31, -11, 5), (-13, 36, -6, 4)])
    return union(union(body, vestibule, 6.0), appendage, 3.0)


def _right_atrium(at: Coordinates) -> Array:
    """Return the right atrium: a body between the venae cavae, its vestibule and its appendage."""
    u, v, w = at[0] - 49, at[1] + 9, at[2] + 4
    body = ellipsoid([0.92 * u + 0.39 * v, 0.92 * v - 0.39 * u, w], [24, 29, 24])
    vestibule = tapered_tube(at, [VALVES["tricuspid"].node(0, 1), (46, -12, 3, 22)])
    appendage = tapered_tube(at, [(57, 6, -3, 14), (60, 24, 1, 7)])
    return union(union(body, vestibule, 4.0), appendage, 6.0)


def _aorta(at: Coordinates) -> Array:
    """Return the aortic root, which widens into its sinuses, and the ascending aorta."""
    valve = VALVES["aortic"]
    root = tapered_tube(at, [valve.node(-2), valve.node(12, 4)])
    return union(root, tapered_tube(at, [(34, 31, -8, 14), VESSEL_ENDS["aorta"].node(0)]), 3.0)


def _pulmonary_trunk(at: Coordinates) -> Array:
    return tapered_tube(
        at,
        [VALVES["pulmonary"].node(0), (12, 53, -7, 12.5), VESSEL_ENDS["pulmonary_trunk"].node(0)],
    )


def _veins(at: Coordinates, kind: str) -> Array:
    """Return the stumps of the veins of one kind, each of which starts inside its atrium."""
    stumps = (
        tapered_tube(at, [mouth.node(-8), mouth.node(VEIN_LENGTH_MM[name.split("-")[0]])])
        for name, mouth in VEINS.items()
        if name.endswith(kind)
    )
    return reduce(np.minimum, stumps)
