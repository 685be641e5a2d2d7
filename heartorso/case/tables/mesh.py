"""The [mesh] table: the kind, the size and the shape of the finite elements."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from heartorso.case.messages import SettingError
from heartorso.case.values import (
    NonNegative,
    Positive,
    Table,
)

ADAPTIVE_KEYS = ("tolerance", "max_nodes", "remesh_ms", "passes", "interface_mm")
"""The keys of `[mesh]` that only an adaptive mesh reads."""

USUAL_SPACING_MM = 1.0


class Mesh(Table):
    """The `[mesh]` table: the finite elements of the heart and the torso."""

    kind: Literal["unfitted", "fitted", "adaptive", "given"] = "unfitted"
    """The [kind of mesh](numerics.md). An "unfitted" mesh ignores the organs' boundaries, a
    "fitted" mesh follows them, and an "adaptive" mesh also follows the wavefront. A "given" mesh is
    the [input's own](meshes.md#running-a-mesh-as-it-is)."""
    spacing_mm: Positive | Literal["auto"] = "auto"
    """The size of the elements in and near the heart. "auto" is 1, or less if the cells' front
    [needs that](numerics.md#the-automatic-spacing) to keep its speed. With an adaptive mesh, it is
    the spacing of the background grid that holds the results."""
    coarsest_mm: Positive = 8.0
    """The size of the largest elements in the torso. If it equals `spacing_mm`, the grid is
    uniform."""
    cut_rule: Literal["laminate", "fraction", "level-set", "element"] = "laminate"
    """The [rule](numerics.md) by which an element that a boundary cuts mixes the conductivities on
    its two sides."""
    element: Literal["box", "simplex"] = "box"
    """The shape of the elements: "box" for segments, squares or cubes, and "simplex" for
    unstructured triangles or tetrahedra. Fitted and adaptive meshes always have simplices."""
    degree: Literal[1, 2] = 1
    """The polynomial degree of the elements: 1 is linear and 2 is quadratic."""
    tolerance: Annotated[float, Field(ge=1e-5, le=1)] = 0.01
    """The interpolation error at which an adaptive mesh aims, as a fraction of the action
    potential's amplitude and of each other variable's largest value. The error is estimated, not
    bounded."""
    max_nodes: Annotated[int, Field(ge=10)] = 20_000
    """The largest number of nodes in an adaptive mesh, in heart and torso together. It takes
    precedence over `tolerance`."""
    remesh_ms: NonNegative | Literal["auto"] = "auto"
    """The time between two adaptations of an adaptive mesh. With 0, the mesh adapts at every time
    step."""
    passes: Annotated[int, Field(ge=1, le=10)] = 1
    """The number of times that an adaptive mesh predicts the solution over each interval, and
    adapts to that prediction."""
    interface_mm: Positive | Literal["auto"] = "auto"
    """The thickness of an adaptive mesh's elements at the surface of the wall, and around regions
    and lesions. "auto" is 0.3 in 2D and 0.7 in 3D, or more if `max_nodes` is small."""

    @model_validator(mode="after")
    def _adapts_linear_elements(self) -> Self:
        if self.adapts and self.degree != 1:
            raise SettingError(
                ("degree",), " is 2, but an adaptive mesh has linear elements. Remove the key."
            )
        return self

    @property
    def nominal_mm(self) -> float:
        """The stated spacing, or else the one that "auto" gives unless a front needs less."""
        return USUAL_SPACING_MM if self.spacing_mm == "auto" else self.spacing_mm

    def sized(self, spacing_mm: float, chosen_for: str = "") -> "SizedMesh":
        """Return these settings at a known spacing."""
        keys: dict[str, Any] = dict(self) | {"spacing_mm": spacing_mm, "chosen_for": chosen_for}
        return SizedMesh.model_construct(**keys)

    @property
    def adapts(self) -> bool:
        """Whether the mesh changes during the run."""
        return self.kind == "adaptive"

    @property
    def background(self) -> Self:
        """The settings of the mesh that holds the results, which for an adaptive mesh is a grid."""
        grid = {"kind": "unfitted", "element": "box"}
        return self.model_copy(update=grid) if self.adapts else self

    @property
    def is_simplicial(self) -> bool:
        """Whether the elements are triangles or tetrahedra rather than boxes."""
        return self.kind != "unfitted" or self.element == "simplex"

    @property
    def is_linear_grid(self) -> bool:
        """Whether the heart's elements are equal, linear boxes, as the compiled kernel needs."""
        return not self.is_simplicial and self.degree == 1


class SizedMesh(Mesh):
    """The settings of a mesh, once "auto" has given way to a spacing."""

    spacing_mm: Positive = USUAL_SPACING_MM
    chosen_for: str = Field(default="", exclude=True)
    """The front for which "auto" took less than the usual spacing, in words for a message."""
