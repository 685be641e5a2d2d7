"""The [tissue] table: the model of propagation, the cells and the myocardium's properties."""

from math import hypot, isclose
from typing import Any, Literal

from pydantic import Field, model_validator

from heartorso.case.messages import SettingError, shown
from heartorso.case.values import (
    CellSource,
    File,
    Fraction,
    Positive,
    PrincipalValues,
    Table,
    Vector,
)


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
