"""The membrane potential through time. It streams to disk, so memory does not grow with it."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from pathlib import Path
from xml.etree import ElementTree as xml

import h5py
import numpy as np

from heartorso.arrays import Array
from heartorso.export.vtu import vtk_cells, vtk_type
from heartorso.geometry import HeartMesh

TOPOLOGIES = {
    "line": "Polyline",
    "quad": "Quadrilateral",
    "hexahedron": "Hexahedron",
    "triangle": "Triangle",
    "tetra": "Tetrahedron",
}


class FieldStore:
    """Frames on the heart's mesh: `fields[k]` is in millivolts at `fields.time_ms[k]`.

    A new store lives in a temporary file. Given a `path`, it reads a saved fields.h5.
    Writes go through a Python file object: on a full disk HDF5's own driver crashes the process.
    """

    def __init__(self, mesh: HeartMesh, path: Path | None = None) -> None:
        self.mesh = mesh
        self._path = path.absolute() if path else self._create()
        with h5py.File(self._path, "r") as file:
            self._times_ms = list(file["time_ms"][:])

    def _create(self) -> Path:
        folder = tempfile.mkdtemp(prefix="heartorso-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        path = Path(folder, "fields.h5")
        with path.open("w+b") as raw, h5py.File(raw, "w") as file:
            file["points"], file["cells"] = self.mesh.points, vtk_cells(self.mesh)
            file.create_dataset("time_ms", (0,), float, maxshape=(None,))
        return path

    def append(self, time_ms: float, vm_mv: Array) -> None:
        with self._path.open("r+b") as raw, h5py.File(raw, "a") as file:
            file[f"vm_mv/{len(self)}"] = vm_mv
            file["time_ms"].resize((len(self) + 1,))
            file["time_ms"][-1] = time_ms
        self._times_ms.append(float(time_ms))

    @property
    def time_ms(self) -> Array:
        return np.array(self._times_ms)

    def __len__(self) -> int:
        return len(self._times_ms)

    def __getitem__(self, frame: int) -> Array:
        with h5py.File(self._path, "r") as file:
            return file[f"vm_mv/{range(len(self))[frame]}"][:]

    def __repr__(self) -> str:
        return f"<FieldStore: {len(self)} frames of {len(self.mesh.index):,} nodes>"

    def write(self, path: Path) -> None:
        """Write an XDMF file, and beside it the HDF5 file that it names without a folder."""
        heavy = path.with_suffix(".h5")
        shutil.copyfile(self._path, heavy)
        root = xml.Element("Xdmf", Version="3.0")
        domain = xml.SubElement(root, "Domain")
        series = xml.SubElement(domain, "Grid", GridType="Collection", CollectionType="Temporal")
        size = self[0].itemsize
        series.extend([self._frame(frame, heavy.name, size) for frame in range(len(self))])
        xml.indent(root)
        xml.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)

    def _frame(self, frame: int, heavy: str, precision: int) -> xml.Element:
        nodes, (elements, corners) = len(self.mesh.index), self.mesh.cells.shape
        grid = xml.Element("Grid", Name="heart", GridType="Uniform")
        xml.SubElement(grid, "Time", Value=f"{self._times_ms[frame]:.12g}")

        def add(tag: str, dataset: str, shape: str, kind: str, size: int, **about: str) -> None:
            item = {"Dimensions": shape, "DataType": kind, "Precision": str(size), "Format": "HDF"}
            parent = xml.SubElement(grid, tag, about)
            xml.SubElement(parent, "DataItem", item).text = f"{heavy}:/{dataset}"

        topology = {
            "TopologyType": TOPOLOGIES[vtk_type(self.mesh)],
            "NumberOfElements": str(elements),
            "NodesPerElement": str(corners),
        }
        add("Topology", "cells", f"{elements} {corners}", "Int", 4, **topology)
        add("Geometry", "points", f"{nodes} 3", "Float", 8, GeometryType="XYZ")
        about = {"Name": "vm_mv", "Center": "Node"}
        add("Attribute", f"vm_mv/{frame}", f"{nodes}", "Float", precision, **about)
        return grid
