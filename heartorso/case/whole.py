"""The tables of a case together: what follows from them, and the rules between them."""

import os
from collections.abc import Mapping
from math import ceil
from pathlib import Path
from typing import Any, Self

from pydantic import model_validator

from heartorso.case.messages import Key, SettingError, shown
from heartorso.case.person.draws import with_person
from heartorso.case.tables.activation import Activation
from heartorso.case.tables.atria import AtrialTissue
from heartorso.case.tables.geometry import Geometry
from heartorso.case.tables.induction import Induction
from heartorso.case.tables.mesh import ADAPTIVE_KEYS, Mesh
from heartorso.case.tables.motion import CONTRACTION_KEYS, Motion
from heartorso.case.tables.output import Output
from heartorso.case.tables.person import Person
from heartorso.case.tables.places import Initial, Lesion, Place, Region, Stimulus, is_atrial
from heartorso.case.tables.stepping import USUAL_DURATION_MS, Solver, Time
from heartorso.case.tables.tissue import Tissue
from heartorso.case.tables.torso import Torso
from heartorso.case.values import Table, stated_keys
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


class CaseTables(Table):
    """The tables of a case, checked against each other. `Case` reads, changes and writes them."""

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


def _first_frame(geometry: Mapping[str, Any], frames: Any) -> Mapping[str, Any]:
    """Use the first frame of the motion as the geometry, if that names no source of its own."""
    frames = frames if isinstance(frames, tuple | list) else [frames]
    has_source = {"image", "labels", "mesh", "box_mm", "levelsets"} & set(stated_keys(geometry))
    if has_source or not isinstance(frames[0], str | os.PathLike):
        return geometry
    return {"labels": frames[0], "series": 1 if len(frames) == 1 else None, **stated_keys(geometry)}
