"""The program that `mmg.py` starts: it remeshes the arrays in one file, and writes another."""

import json
import sys
from typing import Any

import numpy as np


def main(source: str, destination: str, options: str) -> None:
    import mmgpy

    given = np.load(source)
    points, cells, labels = given["points"], given["cells"], given["labels"]
    flat = points.shape[1] == 2
    mesh: Any = (mmgpy.MmgMesh2D if flat else mmgpy.MmgMesh3D)(points, cells)
    (mesh.set_triangles if flat else mesh.set_tetrahedra)(cells, labels)
    mesh["metric"] = given["sizes"][:, None]
    mesh.remesh(verbose=-1, **json.loads(options))
    cells, labels = mesh.get_triangles_with_refs() if flat else mesh.get_tetrahedra_with_refs()
    np.savez(destination, points=mesh.get_vertices(), cells=cells, labels=labels)


if __name__ == "__main__":
    main(*sys.argv[1:])
