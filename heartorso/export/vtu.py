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


def vtk_type(mesh: HeartMesh) -> str:
    return SIMPLEX_TYPES[mesh.dim + 1] if mesh.is_simplex else BOX_TYPES[mesh.dim]


def vtk_cells(mesh: HeartMesh) -> Array:
    cells = mesh.cells if mesh.is_simplex else mesh.cells[:, VTK_CORNERS[mesh.dim]]
    return cells.astype(np.int32)


def write_heart(isochrones: Isochrones, fibres: Array, anatomy: Anatomy, path: Path) -> None:
    mesh = isochrones.mesh
    at_nodes = {
        "activation_ms": isochrones.activation_ms,
        "repolarisation_ms": isochrones.repolarisation_ms,
        "apd_ms": isochrones.apd_ms,
        "myocardium_mm": anatomy.myocardium(mesh.points).astype(np.float32),
    }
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
    times = saved.point_data["activation_ms"], saved.point_data["repolarisation_ms"]
    return Isochrones(mesh, *times), saved.cell_data["fibres"][0]


def write_contours(contours: Contours, path: Path) -> None:
    cells = [(SIMPLEX_TYPES[contours.cells.shape[1]], contours.cells.astype(np.int32))]
    points = contours.points.astype(np.float32)
    meshio.Mesh(points, cells, {"time_ms": contours.time_ms}).write(path)
