"""The folder that `heartorso ecg` writes: a recording, its median beats, their measures and paper.

It holds only samples and what was computed from them, and not even the name of the file.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.backends.backend_pdf import PdfPages

from heartorso.ecg.beats import BeatGroup, EcgAnalysis, analyse_ecg
from heartorso.ecg.delineation import WaveLimits
from heartorso.ecg.measurements import DEFAULT_RR_MS, measure_beat
from heartorso.ecg.p_wave import PWave
from heartorso.ecg.signal import Ecg
from heartorso.errors import InputError
from heartorso.plots.ecg.paper import plot_ecg, print_ecg
from heartorso.plots.ecg.sheet import STANDARD_LEADS
from heartorso.plots.style.picture import EDITABLE_TEXT, write_png
from heartorso.results.contents import result_files, was_interrupted
from heartorso.results.edits import CHECKSUMS
from heartorso.results.folder import Writer, write_folder
from heartorso.results.summary import SUMMARY
from heartorso.results.writers.ecg import write_ecg
from heartorso.runtime.context import silent
from heartorso.runtime.lock import locked

MEDIANS = ("median.csv", "median2.csv", "median3.csv", "median4.csv")
"""The typical beat, and the commonest of the other shapes."""
RECORDING_FILES = ("ecg.csv", *MEDIANS, "ecg.png", "median.png", "ecg.pdf", CHECKSUMS, SUMMARY)
KIND = "recording"
"""The value of `kind` in the summary, which tells this folder from a run's."""


def write_recording(ecg: Ecg, folder: Path, overwrite: bool = False) -> dict[str, Any]:
    """Analyse a recording, write its folder, and return its summary."""
    if set(STANDARD_LEADS) <= set(ecg):
        ecg = ecg.only(STANDARD_LEADS)
    found = analyse_ecg(ecg)
    groups = [found.typical, *(group for group in found.groups if group is not found.typical)]
    measured = [measure_group(found, group) for group in groups]
    summary = {
        "kind": KIND,
        "leads": list(ecg),
        "duration_ms": round(float(ecg.time_ms[-1] - ecg.time_ms[0]), 3),
        "ecg": measured[0],
        "groups": [_described(k, group, measured[k]) for k, group in enumerate(groups)],
        "faults": [{**vars(fault), "leads": list(fault.leads)} for fault in found.faults],
        "trusted_leads": found.trusted_leads,
        "warnings": [*ecg.notes, *(fault.message for fault in found.faults)],
    }
    tables = {"ecg.csv": ecg} | {n: g.median for n, g in zip(MEDIANS, groups, strict=False)}
    writers: list[Writer] = [
        partial(_write_tables, tables),
        partial(_write_paper, found, groups[: len(MEDIANS)], measured),
        lambda into: (into / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", "utf-8"),
    ]
    with locked(folder):
        _check_folder(folder, overwrite)
        write_folder(folder, writers, silent, RECORDING_FILES)
    return summary


def measure_group(found: EcgAnalysis, group: BeatGroup) -> dict[str, Any]:
    """Measure a group's median beat as a run's beat is measured, on its trustworthy leads."""
    onset, rate_bpm = round(-group.median.time_ms[0]), found.heart_rate_bpm
    limits = WaveLimits(
        stop=len(group.median.time_ms),
        onset=onset,
        offset=onset + round(group.qrs_end_ms),
        t_end=onset + round(group.t_end_ms),
        baseline=group.isoelectric,
        p_wave=PWave(*(onset + round(ms) for ms in group.p_wave_ms)) if group.p_wave_ms else None,
    )
    rr_ms = 60_000 / rate_bpm if rate_bpm else DEFAULT_RR_MS
    measured = measure_beat(group.median.only(found.trusted_leads), limits, rr_ms)
    return {"heart_rate_bpm": rate_bpm and round(rate_bpm, 1), **measured}


def _described(number: int, group: BeatGroup, measured: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "file": MEDIANS[number] if number < len(MEDIANS) else None,
        "title": _title(group),
        "count": group.count,
        "times_ms": group.times_ms.round(1).tolist(),
        "premature": group.premature,
        "paced": group.paced,
        "noise_mv": round(group.noise_mv, 4),
        **{key: measured[key] for key in ("qrs_ms", "qt_ms", "qrs_axis_deg")},
    }


def _write_tables(tables: Mapping[str, Ecg], folder: Path) -> None:
    for name, ecg in tables.items():
        write_ecg(ecg, folder / name)


def _write_paper(
    found: EcgAnalysis, groups: list[BeatGroup], measured: list[dict[str, Any]], folder: Path
) -> None:
    """Draw the strip without its drift, and the median beats. The header names any fault."""
    kinds = ", ".join(dict.fromkeys(fault.kind for fault in found.faults))
    alert = f"CHECK THE RECORDING ({kinds})" if kinds else ""
    labels = [" ".join(filter(None, [alert, _title(group)])) for group in groups]
    typical, *others = (group.median for group in groups)
    write_png(plot_ecg(found.levelled, labels=[alert], measured=measured), folder / "ecg.png")
    beats = [measured[0], *({**each, "heart_rate_bpm": None} for each in measured[1:])]
    write_png(plot_ecg(typical, None, None, others, labels, measured=beats), folder / "median.png")
    with (
        rc_context(EDITABLE_TEXT),
        PdfPages(folder / "ecg.pdf", metadata={"CreationDate": None}) as pdf,
    ):
        sheets = [(found.levelled, alert), (typical, labels[0])]
        for ecg, label in sheets if found.heart_rate_bpm else sheets[1:]:
            for page in print_ecg(ecg, None, measured[0], label):
                pdf.savefig(page)


def _title(group: BeatGroup) -> str:
    """Describe a group in a few words, such as "2 premature beats"."""
    words = ["premature"] * group.premature + ["paced"] * group.paced
    return " ".join([str(group.count), *words, "beat" if group.count == 1 else "beats"])


def _check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder in which any file but an earlier recording's would be lost."""
    is_ours = False
    with suppress(OSError, ValueError, AttributeError):
        is_ours = json.loads((folder / SUMMARY).read_bytes()).get("kind") == KIND
    present = result_files(folder, RECORDING_FILES)
    is_cut_off = was_interrupted(folder, RECORDING_FILES) and SUMMARY not in present
    if present and not (is_ours or is_cut_off):
        raise InputError(f"{folder}: its {present[0]} would be lost. Choose another folder.")
    if is_ours and not overwrite:
        raise InputError(
            f"{folder} already holds a recording. Choose another folder, or replace it with "
            "--overwrite."
        )
