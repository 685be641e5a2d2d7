"""The prepared model: one heart in its torso, on which many beats can be simulated."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from threading import RLock
from typing import Any

from heartorso.case import Case
from heartorso.ecg.signal import Ecg
from heartorso.errors import InputError
from heartorso.geometry import Anatomy
from heartorso.imaging import independent_copy
from heartorso.physiology.coordinates.public import Coordinates
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.pipeline.build import Setup, build
from heartorso.pipeline.ensemble import adding_error_bars
from heartorso.pipeline.entry import Input, anatomy_of, read_case, running
from heartorso.pipeline.fast import FastLeads, differentiate
from heartorso.pipeline.nearby import NearbyLeads
from heartorso.pipeline.settings import anatomy_inputs, check_settings
from heartorso.pipeline.solve import solve
from heartorso.probes.user import UserProbe
from heartorso.results.result import Result
from heartorso.runtime.cache.keys import Key, key_of
from heartorso.runtime.cache.memo import ROOT, Memo, MemoEntry, holding
from heartorso.runtime.context import Progress, RunContext, silent


def prepare(source: Input, anatomy: Anatomy | None = None, *, progress: Progress = silent) -> Model:
    """Segment a scan, assemble its matrices and find its lead fields, once for many simulations.

    Args:
        source: The path of a scan or of a case file, or a `Case`.
        anatomy: What `segment` or `load_anatomy` returned, in place of the case's geometry.
        progress: Called as `progress(stage, done)`, with a text and a fraction from 0 to 1.
    """
    if not isinstance(anatomy, Anatomy | None):
        raise InputError("The second argument of prepare must be an Anatomy, as segment returns.")
    case = source if anatomy and isinstance(source, Case) else read_case(source)
    workspace = Workspace(Memo(ROOT), Memo(), given_anatomy=anatomy is not None)
    check_settings(case, workspace.files)
    anatomy = anatomy or anatomy_of(case, workspace.files, progress)
    return _restored(case, anatomy, workspace, progress)


@dataclass(frozen=True, eq=False)
class Workspace:
    """What a model shares with the models that are derived from it."""

    stages: Memo
    files: Memo
    """What has been read from files, by their paths."""
    given_anatomy: bool
    """Whether the anatomy came from the user, and not from the case's geometry."""
    lock: RLock = field(default_factory=RLock)
    """The solvers keep their work space beside their matrices, so they serve one run at a time."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, (self.stages, self.files, self.given_anatomy)


@dataclass(frozen=True, eq=False, repr=False)
class Model(Setup):
    """A heart in its torso, with its matrices and its lead fields. `heartorso.prepare` makes one.

    A changed setting rebuilds only what depends on it, whether the disk cache is on or off. A model
    reads its scan, masks and tables once. It can be pickled, and calls from several threads take
    turns.

        model = heartorso.prepare("chest/")
        result = model.simulate({"activation.rhythm": "lbbb"})
    """

    anatomy: Anatomy
    """The level sets of the organs. The model works on its own copy, and ignores later edits."""
    _workspace: Workspace
    _stages: list[MemoEntry]
    """The stages that it was built from, which stay in memory for as long as it lives."""

    @cached_property
    def coordinates(self) -> Coordinates:
        """The heart's Cobiveco coordinates, which are computed when they are first used."""
        return Coordinates(self.heart.ventricles)

    def simulate(
        self,
        settings: Mapping[str, Any] | None = None,
        progress: Progress = silent,
        *,
        probes: Sequence[UserProbe] = (),
    ) -> Result:
        """Simulate the case with some settings changed. The model itself stays as it is.

        Args:
            settings: Dotted keys and their values, as for `Case.updated`.
            progress: Called as `progress(stage, done)`, with a text and a fraction from 0 to 1.
            probes: Your own observers, as for `heartorso.run`.
        """
        return self.simulate_case(self._case_with(settings or {}), progress, probes, bars=True)

    def simulate_case(
        self,
        case: Case,
        progress: Progress = silent,
        probes: Sequence[UserProbe] = (),
        bars: bool = False,
    ) -> Result:
        """Simulate another case, and reuse whatever it has in common with the model's own.

        Only with `bars` does the result get the error bars that its case asks for.
        """
        with self._workspace.lock, running(progress) as context:
            model = self._updated(case, context)
            fast = self.fast if self.fast.serves(case) else None
            anatomy = independent_copy(model.heart.ventricles.anatomy)
            result = solve(model, anatomy, probes, context, fast)
            if not bars:
                return result
            is_sweep = case.tissue.is_eikonal
            with adding_error_bars(case, fast or model.fast, progress, is_sweep) as add_bars:
                return add_bars(result)

    def ecg(self, settings: Mapping[str, Any] | None = None) -> Ecg:
        """Return the leads alone, in milliseconds, by the fast form of the eikonal model.

        Args:
            settings: Dotted keys and their values, as for `Case.updated`. Those of the activation,
                the stimuli, the cells and the speeds are quick, and any other rebuilds what
                depends on it. `person.seed` is quick after its first use.
        """
        with self._workspace.lock, running(silent):
            case = self._case_with(settings or {})
            is_drawn = case.person.seed != self.case.person.seed and self.anatomy.has_ecg
            if is_drawn and (ecg := self.nearby.ecg(case)):
                return ecg
            model = self if self.fast.serves(case) else self.updated(settings or {})
            return model.fast.ecg(case) or self._eikonal_ecg(settings or {})

    def derivatives(
        self, keys: Sequence[str], settings: Mapping[str, Any] | None = None
    ) -> dict[str, Ecg]:
        """Return the derivative of `ecg` by each of some keys, in millivolts for each key's unit.

        Args:
            keys: Dotted keys that hold numbers. One of a list is named as in
                `"tissue.speed_m_per_s[0]"`.
            settings: The settings at which the derivatives are taken, as for `ecg`.
        """
        with self._workspace.lock, running(silent):
            settings = dict(settings or {})
            case = self._case_with(settings)
            model = self if self.fast.serves(case) else self.updated(settings)
            return differentiate(model.fast, case, keys, lambda more: self.ecg(settings | more))

    @cached_property
    def fast(self) -> FastLeads:
        """The fast forward model, which is set up when it is first used."""
        return FastLeads(self)

    @cached_property
    def nearby(self) -> NearbyLeads:
        """The fast forward model of other people in this chest."""
        return NearbyLeads(self.fast)

    def updated(self, settings: Mapping[str, Any], progress: Progress = silent) -> Model:
        """Return a model with some settings changed, which shares all that they leave alone.

        Args:
            settings: Dotted keys and their values, as for `Case.updated`.
            progress: Called as `progress(stage, done)`, with a text and a fraction from 0 to 1.
        """
        return self.updated_to(self._case_with(settings), progress)

    def updated_to(self, case: Case, progress: Progress = silent) -> Model:
        """Return the model of another case, which shares all that the two have in common."""
        with self._workspace.lock, running(progress) as context:
            return self._updated(case, context)

    def __repr__(self) -> str:
        heart = f"{self.anatomy.dim}D, {len(self.operators.lumped):,} heart nodes"
        leads = len(self.lead_fields.system.leads) if self.lead_fields else "no"
        return f"<Model, {self.case.tissue.model}; {heart}; {leads} leads>"

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the memos, from which the model is built again with nothing to assemble."""
        return _restored, (self.case, self.heart.ventricles.anatomy, self._workspace)

    def _case_with(self, settings: Mapping[str, Any]) -> Case:
        if not isinstance(settings, Mapping):
            raise InputError('A model takes a dict of settings, such as {"mesh.spacing_mm": 2}.')
        return self.case.updated(settings) if settings else self.case

    def _eikonal_ecg(self, settings: Mapping[str, Any]) -> Ecg:
        """Solve what has no fast form, such as beats that differ, on the case's own mesh."""
        ecg = self.simulate_case(self._case_with({**settings, "tissue.model": "eikonal"})).ecg
        if ecg is None:
            raise InputError("This case has no electrodes, so it has no leads. Use simulate.")
        return ecg

    def _updated(self, case: Case, context: RunContext) -> Model:
        workspace = self._workspace
        case.require_files(already_read=self.case.files.values())
        check_settings(case, workspace.files)
        anatomy, ventricles = self.anatomy, self.heart.ventricles
        if self._anatomy_key(case) != self._anatomy_key(self.case):
            if workspace.given_anatomy:
                raise InputError(
                    "This model was prepared on your own anatomy, which [geometry] and "
                    "torso.extend cannot change. Prepare another model."
                )
            with context.stage("anatomy"):
                find = partial(anatomy_of, case, workspace.files, context.progress)
                found = workspace.files.cached("anatomy", anatomy_inputs(case), find)
            anatomy, ventricles = independent_copy(found), Ventricles(found, workspace.stages)
        model = _built(case, anatomy, ventricles, workspace, context)
        if model.operators.moving_conductor and self.operators.moving_conductor:
            model.operators.moving_conductor.adopt(self.operators.moving_conductor)
        return model

    def _anatomy_key(self, case: Case) -> Key:
        """Identify what `segment` reads of a case. Only labels and level sets are ever turned."""
        is_scan = self.anatomy.scan is not None and not case.geometry.labels
        may_turn = not (is_scan or self.anatomy.is_box or self._workspace.given_anatomy)
        may_fit = self.anatomy.has_standard_torso and not self._workspace.given_anatomy
        return key_of(anatomy_inputs(case, may_turn, may_fit))


def _restored(
    case: Case, anatomy: Anatomy, workspace: Workspace, progress: Progress = silent
) -> Model:
    """Build a model on its own copy of an anatomy, from whatever the workspace already holds."""
    with running(progress) as context:
        ventricles = Ventricles(independent_copy(anatomy), workspace.stages)
        return _built(case, anatomy, ventricles, workspace, context)


def _built(
    case: Case, anatomy: Anatomy, ventricles: Ventricles, workspace: Workspace, context: RunContext
) -> Model:
    with holding() as stages:
        setup = build(case, ventricles, workspace.files, context)
    return Model(**vars(setup), anatomy=anatomy, _workspace=workspace, _stages=stages)
