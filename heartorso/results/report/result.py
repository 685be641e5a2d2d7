"""The report of one result, and its display in a notebook."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from heartorso.cells import MODELS
from heartorso.ecg.measurements import ST_AFTER_J_MS
from heartorso.ecg.strips import MEASURED_MS
from heartorso.plots.ecg.sheet import STRIP_MS
from heartorso.results.data import ResultData
from heartorso.results.report import error_bars, facts, fit
from heartorso.results.report.page import render, render_page, run_code
from heartorso.results.report.panels import PanelledFigure
from heartorso.results.report.paper import SvgPaper, fiducials
from heartorso.results.report.pictures import data_url
from heartorso.results.report.scene import Scene, build_scene
from heartorso.results.report.settings import Setting, list_settings

PICTURES = (
    "vcg",
    "segmentation",
    "electrodes",
    "isochrones",
    "atrial_isochrones",
    "purkinje",
    "skin",
    "electrograms",
    "activation_sd",
)
"""The PNG files of a result's folder that the page shows if they exist."""

OPENING_FRACTION = 0.6
"""The page opens when this fraction of the tissue is activated, so the front shows outside."""


def write_report(
    result: ResultData,
    folder: Path,
    built: Scene | None = None,
    panelled: Mapping[str, PanelledFigure] | None = None,
) -> None:
    """Write report.html, with the pictures that the folder already holds.

    `built` is the result's scene, if that has been built already. `panelled` holds the pictures
    that are shown panel by panel instead of as their files.
    """
    summary, times = _shown_summary(result), result.isochrones.activation_ms
    paths = {name: folder / f"{name}.png" for name in PICTURES}
    if result.ecg and result.ecg.annotations and len(result.ecg.annotations.beats) > 1:
        paths["sheet"] = folder / "ecg.png"
    paper = _paper(result)
    scene, scan_images = built or build_scene(result)
    activated = times[np.isfinite(times)]
    in_effect = summary.get("tissue", {}).get("cell_parameters", {})
    settings = list_settings(result.case, _cell_defaults(result), in_effect)
    text = render_page(
        facts.title(result),
        _code(result, settings),
        facts.headline(result),
        facts.tiles(summary),
        summary["warnings"],
        "result",
        anatomy=result.anatomy,
        fit=fit.sections(result) if result.fit else None,
        bars=error_bars.section(summary),
        paper=paper,
        amplitudes=paper and facts.amplitudes(summary, paper),
        st_ms=ST_AFTER_J_MS,
        fiducials=fiducials(summary),
        intervals=facts.intervals(summary),
        pictures={name: path.read_bytes() for name, path in paths.items() if path.is_file()},
        panelled=panelled or {},
        sizes=facts.sizes(summary),
        electrode_rule=facts.ELECTRODE_RULES.get(summary.get("electrode_rule") or "", ""),
        estimates=facts.estimates(result),
        scene=scene,
        scan_images=scan_images,
        unactivated_label=facts.unactivated_label(result.isochrones),
        end_ms=paper.end_ms if paper else result.duration_ms,
        opening_ms=float(np.quantile(activated, OPENING_FRACTION)) if activated.size else 0.0,
        settings=settings,
        computation=facts.computation(result),
        timings=facts.timings(summary),
        credit=summary.get("credit"),
    )
    (folder / "report.html").write_text(text, encoding="utf-8")


def notebook_html(result: ResultData) -> str:
    """Render a static HTML fragment, with inline styles that do not affect the notebook."""
    paper = _paper(result)
    return render(
        "notebook.html",
        title=facts.title(result),
        headline=facts.headline(result),
        tiles=facts.tiles(_shown_summary(result)),
        warnings=result.summary["warnings"],
        paper=paper,
        image=paper and data_url(render("paper.svg", paper=paper, alone=True).encode(), "svg+xml"),
    )


def _paper(result: ResultData) -> SvgPaper | None:
    """Lay out a result's leads, over the recorded beat if they were fitted to one."""
    if not result.ecg:
        return None
    if result.fit:
        return fit.overlay(result.fit, result.ecg, result.error_bars)
    shown = result.ecg.between(-np.inf, STRIP_MS) if result.ecg.annotations else result.ecg
    return SvgPaper.of({"": shown}, result.anatomy.dim, result.error_bars)


def _shown_summary(result: ResultData) -> dict[str, Any]:
    """Return the summary without the intervals that an earlier version gave to a flat model."""
    return result.summary if result.anatomy.has_ecg else result.summary | {"ecg": None}


def _code(result: ResultData, settings: list[Setting]) -> str:
    """Make the code of a run from its settings, its activation map and its leads."""
    leads = result.ecg.between(-np.inf, MEASURED_MS).samples.tobytes() if result.ecg else b""
    return run_code(repr(settings), result.isochrones.activation_ms.tobytes(), leads)


def _cell_defaults(result: ResultData) -> dict[str, float]:
    """Return a built-in cell model's default parameters. A user's model may be gone or edited."""
    model = MODELS.get(str(result.case.tissue.cell).lower())
    return dict(model.parameters._asdict()) if model else {}
