"""Sensitivity indices: the share of each measurement's variance that each drawn number causes."""

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from heartorso.runtime.arrays import Array
from heartorso.workflows.cohort.design.draws import Draws
from heartorso.workflows.cohort.output.record import Row

SENSITIVITY = "sensitivity.csv"

MEASURED_UNITS = "_ms", "_deg", "_mv"


def write_sensitivity(
    rows: Sequence[Row], subjects: Sequence[str], draws: Draws, folder: Path
) -> None:
    """Write the indices, as means over the inputs and the points of the sweep.

    The rows of each of those follow each other, in the order of their draws.
    """
    names = [key for key in rows[0] if key.endswith(MEASURED_UNITS) and "." not in key]
    with (folder / SENSITIVITY).open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["measurement", "key", "first_order", "total"])
        for name in names:
            values = np.array([row[name] for row in rows], float)
            if found := list(_of_each_group(values, name.endswith("_deg"), subjects, draws)):
                for key, pair in zip(draws.factors, np.mean(found, axis=0).T, strict=True):
                    cells = (f"{round(x, 3) + 0:.3f}" if np.isfinite(x) else "" for x in pair)
                    writer.writerow([name, key, *cells])


def explained(values: Array, groups: Array) -> float:
    """Return the fraction of variance that groups explain beyond chance (ε² of Kelley 1935)."""
    known = np.isfinite(values)
    values, groups = values[known] - values[known].mean(), groups[known]
    between = np.bincount(groups, values) ** 2 / np.maximum(np.bincount(groups), 1)
    spare = len(values) - len(set(groups))
    left = 1 - between.sum() / (values @ values or 1)
    return float(1 - left * (len(values) - 1) / spare) if spare else 0.0


def _of_each_group(
    values: Array, is_angle: bool, subjects: Sequence[str], draws: Draws
) -> Iterator[Array]:
    """Yield the first-order and the total indices of each group in which a measurement varies."""
    start = 0
    while start < len(values):
        own = values[start : start + len(draws)]
        # An input that was refused has a single row.
        is_whole = len(own) == len(draws) and subjects[start + len(own) - 1] == subjects[start]
        if is_whole and np.isfinite(own).mean() > 0.5 and np.nanstd(own) > 1e-9:
            if is_angle:
                mean = np.angle(np.nanmean(np.exp(1j * np.radians(own))), deg=True)
                own = (own - mean + 180) % 360
            yield indices(own, draws, subjects[start])
        start += len(own) if is_whole else 1


def indices(values: Array, draws: Draws, subject: str) -> Array:
    """Return the first-order and the total index of each factor, with shape (2, factors).

    Only Saltelli's design gives the total ones (Saltelli et al. 2010). For any other, a first-order
    index is what the bins of its factor explain.
    """
    if draws.sampling.design != "saltelli":
        bins = (draws.quantiles(subject) * np.sqrt(len(values))).astype(int)
        first = [explained(values, own) for own in bins.T]
        return np.array([first, np.full(len(first), np.nan)])
    from scipy.stats import sobol_indices  # Slow to import, and seldom needed.

    # The estimators need every member, so one that has failed counts as an average one.
    runs = np.nan_to_num(values - np.nanmean(values)).reshape(draws.sampling.count, -1).T
    outputs = {"f_A": runs[:1], "f_B": runs[1:2], "f_AB": runs[2:, None]}
    found = sobol_indices(func=outputs, n=draws.sampling.count)
    return np.array([found.first_order, found.total_order]).reshape(2, -1)
