"""A whole case: its tables, the rules between them, and the ways to read and change it."""

import os
import warnings
from collections.abc import Container, Iterable, Mapping
from functools import reduce
from math import ceil
from pathlib import Path
from typing import Any, Self

from pydantic import model_validator

from heartorso.case.messages import Key, SettingError, dotted, shown
from heartorso.case.overrides import assign_all, opened, parse_setting
from heartorso.case.person.draws import with_person
from heartorso.case.schema import Schema, schema_of
from heartorso.case.tables.activation import Activation
from heartorso.case.tables.atria import AtrialTissue
from heartorso.case.tables.geometry import Geometry
from heartorso.case.tables.induction import Induction
from heartorso.case.tables.motion import CONTRACTION_KEYS, Motion
from heartorso.case.tables.output import Output
from heartorso.case.tables.person import Person
from heartorso.case.tables.places import Initial, Lesion, Place, Region, Stimulus, is_atrial
from heartorso.case.tables.settings import (
    ADAPTIVE_KEYS,
    USUAL_DURATION_MS,
    Mesh,
    Solver,
    Time,
    Tissue,
    Torso,
)
from heartorso.case.toml import read_table, table_text
from heartorso.case.values import Table, absolute, leaves, stated_keys
from heartorso.errors import InputError
from heartorso.formats.mesh_export import exported_case
from heartorso.formats.mesh_files import holds_only_meshes
from heartorso.migrations.case import FORMAT_VERSION, upgrade

MAX_BEATS = 2000
"""The largest number of pulses in one stimulus train, about half an hour of pacing."""

STRIP_MS = 10_000.0
"""The length that "auto" gives a rhythm which needs a strip."""

CONDUCTION_MS = 400.0
"""A pulse in the atria has reached the ventricles within this time, if it ever does."""

BOX_DEFAULTS: dict[str, dict[str, Any]] = {
    "activation": {"rhythm": "none"},
    "tissue": {
        "cell": "mitchell-schaeffer",
        "fibres": (1.0, 0.0, 0.0),
        "sigma_i_s_per_m": (0.185, 0.04),
        "sigma_e_s_per_m": (0.55, 0.25),
        "speed_m_per_s": (0.6, 0.3),
    },
    "time": {"duration_ms": USUAL_DURATION_MS},
}
"""The defaults that differ for a box of tissue. It has no ventricles, and so no ECG that its
tissue could be fitted to."""


class Case(Table):
    """All the settings of one run, validated and immutable.

    Each argument is a table of the case file, given as a dictionary, or as a list of dictionaries
    for `stimulus`, `initial`, `region` and `lesion`. docs/reference.md lists their keys. Only
    `geometry` is required, and a bad setting raises `InputError`.

    >>> Case(geometry={"box_mm": [20, 7, 3]}, mesh={"spacing_mm": 0.5}).activation.rhythm
    'none'
    """

    geometry: Geometry
    person: Person = Person()
    mesh: Mesh = Mesh()
    tissue: Tissue = Tissue()
    torso: Torso = Torso()
    activation: Activation = Activation()
    atria: AtrialTissue = AtrialTissue()
    stimulus: tuple[Stimulus, ...] = ()
    initial: tuple[Initial, ...] = ()
    region: tuple[Region, ...] = ()
    lesion: tuple[Lesion, ...] = ()
    motion: Motion = Motion()
    induction: Induction = Induction()
    time: Time = Time()
    solver: Solver = Solver()
    output: Output = Output()

    @classmethod
    def read(
        cls, path: str | os.PathLike[str], settings: Iterable[str] = (), need_files: bool = True
    ) -> Self:
        """Read a case file, or make the default case for a scan.

        A file in an older format keeps its meaning.

        Args:
            path: A case file, whose name ends in .toml, or else a scan. Paths in the file start
                from its folder.
            settings: Changes as "KEY=VALUE" texts, like those of `--set`. Paths in them start from
                the working folder.
            need_files: Whether the case is meant to be run, so that the files it names must exist.
                False reads the record of an earlier run, and gives no warning about its format.

        Raises:
            InputError: A file is missing or unreadable, or a setting is not valid.
        """
        table, warning = upgrade(read_source(path))
        if warning and need_files:
            warnings.warn(f"{path}: {warning}", stacklevel=2)
        assign_all(table, map(parse_setting, settings), schema_of(cls))
        case = cls(**table)
        if need_files:
            case.require_files()
        return case

    @classmethod
    def for_scan(cls, path: str | os.PathLike[str]) -> Self:
        """Return the default case for a scan.

        Args:
            path: A chest CT or one slice of it. The file is not opened until the case is run.
        """
        return cls(geometry=Geometry(image=Path(path)))

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """Return a copy with some keys changed, as in `case.updated({"mesh.spacing_mm": 2})`.

        Args:
            changes: The new values by dotted key. None takes a key back to its default, and a
                dictionary changes only the keys that it names.
        """
        is_drawn = self.person.as_dict() or any("person" in str(key) for key in changes)
        table = self.as_dict() if is_drawn else opened(self, changes)
        assign_all(table, changes.items(), schema_of(type(self)))
        return type(self)(**table)

    def to_toml(self, folder: Path) -> str:
        """Return the text of a case file that states every setting.

        Args:
            folder: The folder in which the file will be kept. Paths into it are written relative to
                it, so that it can be moved.
        """
        return table_text({"format_version": FORMAT_VERSION} | self.as_dict(), folder)

    @property
    def files(self) -> dict[Key, Path]:
        """Every file or folder that the case names, by its key."""
        return {key: value for key, value in leaves(self.as_dict()) if isinstance(value, Path)}

    @property
    def places(self) -> tuple[Place, ...]:
        """Every stimulus, initial state, region and lesion."""
        return *self.stimulus, *self.initial, *self.region, *self.lesion

    @property
    def planned_ms(self) -> float:
        """The time within which beats begin: the stated duration, or the least that "auto" gives.

        That takes in the first beat from the atria, and every pulse of a train that has a count.
        """
        if self.time.duration_ms != "auto":
            return self.time.duration_ms
        last_ms = [
            train.start_ms
            + min((train.count or 1) - 1, MAX_BEATS) * (train.period_ms or 0)
            + CONDUCTION_MS * is_atrial(train.site)
            for train in self.stimulus
        ]
        least_ms = self.time.shortest_ms
        if self.activation.needs_strip:
            listed_ms = self.activation.start_ms + sum(self.activation.intervals_ms)
            least_ms = max(STRIP_MS, ceil(listed_ms) + least_ms)
        return max(least_ms, max([self.activation.start_ms, *last_ms]) + 1)

    @property
    def uses_templates(self) -> bool:
        """Whether the run plays action potential templates, and so takes no time steps."""
        return self.tissue.is_eikonal and self.tissue.action_potential == "stored"

    @property
    def warnings(self) -> list[str]:
        """A warning for each key that was changed, but has no effect because of another key."""
        unused = {
            f'mesh.{key} has no effect unless mesh.kind is "adaptive"': not self.mesh.adapts
            for key in self.mesh._changed(*ADAPTIVE_KEYS)
        } | {
            f"solver.coupling_ms has no effect in the {self.tissue.model} model": (
                self.tissue.model != "bidomain" and self.solver.coupling_ms not in ("auto", 0)
            ),
            'tissue.action_potential has no effect unless tissue.model is "eikonal"': (
                self.tissue.action_potential != "stored" and not self.tissue.is_eikonal
            ),
            "activation.atrial_cycle_ms has no effect outside flutter and fibrillation": (
                self.activation._changed("atrial_cycle_ms") and not self.activation.is_reentrant
            ),
            'activation.dropped_every has no effect unless the rhythm is "avb2-ii"': (
                self.activation._changed("dropped_every") and self.activation.rhythm != "avb2-ii"
            ),
            "solver.mass has no effect in the eikonal model": (
                self.tissue.is_eikonal and self.solver.mass == "consistent"
            ),
            "time.step_ms has no effect on stored action potentials": (
                self.uses_templates and self.time.step_ms != "auto"
            ),
            "time.scheme has no effect on stored action potentials": (
                self.uses_templates and self.time.scheme.lower() != "auto"
            ),
            "tissue.helix_deg has no effect on fibres that are not rule-based": (
                self.tissue.fibres != "rule-based" and self.tissue._changed("helix_deg")
            ),
            "tissue.sheet_deg has no effect on sheets that are not rule-based": (
                (self.tissue.sheets != "auto" or isinstance(self.tissue.fibres, tuple))
                and self.tissue._changed("sheet_deg")
            ),
            "sheets has no effect on a box of 1 or 2 dimensions, whose sheets lie in its plane": (
                len(self.geometry.box_mm or "xyz") < 3
                and any(sheets != "auto" for _, sheets in self._values("sheets"))
            ),
            "torso.sigma_s_per_m has no effect on a box, which has no torso": (
                self.geometry.box_mm and self.torso._changed("sigma_s_per_m")
            ),
        }
        for key in self.motion._changed(*CONTRACTION_KEYS, "stride_mm"):
            is_read = self.motion.moves if key == "stride_mm" else self.motion.kind == "contraction"
            unused[f'motion.{key} has no effect without motion.kind = "contraction"'] = not is_read
        return [f"{text}. Remove the key." for text, applies in unused.items() if applies]

    def require_files(self, already_read: Container[Path] = ()) -> None:
        """Raise one `InputError` that names all the missing files, before any file is read."""
        missing = []
        for key, path in self.files.items():
            if path not in already_read and not os.path.exists(path):  # noqa: PTH110 (never raises)
                schema = reduce(Schema.__getitem__, key, schema_of(type(self)))
                cure = f" It must be {schema}." if schema.words else ""
                missing.append(f"{dotted(key)}: no such file or folder: {path}.{cure}")
        if missing:
            raise InputError("\n".join(missing))

    @classmethod
    def _with_defaults(cls, keys: dict[str, Any]) -> dict[str, Any]:
        keys, _ = upgrade({"format_version": FORMAT_VERSION} | keys)
        del keys["format_version"]
        geometry = keys.setdefault("geometry", {})
        if (frames := stated_keys(keys.get("motion")).get("frames")) and isinstance(
            geometry, Mapping
        ):
            keys["geometry"] = _first_frame(geometry, frames)
        if stated_keys(geometry).get("box_mm") is None:
            return with_person(keys)
        for name, defaults in BOX_DEFAULTS.items():
            if isinstance(table := keys.get(name, {}), Mapping | Table):
                keys[name] = defaults | (stated := stated_keys(table))
                if "surface_to_volume_per_mm" in stated:
                    keys[name]["speed_m_per_s"] = stated.get("speed_m_per_s")
        return keys

    @model_validator(mode="after")
    def _fits_the_geometry(self) -> Self:
        box = self.geometry.box_mm
        if box and isinstance(self.output.electrodes, Path):
            raise SettingError(
                ("output", "electrodes"), ": a box has no torso and no ECG. Remove the key."
            )
        if box and self.person.as_dict():
            raise SettingError(("person",), ": a box of tissue is no person. Remove the table.")
        dim = len(box) if box else 3
        for key, fibres in self._values("fibres"):
            if isinstance(fibres, tuple) and not any(fibres[:dim]):
                raise SettingError(key, f" is {shown(fibres)}, which is no direction in {dim}D.")
        points = self._values("centre_mm")
        points += [(key, corner) for key, corners in self._values("box_mm") for corner in corners]
        for key, point in points:
            if box and len(point) < dim:
                raise SettingError(key, f" has {shown(point)}, but a point needs {dim} numbers.")
        return self

    @model_validator(mode="after")
    def _moves_on_the_plain_grid(self) -> Self:
        if self.motion.moves and not (self.mesh.kind == "unfitted" and self.mesh.is_linear_grid):
            raise SettingError(
                ("motion",),
                ": the heart moves only through the fixed grid of linear boxes. Set mesh.kind = "
                '"unfitted", mesh.element = "box" and mesh.degree = 1, or remove the motion.',
            )
        return self

    @model_validator(mode="after")
    def _poses_a_still_heart(self) -> Self:
        if self.torso.is_posed and (self.motion.moves or self.mesh.kind in ("adaptive", "given")):
            raise SettingError(
                ("torso",),
                ": heart_shift_mm and heart_turn_deg need a still heart on a fixed mesh that "
                "heartorso makes. Remove them, or else the motion and mesh.kind.",
            )
        return self

    @model_validator(mode="after")
    def _suits_an_eikonal_front(self) -> Self:
        if not self.tissue.is_eikonal:
            return self
        other = 'or set tissue.model = "monodomain".'
        if self.initial:
            raise SettingError(
                ("initial",),
                ": an eikonal front starts only from a stimulus or the conduction system, in "
                f"tissue at rest. Use a stimulus in its place, {other}",
            )
        if self.mesh.adapts:
            raise SettingError(
                ("mesh", "kind"),
                f": an eikonal front has no thickness for a mesh to adapt to. Remove it, {other}",
            )
        if self.mesh.degree != 1:
            raise SettingError(
                ("mesh", "degree"),
                f": the eikonal solver has linear elements only. Remove the key, {other}",
            )
        for number, stimulus in enumerate(self.stimulus):
            if stimulus.strength_mv_per_ms != "auto" and stimulus.strength_mv_per_ms < 0:
                raise SettingError(
                    ("stimulus", number, "strength_mv_per_ms"),
                    " is negative, but a stimulus can only start an eikonal front, not hold one "
                    f"back. Make it positive, {other}",
                )
        return self

    @model_validator(mode="after")
    def _has_few_enough_beats(self) -> Self:
        for number, stimulus in enumerate(self.stimulus):
            if stimulus.beats(self.planned_ms) > MAX_BEATS:
                raise SettingError(
                    ("stimulus", number),
                    f" has more than {MAX_BEATS:,} beats. Raise its period_ms, which is in "
                    "milliseconds, or give it a count.",
                )
        return self

    @model_validator(mode="after")
    def _has_a_tree_to_pace(self) -> Self:
        for number, stimulus in enumerate(self.stimulus):
            if stimulus.paces_tree and self.activation.rhythm == "none":
                raise SettingError(
                    ("stimulus", number, "site"),
                    f' is "{stimulus.site}", but the rhythm "none" has no conduction system. Set '
                    'activation.rhythm = "paced".',
                )
        return self

    @model_validator(mode="after")
    def _has_meshes_to_keep(self) -> Self:
        if "meshes" in self.output.extras and not self.mesh.adapts:
            raise SettingError(
                ("output", "extras"), ': "meshes" needs mesh.kind = "adaptive". Remove it.'
            )
        return self

    def _values(self, name: str) -> list[tuple[Key, Any]]:
        """Return the values that the tissue and the places give for one key, with their paths."""
        tables: dict[Key, Table] = {("tissue",): self.tissue}
        for kind in ("stimulus", "initial", "region", "lesion"):
            tables |= {(kind, number): place for number, place in enumerate(getattr(self, kind))}
        found = {(*key, name): getattr(table, name, None) for key, table in tables.items()}
        return [(key, value) for key, value in found.items() if value is not None]


def read_source(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the tables of a case file, or those that a scan stands for.

    They are neither validated nor converted to the present format.
    """
    source = absolute(path)
    if os.path.isfile(elements := f"{source}.elem") and not os.path.exists(source):  # noqa: PTH110, PTH113
        source = Path(elements)  # openCARP names a mesh without its suffixes.
    if not os.fspath(path) or not os.path.exists(source):  # noqa: PTH110 (never raises)
        raise InputError(f"{path}: no such file or folder. Give a CT scan or a case file.")
    if source.suffix.lower() == ".toml":
        return read_table(source, schema_of(Case))
    if (source / "case.toml").is_file() and (source / "summary.json").is_file():
        raise InputError(f"{path} is a result. To repeat it, run {Path(path, 'case.toml')}.")
    if (source / "unfinished.toml").is_file():
        raise InputError(f"{path} holds an unfinished run. Continue it with `heartorso resume`.")
    return exported_case(source) or {
        "geometry": {"mesh" if holds_only_meshes(source) else "image": source}
    }


def _first_frame(geometry: Mapping[str, Any], frames: Any) -> Mapping[str, Any]:
    """Use the first frame of the motion as the geometry, if that names no source of its own."""
    frames = frames if isinstance(frames, tuple | list) else [frames]
    has_source = {"image", "labels", "mesh", "box_mm", "levelsets"} & set(stated_keys(geometry))
    if has_source or not isinstance(frames[0], str | os.PathLike):
        return geometry
    return {"labels": frames[0], "series": 1 if len(frames) == 1 else None, **stated_keys(geometry)}
