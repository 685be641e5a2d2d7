"""The tables that name a place in the heart: stimuli, initial states, regions and lesions."""

from collections.abc import Mapping
from math import ceil
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from heartorso.case.messages import SettingError
from heartorso.case.tables.tissue import refuse_parallel_sheets, refuse_two_speeds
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

DEFAULT_PULSE_MS = 2.0
"""The shortest default duration of a stimulus. A case may state a shorter one."""

SITE_RADIUS_MM = 4.0
"""The default radius of the ball at a site, about the reach of a pacing electrode's current."""

Labels = int | Annotated[tuple[int, ...], Field(min_length=1)]

NamedSite = Literal["rv-apex", "rvot", "lvot", "lv-lateral"]
TreeSite = Literal["his", "left-bundle"]


AtrialLandmark = Literal[
    "sinus-node", "crista-terminalis", "cavotricuspid-isthmus", "coronary-sinus", "av-node",
    "fossa-ovalis", "bachmann-right", "right-appendage", "superior-vena-cava", "inferior-vena-cava",
    "fossa-ovalis-left", "bachmann-left", "left-appendage",
    "left-superior-pulmonary-vein", "left-inferior-pulmonary-vein",
    "right-superior-pulmonary-vein", "right-inferior-pulmonary-vein",
]  # fmt: skip

AtrialSite = Literal["right-atrium", AtrialLandmark]


class WallSite(Table):
    """A point on a surface of the wall, in ventricular coordinates, which suit any heart."""

    apicobasal: Fraction
    """The position of the point along the long axis, from 0 at the apex to 1 at the base."""
    angle_deg: float
    """The angle of the point around the long axis, measured from the middle of the septum and
    positive towards the anterior wall."""
    face: Literal["lv", "rv-septum", "rv", "epicardium"] = "lv"
    """The surface on which the point lies: the endocardium of the left ventricle ("lv"), of the
    right side of the septum ("rv-septum") or of the right free wall ("rv"), or the epicardium."""


class ChamberSite(Table):
    """A point within the wall, in Cobiveco or in the coordinates of the atria."""

    chamber: Literal["lv", "rv", "la", "ra"]
    """The ventricle or atrium in whose [coordinates](physiology.md#coordinates) the point is given.
    This key goes with `rotational`, and not with `angle_deg` or `face`."""
    transmural: Fraction = 1.0
    """The depth of the point, from 0 on the epicardium or in mid-septum to 1 on the endocardium."""
    rotational: Fraction
    """The place of the point around its chamber. In a ventricle, 0 is the inferior junction and 2/3
    the anterior one. On an atrium's annulus, 0 is septal and 1/4 is anterior."""
    apicobasal: Fraction
    """With `chamber`, the fraction of the way along the wall from the apex to the valves."""


def site_table(given: Any) -> Any:
    """Read a site's table as the kind that its keys show, so that an error is about that kind."""
    if not isinstance(given, Mapping):
        return given
    keys = {str(name): value for name, value in given.items()}
    in_chamber = keys.keys() & (ChamberSite.model_fields.keys() - WallSite.model_fields.keys())
    return (ChamberSite if in_chamber else WallSite)(**keys)


def is_atrial(site: Any) -> bool:
    """Tell whether a site lies in an atrium."""
    if isinstance(site, ChamberSite):
        return site.chamber in ("la", "ra")
    return site in get_args(AtrialSite)


class Place(Table):
    """A part of the tissue, given as exactly one of a ball, a box, a mask, or a ball at a site."""

    PLACES: ClassVar[tuple[str, ...]] = ("centre_mm", "site", "box_mm", "mask")

    centre_mm: Vector | None = None
    """The centre of a ball-shaped place. It needs `radius_mm`."""
    site: NamedSite | AtrialLandmark | WallSite | ChamberSite | None = None
    """The centre of a ball-shaped place, as a [named pacing site](disease.md), a landmark of the
    atria, or a table of [coordinates](physiology.md#coordinates)."""
    radius_mm: Positive | None = None
    """The radius of the ball at `centre_mm` or at `site`. At a site the default is 4."""
    box_mm: tuple[Vector, Vector] | None = None
    """Two opposite corners of a box-shaped place."""
    mask: File | None = None
    """An image that marks the place: a mask, a probability map, or a label map with `label`."""
    label: Labels | None = None
    """The number in `mask` that marks the place, or a list of them. It is needed if the image holds
    [several labels](disease.md#masks)."""

    _reads_site = field_validator("site", mode="before")(site_table)

    @classmethod
    def _with_defaults(cls, keys: dict[str, Any]) -> dict[str, Any]:
        return {"radius_mm": SITE_RADIUS_MM} | keys if "site" in keys else keys

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        kinds = self._given(*self.PLACES)
        if len(kinds) != 1:
            found = f"has both {kinds[0]} and {kinds[1]}" if kinds else "has no place"
            choices = "; ".join(self.PLACES).replace("centre_mm", "centre_mm with radius_mm")
            raise SettingError((), f" {found}. Give one of: {choices}.")
        if self.centre_mm and self.radius_mm is None:
            raise SettingError(("radius_mm",), " is missing. A ball at centre_mm needs one.")
        if kinds[0] not in ("centre_mm", "site"):
            self._refuse_beside(kinds[0], "radius_mm")
        if kinds[0] != "mask":
            self._refuse_beside(kinds[0], "label")
        return self


class Stimulus(Place):
    """A `[[stimulus]]` table: a current pulse, or a train of them, applied to a place."""

    site: NamedSite | TreeSite | AtrialSite | WallSite | ChamberSite | None = None  # type: ignore[assignment]
    """As for any place. A stimulus may also pace [the conduction system itself](disease.md#pacing),
    at "his" or "left-bundle". One [in an atrium](rhythm.md#the-av-node), such as "right-atrium",
    reaches the ventricles through the AV node, and comes a PR interval early if it is their only
    source of beats."""
    start_ms: NonNegative = 0.0
    """The time at which the first pulse starts."""
    duration_ms: Positive | Literal["auto"] = "auto"
    """The duration of each pulse. "auto" is 2 ms, or more for a [cell model](cells.md) with a very
    slow upstroke."""
    period_ms: Positive | None = None
    """The time from the start of one pulse to that of the next, which makes the stimulus a
    [pacing train](disease.md)."""
    count: Annotated[int, Field(ge=1)] | None = None
    """The number of pulses in a train. Without it, the train lasts as long as the run."""
    strength_mv_per_ms: float | Literal["auto"] = "auto"
    """The stimulus current, as the rate at which it alone would raise the transmembrane potential.
    "auto" is 36, or more for a cell model that needs it."""

    @model_validator(mode="after")
    def _is_a_train(self) -> Self:
        if self.period_ms is None and (self.count or 1) > 1:
            raise SettingError(("period_ms",), f" is missing. {self.count} beats need a period.")
        self.pulse(0, DEFAULT_PULSE_MS)
        return self

    @property
    def paces_tree(self) -> bool:
        """Whether the stimulus captures a bundle of the conduction system, and no muscle."""
        return self.site in get_args(TreeSite)

    def pulse(self, default_mv_per_ms: float, default_ms: float) -> tuple[float, float]:
        """Return the strength and duration of a pulse, with the given defaults in place of
        "auto"."""
        duration_ms = default_ms if self.duration_ms == "auto" else self.duration_ms
        if self.period_ms and self.period_ms <= duration_ms:
            raise SettingError(
                ("period_ms",),
                f" is {self.period_ms:g}, but must exceed duration_ms, {duration_ms:g}, "
                "or the beats would merge.",
            )
        strength = self.strength_mv_per_ms
        return default_mv_per_ms if strength == "auto" else strength, duration_ms

    def beats(self, end_ms: float) -> int:
        """Count the pulses that start before `end_ms`, and the first requested one that does
        not."""
        if self.period_ms is None:
            return 1
        in_time = max(ceil(min((end_ms - self.start_ms) / self.period_ms, 1e18) - 1e-9), 0)
        return min(self.count, in_time + 1) if self.count else max(in_time, 1)

    def onsets_ms(self, end_ms: float) -> list[float]:
        """Return the start time of each pulse of a run that ends at `end_ms`."""
        return [self.start_ms + k * (self.period_ms or 0) for k in range(self.beats(end_ms))]


class Initial(Place):
    """An `[[initial]]` table: a place that does not start at rest."""

    state: dict[str, float]
    """The values of state variables in the place at time 0, such as `{ u = 0.8 }`. Each
    [cell model](cells.md) has its own variables."""


class Region(Place):
    """A `[[region]]` table: a place in which some keys of `[tissue]` have other values."""

    cell: CellSource | None = None
    """The region's own [cell model](cells.md#a-model-for-each-region), given as `tissue.cell` is.
    It starts from its own default parameters, and keeps the velocities stated around it."""
    cell_parameters: dict[str, float] = Field(default_factory=dict)
    """The cell parameters that differ in the region. Where regions overlap, the later one wins."""
    reference_parameters: dict[str, float] | None = None
    """The parameters in which the cell that the region's `speed_m_per_s` refers to differs from the
    tissue's reference cell."""
    block: dict[str, Fraction] = Field(default_factory=dict)
    """The share of each named current that is blocked in the region, in place of the tissue's share
    of that current."""
    fibres: Vector | None = None
    """One fibre direction for the whole region."""
    sheets: Vector | None = None
    """One sheet direction for the whole region."""
    sigma_i_s_per_m: PrincipalValues | None = None
    """The intracellular conductivity in the region, as two or three values."""
    sigma_e_s_per_m: PrincipalValues | None = None
    """The extracellular conductivity in the region, as two or three values."""
    speed_m_per_s: PrincipalValues | None = None
    """The conduction velocity in the region, as two or three values, before any
    `cell_parameters` change the cells."""
    surface_to_volume_per_mm: Positive | None = None
    """The surface-to-volume ratio χ in the region, given in place of `speed_m_per_s`."""

    _has_one_speed = model_validator(mode="after")(refuse_two_speeds)
    _has_a_frame = model_validator(mode="after")(refuse_parallel_sheets)


class Lesion(Place):
    """A `[[lesion]]` table: a scar or ischaemia, in a place or in a coronary artery's territory."""

    PLACES: ClassVar = ("territory", *Place.PLACES)

    kind: Literal["scar", "ischaemia"]
    """The [kind of lesion](disease.md): "scar" is dead muscle, and "ischaemia" is living but
    injured muscle."""
    territory: Literal["lad", "lcx", "rca"] | None = None
    """The coronary artery whose territory is the lesion's place: the left anterior descending, the
    left circumflex or the right."""
    depth: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The fraction of the wall's thickness that the lesion takes, from the endocardium. Shallow
    ischaemia is milder in proportion."""
    border_mm: NonNegative = 5.0
    """The width of a scar's slowly conducting border zone, or of the edge across which ischaemia
    fades."""
    border_label: Labels | None = None
    """The number in a scar's `mask` that marks its border zone, or a list of them. That zone then
    replaces the one of `border_mm`, and `label` is the dead core."""
    speed_share: Annotated[float, Field(ge=0.05, le=1)] | Literal["auto"] = "auto"
    """The fraction of the healthy conduction velocity that remains. "auto" is 0.5 in a scar's
    border zone and 0.7 in ischaemia."""
    severity: Annotated[float, Field(gt=0, le=2)] = 1.0
    """A factor on every change that ischaemia makes. 1 stands for the first minutes of a full
    occlusion."""

    @classmethod
    def _with_defaults(cls, keys: dict[str, Any]) -> dict[str, Any]:
        american = str(keys.get("kind")).lower() == "ischemia"
        return super()._with_defaults(keys | {"kind": "ischaemia"} if american else keys)

    @model_validator(mode="after")
    def _has_only_its_own_keys(self) -> Self:
        if self.kind == "scar" and self.severity != 1:
            raise SettingError(("severity",), " has no effect on a scar, which is dead. Remove it.")
        if self.border_label is not None and (self.kind != "scar" or self.label is None):
            raise SettingError(
                ("border_label",),
                " is the border zone of a scar whose core is a label of a mask. Give such a scar "
                "its mask and label, or remove the key.",
            )
        return self
