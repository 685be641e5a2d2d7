"""Score wfdb's detector on the strips of the gallery, and measure two pathways, in some hearts.

Usage: python pipelines/studies/rhythms.py [SCAN ...]
"""

import sys
import tomllib
from pathlib import Path

import numpy as np
from wfdb import processing

import heartorso

ROOT = Path(__file__).resolve().parents[2]
CASES = ROOT / "pipelines" / "gallery" / "rhythms"
QUICK = ["tissue.model=eikonal", "mesh.spacing_mm=2"]
RATE_HZ, SLACK_MS, EDGE_MS, DELTA_MS = 250, 50, 300, 40


def settings_of(name: str) -> dict[str, object]:
    tables = tomllib.loads((CASES / f"{name}.toml").read_text("utf-8"))
    return {key: tables[key] for key in ("activation", "time") if key in tables}


def detection(ecg: heartorso.Ecg, lead: str = "II") -> tuple[int, int, int]:
    """Count the beats, those that XQRS misses and those that it invents, but for the two ends."""
    sampled = ecg.resampled(1000 / RATE_HZ)
    found_ms = sampled.time_ms[processing.xqrs_detect(sampled[lead], RATE_HZ, verbose=False)]
    spans_ms = np.array([(b.onset_ms, b.offset_ms or np.inf) for b in ecg.annotations.beats])
    hits = (found_ms >= spans_ms[:, :1] - SLACK_MS) & (found_ms <= spans_ms[:, 1:] + SLACK_MS)
    last_ms = ecg.time_ms[-1] - EDGE_MS
    counted, marks = ((ms > EDGE_MS) & (ms < last_ms) for ms in (spans_ms[:, 0], found_ms))
    per_beat = hits[counted].sum(axis=1)
    invented = (~hits.any(axis=0) & marks).sum() + np.maximum(per_beat - 1, 0).sum()
    return len(per_beat), int((per_beat == 0).sum()), int(invented)


def pre_excitation(model: heartorso.Model, site: str) -> dict[str, float]:
    """The delta wave is the change in V1 over the first 40 ms of the QRS complex."""
    ecg = model.ecg({"activation.pathways": [{"site": site}]})
    beat, blind = ecg.annotations.beats[0], heartorso.measure_ecg(heartorso.Ecg(ecg.time_ms, ecg))
    delta = ecg.between(beat.onset_ms - 3, beat.onset_ms + DELTA_MS)["V1"]
    return {
        "PR": beat.pr_ms,
        "QRS": round(beat.offset_ms - beat.onset_ms),
        "delta in V1": round(float(delta[-1] - delta[0]), 2),
        "PR from the samples alone": blind.get("pr_ms"),
    }


def report(model: heartorso.Model) -> None:
    for site in ("left-lateral", "right-lateral"):
        print(" ", site, pre_excitation(model, site))
    strips = {path.stem: model.ecg(settings_of(path.stem)) for path in sorted(CASES.glob("*.toml"))}
    for lead in ("II", "V2", "V5"):
        counts = {name: detection(ecg, lead) for name, ecg in strips.items()}
        wrong = {name: count for name, count in counts.items() if any(count[1:])}
        print(" ", lead, "beats, missed, invented:", np.sum([*counts.values()], axis=0), wrong)


if __name__ == "__main__":
    for scan in sys.argv[1:] or [ROOT / "images" / "phantom.nii.gz"]:
        print(scan, flush=True)
        report(heartorso.prepare(heartorso.Case.read(scan, QUICK)))
