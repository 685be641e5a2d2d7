"""What the report of a fit adds: the overlay, the residual, the patterns and the uncertainty."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heartorso.ecg.error_bars import ErrorBars
from heartorso.ecg.signal import Ecg
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.results.data import ResultData
from heartorso.results.findings import WORST_QUANTILE, FitFindings
from heartorso.results.report.fitted_values import ValueGroup, value_groups
from heartorso.results.report.page import Rows, render
from heartorso.results.report.paper import SvgPaper
from heartorso.results.report.pictures import data_url
from heartorso.results.report.walls import WALLS, wall_numbers


class FitSections(NamedTuple):
    """The content of templates/fit.html.j2."""

    found: FitFindings
    residual: SvgPaper
    residual_url: str
    leads: Rows
    walls: Rows
    groups: list[ValueGroup]


def sections(result: ResultData) -> FitSections:
    """Collect what the report shows of a fitted result."""
    fit, ecg = result.fit, result.ecg
    assert fit and ecg
    residual = _flagged_paper(fit, {"": _laid_out_as(ecg, fit.residual(ecg))})
    url = data_url(render("paper.svg", paper=residual, alone=True).encode(), "svg+xml")
    groups = value_groups(fit.values, result.case)
    return FitSections(fit, residual, url, _leads(fit, ecg), _walls(fit, result), groups)


def overlay(fit: FitFindings, ecg: Ecg, bars: ErrorBars | None) -> SvgPaper:
    """Lay out the fitted leads over the recorded beat."""
    return _flagged_paper(fit, {"Recorded": _laid_out_as(ecg, fit.recorded), "Fitted": ecg}, bars)


def _flagged_paper(
    fit: FitFindings, ecgs: dict[str, Ecg], bars: ErrorBars | None = None
) -> SvgPaper:
    paper = SvgPaper.of(ecgs, bars=bars)
    flags = {name: "hidden" for name in fit.recorded if fit.role(name) == "hidden"}
    flags |= {lead.name: "not recorded" for lead in paper.leads if lead.name not in fit.recorded}
    return replace(paper, flags=flags)


def _laid_out_as(ecg: Ecg, other: Ecg) -> Ecg:
    """Give another ECG the times and the leads of `ecg`, with NaN for what it lacks."""
    leads, lacking = other.at(ecg.time_ms), np.full(len(ecg.time_ms), np.nan)
    return Ecg(ecg.time_ms, {name: leads.get(name, lacking) for name in ecg})


def _leads(fit: FitFindings, ecg: Ecg) -> Rows:
    rows = [
        [name, role, f"{1000 * size_mv:.0f}", f"{1000 * left_mv:.0f}"]
        for name, (role, size_mv, left_mv) in fit.lead_matches(ecg).items()
    ]
    return [["µV rms", "Lead is", "Recorded", "Residual"], *rows]


def _walls(fit: FitFindings, result: ResultData) -> Rows:
    """Tabulate the activation of each wall and its uncertainty, with the least certain first."""
    points, times_ms = result.isochrones.mesh.points, result.isochrones.activation_ms
    known = np.isfinite(times_ms + fit.activation_sd_ms)
    walls = wall_numbers(Ventricles(result.anatomy), points[known])
    times_ms, sd_ms = times_ms[known], fit.activation_sd_ms[known]
    figures = {
        WALLS[wall] or "Myocardium": (
            np.median(times_ms[walls == wall]),
            *np.quantile(sd_ms[walls == wall], [0.5, WORST_QUANTILE]),
        )
        for wall in np.unique(walls)
    }
    ranked = sorted(figures.items(), key=lambda item: -item[1][1])
    rows = [[name, f"{at:.0f}", f"±{sd:.1f}", f"±{worst:.1f}"] for name, (at, sd, worst) in ranked]
    return [["ms", "Activated", "Typically", "At worst"], *rows]
