"""The content of summary.json: measurements of the anatomy, the maps and the ECG."""

import json
import math
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from heartorso.ecg.measurements import measure_ecg
from heartorso.ecg.signal import Ecg
from heartorso.ecg.strips import MEASURED_MS, summarise_rhythm
from heartorso.errors import InputError
from heartorso.geometry import ATRIA, ORGANS, Anatomy, Electrodes, Grid, Label
from heartorso.probes.isochrones import KINDS, Isochrones

SUMMARY = "summary.json"
FORMAT_VERSION = 1
"""The version of a result's files. It rises when an older reader would misread one of them."""

VOLUME_SAMPLES = {1: 50_000, 2: 250_000, 3: 2_000_000}
"""The number of points at which sizes are integrated, by dimension: enough for 0.5 % on the thin RV
wall."""

WALLS = (Label.LV_WALL, Label.RV_WALL)
CHAMBERS = ("lv_blood", "rv_blood", *ATRIA)
"""The level sets besides the myocardium whose sizes are measured."""
SIZE_KEYS = {1: "lengths_mm", 2: "areas_mm2", 3: "volumes_ml"}


def summarise_anatomy(anatomy: Anatomy) -> dict[str, Any]:
    """Summarise an anatomy by its long axis and the size of each wall and cavity."""
    return _jsonable(
        {
            "dim": anatomy.dim,
            "apex_mm": anatomy.apex_mm,
            "mitral_mm": anatomy.mitral_mm,
            "estimated": bool(anatomy.estimated),
            "estimated_parts": anatomy.estimated_parts,
            "torso_completed": bool(anatomy.torso_completed),
            "rib_cage": anatomy.rib_cage and anatomy.rib_cage.as_dict(),
            "levelsets": list(anatomy.levelsets),
            SIZE_KEYS[anatomy.dim]: _sizes(anatomy),
            "warnings": anatomy.warnings,
        }
    )


def summarise_isochrones(isochrones: Isochrones) -> dict[str, Any]:
    """Summarise the maps by their ranges, and by how much tissue activated and recovered."""
    activated = np.isfinite(isochrones.activation_ms)
    found: dict[str, Any] = {"activated_share": activated.mean(), "beats": isochrones.beats}
    for _, attribute in KINDS.values():
        times = getattr(isochrones, attribute)
        known = times[np.isfinite(times)].astype(float)
        found[attribute] = np.round([known.min(), known.max()], 3) if known.size else None
    recovered = np.isfinite(isochrones.recovery_ms[activated])
    # Recovery is measured from the peak. An activated node lacks one only if the run ended first.
    measured = (np.isfinite(isochrones.peak_ms) | isochrones.cut_short)[activated]
    found["recovered_share"] = recovered.mean() if measured.any() else None
    return found


def summarise_ecg(
    ecg: Ecg | None, heart_rate_bpm: float | None, cut_from_ms: float | None = None
) -> dict[str, Any]:
    """List an ECG's leads and measure it. The heart rate gives the RR interval of a lone beat.

    `cut_from_ms` is the start of a beat that outlasted the run, which a quiet trace may not show.
    """
    rr_ms = 60_000 / heart_rate_bpm if heart_rate_bpm else None
    annotations = ecg.annotations if ecg else None
    shown = ecg.between(-np.inf, MEASURED_MS) if ecg and annotations else ecg
    return {
        "leads": list(ecg or ()),
        "ecg": measure_ecg(shown, rr_ms, cut_from_ms) if shown else None,
        "rhythm": annotations and summarise_rhythm(annotations),
    }


def electrode_rule(anatomy: Anatomy, is_standard: bool) -> str | None:
    """Name what placed the standard electrodes: "ribs", "sternum" or "proportion"."""
    if not is_standard or not anatomy.has_ecg:
        return None
    if anatomy.rib_cage is None:
        return "proportion"
    return "ribs" if anatomy.rib_cage.ribs_counted else "sternum"


def estimated_electrodes(anatomy: Anatomy, electrodes: Electrodes | None) -> list[str]:
    """List the electrodes that lie on the part of the torso that was completed beyond the scan."""
    if electrodes is None:
        return []
    return list(compress(electrodes.names, anatomy.on_estimated_skin(electrodes.points_mm)))


def _sizes(anatomy: Anatomy) -> dict[str, float]:
    """Integrate each wall and cavity by the midpoint rule, over the bounds of the heart."""
    dim = anatomy.dim
    parts = {"myocardium", *CHAMBERS} & set(anatomy.levelsets)
    corners = np.vstack([anatomy.levelsets[name].bounds for name in parts])
    low, extent = corners.min(axis=0), np.ptp(corners, axis=0)
    used = np.arange(3) < dim
    step = (extent[:dim].prod() / (1 if anatomy.is_box else VOLUME_SAMPLES[dim])) ** (1 / dim)
    shape = np.where(used, np.ceil(extent / step), 1).astype(int)
    spacing = np.where(used, extent / shape, 1.0)
    grid = Grid(low + used * spacing / 2, spacing, tuple(shape.tolist()))
    heart = {name: anatomy.levelsets[name] for name in {*parts, "lv_wall"} & {*anatomy.levelsets}}
    labels = Anatomy(heart).labels(grid).values
    counts = np.array([np.count_nonzero(labels == label.value) for label in Label])
    sizes = counts * spacing.prod() / (1000 if dim == 3 else 1)
    found = {"myocardium": sizes[Label.LV_WALL] + sizes[Label.RV_WALL]}
    if sizes[Label.RV_WALL]:
        found |= {label.name.lower(): sizes[label] for label in WALLS}
    found |= {name: sizes[ORGANS[name]] for name in CHAMBERS if sizes[ORGANS[name]]}
    return {name: float(f"{size:.4g}") for name, size in found.items()}


def versioned(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Add the versions and a list of warnings to a summary, and make its values strict JSON."""
    head = {"format_version": FORMAT_VERSION, "version": _version(), "warnings": []}
    return _jsonable(head | dict(summary))


@cache
def _version() -> str:
    return version("heartorso")


def write_summary(summary: Mapping[str, Any], folder: Path, name: str = SUMMARY) -> None:
    """Write a summary to a folder as JSON."""
    text = json.dumps(versioned(summary), indent=2, allow_nan=False)
    (folder / name).write_text(text + "\n", encoding="utf-8")


def read_summary(folder: Path) -> dict[str, Any]:
    """Read a folder's summary.json, or raise an `InputError` if it holds no finished result."""
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError):
        summary = None
    if not isinstance(summary, dict) or not isinstance(summary.get("format_version"), int):
        raise InputError(
            f"{folder} is not a finished result: it has no readable {SUMMARY}. "
            "Give the folder that a run wrote."
        )
    return summary


def _jsonable(value: Any) -> Any:
    """Convert NumPy's values to Python's, and NaN and infinity, which JSON lacks, to None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _jsonable(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
