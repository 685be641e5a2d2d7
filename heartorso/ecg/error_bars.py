"""Error bars: a band around each lead and an interval for each measurement, from an ensemble."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from heartorso.ecg.measurements import measure_ecg
from heartorso.ecg.signal import Ecg
from heartorso.runtime.arrays import Array

LEVEL = 0.9
"""The share of the ensemble's distribution that a band or an interval holds."""

LONGEST_MS = 1500.0

MEASUREMENTS = (
    *("p_ms", "pr_ms", "qrs_ms", "qt_ms", "qtc_ms", "j_tpeak_ms", "tpeak_tend_ms"),
    *("p_axis_deg", "qrs_axis_deg", "t_axis_deg", "qrs_t_angle_deg"),
)

Intervals = dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class ErrorBars:
    """How far an ECG could differ, through all that the simulation had to assume."""

    low: Ecg
    """The lower edge of the 90 % band, at the times of the ECG's first 1.5 s."""
    high: Ecg
    """The upper edge of the band."""
    intervals: Intervals
    """The ends of each measurement's 90 % interval, and under `leads` of each wave's."""
    shares: dict[str, float]
    """The share of the leads' variance that each source causes, with the largest first."""
    source: Literal["population", "fit"]
    """Whether the ensemble was of healthy people, or of those who explain a recording."""

    @classmethod
    def around(
        cls,
        ecg: Ecg,
        centre: Ecg,
        members: Sequence[Ecg],
        variances: Mapping[str, float],
        source: Literal["population", "fit"],
    ) -> Self:
        """Carry the departures of an ensemble from its centre over to an ECG.

        The ensemble may come from a simpler model than the ECG. The band ends at `LONGEST_MS`.
        """
        ecg = ecg.between(-np.inf, LONGEST_MS)
        names, times_ms = list(ecg), ecg.time_ms
        middle = sampled(centre, names, times_ms)
        ends = _ends(np.array([sampled(member, names, times_ms) - middle for member in members]))
        low, high = (
            Ecg(ecg.time_ms, {name: ecg[name] + mv for name, mv in zip(names, end, strict=True)})
            for end in ends
        )
        own, base = measure_ecg(ecg), measure_ecg(centre)
        found = [measure_ecg(member) for member in members]
        intervals = _intervals(MEASUREMENTS, own, base, found)
        intervals["leads"] = {
            name: _intervals(waves, waves, base["leads"][name], [m["leads"][name] for m in found])
            for name, waves in own["leads"].items()
        }
        total, ranked = sum(variances.values()), sorted(variances.items(), key=lambda v: -v[1])
        return cls(low, high, intervals, {name: round(v / total, 3) for name, v in ranked}, source)

    def outline(self) -> dict[str, Any]:
        """Return all but the band, as summary.json has it."""
        return {"source": self.source, "shares": self.shares, "intervals": self.intervals}

    def __repr__(self) -> str:
        return f"<ErrorBars of the {self.source}, {100 * LEVEL:g} %>"


def sampled(ecg: Ecg, names: Sequence[str], times_ms: Array) -> Array:
    """Sample some leads, which keep their first and last values beyond their ends."""
    return np.array([np.interp(times_ms, ecg.time_ms, ecg[name]) for name in names])


def _ends(departures: Array) -> Array:
    """Return the quantiles that hold `LEVEL` of further members, widened to take in zero."""
    low, high = np.quantile(departures, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], 0, method="weibull")
    return np.array([np.minimum(low, 0), np.maximum(high, 0)])


def _intervals(
    keys: Any, own: Mapping[str, Any], base: Mapping[str, Any], members: Sequence[Mapping[str, Any]]
) -> Intervals:
    """Return the interval of each measurement that the ECG and most of the members have."""
    found = {}
    for key in keys:
        values = np.array([member[key] for member in members if member.get(key) is not None])
        if None in (own.get(key), base.get(key)) or len(values) < len(members) / 2:
            continue
        departures = values - base[key]
        if key.endswith("axis_deg"):
            departures = (departures + 180) % 360 - 180
        ends = own[key] + _ends(departures)
        is_signed = key.endswith("axis_deg") or key in ("st_mv", "t_mv")
        found[key] = (ends if is_signed else ends.clip(0)).round(3 if "_mv" in key else 1).tolist()
    return found
