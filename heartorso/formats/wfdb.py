"""WFDB records, PhysioNet's format for signals: a header, and 16-bit samples frame by frame.

The writer is our own because importing the wfdb library, and pandas with it, would slow every run.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from heartorso.runtime.arrays import Array

MAX_SAMPLE, MISSING_SAMPLE = 32767, -32768
MAX_GAIN_PER_MV = 1e6
"""The greatest number of digital steps in a millivolt."""
MAX_NAME_LENGTH = 100
"""The WFDB library's limit on a signal's description."""

BEAT_CODES = {"N": 1, "L": 2, "R": 3, "V": 5, "F": 6, "A": 8, "E": 10, "j": 11, "/": 12, "f": 38}
SKIP_CODE, MAX_INTERVAL = 59, 1023
"""An annotation holds its code and the samples since the last. A longer gap takes a skip first."""


def write_wfdb(names: Sequence[str], millivolts: Array, record: Path, rate_hz: int = 1000) -> None:
    """Write a record's .hea and .dat, from samples with shape (times, leads)."""
    # A long strip is converted lead by lead, which needs no copy of it all.
    gain = _gain(
        max((np.abs(mv[np.isfinite(mv)]).max(initial=0) for mv in millivolts.T), default=0)
    )
    steps = np.empty(millivolts.shape, "<i2")
    for column, mv in zip(steps.T, millivolts.T, strict=True):
        column[:] = np.where(np.isfinite(mv), np.rint(gain * mv), MISSING_SAMPLE)
    checksums = steps.sum(axis=0, dtype=np.int64).astype(np.int16)
    data = record.with_suffix(".dat")
    lines = [f"{record.name} {len(names)} {rate_hz} {len(steps)}"]
    scale = np.format_float_positional(gain, trim="-")
    for k, name in enumerate(names):
        fields = f"16 {scale}(0)/mV 16 0 {steps[0, k]} {checksums[k]} 0"
        lines.append(f"{data.name} {fields} {_description(name, k)}")
    lines.append("# Simulated by heartorso")
    record.with_suffix(".hea").write_bytes("".join(f"{line}\n" for line in lines).encode("ascii"))
    data.write_bytes(steps.tobytes())


def write_annotations(samples: Sequence[int], symbols: Sequence[str], record: Path) -> None:
    """Write a record's .atr, with one beat annotation at each of some rising sample numbers."""
    words = []
    for interval, symbol in zip(np.diff(samples, prepend=0).tolist(), symbols, strict=True):
        is_far = interval > MAX_INTERVAL
        words += [SKIP_CODE << 10, interval >> 16, interval & 0xFFFF] * is_far
        words.append(BEAT_CODES[symbol] << 10 | (0 if is_far else interval))
    record.with_suffix(".atr").write_bytes(np.array([*words, 0], "<u2").tobytes())


def read_own_wfdb(record: Path) -> tuple[list[str], Array]:
    """Read the names and the millivolts that `write_wfdb` wrote."""
    lines = record.with_suffix(".hea").read_bytes().splitlines()[1:]
    rows = [line.split(b" ", 8) for line in lines if not line.startswith(b"#")]
    steps = np.fromfile(record.with_suffix(".dat"), "<i2").reshape(-1, len(rows))
    millivolts = np.where(steps == MISSING_SAMPLE, np.nan, steps / float(rows[0][2].split(b"(")[0]))
    return [row[8].decode("unicode_escape") for row in rows], millivolts


def _gain(peak_mv: float) -> float:
    """Return the greatest power of ten that clips nothing, in steps per millivolt."""
    return float(10 ** np.floor(np.log10(MAX_SAMPLE / max(peak_mv, MAX_SAMPLE / MAX_GAIN_PER_MV))))


def _description(name: str, index: int) -> str:
    """Escape a lead's name to ASCII as Python does, and shorten it, keeping names distinct."""
    text = name.encode("unicode_escape").decode("ascii")
    if text != text.strip():
        text = text.replace(" ", r"\x20")
    if not 0 < len(text) <= MAX_NAME_LENGTH - 10:
        text = f"{text[: MAX_NAME_LENGTH - 10]:.<{MAX_NAME_LENGTH - 10}}~{index}"
    return text
