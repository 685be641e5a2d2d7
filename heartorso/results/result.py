"""The public result of a run: its data, with methods that plot and save it.

The writers and the report are imported when first used, so that a run which is never saved does
without Matplotlib, Jinja and nibabel.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from heartorso.ecg.leads import potentials_title
from heartorso.ecg.signal import Ecg
from heartorso.ecg.vcg import vectorcardiogram
from heartorso.errors import InputError
from heartorso.physiology.coordinates.public import Coordinates
from heartorso.results.data import ResultData
from heartorso.results.writers import maps
from heartorso.runtime.context import Progress, silent

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from heartorso.plots.style.page import AxesLike

Part = TypeVar("Part")


@dataclass(frozen=True, eq=False, repr=False)
class Result(ResultData):
    """The outcome of one simulation: its ECG, maps and summary, which it can plot and save.

    `run`, `simulate` and `load` return one. Each plot is a Matplotlib figure that leaves pyplot
    alone. Asking for a plot of something that the run did not record raises an `InputError`.
    """

    def _repr_html_(self) -> str:
        from heartorso.results.report.result import notebook_html

        return notebook_html(self)

    @property
    def vcg(self) -> Ecg:
        """The vectorcardiogram's X, Y and Z, estimated from the 12 leads."""
        return vectorcardiogram(self._require_ecg())

    @cached_property
    def coordinates(self) -> Coordinates:
        """The heart's Cobiveco coordinates, which are computed when they are first used."""
        return Coordinates(self.anatomy)

    def plot_ecg(
        self,
        axes: Axes | None = None,
        overlay: Result | Ecg | Sequence[Result | Ecg] | None = None,
        labels: Sequence[str] | None = None,
    ) -> Figure:
        """Plot the leads on ECG paper, or on plain axes if any are a flat model's skin potentials.

        Args:
            axes: The Matplotlib axes to draw on. By default a figure is made.
            overlay: A result, an ECG or a list of them, to be drawn over this one. A recording
                from `read_ecg` is aligned by its QRS onset, and over one beat its median is drawn.
            labels: The names in the legend: first this ECG's, and then those of the overlay.
        """
        from heartorso.ecg.beats.alignment import aligned
        from heartorso.plots.ecg.paper import plot_ecg
        from heartorso.plots.ecg.skin_potentials import plot_skin_potentials

        given: Any = overlay if isinstance(overlay, list | tuple) else [overlay]
        shown = [self, *(other for other in given if other is not None)]
        if not all(isinstance(each, Result | Ecg) for each in shown):
            raise InputError("overlay: give a Result, an Ecg, or a list of them.")
        ecg, *others = (each._require_ecg() if isinstance(each, Result) else each for each in shown)
        others = [aligned(each, ecg) if each.recorded else each for each in others]
        if (dim := min(each.anatomy.dim for each in shown if isinstance(each, Result))) < 3:
            return plot_skin_potentials(ecg, potentials_title(dim), axes, others, labels)
        measured = [each.summary["ecg"] if isinstance(each, Result) else None for each in shown]
        bars = None if others else self.error_bars
        return plot_ecg(ecg, self.anatomy, axes, others, labels, measured=measured, bars=bars)

    def plot_vcg(self) -> Figure:
        """Plot the vectorcardiogram's loops of the first beat in the three planes."""
        from heartorso.plots.ecg.vcg import plot_vcg

        return plot_vcg(self._require_ecg())

    def plot_segmentation(self, axes: AxesLike = None) -> Figure:
        """Plot the contours of the organs over the scan.

        Args:
            axes: Matplotlib axes to draw on, one for each view. By default a figure is made.
        """
        from heartorso.plots.anatomy.segmentation import plot_segmentation

        return plot_segmentation(self.anatomy, self.electrodes, axes)

    def plot_isochrones(
        self,
        axes: AxesLike = None,
        kind: str = "activation",
        every_ms: float | None = None,
        beat: int = 1,
        *,
        atria: bool = False,
    ) -> Figure:
        """Plot a map of one beat on the heart, in coloured bands.

        Args:
            axes: Matplotlib axes to draw on, one for each view. By default a figure is made.
            kind: The map: "activation", "peak", "repolarisation", "recovery", "apd" or "speed".
            every_ms: The width of a band, in m/s for the speed. By default there are about ten.
            beat: The beat, counted from 1, or -1 for the last.
            atria: Whether to show the atria's first beat, and not the ventricles.
        """
        from heartorso.plots.maps.atria import plot_atrial_isochrones
        from heartorso.plots.maps.isochrones import plot_isochrones

        times = maps.time_map(maps.chosen_maps(self, atria), kind, every_ms, beat)
        return (plot_atrial_isochrones if atria else plot_isochrones)(times, self.anatomy, axes)

    def plot_bullseye(
        self,
        axes: AxesLike = None,
        kind: str = "activation",
        every_ms: float | None = None,
        beat: int = 1,
    ) -> Figure:
        """Plot a map of one beat as a bull's-eye of the left ventricle's 17 AHA segments.

        Args:
            axes: Matplotlib axes for the endocardium, and then for the epicardium. By default a
                figure is made.
            kind: The map: "activation", "peak", "repolarisation", "recovery", "apd" or "speed".
            every_ms: The width of a band, in m/s for the speed. By default there are about ten.
            beat: The beat, counted from 1, or -1 for the last.
        """
        from heartorso.plots.maps.bullseye import plot_bullseye

        times = maps.time_map(self.isochrones, kind, every_ms, beat)
        return plot_bullseye(times, self.anatomy, axes)

    def export_isochrones(
        self,
        folder: str | os.PathLike[str],
        kind: str = "activation",
        every_ms: float | None = None,
        beat: int = 1,
        overwrite: bool = False,
        *,
        atria: bool = False,
    ) -> None:
        """Write one map of one beat as figures, NIfTI, VTU and CSV, like `heartorso isochrones`.

        Args:
            folder: The folder to write to, which is made if it is missing.
            kind: The map: "activation", "peak", "repolarisation", "recovery", "apd" or "speed".
            every_ms: The width of a band, in m/s for the speed. By default there are about ten.
            beat: The beat, counted from 1, or -1 for the last.
            overwrite: Whether to replace an export that is already in the folder.
            atria: Whether to export the atria's first beat, and not the ventricles.
        """
        from heartorso.results.writers.isochrone_export import export_isochrones

        chosen = maps.chosen_maps(self, atria)
        export_isochrones(
            chosen, self.anatomy, folder, kind, every_ms, beat, overwrite, atria=atria
        )
        self.exported_to.add(Path(folder).expanduser().resolve())

    def plot_skin(self, time_ms: float | Sequence[float] | None = None) -> Figure:
        """Plot body-surface potential maps.

        Args:
            time_ms: The time of a map, or a list of times. By default they are chosen in the QRS
                complex, the ST segment and the T wave.
        """
        from heartorso.plots.maps.body_surface import key_instants, plot_skin

        skin = _required(
            self.skin, "body-surface potentials, which need a torso, electrodes and output.skin"
        )
        instants = key_instants(skin, self.isochrones, self.anatomy)
        if time_ms is not None:
            try:
                instants = [("", float(time)) for time in np.ravel(time_ms)]
            except (TypeError, ValueError):
                raise InputError(
                    f"time_ms is {time_ms!r}. Give a time in milliseconds, or a list of them."
                ) from None
        return plot_skin(skin, self.anatomy, self.electrodes, instants)

    def plot_electrodes(self, axes: AxesLike = None) -> Figure:
        """Plot the electrodes on the torso, from the front and from the left.

        Args:
            axes: Matplotlib axes to draw on, one for each view. By default a figure is made.
        """
        from heartorso.plots.anatomy.electrodes import plot_electrodes

        electrodes = _required(self.electrodes if self.anatomy.dim > 1 else None, "torso to show")
        estimated = self.summary.get("estimated_electrodes", [])
        return plot_electrodes(self.anatomy, electrodes, estimated, axes)

    def plot_purkinje(self, axes: AxesLike = None) -> Figure:
        """Plot the His-Purkinje tree with its activation times: whole, in the LV and in the RV.

        Args:
            axes: Matplotlib axes to draw on, one for each view. By default a figure is made.
        """
        from heartorso.plots.maps.purkinje import plot_purkinje

        return plot_purkinje(self.anatomy, _required(self.purkinje, "tree to show"), axes)

    def plot_electrograms(self, axes: AxesLike = None) -> Figure:
        """Plot the electrograms one below the other.

        Args:
            axes: Matplotlib axes to draw on, one for each trace. By default a figure is made.
        """
        from heartorso.plots.ecg.electrograms import plot_electrograms

        traces = _required(self.electrograms, "electrograms. Ask for them in output.electrograms")
        return plot_electrograms(traces, axes)

    def overview(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Plot the scan, the activation map and the ECG side by side.

        Args:
            path: A file to save the figure to as well, in the format that its suffix names.
        """
        from heartorso.plots.overview import plot_overview

        if self.anatomy.dim == 1:
            raise InputError("A cable has no overview. Use plot_isochrones and plot_ecg.")
        figure = plot_overview(
            self.anatomy, maps.time_map(self.isochrones), self._require_ecg(), self.summary["ecg"]
        )
        if path is not None:
            figure.savefig(Path(path).expanduser())
        return figure

    def save(
        self, folder: str | os.PathLike[str], overwrite: bool = False, progress: Progress = silent
    ) -> None:
        """Write all files of the result to a folder, which `load` can read.

        Args:
            folder: The folder to write to, which is made if it is missing.
            overwrite: Whether to replace a result that is already there, with the isochrones that
                were exported into it. Other files stay.
            progress: Called with the name of the stage and the fraction of it that is done.
        """
        from heartorso.results.save import save_result

        saved = save_result(self, Path(folder).expanduser(), overwrite, progress)
        # The summary stays equal to summary.json, which holds the time that the writing took.
        self.summary["seconds"] = saved["seconds"]

    def _require_ecg(self) -> Ecg:
        return _required(self.ecg, "ECG, which needs a torso and electrodes")


def _required(part: Part | None, description: str) -> Part:
    if not part:
        raise InputError(f"This result has no {description}.")
    return part
