"""The heart's mesh and its contours, for ParaView."""

from pathlib import Path

import meshio
import numpy as np

from heartorso.arrays import Array
from heartorso.export.contours import Contours
from heartorso.geometry import Anatomy, Grid, HeartMesh
from heartorso.probes import Isochrones

BOX_TYPES = {1: "line", 2: "quad", 3: "hexahedron"}
SIMPLEX_TYPES = {1: "vertex", 2: "line", 3: "triangle", 4: "tetra"}
"""By the number of corners."""
VTK_CORNERS = {1: [0, 1], 2: [0, 2, 3, 1], 3: [0, 4, 6, 2, 1, 5, 7, 3]}
"""VTK goes round each face, where the grid counts in binary."""

FIRST_TIMES, PHASES = ("activation_ms", "repolarisation_ms", "apd_ms"), ("peak_ms", "recovery_ms")
KEPT = ("activation_ms", "repolarisation_ms", *PHASES, "cut_short")
"""What is read back. The rest follows from it."""


def vtk_type(mesh: HeartMesh) -> str:
    return SIMPLEX_TYPES[mesh.dim + 1] if mesh.is_simplex else BOX_TYPES[mesh.dim]


def vtk_cells(mesh: HeartMesh) -> Array:
    cells = mesh.cells if mesh.is_simplex else mesh.cells[:, VTK_CORNERS[mesh.dim]]
    return cells.astype(np.int32)


def write_heart(isochrones: Isochrones, fibres: Array, anatomy: Anatomy, path: Path) -> None:
    mesh = isochrones.mesh
    at_nodes = {name: getattr(isochrones, name) for name in FIRST_TIMES}
    if isochrones.has_phases:
        at_nodes |= {name: getattr(isochrones, name) for name in PHASES}
    speeds = {"speed_m_per_s": isochrones.speed_m_per_s, "direction": isochrones.direction}
    at_nodes |= {name: values.astype(np.float32) for name, values in speeds.items()}
    at_nodes["cut_short"] = isochrones.cut_short.astype(np.uint8)
    at_nodes["myocardium_mm"] = anatomy.myocardium(mesh.points).astype(np.float32)
    cells = [(vtk_type(mesh), vtk_cells(mesh))]
    in_cells = {"fibres": [np.asarray(fibres, np.float32)]}
    meshio.Mesh(mesh.points, cells, at_nodes, in_cells).write(path)


def read_heart(path: Path, grid: Grid) -> tuple[Isochrones, Array]:
    """The isochrones and fibres of a mesh whose maps have this grid."""
    saved = meshio.vtu.read(path)
    cells = saved.cells[0].data
    if saved.cells[0].type == BOX_TYPES[grid.dim]:
        cells = cells[:, np.argsort(VTK_CORNERS[grid.dim])]
    mesh = HeartMesh.of(grid, saved.points, cells)
    found = {name: saved.point_data[name] for name in KEPT if name in saved.point_data}
    return Isochrones(mesh, **found), saved.cell_data["fibres"][0]


def write_contours(contours: Contours, path: Path, name: str = "time_ms") -> None:
    if not len(contours.cells):  # meshio cannot read a file that has no cell.
        collapsed = np.zeros((1, contours.cells.shape[1]), int)
        contours = Contours(np.zeros((1, 3)), collapsed, np.array([np.nan]))
    cells = [(SIMPLEX_TYPES[contours.cells.shape[1]], contours.cells.astype(np.int32))]
    points = contours.points.astype(np.float32)
    meshio.Mesh(points, cells, {name: contours.time_ms}).write(path)
