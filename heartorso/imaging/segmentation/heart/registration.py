"""Registration of the template to a scan: the most probable warp, by Gauss-Newton steps.

The placement only starts the search. The priors are those of an average heart, so that the optimum
depends on the scan alone. The edges are sought over a shrinking reach (deterministic annealing).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.transform import Rotation

from heartorso.geometry import Field, Grid, unit
from heartorso.imaging.segmentation.heart import template
from heartorso.imaging.segmentation.heart.boundaries import boundaries, cores, mean_chambers
from heartorso.imaging.segmentation.heart.chambers import clear_of_valves
from heartorso.imaging.segmentation.heart.edges import Appearance, pull, visibility
from heartorso.imaging.segmentation.heart.model import HeartModel, heart_axes, long_axis
from heartorso.imaging.segmentation.heart.placement import PRIOR
from heartorso.imaging.segmentation.heart.warp import Modes, Warp
from heartorso.runtime.arrays import Array, Points
from heartorso.runtime.threads import parallel_map


class Stage(NamedTuple):
    """How far edges are sought, the weight of each point's evidence, and the most steps taken."""

    reach_mm: float
    weight: float
    steps: int
    stride: int = 1
    """Only every so many points are used, each with that many times the weight."""


class Pins(NamedTuple):
    """Points of the template, each held level with a target along one direction in the patient."""

    points: Points
    targets: Points
    directions: Array


WARP_KERNEL, WARP_MODES = ((4.0, 40.0), (2.5, 18.0)), 130
"""How hearts differ in shape: in the sizes of whole chambers, and in the bulges of each."""
WALL_KERNEL, WALL_MODES = ((2.0, 200.0), (1.2, 25.0)), 20
"""How the left ventricle's wall differs in thickness: as a whole, and from place to place."""
SIZE_SD, STRAIN_SD, TURN_SD = 0.08, 0.05, np.radians(11)
"""The standard deviations of the heart's size, of its proportions, and of its rotation."""
COARSE = (Stage(7.0, 0.015, 5, 3), Stage(4.5, 0.025, 5, 3), Stage(3.0, 0.04, 3, 3))
"""The stages for every start. The template softens as its reach shrinks."""
STIFF = (Stage(3.0, 0.04, 14, 2),)
"""The stage that settles the mitral ring's level. A softer template slides along the blood."""
FINE = (Stage(4.0, 0.1, 4, 2), Stage(2.5, 0.15, 16))
UNSEEN_REACH_MM = 3.5
"""The last stage's reach without contrast. With a shorter one, noise decides where parts slide."""
RING_MM = 3.0
"""How far the ring lies towards the apex from where the wall seems to end.

The coronary sinus and the atrium's wall lie against the ventricle's, so that it seems longer.
"""
START_LENGTHS = (1.0, 0.82, 1.22)
"""The starts' sizes, relative to the placement, which finds the apex more surely than the base."""
TOLERANCE_MM = 0.01
"""A stage ends when a step moves the points by less than this, as a root mean square."""
MOMENTUM = 0.4
"""The share of each step that is repeated. The edges' stiffness is a bound, so steps fall short."""
PIN_MM = 0.3
"""How closely the template keeps to a pin."""
AXIS = np.array([[0.0, 0.0, 0.0], [0.0, 0.0, template.LENGTH_MM]])
"""The template's mitral centre and apex."""
RING = template.VALVES["mitral"].radius_mm * np.array(
    [[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]]
)

_PAIRS = [np.outer(*np.eye(3)[[i, j]]) for i in range(3) for j in range(i + 1)]
STRAINS = np.array(
    [SIZE_SD * np.eye(3), *(STRAIN_SD * (pair + pair.T) / 2 for pair in _PAIRS)],
)
"""The modes of uniform strain, each of one standard deviation."""


@dataclass(frozen=True, eq=False)
class Registration:
    """The template's pose and shape in a scan."""

    origin_mm: Array
    axes: Array
    scale: float
    """The size that is expected in this chest, relative to the template's."""
    shape: Array
    """The coefficients of the strains, the warp's modes and the wall's modes, in that order."""
    log_posterior: float = -np.inf
    """The score by which the fits from different starts are compared."""

    @cached_property
    def warp(self) -> Warp:
        """The map from the template's frame to the patient's."""
        stretch = self.scale * np.eye(3) + np.tensordot(self.shape[: len(STRAINS)], STRAINS, 1)
        bulges = self.shape[len(STRAINS) : -WALL_MODES].reshape(3, -1).T
        return Warp(self.origin_mm, self.axes, stretch, template_basis().warp, bulges)

    def thinning(self, grid: Grid) -> Array:
        """Return how far the left endocardium lies outside the template's, in its frame."""
        fading = clear_of_valves(Field(mean_chambers().grid, mean_chambers().base).on(grid))
        return fading * template_basis().wall.on(grid, self.shape[-WALL_MODES:])

    def levels(self, view: Appearance) -> dict[str, float]:
        """Return the intensity of each pool, and of the muscle."""
        modes = template_basis().at_cores
        return view.levels({name: self.warp(at, modes[name]) for name, at in cores().items()})

    def surface(self, rows: slice) -> tuple[Points, Array]:
        """Return some of the boundary points in the patient frame, and their normals."""
        basis = template_basis()
        here, first, second = (self.warp(at[rows], modes[rows]) for at, modes in basis.frames)
        normals = np.linalg.det(self.axes) * unit(np.cross(first - here, second - here))
        return here + (basis.at_wall[rows] @ self.shape[-WALL_MODES:])[:, None] * normals, normals

    def moved(self, step: Array) -> "Registration":
        """Apply a step: a shift and a rotation in the heart's frame, then a change of shape."""
        axes = Rotation.from_rotvec(step[3:6]).as_matrix().T @ self.axes
        origin = self.origin_mm + step[:3] @ self.axes
        return replace(self, origin_mm=origin, axes=axes, shape=self.shape + step[6:])


def starts_from(placed: HeartModel) -> list[HeartModel]:
    """Return a placement with its base moved to each of `START_LENGTHS`, and its width with it."""
    base = placed.mitral_mm - placed.apex_mm
    return [
        replace(placed, mitral_mm=placed.apex_mm + k * base, radius_mm=k**0.3 * placed.radius_mm)
        for k in START_LENGTHS
    ]


def register(
    view: Appearance, models: Sequence[HeartModel], scale: float, fixed_axis: bool
) -> list[Registration]:
    """Deform the template onto a scan's edges from each model. The first's axis may be the user's.

    Return the best fit, and after it the rough fits from the other starts.
    """
    pins = None
    if fixed_axis:
        ends = np.repeat([models[0].mitral_mm, models[0].apex_mm], 3, axis=0)
        pins = Pins(np.repeat(AXIS, 3, axis=0), ends, np.tile(np.eye(3), (2, 1)))
    starts = [_start(model, scale) for model in models]
    fits = parallel_map([partial(_annealed, start, view, COARSE, pins) for start in starts])
    best, *others = sorted(fits, key=lambda fit: -fit.log_posterior)
    fit = _annealed(best, view, STIFF, pins)
    along = np.tile(fit.axes[2], (len(RING), 1))
    levels, (first, last) = fit.levels(view), FINE
    seen = float(visibility(levels["lv"] - levels["muscle"]))
    fine = first, last._replace(reach_mm=UNSEEN_REACH_MM + seen * (last.reach_mm - UNSEEN_REACH_MM))
    fit = _annealed(fit, view, fine, pins or Pins(RING, fit.warp(RING) + RING_MM * along, along))
    return [replace(fit, log_posterior=best.log_posterior), *others]


def _start(model: HeartModel, scale: float) -> Registration:
    """Give the template a model's pose and sizes."""
    shape = np.zeros(len(STRAINS) + 3 * WARP_MODES + WALL_MODES)
    strain = np.diag(template.stretch(model) - scale)
    shape[: len(STRAINS)] = np.linalg.pinv(STRAINS.reshape(-1, 9).T) @ strain.ravel()
    return Registration(model.mitral_mm, model.axes, scale, shape)


def _annealed(
    fit: Registration, view: Appearance, stages: Sequence[Stage], pins: Pins | None
) -> Registration:
    for stage in stages:
        step = np.zeros(6 + len(fit.shape))
        for _ in range(stage.steps):
            fit, step, moved_mm = _step(fit, view, stage, pins, MOMENTUM * step)
            if moved_mm < TOLERANCE_MM:
                break
    return fit


def _step(
    fit: Registration, view: Appearance, stage: Stage, pins: Pins | None, drift: Array
) -> tuple[Registration, Array, float]:
    """Take a Gauss-Newton step plus a drift. Return also the step, and how far surfaces moved."""
    basis, used = template_basis(), slice(None, None, stage.stride)
    kinds, (points, normals), weight = (
        boundaries()[used],
        fit.surface(used),
        stage.weight * stage.stride,
    )
    edges = pull(view, fit.levels(view), kinds, points, normals, stage.reach_mm, weight)
    rows = _jacobian(fit, kinds.points, basis.frames[0][1][used], normals, basis.at_wall[used])
    weighted = np.sqrt(edges.stiffness, dtype=np.float32)[:, None] * rows
    hessian, gradient = (weighted.T @ weighted).astype(float), edges.force.astype(np.float32) @ rows
    if pins is not None:
        at, no_wall = pins.points, np.zeros((len(pins.points), WALL_MODES))
        held = _jacobian(fit, at, basis.warp.at(at), pins.directions, no_wall) / PIN_MM
        miss = ((pins.targets - fit.warp(at)) * pins.directions).sum(axis=1) / PIN_MM
        hessian, gradient = hessian + held.T @ held, gradient + miss @ held
    turn = Rotation.from_matrix(_mean_axes() @ fit.axes.T).as_rotvec()
    precision = np.concatenate([[1e-4] * 3, [TURN_SD**-2] * 3, np.ones(len(fit.shape))])
    departure = np.concatenate([np.zeros(3), turn, fit.shape])
    factor = cho_factor(hessian + np.diag(precision))
    step = drift + cho_solve(factor, gradient - precision * departure)
    fit = replace(fit, log_posterior=edges.log_likelihood.sum() - precision @ departure**2 / 2)
    return fit.moved(step), step, float(np.sqrt(np.mean((rows @ step.astype(np.float32)) ** 2)))


def _jacobian(fit: Registration, at: Points, modes: Array, directions: Array, wall: Array) -> Array:
    """Return how far each entry of a step moves each template point along a direction."""
    local, along = (fit.warp(at, modes) - fit.origin_mm) @ fit.axes.T, directions @ fit.axes.T
    strains = (at[:, :, None] * along[:, None]).reshape(-1, 9) @ STRAINS.reshape(-1, 9).T
    bulges = [np.multiply(modes, part[:, None], dtype=np.float32) for part in along.T]
    return np.hstack([along, np.cross(local, along), strains, *bulges, wall], dtype=np.float32)


def _mean_axes() -> Array:
    forward, down, roll = (
        np.array(PRIOR[f"{name}_deg"][0]) for name in ("forward", "down", "roll")
    )
    return heart_axes(long_axis(forward, down), roll)


@dataclass(frozen=True, eq=False)
class TemplateBasis:
    """The modes, and their values at the template's points."""

    warp: Modes
    wall: Modes
    frames: list[tuple[Points, Array]]
    """The boundary points and their neighbours along two tangents, each with the modes there."""
    at_cores: dict[str, Array]
    at_wall: Array


@cache
def template_basis() -> TemplateBasis:
    """Find the modes of the template, which depend on no scan."""
    kinds, heart = boundaries(), mean_chambers()
    points, lining = kinds.points, kinds.on("lv")
    warp = Modes.over(points, WARP_KERNEL, WARP_MODES)
    wall = Modes.over(points[lining], WALL_KERNEL, WALL_MODES)
    first = unit(np.cross(kinds.normals, [0.48, 0.6, 0.64]))
    frames = [points, points + first, points + np.cross(kinds.normals, first)]
    fading = lining * clear_of_valves(Field(heart.grid, heart.base)(points))
    at_cores = {name: warp.at(core) for name, core in cores().items()}
    return TemplateBasis(
        warp,
        wall,
        [(at, warp.at(at)) for at in frames],
        at_cores,
        fading[:, None] * wall.at(points),
    )
