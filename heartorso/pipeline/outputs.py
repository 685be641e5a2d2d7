"""From a case's outputs to the probes that record them, and from those probes to a Result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from heartorso.geometry import Anatomy
from heartorso.pipeline.annotations import Limits, annotated, limits_in_maps
from heartorso.pipeline.atrial_outputs import AtrialOutputs
from heartorso.pipeline.build import Setup
from heartorso.pipeline.rhythm import atrial_beats, is_strip
from heartorso.probes.adaptive import MeshProbe
from heartorso.probes.build import Recorder
from heartorso.probes.dyssynchrony import dyssynchrony
from heartorso.probes.purkinje import tree_activation_ms, tree_mesh, tree_summary
from heartorso.results.fields import EXTRACELLULAR, FieldStore
from heartorso.results.result import Result
from heartorso.results.summary import electrode_rule, estimated_electrodes
from heartorso.results.writers import extras
from heartorso.runtime.arrays import Array
from heartorso.runtime.cache.serialise import copied
from heartorso.runtime.context import Progress, RunContext
from heartorso.runtime.state import StateFields
from heartorso.solver.pmj import find_junctions
from heartorso.solver.problem import Problem

if TYPE_CHECKING:
    import meshio

    from heartorso.plots.animation import Animation


class Outputs:
    """The probes of a run, with the stores that they fill.

    It is made before the first beat, so that an output which cannot be had is refused at once.
    """

    state_fields: StateFields = ("fields", "torso_fields", "animation")

    def __init__(self, setup: Setup, problem: Problem, context: RunContext) -> None:
        self.setup, self.anatomy, output = setup, setup.heart.ventricles.anatomy, setup.case.output
        self.movement = setup.movement if setup.movement and setup.movement.moves else None
        self.recorder = Recorder(problem, output, setup.lead_fields)
        with context.stage("atria"):
            self.atria = AtrialOutputs(
                setup, atrial_beats(setup.atria, setup.case, problem.protocol, context.progress)
            )
        self.junctions, self.protocol = find_junctions(problem.sources), problem.protocol
        self.limits: Limits | None = None
        """The limits of each beat, if the strip was played and so has no maps of them all."""
        # The operators may serve other runs, so the result has a mesh of its own.
        self.mesh = copied(setup.operators.mesh)
        self.fields: FieldStore | None = None
        self.torso_fields: FieldStore | None = None
        self.animation: Animation | None = None
        self.meshes: MeshProbe | None = None
        if output.fields_every_ms:
            self._add_fields(context.progress)
        self.extras = self._add_extras(output.extras)
        context.checkpointer.attach("outputs", self)

    def result(
        self, anatomy: Anatomy, summary: Mapping[str, Any], warnings: Sequence[str]
    ) -> Result:
        """Collect what the probes have kept, once the run has ended."""
        recorder, leads = self.recorder, self.setup.lead_fields
        electrodes, sites = copied(
            (leads.system.electrodes, leads.system.sites) if leads else (None, None)
        )
        is_standard = self.setup.case.output.electrodes == "standard"
        isochrones = replace(recorder.times.isochrones, mesh=self.mesh)
        conduction, purkinje = self._tree(isochrones.activation_ms, summary["duration_ms"])
        recorded = {
            "conduction": conduction,
            "dyssynchrony": dyssynchrony(isochrones, self.anatomy, recorder.operators),
            "atria": self.atria.summary,
            "start_ms": self.atria.start_ms,
            "warnings": [*warnings, *recorder.warnings, *self.atria.warnings],
            "cut_beat_ms": None if summary["ended_at_rest"] else recorder.times.cut_beat_ms,
            "electrode_rule": electrode_rule(anatomy, is_standard),
            "estimated_electrodes": estimated_electrodes(anatomy, electrodes),
            "lead_solves": recorder.leads.summary if recorder.leads else None,
            "electrograms_mm": dict(zip(sites.names, sites.points_mm, strict=True))
            if sites
            else {},
        }
        ecg, electrograms = self.atria.leads(recorder.ecg, recorder.electrograms)
        if ecg and is_strip(self.protocol):
            limits = self.limits or limits_in_maps(isochrones, self.protocol.timeline)
            ecg = annotated(ecg, self.protocol, limits, self.atria.beats)
        skin, traces = self.atria.skin(recorder.surface), ecg or electrograms
        return Result(
            self.setup.case,
            anatomy,
            isochrones,
            recorder.operators.frames[..., 0].copy(),
            ecg,
            electrodes,
            copied({**summary, **recorded}),
            sheets=recorder.operators.frames[..., 1].copy(),
            purkinje=purkinje,
            fields=self.fields,
            skin=skin,
            atria=self.atria.isochrones(),
            electrograms=electrograms,
            torso_fields=self.torso_fields,
            extras=self.extras | ({"meshes": extras.meshes(self.meshes)} if self.meshes else {}),
            animation=self.animation.as_gif(traces, skin) if self.animation else None,
        )

    def _tree(self, wall_ms: Array, end_ms: float) -> tuple[Any, meshio.Mesh | None]:
        """Return the summary of the conduction system, and its mesh if it has fibres in space."""
        if not (junctions := self.junctions):
            return None, None
        times_ms = tree_activation_ms(junctions, wall_ms, end_ms)
        has_fibres = self.anatomy.dim == 3 and junctions.activation.tree != "direct"
        mesh = tree_mesh(junctions, times_ms) if has_fibres else None
        return tree_summary(junctions, times_ms), mesh

    def _add_fields(self, progress: Progress) -> None:
        """Record the transmembrane potential, and the torso's potential if that is wanted."""
        recorder, heart = self.recorder, self.mesh
        shift = partial(self.movement.shift, heart.points) if self.movement else None
        self.fields = FieldStore(heart, displacement=shift)
        recorder.add_fields(self.fields.append)
        if not (self.anatomy.has_torso and recorder.output.torso_fields):
            return
        mesh, frames = recorder.conductor.space.linear_mesh(heart.grid), len(recorder.frames_ms)
        body_mm = self.anatomy.levelsets["body"](mesh.points).astype(np.float32)
        if not recorder.conductor.is_direct:
            size = f"{frames * body_mm.nbytes / 1e6:,.0f} MB"
            progress(f"The torso's fields will take {frames} solves and {size}", 1)
        self.torso_fields = FieldStore(
            mesh, quantity=EXTRACELLULAR, static_fields={"body_mm": body_mm}
        )
        recorder.add_torso_fields(self.atria.with_torso(self.torso_fields.append))

    def _add_extras(self, asked: Sequence[str]) -> dict[str, meshio.Mesh]:
        """Add the probes of the extras that evolve, and return those that are known already."""
        recorder, mesh = self.recorder, self.mesh
        if "animation" in asked:
            from heartorso.plots.animation import Animation  # It needs Matplotlib.

            self.animation = Animation(
                self.anatomy, mesh, recorder.duration_ms, self.movement, recorder.limit_ms
            )
            recorder.add_fields(self.animation.append, self.animation.times_ms)
        if "meshes" in asked:
            self.meshes = MeshProbe(recorder.duration_ms)
            recorder.probes.append(self.meshes)
        makers = {
            "lead-fields": lambda: extras.lead_fields(mesh, self.setup.lead_fields),
            "coordinates": lambda: extras.coordinates(mesh, self.setup.heart.ventricles),
            "atrial-coordinates": lambda: extras.atrial_coordinates(self.setup.heart.ventricles),
            "conductivity": lambda: extras.conductivity(mesh.grid, recorder.conductor),
        }
        return {name: make() for name, make in makers.items() if name in asked}
