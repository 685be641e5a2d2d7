"""The [activation] table: the timing of the beats, the conduction system and the APD gradients."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, WithJsonSchema, model_validator

from heartorso.case.messages import SettingError
from heartorso.case.tables.purkinje import (
    TREES,
    Branches,
    Sites,
    retrograde_delay_ms,
    tree_defaults,
    with_defaults,
)
from heartorso.case.tables.timing import Timing
from heartorso.case.values import File, Fraction, NonNegative, Positive

BLOCKS = {
    "lbbb": "left_bundle",
    "rbbb": "right_bundle",
    "lafb": "left_anterior",
    "lpfb": "left_posterior",
}
"""The branch that each block among the rhythms cuts."""

ApdRegion = Literal[
    "lv_apex",
    "lv_mid_anterior",
    "lv_mid_lateral",
    "lv_mid_inferior",
    "lv_mid_septal",
    "lv_basal_anterior",
    "lv_basal_lateral",
    "lv_basal_inferior",
    "lv_basal_septal",
    "rv_apex",
    "rv_mid_anterior",
    "rv_mid_inferior",
    "rv_basal_lateral",
    "rv_basal_inferior",
    "rv_outflow",
]


TreeFile = Annotated[File, WithJsonSchema({"type": "string", "format": "path", "pattern": r"\."})]
TreeFiles = Annotated[tuple[File, ...], Field(min_length=1)]

GROWN_SITES = Sites.model_validate(tree_defaults("grown", "sites"))
GROWN_BRANCHES = Branches.model_validate(tree_defaults("grown", "branches"))
SPELLED_OUT = {"sites": GROWN_SITES.as_dict(), "branches": GROWN_BRANCHES.as_dict()}


class Activation(Timing):
    """The `[activation]` table: the rhythm, the conduction system and the gradients of APD."""

    tree: Literal["grown", "direct"] | TreeFile | TreeFiles = "grown"
    """The [His-Purkinje tree](physiology.md#conduction-system): "grown" in ventricular coordinates,
    or one or more line meshes of your own. With "direct" there are no fibres, and each of six sites
    fires its `delay_ms` after the start of the beat."""
    branches: Branches = Field(default_factory=lambda: GROWN_BRANCHES)
    sites: Sites = Field(default_factory=lambda: GROWN_SITES)
    purkinje_speed_m_per_s: Positive = 3.0
    """The conduction velocity of the tree's bundles and fibres."""
    retrograde_delay_ms: NonNegative = retrograde_delay_ms("grown")
    """The time that a wave in the endocardial layer takes to enter the tree at a site. For a tree
    from a file the default is 28."""
    endocardial_speed_m_per_s: Positive = 0.63
    """The conduction velocity of the fast endocardial layer, which stands for the fine Purkinje
    network between the sites."""
    endocardial_reach: Fraction = 1.0
    """How far the fast endocardial layer extends, from 0 at the apex. With 1 it lines the whole
    endocardium, the outflow tracts included."""
    compact_wall_mm: tuple[Positive, Positive] | Literal[False] = (10.0, 5.0)
    """The greatest thickness of compact muscle in the left and in the right ventricle. The inner
    rest of a thicker wall counts as [trabeculae](physiology.md#the-layer), which the layer lines.
    With `false` all the wall is compact, as in hypertrophy."""
    entry_delay_ms: NonNegative = 2.0
    """The time that a wave in the myocardium takes to enter the endocardial layer."""
    apd_transmural_ms: float = 31.0
    """How much longer the action potential lasts at the endocardium than at the epicardium."""
    apd_apicobasal_ms: float = 46.0
    """How much longer the action potential lasts at the base than at the apex."""
    apd_right_to_left_ms: float = -46.0
    """How much longer the action potential lasts one heart's length further from the septum towards
    the lateral wall of the left ventricle."""
    apd_anteroposterior_ms: float = 13.0
    """How much longer the action potential lasts one heart's length further from the anterior wall
    towards the inferior one."""
    apd_interventricular_ms: float = -38.0
    """How much longer the action potential lasts in the right ventricle than in the left."""
    apd_regions_ms: dict[ApdRegion, float] = Field(default_factory=dict)
    """How much longer the action potential lasts in [named regions](physiology.md#apd-gradients),
    which blend smoothly into each other, such as `{ rv_outflow = 20 }`."""
    apd_compensation: Fraction = 0.0
    """The fraction of a point's activation delay in sinus rhythm by which its action potential is
    shortened, so that late tissue catches up in repolarisation."""
    apd_rate_exponent: Fraction = 0.41
    """The [rate adaptation](physiology.md) of simple cell models: their action potential duration
    scales with the cycle length, in seconds, to this power. With 0, only their own restitution
    acts."""

    @classmethod
    def _with_defaults(cls, keys: dict[str, Any]) -> dict[str, Any]:
        tree = keys.get("tree", "grown")
        if isinstance(tree, str) and tree not in TREES and "." not in tree:
            raise SettingError(
                ("tree",), f' is "{tree}", but must be "grown", "direct" or the path of a mesh.'
            )
        for key in ("branches", "sites"):
            # Most cases only spell the defaults out, and need not validate them again.
            if (
                tree == "grown"
                and isinstance(stated := keys.get(key), dict)
                and stated == SPELLED_OUT[key]
            ):
                del keys[key]
            if key in keys or tree != "grown":
                keys[key] = with_defaults(tree, key, keys.get(key, {}))
        if tree != "grown":
            keys.setdefault("retrograde_delay_ms", retrograde_delay_ms(tree))
        return keys

    @model_validator(mode="after")
    def _has_one_set_of_sites(self) -> Self:
        if self.tree_files and self.sites.present:
            raise SettingError(
                ("sites",), ": a tree from a file has its own ends as sites. Remove one of the two."
            )
        return self

    @property
    def tree_files(self) -> tuple[Path, ...]:
        """The files that hold the tree, or none for a built-in one."""
        if isinstance(self.tree, str):
            return ()
        return self.tree if isinstance(self.tree, tuple) else (self.tree,)

    @property
    def layer_extent(self) -> tuple[float, tuple[float, float] | Literal[False]]:
        """The keys that say which muscle the endocardial layer stimulates."""
        return self.endocardial_reach, self.compact_wall_mm

    @property
    def cut_branches(self) -> set[str]:
        """The branches that the rhythm or their own tables cut."""
        by_rhythm = {BLOCKS[part] for part in self.rhythm.split("-") if part in BLOCKS}
        return by_rhythm | {name for name, branch in self.branches if branch.cut}

    def without_blocks(self) -> Self:
        """Return the same heart in sinus rhythm, with its branches at their defaults."""
        branches = Branches.model_validate(tree_defaults(self.tree, "branches"))
        return self.model_copy(update={"rhythm": "sinus", "branches": branches})
