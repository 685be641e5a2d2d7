"""Finite elements on a grid that ignores the organs' boundaries (Rioux 2011, chapter 4)."""

from functools import partial

import numpy as np

from heartorso.arrays import Array
from heartorso.case import Case
from heartorso.fem.conductivity import fibre_tensor, laminate, organ_sums
from heartorso.fem.conductor import Conductor
from heartorso.fem.forms import ReferenceBox, assemble, shape_functions
from heartorso.fem.front_speed import extra_diffusion
from heartorso.fem.muscle import Muscle, Myocardium
from heartorso.fem.octree import Boxes, surround
from heartorso.fem.operators import Operators
from heartorso.fem.resolution import refuse_coarse_grid, resolution_warnings
from heartorso.fem.shares import coverage, mixture, sample_points
from heartorso.fem.wall import SLIVER, find_wall, largest_size, near_surface, pieces
from heartorso.geometry import Anatomy, Grid, HeartMesh, LevelSet
from heartorso.progress import Progress, silent

STAGE = "Building the grid"

SHUNTED_MM = 1.0
LARGEST_EXCESS = 1.45
"""Blood shunts σ_e to this depth, so the true conductivity there may be as high as σ_i. The
coupling is stable while that exceeds the stepped one by less than 3/2, so the stepped one is
raised to match. The remainder takes the same amount back: the equations do not change."""


def discretise(myocardium: Myocardium, progress: Progress = silent) -> Operators:
    """Mass and stiffness are scaled by the same share, so slivers do not shorten the step."""
    case, anatomy = myocardium.case, myocardium.ventricles.anatomy
    progress(STAGE, 0)
    wall, share = find_wall(anatomy, case.mesh)
    sides_mm = wall.sides_mm[0]
    box = ReferenceBox(sides_mm)
    fibres = myocardium.fibres(wall.centres)
    muscles, zone = myocardium.zones(wall.centres)
    grid = float(sides_mm.max()), wall.dim, case.solver.mass
    # A slow region is there to delay or block the front, so only the tissue's own is refused.
    if myocardium.muscle in muscles:
        refuse_coarse_grid(myocardium.muscle, *grid)
    progress(STAGE, 0.3)

    def of_muscle(name: str) -> Array:
        return np.array([getattr(muscle, name) for muscle in muscles])[zone]

    weight = share[:, None, None]
    capacitance = share * of_muscle("capacitance_uf_per_mm3")
    inside, outside = of_muscle("sigma_i_s_per_m"), of_muscle("sigma_e_s_per_m")
    series = 1 / (1 / inside + 1 / outside)
    if case.tissue.model == "bidomain" and anatomy.has_torso:
        shunted = near_surface(wall, share, SHUNTED_MM)
        series[shunted] = np.maximum(series, inside / LARGEST_EXCESS)[shunted]
    tensor = partial(fibre_tensor, fibres[:, : wall.dim])
    sigma_i, sigma_e, sigma_m = tensor(inside), tensor(outside), weight * tensor(series)
    mass = assemble(wall.cells, capacitance, box.mass)
    monodomain = stepped = assemble(wall.cells, sigma_m, box.stiffness)
    if case.solver.mass == "corrected":
        extra = capacitance[:, None, None] * _correction(muscles, zone, fibres, sides_mm)
        stepped = assemble(wall.cells, sigma_m + extra, box.stiffness)
    progress(STAGE, 0.5)

    conductor = None
    if case.tissue.model == "bidomain" or (anatomy.has_torso and case.output.electrodes != "none"):
        conductor = _conductor(anatomy, case, wall, share, sigma_i, sigma_e)
    progress(STAGE, 1)
    return Operators(
        mesh=_heart_mesh(wall, padding=0 if anatomy.is_box else 1),
        fibres=fibres,
        lumped=mass.sum(axis=1),
        consistent=mass if case.solver.mass == "consistent" else None,
        intracellular=assemble(wall.cells, weight * sigma_i, box.stiffness),
        monodomain=monodomain,
        stepped=stepped,
        conductor=conductor,
        load=partial(_load, wall, capacitance),
        warnings=resolution_warnings(muscles, *grid),
    )


def _correction(muscles: list[Muscle], zone: Array, fibres: Array, sides_mm: Array) -> Array:
    dim = len(sides_mm)
    extra = np.zeros((len(zone), dim, dim))
    for number, muscle in enumerate(muscles):
        if muscle.front:
            here, diffusion = zone == number, muscle.diffusion_mm2_per_ms
            extra[here] = extra_diffusion(muscle.front, diffusion, fibres[here, :dim], sides_mm)
    return extra


def _conductor(
    anatomy: Anatomy, case: Case, wall: Boxes, share: Array, sigma_i: Array, sigma_e: Array
) -> Conductor:
    if anatomy.has_torso:
        boxes, sigma = _fill_torso(anatomy, case, wall, share, sigma_e)
    else:
        boxes, sigma = wall, share[:, None, None] * sigma_e
    sigma[: len(wall)] += share[:, None, None] * sigma_i
    sigma *= boxes.size[:, None, None] ** (boxes.dim - 2.0)
    stiffness = assemble(boxes.cells, sigma, ReferenceBox(wall.sides_mm[0]).stiffness)
    prolongation, free = boxes.prolongation()
    return Conductor(
        stiffness=prolongation.T.tocsr() @ stiffness @ prolongation,
        heart=np.searchsorted(free, np.unique(boxes.cells[: len(wall)])),
        interpolation=lambda points: boxes.interpolation(points) @ prolongation,
        dim=boxes.dim,
    )


def _fill_torso(
    anatomy: Anatomy, case: Case, wall: Boxes, share: Array, sigma_e: Array
) -> tuple[Boxes, Array]:
    """The boxes that conduct, the wall's first, and their conductivity outside the cells."""
    boxes = surround(wall, largest_size(case.mesh))
    content = mixture(anatomy, boxes)
    others = len(boxes) - len(wall)
    share = np.r_[share, np.zeros(others)]
    sigma_e = np.concatenate([sigma_e, np.tile(np.eye(wall.dim), (others, 1, 1))])
    shares = dict(content.shares)
    # Specks of myocardium that the wall left out conduct like the torso.
    shares["body"] = shares["body"] + np.where(share > 0, 0, shares["myocardium"])
    organs = np.array(organ_sums(shares, case.torso))

    kept = np.flatnonzero(share + organs[0] >= SLIVER)
    piece = pieces(boxes[kept])
    kept = kept[np.isin(piece, piece[: len(wall)])]
    normal = content.normal[kept] * (case.mesh.cut_rule == "laminate")
    return boxes[kept], laminate(share[kept], sigma_e[kept], tuple(organs[:, kept]), normal)


def _heart_mesh(wall: Boxes, padding: int) -> HeartMesh:
    """The wall, on just the part of the lattice that holds it."""
    index = wall.nodes
    margin = padding * (np.arange(3) < wall.dim)
    low, high = index.min(axis=0) - margin, index.max(axis=0) + margin
    shape = tuple(int(n) for n in high - low + 1)
    grid = Grid(wall.lattice.position(low), wall.lattice.spacing_mm, shape)
    return HeartMesh(grid, index - low, wall.cells)


def _load(wall: Boxes, capacitance: Array, place: LevelSet) -> Array:
    to_corners = shape_functions(sample_points(wall.dim))
    to_corners /= to_corners.sum(axis=0)
    covered = np.concatenate([coverage(place, batch)[0] @ to_corners for batch in wall.batches()])
    weight = np.broadcast_to(capacitance[:, None], covered.shape).ravel()
    nodes = wall.cells.ravel()
    return np.bincount(nodes, weight * covered.ravel()) / np.bincount(nodes, weight)
