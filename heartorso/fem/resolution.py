"""Checks that a mesh resolves the depolarisation front, and the spacing that it needs if not.

One measure serves every cell model: the fraction of its diffusion that a discrete cable delivers
when the front takes h / c from node to node (`cells.analysis.front`).
"""

from math import floor, log10

import numpy as np

from heartorso.errors import InputError
from heartorso.fem.cv_correction import MAX_DIFFUSION_RATIO
from heartorso.fem.settings import Discretisation
from heartorso.physiology.tissue_properties import TissueProperties

LEAST_FRACTIONS = {
    "corrected": (0.72, 0.65),
    "thickened": (0.72, 0.72),
    "quadratic": (0.86, 0.72),
    "uncorrected": (0.96**2, 0.93**2),
}
"""The fractions of diffusion down to which each method keeps the velocity within 5 % and within
7 %, in every direction. "quadratic" is with the consistent mass."""

MIN_PROPAGATING_FRACTION = 0.25
"""Below this fraction the nodes activate one by one, at a rate that the grid sets and not the
tissue."""

THICKENED_FRACTION = 0.76
"""An ionic cell's upstroke is thickened as far as is needed to reach this fraction. It is a little
higher, since only the steep part of the upstroke is thickened."""

MIN_THICKENED_FRACTION = 0.5
"""Below this fraction a node charges too slowly to be thickened, so the front may stop."""

MAX_THICKENING, MAX_AUTOMATIC_THICKENING = 4.5, 3.5
"""A thickened front feels its own curvature more, so none is made thicker than the first factor.
The automatic spacing asks for at most the second."""

MAX_ANISOTROPY = 2.5
"""Up to this ratio of the velocities, the correction holds across oblique fibres too. Beyond it the
automatic spacing shrinks in proportion, except with sheets, whose axes the correction fits."""

CROSSWIND_GAIN, MAX_CROSSWIND_GAINS = 0.0027, (0.05, 0.07)
"""In unstructured tetrahedra a thin front is not plane, so the faster axes' diffusion carries it
too. Its velocity c along the slowest axis gains the fraction 0.0027 h / (c τ_foot) Σ_k
(D_k / D_min - 1). That fits measured gains from 3 to 23 % to a quarter of each."""


class SpacingLimits:
    """The largest spacings at which a mesh carries the front of one excitable tissue.

    Attributes:
        cv: The tissue's slowest conduction velocity, in m/s.
        coarsest_mm: The spacing up to which the front propagates.
        accurate_mm: The spacing up to which its velocity is within 7 %.
        automatic_mm: The spacing up to which that is within 5 %, with a moderate thickening.
        advice: A sentence that tells the user which spacing to choose.
    """

    def __init__(self, tissue: TissueProperties, settings: Discretisation, dim: int) -> None:
        assert tissue.front
        thickens = settings.thickens(tissue.cell)
        self.front = tissue.front.thickened(MAX_THICKENING if thickens else 1)
        self.mass, self.degree = settings.mass, settings.mesh.degree
        self.cv = float(tissue.speed_m_per_s[:dim].min())
        # A consistent mass carries a front on at least as coarse a grid as the correction does.
        self.cv_gain = np.sqrt(1.0 if self.mass == "lumped" else MAX_DIFFUSION_RATIO)
        # Some cell models block before the fraction has fallen to its minimum.
        block_ms = self.cv_gain * self.front.continuum_delay_ms[-1]
        least = MIN_THICKENED_FRACTION if thickens else MIN_PROPAGATING_FRACTION
        delay_ms = min(self.front.delay_at(least), block_ms)
        self.coarsest_mm = self.degree * self.cv * delay_ms
        self.gain_per_mm, mesh = 0.0, settings.mesh
        if dim == 3 and self.mass == "corrected" and mesh.is_simplicial and not mesh.adapts:
            excess = float(((tissue.speed_m_per_s / self.cv) ** 2 - 1).sum())
            self.gain_per_mm = CROSSWIND_GAIN * excess / (self.cv * self.front.tau_foot_ms)
        fractions = LEAST_FRACTIONS["thickened" if thickens else _method(settings)]
        spacings_mm = self.degree * self.cv * np.array([self.front.delay_at(x) for x in fractions])
        if thickens:
            spacings_mm[0] *= MAX_AUTOMATIC_THICKENING / MAX_THICKENING
        elif self.mass == "corrected" and dim > 1 and not np.ptp(tissue.speed_m_per_s[1:dim]):
            spacings_mm[0] *= min(MAX_ANISOTROPY * self.cv / tissue.speed_m_per_s[:dim].max(), 1)
        if self.gain_per_mm:
            spacings_mm = np.minimum(spacings_mm, np.divide(MAX_CROSSWIND_GAINS, self.gain_per_mm))
        self.automatic_mm, self.accurate_mm = spacings_mm.clip(max=self.coarsest_mm).tolist()
        self.advice = f"Lower mesh.spacing_mm to {_round_down(self.accurate_mm):g} or less."
        if settings.mesh.kind == "given":
            self.advice = (
                f"Refine the given mesh to about {_round_down(self.accurate_mm):g} mm, or set "
                'mesh.kind = "unfitted" or tissue.model = "eikonal".'
            )

    def effect(self, spacing_mm: float) -> str:
        """Say what happens to the front on a mesh that is coarser than `accurate_mm`."""
        if spacing_mm > self.coarsest_mm:
            return "it may stop"
        if (gain := self.gain_per_mm * spacing_mm) > MAX_CROSSWIND_GAINS[1]:
            return (
                f"in tetrahedra it will be about {100 * gain:.0f} % too fast along the tissue's "
                "slowest axis, which the boxes of an unfitted mesh avoid"
            )
        front, wanted_ms = self.front, spacing_mm / self.degree / self.cv
        delay_ms = np.interp(wanted_ms / self.cv_gain, front.continuum_delay_ms, front.delay_ms)
        if (lost := 1 - wanted_ms / delay_ms) < 0.1:
            return "its speed may be off by more than 7 %"
        if self.mass == "consistent":
            return f"it may be too fast, or as much as {100 * lost:.0f} % too slow"
        return f"along the elements' edges it will be about {100 * lost:.0f} % too slow"


def _method(settings: Discretisation) -> str:
    """Return the key in `LEAST_FRACTIONS` for a front that is not thickened."""
    if settings.mass == "consistent" and settings.mesh.degree == 2:
        return "quadratic"
    return "corrected" if settings.mass == "corrected" else "uncorrected"


def thickening(
    tissue: TissueProperties, settings: Discretisation, dim: int, spacing_mm: float
) -> float:
    """Return the factor by which a tissue's upstroke is thickened on a grid, which is 1 or more."""
    if not (settings.thickens(tissue.cell) and tissue.front):
        return 1.0
    resolved_mm = tissue.speed_m_per_s[:dim].min() * tissue.front.delay_at(THICKENED_FRACTION)
    return float(np.clip(spacing_mm / resolved_mm, 1, MAX_THICKENING))


def head_start_mm(tissue: TissueProperties, factor: float, dim: int) -> float:
    """Return how far the true front travels while one that is thickened by a factor still forms."""
    delay_ms = (factor - 1) * tissue.front.tau_foot_ms if tissue.front else 0.0
    return float(delay_ms * tissue.speed_m_per_s[:dim].min())


def check_spacing(
    tissue: TissueProperties, settings: Discretisation, dim: int, spacing_mm: float | None = None
) -> None:
    """Refuse a spacing, by default that of the settings, at which a front cannot propagate."""
    if settings.model == "eikonal" or not tissue.front:
        return
    spacing_mm = spacing_mm or settings.mesh.spacing_mm
    if spacing_mm > (limits := SpacingLimits(tissue, settings, dim)).coarsest_mm:
        raise InputError(
            f"A grid of {spacing_mm:.3g} mm is too coarse to carry a front of {tissue.cell.name} "
            f"cells at {limits.cv:.2g} m/s. {limits.advice} Up to "
            f"{_round_down(limits.coarsest_mm):g} mm the front travels, but at the wrong speed. A "
            'cell model with a slower upstroke allows a coarser grid, and tissue.model = "eikonal" '
            "allows any."
        )


def resolution_warnings(
    tissues: list[TissueProperties], settings: Discretisation, dim: int, spacing_mm: float
) -> tuple[str, ...]:
    """Warn if a spacing is too coarse for the thinnest front, and say which one would do.

    The background grid of an adaptive mesh need only carry each front, at roughly its velocity.
    """
    if settings.model == "eikonal":
        return ()
    limits = [SpacingLimits(tissue, settings, dim) for tissue in tissues if tissue.front]
    adapts = settings.mesh.adapts
    worst = min(limits, key=lambda x: x.coarsest_mm if adapts else x.accurate_mm, default=None)
    if worst is None or spacing_mm <= (worst.coarsest_mm if adapts else worst.accurate_mm):
        return ()
    if adapts:
        return (
            f"A grid of {spacing_mm:.3g} mm cannot forecast a front at {worst.cv:.2g} m/s, so the "
            "adaptive mesh may lose it. Lower mesh.spacing_mm to "
            f"{_round_down(worst.coarsest_mm):g} or less.",
        )
    return (
        f"A grid of {spacing_mm:.3g} mm is too coarse for a front at {worst.cv:.2g} m/s: "
        f"{worst.effect(spacing_mm)}. {worst.advice}",
    )


def _round_down(spacing_mm: float) -> float:
    """Round down to two digits, with room for a box that stretches its spacing to fit its sides."""
    unit = 10.0 ** (floor(log10(spacing_mm)) - 1)
    return floor(0.95 * spacing_mm / unit) * unit
