"""The weak forms of Rioux (2011), equations (4.3.1)-(4.3.3), integrated on one box.

With V the membrane potential and u the potential outside the cells, in heart H and torso T:

    ∫_H χ C_m (V' - f) v + ∫_H σ_i ∇(V + u)·∇v = 0
    ∫_H σ_i ∇V·∇w + ∫_H (σ_i + σ_e) ∇u·∇w + ∫_T σ_T ∇u·∇w = 0

Every term is one of two forms, times a coefficient that is constant on each element.
"""

from itertools import product
from typing import Any

import numpy as np
import skfem
from scipy import sparse
from skfem.helpers import dot, grad, mul

from heartorso.arrays import Array

BOX_MESHES = {1: skfem.MeshLine, 2: skfem.MeshQuad, 3: skfem.MeshHex}


@skfem.BilinearForm
def conduction(u: Any, v: Any, w: Any) -> Any:
    return dot(mul(w.sigma, grad(u)), grad(v))


@skfem.BilinearForm
def capacitance(u: Any, v: Any, w: Any) -> Any:
    return u * v


def corners(dim: int) -> Array:
    """The corners of the unit box, in the order that all elements use."""
    return np.array(list(product((0, 1), repeat=dim)))


def shape_functions(local: Array) -> Array:
    """The weight of each corner at points of the unit box."""
    at = local[:, None, :]
    return np.where(corners(local.shape[1]), at, 1 - at).prod(axis=2)


class ReferenceBox:
    """Element matrices: `mass[i, j]`, and `stiffness[a, b, i, j]` for each component of σ."""

    def __init__(self, sides_mm: Array) -> None:
        dim = len(sides_mm)
        mesh = BOX_MESHES[dim]().scaled(list(sides_mm))
        basis = skfem.Basis(mesh, mesh.elem())
        order = np.lexsort(mesh.p[::-1])

        def integrate(form: Any, **fields: Array) -> Array:
            return form.assemble(basis, **fields).toarray()[np.ix_(order, order)]

        components = np.eye(dim * dim).reshape(-1, dim, dim, 1, 1) * np.ones(basis.dx.shape)
        self.mass = integrate(capacitance)
        self.stiffness = np.reshape(
            [integrate(conduction, sigma=unit) for unit in components], (dim, dim, 2**dim, 2**dim)
        )


def assemble(cells: Array, coefficients: Array, reference: Array) -> sparse.csr_array:
    """The sum over the elements of reference matrices, each scaled by its coefficient."""
    elements, per_cell = cells.shape
    nodes = int(cells.max()) + 1
    scale = coefficients.reshape(elements, -1)
    parts = reference.reshape(-1, per_cell, per_cell)
    columns = cells.astype(np.int32)
    row_starts = np.arange(elements + 1, dtype=np.int32)
    matrix = sparse.csr_array((nodes, nodes))
    # One corner at a time needs an eighth of the memory of all element matrices at once.
    for corner in range(per_cell):
        entries = (scale @ parts[:, corner]).ravel(), columns.ravel(), row_starts * per_cell
        owners = np.ones(elements), columns[:, corner].copy(), row_starts
        rows = sparse.csr_array(entries, shape=(elements, nodes))
        matrix += sparse.csc_array(owners, shape=(nodes, elements)).tocsr() @ rows
    matrix.sort_indices()
    return matrix
