"""The cases that a comparison runs, all derived from one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import isfinite
from typing import Any, get_args

from heartorso.case import Case, Mesh
from heartorso.errors import InputError, suggestion
from heartorso.pipeline import mesh_of

SIDES = ("unfitted", "fitted")
MODES = ("best", "boundary")
CUT_RULES: tuple[str, ...] = get_args(Mesh.model_fields["cut_rule"].annotation)


@dataclass(frozen=True)
class ComparisonPlan:
    """The validated options of a comparison, and the case from which its runs are derived."""

    case: Case
    mode: str
    series_mm: tuple[float, ...]
    """The spacings of the series, from the coarsest to the finest."""
    reference_mm: float | None

    @classmethod
    def of(
        cls, case: Case, mode: str, series_mm: Sequence[float], reference_mm: float | None
    ) -> "ComparisonPlan":
        """Validate the options of `compare`, and fill in the default spacing of the reference."""
        if mode.lower() not in MODES:
            raise InputError(f"{mode!r} is no mode of comparison. {suggestion(mode, MODES)}")
        if case.mesh.adapts:
            raise InputError(
                'A comparison runs fixed meshes, but mesh.kind is "adaptive". Remove the key, or '
                "run the case by itself and give the result to heartorso.difference."
            )
        series = tuple(sorted(set(map(float, series_mm)), reverse=True))
        if len(series) == 1 or not all(isfinite(h) and h > 0 for h in series):
            raise InputError("A series needs two or more spacings above 0 mm, such as 2,1,0.5.")
        if reference_mm is not None and not series:
            raise InputError("A reference serves only a series. Give the series' spacings too.")
        if reference_mm is not None and not 0 < reference_mm < series[-1]:
            raise InputError(
                f"The reference's spacing is {reference_mm:g} mm. Give one above 0 and below the "
                f"series' finest, {series[-1]:g} mm."
            )
        if series and reference_mm is None:
            reference_mm = series[-1] / 2
        plan = cls(case, mode.lower(), series, reference_mm)
        if case.mesh.spacing_mm != "auto":
            return plan
        spacing_mm = min(mesh_of(plan.side(side)).spacing_mm for side in SIDES)
        return replace(plan, case=case.updated({"mesh.spacing_mm": spacing_mm}))

    def side(self, side: str, spacing_mm: float | None = None) -> Case:
        """Return the case of the "unfitted" or the "fitted" side, optionally at another spacing.

        The torso's elements shrink with the heart's, since their error would otherwise never fall.
        """
        mesh = self.case.mesh
        changes: dict[str, Any] = {"mesh.kind": side}
        if mesh.kind == "given":
            changes["geometry.complete"] = False
            changes["mesh.kind"] = "given" if side == "fitted" and spacing_mm is None else side
        if self.mode == "boundary":
            changes["mesh.element"] = "simplex"
        if side == "fitted" or self.mode == "boundary":
            # These two keys are for the grid's compiled kernel alone.
            changes |= {"solver.kernel": None, "solver.precision": None}
        if spacing_mm is not None:
            changes["mesh.spacing_mm"] = spacing_mm
            changes["mesh.coarsest_mm"] = mesh.coarsest_mm * (spacing_mm / mesh.nominal_mm)
        return self.case.updated(changes)

    def cases(self) -> Iterator[Case]:
        """Yield the case of each side at each spacing, so that all can be checked beforehand."""
        for spacing_mm in (None, *self.series_mm):
            yield from (self.side(side, spacing_mm) for side in SIDES)


def without_organs(case: Case) -> Case:
    """Return a case in which lungs, blood, fat and bone conduct like the rest of the torso."""
    sigma = case.torso.sigma_s_per_m
    return case.updated({"torso.sigma_s_per_m": dict.fromkeys(sigma.as_dict(), sigma.torso)})
