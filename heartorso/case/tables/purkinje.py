"""The branches and the sites of the His-Purkinje tree, and the defaults of each built-in tree."""

import re
import tomllib
from collections.abc import Mapping
from importlib.resources import files
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from heartorso.case.messages import SettingError
from heartorso.case.values import Fraction, NonNegative, Table, Vector
from heartorso.errors import suggestion

BranchName = Literal[
    "left_anterior", "left_septal", "left_posterior", "right_bundle", "moderator_band"
]
"""The branches that may feed a site."""

TREES: dict[str, dict[str, dict[str, dict[str, Any]]]] = tomllib.loads(
    (files(__package__) / "trees.toml").read_text("utf-8")
)
"""The default `branches` and `sites` of each built-in tree."""

PLACE_KEYS = frozenset({"cobiveco", "apicobasal", "angle_deg", "point_mm"})

SITE_NAME = re.compile(r"[A-Za-z0-9_-]+")


class Branch(Table):
    """A named branch of the tree. A block acts at its upper end, in both directions."""

    delay_ms: NonNegative = 0.0
    """The time that the branch takes beyond that of its length. Raising it gives an incomplete
    block."""
    cut: bool = False
    """Whether the branch is blocked completely."""


class Branches(Table):
    """The named branches of the tree, each after the one that feeds it."""

    his: Branch = Branch()
    """The bundle of His."""
    left_bundle: Branch = Branch()
    """The left bundle branch, which feeds the three fascicles."""
    left_anterior: Branch = Branch()
    """The left anterior fascicle."""
    left_septal: Branch = Branch()
    """The left septal fascicle."""
    left_posterior: Branch = Branch()
    """The left posterior fascicle."""
    right_bundle: Branch = Branch()
    """The right bundle branch, which feeds the right side of the septum and the moderator band."""
    moderator_band: Branch = Branch()
    """The moderator band, which crosses the right ventricle and feeds its free wall."""


class Site(Table):
    """An end of the tree, where a Purkinje fibre passes its wave to the endocardium."""

    branch: BranchName
    """The branch that feeds the site, which also says in which ventricle it lies."""
    cobiveco: tuple[Fraction, Fraction] | None = None
    """The site's place on the endocardium, as the rotational and the apicobasal coordinate of
    [Cobiveco](physiology.md#coordinates)."""
    apicobasal: Fraction | None = None
    """The position of the site along the long axis, from 0 at the apex to 1 at the base. With
    `angle_deg` it replaces `cobiveco`, and alone it moves the site to that level."""
    angle_deg: float | None = None
    """The angle of the site around the long axis, measured from the middle of the septum and
    positive towards the anterior wall. Alone it moves the site to that angle."""
    point_mm: Vector | None = None
    """The site's place in the patient frame. It goes to the endocardium nearby."""
    delay_ms: NonNegative = 0.0
    """The site's own delay, which is added to the time that its fibre takes."""

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if self.point_mm:
            self._refuse_beside("point_mm", "cobiveco", "apicobasal", "angle_deg")
        elif not self.cobiveco and (self.apicobasal is None or self.angle_deg is None):
            raise SettingError(
                (), " has no place. Give cobiveco, or apicobasal with angle_deg, or point_mm."
            )
        return self


class Sites(Table):
    """The sites by name. A site that is `false` has been removed."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Site | Literal[False]] = Field(init=False)

    lv_anterior: Site | Literal[False] | None = None
    """The early site high on the anterior wall of the left ventricle."""
    lv_lateral: Site | Literal[False] | None = None
    """The site low on the lateral wall of the left ventricle."""
    lv_septal: Site | Literal[False] | None = None
    """The early site on the left side of the septum."""
    lv_posterior: Site | Literal[False] | None = None
    """The early site on the inferior wall of the left ventricle."""
    rv_septal: Site | Literal[False] | None = None
    """The early site on the right side of the septum."""
    rv_free_wall: Site | Literal[False] | None = None
    """The early site of the right free wall, at the anterior papillary muscle."""

    @property
    def present(self) -> dict[str, Site]:
        """The sites that have not been removed."""
        return {name: site for name, site in self if site}


def tree_defaults(tree: Any, key: str) -> dict[str, dict[str, Any]]:
    """Return the default "sites" or "branches" of a tree. One from a file has none."""
    return TREES.get(tree, {}).get(key, {}) if isinstance(tree, str) else {}


def retrograde_delay_ms(tree: Any) -> float:
    """Return the default time that a wave takes to enter a tree from the endocardial layer.

    The ends of a tree from a file have no delays of their own. Without a longer one here, a wave
    would get around any block at once.
    """
    return 3.0 if isinstance(tree, str) and tree in TREES else 28.0


def with_defaults(tree: Any, key: str, stated: Any) -> Any:
    """Complete the stated "sites" or "branches" with the defaults of a tree."""
    if not isinstance(stated, Mapping):
        return stated
    defaults = tree_defaults(tree, key)
    tables: dict[str, Any] = dict(defaults)
    for name, table in stated.items():
        if table is None:
            continue
        if name in defaults:
            tables[name] = _changed(defaults[name], table) if isinstance(table, Mapping) else table
        else:
            tables[name] = _new_site(name, table, list(defaults)) if key == "sites" else table
    return tables


def shed_defaults(activation: dict[str, Any], former_tree: Any) -> None:
    """Remove the settings that only spell out the defaults of the former tree."""
    if activation.get("retrograde_delay_ms") == retrograde_delay_ms(former_tree):
        del activation["retrograde_delay_ms"]
    for key in ("sites", "branches"):
        if isinstance(tables := activation.get(key), dict):
            defaults = tree_defaults(former_tree, key)
            plain = {"delay_ms": 0.0, "cut": False} if key == "branches" else {}
            for name, table in list(tables.items()):
                default = plain | defaults.get(name, {})
                if isinstance(table, dict) and default == default | table:
                    del tables[name]


def _changed(default: dict[str, Any], stated: Mapping[str, Any]) -> dict[str, Any]:
    """Lay some keys over a default table. A whole place replaces the default one."""
    stated = {key: value for key, value in stated.items() if value is not None}
    if "cobiveco" in stated or "point_mm" in stated:
        default = {key: value for key, value in default.items() if key not in PLACE_KEYS}
    table = default | stated
    if "apicobasal" in table and "angle_deg" in table:
        table.pop("cobiveco", None)
    return table


def _new_site(name: Any, table: Any, known: list[str]) -> Any:
    """Refuse what is more likely a misspelt name than a new site."""
    if not (isinstance(name, str) and SITE_NAME.fullmatch(name)):
        raise SettingError(("sites", name), " is no name. Use letters, digits and underscores.")
    if table is False or (isinstance(table, Mapping) and not PLACE_KEYS & table.keys()):
        raise SettingError(
            ("sites", name),
            f" is not a site of this tree. {suggestion(name, known)} A new site needs a branch and "
            "a place.",
        )
    return table
