"""The data of one simulation, which the writers and the report read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from heartorso.case import Case
from heartorso.ecg.error_bars import ErrorBars
from heartorso.ecg.signal import Ecg
from heartorso.geometry import Anatomy, Electrodes
from heartorso.probes.body_surface import BodySurfacePotentials
from heartorso.probes.isochrones import Isochrones
from heartorso.results.fields import FieldStore
from heartorso.results.findings import FitFindings
from heartorso.results.summary import summarise_ecg, summarise_isochrones, versioned
from heartorso.runtime.arrays import Array

if TYPE_CHECKING:
    import meshio


class SavedFigures(NamedTuple):
    """The figures of a loaded result that were drawn from the whole scan, which it lacks."""

    files: Mapping[str, bytes]
    """The content of each PNG file, by its name."""
    sources: tuple[object, ...]
    """The result's `figure_sources` when it was loaded. If one is replaced, they are outdated."""


@dataclass(frozen=True, eq=False, repr=False)
class ResultData:
    """The settings, the anatomy and the recorded outputs of one simulation."""

    case: Case
    """The settings of the run."""
    anatomy: Anatomy
    """The level sets of the organs, and the scan if there is one."""
    isochrones: Isochrones
    """The activation and repolarisation times at the heart's nodes, with their mesh."""
    fibres: Array
    """The fibre direction in each of the heart's elements, with shape (elements, 3)."""
    ecg: Ecg | None
    """The leads in millivolts, or None without a torso and electrodes."""
    electrodes: Electrodes | None
    """The names and positions of the electrodes, if there are any."""
    run_summary: Mapping[str, Any] = field(default_factory=dict)
    """The entries of `summary` that only the run can give, such as its sizes and warnings."""
    _: KW_ONLY
    sheets: Array | None = None
    """The sheet direction in each element, like `fibres`. None in a result from before 0.3."""
    purkinje: meshio.Mesh | None = None
    """The His-Purkinje tree as lines with their activation times, if a 3D heart has one."""
    atria: Isochrones | None = None
    """The maps of the atria's first beat, on their own mesh, if they beat."""
    fields: FieldStore | None = None
    """The transmembrane potential through time, if `output.fields_every_ms` is set."""
    skin: BodySurfacePotentials | None = None
    """The body-surface potentials. None without electrodes or `output.skin`, and on a cable."""
    electrograms: Ecg | None = None
    """The unipolar electrograms that `output.electrograms` asked for."""
    torso_fields: FieldStore | None = None
    """The potential throughout the torso through time, if `output.torso_fields` is set."""
    extras: Mapping[str, meshio.Mesh] = field(default_factory=dict)
    """The meshes that `output.extras` asked for, by their names in that setting."""
    animation: bytes | None = None
    """The content of beat.gif, if `output.extras` asked for it."""
    fit: FitFindings | None = None
    """What the fit found, if the case was fitted to a recording."""
    error_bars: ErrorBars | None = None
    """The band around the leads and the intervals of the measurements, if the run has them."""
    origin: Path | None = None
    """The folder from which the result was loaded."""
    saved_figures: SavedFigures | None = None
    """The figures that a loaded result saves again unchanged, since it cannot redraw them."""

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json. The maps and the ECG are measured on first use."""
        cut_from_ms = self.run_summary.get("cut_beat_ms")
        if self.anatomy.has_ecg:
            leads = summarise_ecg(self.ecg, self.case.activation.heart_rate_bpm, cut_from_ms)
        else:
            # Skin potentials are not measured, but a loaded result keeps what its folder held.
            leads = {"leads": list(self.ecg or ()), "ecg": self.run_summary.get("ecg")}
        maps = summarise_isochrones(self.isochrones)
        fit = self.fit.outline(self.ecg) if self.fit and self.ecg else None
        found = {"fit": fit, "error_bars": self.error_bars and self.error_bars.outline()}
        return versioned({**self.run_summary, "isochrones": maps, **leads, **found})

    @cached_property
    def exported_to(self) -> set[Path]:
        """The folders to which this result's isochrones have been exported."""
        return set()

    @property
    def duration_ms(self) -> float:
        """The length of the run: as the case states it, or as "auto" turned out."""
        stated = self.case.time.duration_ms
        return float(self.run_summary["duration_ms"]) if stated == "auto" else stated

    @property
    def spacing_mm(self) -> float:
        """The size of the heart's elements: as the case states it, or as "auto" chose it."""
        return float(self.run_summary.get("spacing_mm", self.case.mesh.nominal_mm))

    @property
    def figure_sources(self) -> tuple[object, ...]:
        """The parts of the result that its saved figures show."""
        return self.anatomy, self.electrodes, self.isochrones, self.ecg

    def with_summary(self, **entries: Any) -> Self:
        """Return a copy of the result in which these entries of `run_summary` are set."""
        return replace(self, run_summary={**self.run_summary, **entries})

    def __repr__(self) -> str:
        span = self.summary["isochrones"]["activation_ms"]
        facts = [
            f"{self.anatomy.dim}D, {len(self.isochrones.activation_ms):,} heart nodes",
            "activation {:.1f} to {:.1f} ms".format(*span) if span else "no activation",
            f"{len(self.ecg)} leads" if self.ecg else "no ECG",
            f"warnings: {len(self.summary['warnings'])}",
        ]
        return f"<{type(self).__name__}, {'; '.join(facts)}>"
