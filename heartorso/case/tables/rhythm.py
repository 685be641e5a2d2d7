"""The tables within [activation] that shape a rhythm: the AV node, pathways, foci and pacemaker."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from heartorso.case.messages import SettingError
from heartorso.case.tables.places import (
    AtrialSite,
    ChamberSite,
    NamedSite,
    TreeSite,
    WallSite,
    is_atrial,
    site_table,
)
from heartorso.case.values import Fraction, Table

Count = Annotated[int, Field(ge=1)]
Rate = Annotated[float, Field(ge=20, le=250)]
Interval = Annotated[float, Field(ge=200, le=10_000)]

ANNULUS: dict[str, Any] = {"apicobasal": 0.88, "transmural": 0.0}
"""A pathway joins the base of a ventricle on the epicardium, unless its table says otherwise."""

PathwayName = Literal[
    "left-anterior", "left-lateral", "left-posterior", "posteroseptal",
    "right-posterior", "right-lateral", "right-anterior", "anteroseptal",
]  # fmt: skip

PATHWAY_SITES: dict[str, tuple[Literal["lv", "rv"], float]] = {
    "left-anterior": ("lv", 0.56),
    "left-lateral": ("lv", 0.45),
    "left-posterior": ("lv", 0.25),
    "posteroseptal": ("lv", 0.03),
    "right-posterior": ("rv", 0.1),
    "right-lateral": ("rv", 0.27),
    "right-anterior": ("rv", 0.42),
    "anteroseptal": ("rv", 0.8),
}
"""The ventricle and the rotational coordinate of each named pathway."""


def _in_a_ventricle(site: Any) -> Any:
    if is_atrial(site):
        raise SettingError((), ' is in an atrium. Give a place in the chamber "lv" or "rv".')
    return site


class AvNode(Table):
    """The AV node's recovery curve. With "auto", the rhythm and the sinus rate choose a value."""

    refractory_ms: Annotated[float, Field(ge=20, le=3000)] | Literal["auto"] = "auto"
    """How long the [AV node](rhythm.md#the-av-node) blocks after a beat has left it. "auto" is 150
    in a heart at 70 per minute."""
    slowing_ms: Annotated[float, Field(ge=0, le=500)] | Literal["auto"] = "auto"
    """The extra delay of a beat that arrives just as the refractory period ends. "auto" is 160."""
    recovery_ms: Annotated[float, Field(ge=10, le=2000)] | Literal["auto"] = "auto"
    """The time constant with which that extra delay fades. "auto" is 140 at 70 per minute."""
    retrograde: bool | Literal["auto"] = "auto"
    """Whether the node conducts from the ventricles to the atria. With "auto" it does, unless the
    rhythm is an AV block."""


class Pathway(Table):
    """An accessory pathway, which joins an atrium to a ventricle across the annulus."""

    site: PathwayName | ChamberSite = "left-lateral"
    """The ventricular end of an [accessory pathway](rhythm.md#accessory-pathways): a name, or any
    place on the annulus, such as `{ chamber = "rv", rotational = 0.2 }`."""
    radius_mm: Annotated[float, Field(ge=2, le=20)] = 8.0
    """The radius of the muscle into which the pathway's strands fan out."""
    delay_ms: Annotated[float, Field(ge=0, le=300)] | Literal["auto"] = "auto"
    """The time that a wave takes through the pathway. "auto" is 5 in the LV and 30 in the RV."""
    refractory_ms: Annotated[float, Field(ge=150, le=2000)] = 300.0
    """The shortest interval at which the pathway conducts to the ventricle."""
    conducts: Literal["both", "anterograde", "retrograde"] = "both"
    """The directions in which the pathway conducts. A "retrograde" one is concealed."""

    @field_validator("site", mode="before")
    @classmethod
    def _on_the_annulus(cls, given: Any) -> Any:
        return ChamberSite(**ANNULUS | dict(given)) if isinstance(given, Mapping) else given

    _is_ventricular = field_validator("site")(_in_a_ventricle)

    @property
    def transit_ms(self) -> float:
        """The delay in effect."""
        usual_ms = 5.0 if self.insertion.chamber == "lv" else 30.0
        return usual_ms if self.delay_ms == "auto" else self.delay_ms

    @property
    def insertion(self) -> ChamberSite:
        """The point at which the pathway joins its ventricle."""
        if isinstance(self.site, ChamberSite):
            return self.site
        chamber, rotational = PATHWAY_SITES[self.site]
        return ChamberSite(chamber=chamber, rotational=rotational, **ANNULUS)


class Premature(Table):
    """An ectopic focus in an atrium or a ventricle, which fires early after some normal beats."""

    site: NamedSite | AtrialSite | WallSite | ChamberSite = "rvot"
    """The place of a focus of [premature beats](rhythm.md#premature-beats), in a ventricle or in an
    atrium, given as a stimulus's is."""
    coupling_ms: Interval | Literal["auto"] = "auto"
    """The time from the start of the normal QRS complex, or for an atrial focus of the P wave.
    "auto" is 520 in a heart at 70 per minute."""
    every: Count | None = None
    """The focus fires after each so many normal beats, so 1 is bigeminy. It is 4 if neither `after`
    nor `share` is given."""
    after: tuple[Count, ...] = ()
    """The normal beats after which the focus fires, counted from 1."""
    share: Fraction | None = None
    """The chance that the focus fires after any one normal beat."""
    count: Count = 1
    """The number of beats in a row, `coupling_ms` apart: 2 is a couplet, and more a tachycardia."""

    _reads_site = field_validator("site", mode="before")(site_table)

    @model_validator(mode="after")
    def _has_one_pattern(self) -> Self:
        if len(given := self._changed("every", "after", "share")) > 1:
            self._refuse_beside(*given)
        return self


class Escape(Table):
    """The focus that fires when no other beat has reached the ventricles for a while."""

    site: Literal["his"] | NamedSite | WallSite | ChamberSite = "his"
    """The place of the [escape focus](rhythm.md#av-block). "his" gives narrow, junctional beats."""
    rate_bpm: Annotated[float, Field(ge=10, le=150)] | None = None
    """The focus's own rate. Without it there is no escape beat, but for 40 per minute in "avb3"."""

    _reads_site = field_validator("site", mode="before")(site_table)
    _is_ventricular = field_validator("site")(_in_a_ventricle)


class Pacemaker(Table):
    """An implanted pacemaker, which senses the heart's own beats and paces when they fail."""

    mode: Literal["vvi", "aai", "ddd", "biventricular"] = "vvi"
    """The mode of a [pacemaker that senses](rhythm.md#pacemakers). "biventricular" is "ddd" with a
    second ventricular lead."""
    rate_bpm: Rate = 60.0
    """The lower rate, below which the pacemaker paces."""
    upper_rate_bpm: Rate = 130.0
    """The highest rate at which the ventricular lead follows the atria."""
    av_delay_ms: Annotated[float, Field(ge=40, le=400)] | Literal["auto"] = "auto"
    """The time from an atrial pulse to the ventricular one. After a sensed P wave it is 30 less.
    "auto" is 200, or 120 in the biventricular mode, which must come before the conducted beat."""
    pvarp_ms: Annotated[float, Field(ge=100, le=600)] = 300.0
    """How long the atrial lead is ignored after a ventricular beat, so that a retrograde P wave is
    not followed."""
    site: NamedSite | TreeSite | WallSite | ChamberSite = "rv-apex"
    """The place of the ventricular lead."""
    lv_site: NamedSite | WallSite | ChamberSite = "lv-lateral"
    """The place of the second lead, in the biventricular mode."""
    lv_first_ms: Annotated[float, Field(ge=-70, le=70)] = 0.0
    """How much earlier than the other the second lead fires."""

    _reads_sites = field_validator("site", "lv_site", mode="before")(site_table)
    _are_ventricular = field_validator("site", "lv_site")(_in_a_ventricle)

    @model_validator(mode="after")
    def _has_a_range_of_rates(self) -> Self:
        if self.tracks and self.upper_rate_bpm < self.rate_bpm:
            raise SettingError(("upper_rate_bpm",), " is below rate_bpm. Raise it.")
        if self.tracks and self.delay_ms + 100 > 60_000 / self.rate_bpm:
            raise SettingError(
                ("av_delay_ms",), " leaves no time for a beat at rate_bpm. Lower it."
            )
        return self

    @property
    def tracks(self) -> bool:
        """Whether the ventricular lead follows the atria."""
        return self.mode in ("ddd", "biventricular")

    @property
    def delay_ms(self) -> float:
        """The AV delay in effect."""
        usual_ms = 120.0 if self.mode == "biventricular" else 200.0
        return usual_ms if self.av_delay_ms == "auto" else self.av_delay_ms
