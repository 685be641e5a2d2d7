"""The tables of a case for its mesh, tissue, torso, time and solver."""

from math import hypot, isclose
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from heartorso.case.messages import SettingError, shown
from heartorso.case.values import (
    CellSource,
    File,
    Fraction,
    NonNegative,
    Positive,
    PrincipalValues,
    Table,
    Vector,
)

ADAPTIVE_KEYS = ("tolerance", "max_nodes", "remesh_ms", "passes", "interface_mm")
"""The keys of `[mesh]` that only an adaptive mesh reads."""


def refuse_two_speeds(table: Table) -> Table:
    """Validate that a table gives either the conduction velocities or χ, but not both."""
    if len(table._given("speed_m_per_s", "surface_to_volume_per_mm")) == 2:
        raise SettingError(
            (), " has both speed_m_per_s and surface_to_volume_per_mm. Give one of the two."
        )
    return table


def refuse_parallel_sheets(table: Table) -> Table:
    """Validate that a table's constant sheet direction has a part across its constant fibres."""
    fibres, sheets = (dict(table)[name] for name in ("fibres", "sheets"))
    if not isinstance(sheets, tuple):
        return table
    if not any(sheets):
        raise SettingError(("sheets",), f" is {shown(sheets)}, which is no direction.")
    if isinstance(fibres, tuple) and any(fibres):
        cosine = sum(f * s for f, s in zip(fibres, sheets, strict=False)) / hypot(*fibres)
        if isclose(abs(cosine), hypot(*sheets), rel_tol=1e-6):
            raise SettingError(
                ("sheets",),
                f" is {shown(sheets)}, along the fibres {shown(fibres)}. Give a direction that "
                "lies in the sheet and crosses the fibres.",
            )
    return table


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


class Tissue(Table):
    """The `[tissue]` table: the propagation model, the cell model and the myocardium's properties.

    Three values are along the fibre, the sheet and its normal. Two are along and across the fibre.
    """

    model: Literal["bidomain", "monodomain", "eikonal"] = "bidomain"
    """The [model of propagation](physiology.md). "bidomain" solves heart and torso together. In
    "monodomain", the torso does not act back on the heart. "eikonal" computes the arrival time of
    the wavefront directly."""
    action_potential: Literal["stored", "computed"] = "stored"
    """What the eikonal wavefront starts at each node: "stored" plays a precomputed action potential
    template, and "computed" integrates the cell model itself."""
    cell: CellSource = "four-current"
    """The [cell model](cells.md): the name of a built-in one, the path of a CellML file, or in
    Python a `CellModel`."""
    cell_parameters: dict[str, float] = Field(default_factory=dict)
    """New values for any of the [cell model's parameters](cells.md), such as
    `{ tau_close_ms = 180 }`. Cells that they make less excitable conduct more slowly."""
    reference_parameters: dict[str, float] | None = None
    """The parameters of the [reference cell](physiology.md#conduction-velocity), whose velocities
    `speed_m_per_s` gives. Without them it is the unchanged cell model."""
    block: dict[str, Fraction] = Field(default_factory=dict)
    """The share of each named current that a [drug](disease.md#drugs) blocks, such as
    `{ IKr = 0.5 }`. It acts on top of `cell_parameters`, the stated speeds and the APD gradients.
    """
    fibres: Literal["rule-based"] | Vector | File = "rule-based"
    """The fibre directions: computed by [rule](physiology.md), one direction everywhere, or read
    from a vector image. In a box the default is `[1, 0, 0]`."""
    helix_deg: tuple[float, float] = (60.0, -60.0)
    """The helix angle of rule-based fibres at the endocardium and at the epicardium."""
    sheets: Literal["auto"] | Vector | File = "auto"
    """The [sheet directions](physiology.md#fibres-and-sheets), across the fibres: one direction
    everywhere, or read from a vector image. "auto" follows the rule in ventricles, and is
    perpendicular to z beside a constant fibre direction."""
    sheet_deg: tuple[float, float] = (-65.0, 25.0)
    """The angle of rule-based sheets to the transmural direction, at the endocardium and at the
    epicardium."""
    sigma_i_s_per_m: PrincipalValues = (0.177, 0.031)
    """The intracellular conductivity along and across the fibres, or along fibre, sheet and
    normal."""
    sigma_e_s_per_m: PrincipalValues = (0.62, 0.24)
    """The extracellular conductivity along and across the fibres, or along fibre, sheet and
    normal."""
    speed_m_per_s: PrincipalValues | None = (0.65, 0.29)
    """The conduction velocity along and across the fibres, or along fibre, sheet and normal, before
    `cell_parameters` change the cells. The second sets the surface-to-volume ratio χ. In each other
    direction, both conductivities are then scaled to give its velocity."""
    surface_to_volume_per_mm: Positive | None = None
    """The membrane's surface-to-volume ratio χ, given in place of `speed_m_per_s`. The
    conductivities are then used as they are."""

    @classmethod
    def _with_defaults(cls, keys: dict[str, Any]) -> dict[str, Any]:
        return {"speed_m_per_s": None} | keys if "surface_to_volume_per_mm" in keys else keys

    _has_one_speed = model_validator(mode="after")(refuse_two_speeds)
    _has_a_frame = model_validator(mode="after")(refuse_parallel_sheets)

    @property
    def is_eikonal(self) -> bool:
        """Whether the model of propagation is the eikonal one."""
        return self.model == "eikonal"


class OrganConductivities(Table):
    """The `[torso.sigma_s_per_m]` table: the isotropic conductivity of each organ."""

    torso: Positive = 0.22
    """The conductivity of every part of the body that belongs to no other organ."""
    lung: Positive = 0.05
    """The conductivity of the lungs."""
    blood: Positive = 0.67
    """The conductivity of the blood in the ventricles, the atria and the great vessels."""
    fat: Positive = 0.035
    """The conductivity of fat."""
    bone: Positive = 0.02
    """The conductivity of bone."""


Shift = Annotated[float, Field(ge=-30, le=30)]
Turn = Annotated[float, Field(ge=-45, le=45)]


class Torso(Table):
    """The `[torso]` table: the volume conductor around the heart."""

    sigma_s_per_m: OrganConductivities = OrganConductivities()
    extend: bool = True
    """Whether to [complete a body](inputs.md) that the scan cuts off, and to give a standard body
    to labels that have none."""
    heart_shift_mm: tuple[Shift, Shift, Shift] = (0.0, 0.0, 0.0)
    """How far the heart lies from where the scan shows it, within the chest. The maps stay in the
    scan's frame."""
    heart_turn_deg: tuple[Turn, Turn, Turn] = (0.0, 0.0, 0.0)
    """The turn of the heart about its middle, within the chest, as a rotation vector."""

    @property
    def is_posed(self) -> bool:
        """Whether the heart has another pose than the scan's."""
        return any(self.heart_shift_mm + self.heart_turn_deg)


USUAL_DURATION_MS = 500.0
"""The length of a recording that holds one healthy beat."""


class Time(Table):
    """The `[time]` table: the length of the run, and its time integration."""

    duration_ms: Positive | Literal["auto"] = "auto"
    """The length of the simulated recording. "auto" lasts at least 500 ms, and
    [until the last beat has repolarised](physiology.md#the-length-of-a-run). The default for a box
    is 500."""
    step_ms: Positive | Literal["auto"] = "auto"
    """The time step. "auto" [chooses it](numerics.md) for stability and accuracy."""
    scheme: str = "auto"
    """The [time integration scheme](numerics.md), such as "sbdf2", "cnab", "gear", "rl3" or
    "dc3-bdf2". "auto" is the compiled explicit scheme, or "rl3" with simplices or degree 2."""

    @model_validator(mode="after")
    def _holds_a_step(self) -> Self:
        if self.step_ms != "auto" and self.step_ms > self.shortest_ms:
            raise SettingError(
                ("step_ms",),
                f" is {self.step_ms:g}, but must not exceed duration_ms, {self.shortest_ms:g}.",
            )
        return self

    @property
    def shortest_ms(self) -> float:
        """The stated duration, or else the least that "auto" gives."""
        return USUAL_DURATION_MS if self.duration_ms == "auto" else self.duration_ms


class Solver(Table):
    """The `[solver]` table: numerical choices that trade speed against accuracy."""

    mass: Literal["corrected", "lumped", "consistent"] = "corrected"
    """The mass matrix. "corrected" is the lumped mass with a
    [correction of the conduction velocity](numerics.md), which "lumped" and "consistent" do not
    have. With "corrected", quadratic elements use the consistent mass, and an adaptive mesh uses
    the mean of the two."""
    coupling_ms: NonNegative | Literal["auto"] = "auto"
    """The time between two solves for the extracellular and torso potential in the bidomain model.
    With 0, they are solved at every time step."""
    precision: Literal["auto", "single", "double"] = "auto"
    """The floating-point precision of the time steps. "auto" is single precision
    [where that is safe](numerics.md). "double" also makes every cell take every step."""
    kernel: Literal["auto", "compiled", "scipy"] = "auto"
    """The implementation of the default scheme's time steps. "auto" is the compiled kernel, unless
    the mass is consistent or the cell model does not compile."""

    @model_validator(mode="after")
    def _kernel_can_do_it(self) -> Self:
        if self.kernel == "compiled" and self.mass == "consistent":
            raise SettingError(
                ("kernel",), ' is "compiled", which cannot step a consistent mass. Use "auto".'
            )
        return self
