"""The files of an ECG."""

import json
from dataclasses import replace
from pathlib import Path

from heartorso.ecg import vcg
from heartorso.ecg.annotations import Annotations
from heartorso.ecg.signal import Ecg
from heartorso.ecg.strips import peak_samples
from heartorso.formats import tables
from heartorso.formats.wfdb import write_annotations, write_wfdb

ANNOTATIONS = "annotations.json"


def write_ecg(ecg: Ecg, path: Path) -> None:
    """Write leads or electrograms as CSV."""
    tables.write_signals(ecg.time_ms, ecg, path)


def read_ecg(path: Path) -> Ecg:
    """Read a CSV file in the layout of ecg.csv. A `ValueError` says what is wrong with it."""
    return Ecg(*tables.read_signals(path))


def write_ecg_files(ecg: Ecg | None, folder: Path, clinical: bool = True) -> None:
    """Write leads as CSV, and if they are a clinical ECG as WFDB, with any vectorcardiogram."""
    if not ecg:
        return
    write_ecg(ecg, folder / "ecg.csv")
    if ecg.annotations:
        text = json.dumps(ecg.annotations.as_dict(), indent=1)
        (folder / ANNOTATIONS).write_text(text + "\n", encoding="utf-8")
    if not clinical:
        return
    write_wfdb(list(ecg), (ecg if ecg.annotations else ecg.resampled(1.0)).samples, folder / "ecg")
    if ecg.annotations:
        symbols = [beat.symbol for beat in ecg.annotations.beats]
        write_annotations(peak_samples(ecg, ecg.annotations), symbols, folder / "ecg")
    if vcg.has_vectorcardiogram(ecg):
        write_ecg(vcg.vectorcardiogram(ecg), folder / "vcg.csv")


def read_ecg_files(folder: Path) -> Ecg:
    """Read a result's leads with any annotations. A `ValueError` says what is wrong with them."""
    ecg, path = read_ecg(folder / "ecg.csv"), folder / ANNOTATIONS
    if not path.exists():
        return ecg
    try:
        return replace(ecg, annotations=Annotations.from_dict(json.loads(path.read_bytes())))
    except (TypeError, RecursionError) as error:
        raise ValueError(f"{ANNOTATIONS} holds no annotations") from error
