"""Action potentials between those of a few simulated cells, which cost no simulation."""

from collections.abc import Sequence

import numpy as np

from heartorso.forward.templates import Templates
from heartorso.runtime.arrays import Array


def blended(base: Templates, others: Sequence[Templates], shares: Sequence[float]) -> Templates:
    """Add some shares of the differences between other templates and a base, of the same groups.

    Each part of the repolarisation is first stretched to the mean time that the blend will have.
    Otherwise two downstrokes at different times would blend into a slow one.
    """
    every, weights = [base, *others], np.r_[1 - sum(shares), shares]
    curves = [_blend([each.curves[0] for each in every], weights)]
    for part in range(1, len(base.curves)):
        own = [each.curves[part] for each in every]
        times_ms = np.array([_mean_time_ms(rows) for rows in own])
        rates = times_ms / np.exp(weights @ np.log(times_ms))
        curves.append(_blend(own, weights, rates))
    start_ms, stretch, smoothing_ms, cv_scale = (
        np.tensordot(weights, [getattr(each, name) for each in every], 1)
        for name in ("start_ms", "stretch", "smoothing_ms", "cv_scale")
    )
    return Templates(base.group, curves, start_ms, stretch, smoothing_ms.clip(0), cv_scale)


def _mean_time_ms(curves: Array) -> Array:
    """Return the mean time at which each curve moves."""
    steps = np.abs(np.diff(curves)) + 1e-9
    return steps @ np.arange(0.5, steps.shape[1]) / steps.sum(axis=1)


def _blend(curves: Sequence[Array], weights: Array, rates: Array | None = None) -> Array:
    """Sum sets of curves, with each curve played at its own rate and keeping its last value."""
    rates = np.ones((len(curves), len(curves[0]))) if rates is None else rates
    length = max(rows.shape[1] / own.mean() for rows, own in zip(curves, rates, strict=True))
    total, groups = np.zeros((len(curves[0]), round(length))), np.arange(len(curves[0]))[:, None]
    for rows, weight, own in zip(curves, weights, rates, strict=True):
        at = np.minimum(np.outer(own, np.arange(total.shape[1])), rows.shape[1] - 1)
        before = np.minimum(at.astype(int), rows.shape[1] - 2)
        early, late = rows[groups, before], rows[groups, before + 1]
        total += weight * (early + (at - before) * (late - early))
    return total.astype(np.float32)
