"""Score the analysis of recorded ECGs on real median beats: its wave limits and its fault checks.

    python pipelines/studies/recorded_beats.py FOLDER

FOLDER holds beats.npz, with `microvolts[beat, lead, ms]` in I, II and V1 to V6, and index.csv, with
each beat's `class` and its source's own `qrs_on`, `qrs_off` and `t_off`.
"""

import csv
import sys
from pathlib import Path

import numpy as np

from heartorso import Ecg, analyse_ecg
from heartorso.ecg.beats import EcgAnalysis

LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
LIMBS = np.array([(1, 0), (0, 1), (-1, 1), (-0.5, -0.5), (1, -0.5), (-0.5, 1)])
EVERY = 3
"""Faults are put into every third beat."""
RANDOM = np.random.default_rng(0)


def twelve(beat: np.ndarray, cables: tuple = ((1, 0), (0, 1))) -> np.ndarray:
    return np.vstack([LIMBS @ cables @ beat[:2], beat[2:]])


def with_dead_lead(beat: np.ndarray, noise_mv: float) -> np.ndarray:
    beat = beat.copy()
    beat[RANDOM.integers(8)] = RANDOM.normal(0, noise_mv, beat.shape[1])
    return twelve(beat)


def with_inverted_chest_lead(beat: np.ndarray) -> np.ndarray:
    return twelve(np.where(np.arange(8)[:, None] == RANDOM.integers(2, 8), -beat, beat))


def with_late_chest_lead(beat: np.ndarray) -> np.ndarray:
    late = np.pad(beat, ((0, 0), (40, 0)), "edge")[:, :-40]
    return twelve(np.where(np.arange(8)[:, None] == RANDOM.integers(2, 8), late, beat))


FAULTS = {
    "arms swapped": ("swapped-leads", lambda beat: twelve(beat, ((-1, 0), (-1, 1)))),
    "right arm and left leg swapped": ("swapped-leads", lambda b: twelve(b, ((1, -1), (0, -1)))),
    "a flat lead": ("dead-lead", lambda beat: with_dead_lead(beat, 0)),
    "a lead of 50 µV noise": ("dead-lead", lambda beat: with_dead_lead(beat, 0.05)),
    "random gains": ("lead-scaling", lambda b: twelve(b) * 2 ** RANDOM.uniform(-1, 1, (12, 1))),
    **{f"gain {g:g}": ("gain", lambda b, g=g: g * twelve(b)) for g in (0.5, 2, 10, 1000)},
    "an inverted chest lead": ("lead-gain", with_inverted_chest_lead),
    "a chest lead 40 ms late": ("lead-timing", with_late_chest_lead),
}


def analysed(leads: np.ndarray) -> EcgAnalysis:
    return analyse_ecg(
        Ecg(np.arange(leads.shape[1], dtype=float), dict(zip(LEADS, leads, strict=True)))
    )


def main(folder: Path) -> None:
    rows = list(csv.DictReader((folder / "index.csv").read_text().splitlines()))
    beats = np.load(folder / "beats.npz")["microvolts"] / 1000
    normal = np.array([row["class"] == "normal" for row in rows])
    found = [analysed(twelve(beat)) for beat in beats]
    groups = [each.typical for each in found]
    ours = np.array([g.times_ms[0] + np.array([0, g.qrs_end_ms, g.t_end_ms]) for g in groups])
    for times, key in zip(ours.T, ("qrs_on", "qrs_off", "t_off"), strict=True):
        errors = times - [float(row[key] or "nan") for row in rows]
        low, median, high = np.nanquantile(errors, [0.05, 0.5, 0.95])
        print(
            f"{key}: {median:+.0f} ms ({low:+.0f} to {high:+.0f}), n = {np.isfinite(errors).sum()}"
        )
    for row, each in zip(rows, found, strict=True):
        for fault in each.faults:
            print(f"{row['id']} ({row['class']}): {fault.message[:70]}")
    alarms = np.array([bool(each.faults) for each in found])
    for name, chosen in (("normal beats", normal), ("others", ~normal)):
        print(f"Alarms: {alarms[chosen].sum()} of {chosen.sum()} {name}")
    for name, (kind, spoil) in FAULTS.items():
        faults = (analysed(spoil(beat)).faults for beat in beats[::EVERY])
        named = np.array([any(fault.kind == kind for fault in each) for each in faults])
        shares = (100 * named[chosen[::EVERY]].mean() for chosen in (normal, ~normal))
        print("{}: named in {:.0f} % of normal beats, {:.0f} % of others".format(name, *shares))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
