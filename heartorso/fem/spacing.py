"""The spacing that `mesh.spacing_mm = "auto"` chooses, from the thinnest front of a case."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil, log10

from heartorso.case import Region, SizedMesh, Tissue
from heartorso.cells.analysis.regional_fronts import measure_fronts
from heartorso.fem.resolution import MIN_PROPAGATING_FRACTION, SpacingLimits
from heartorso.fem.settings import Discretisation
from heartorso.physiology.tissue_properties import TissueProperties

PREFERRED_MM = (1.0, 0.8, 0.63, 0.5, 0.4, 0.32, 0.25, 0.2, 0.16, 0.125, 0.1)
"""The spacings of one decade. With so few, cases that differ a little share their grid."""

BARRIER_M_PER_S, BARRIER_SHARE = 0.05, 0.25
"""A region that conducts more slowly than any living muscle, and at under this share of the speed
around it, is a barrier and sets no spacing."""


def automatic_mesh(
    tissue: Tissue, regions: Sequence[Region], settings: Discretisation, dim: int
) -> SizedMesh:
    """Return the settings' mesh, refined until it keeps the speed of every front within 5 %.

    The background of an adaptive mesh need only carry each front.
    """
    mesh = settings.mesh
    if settings.model == "eikonal" or mesh.kind == "given":
        return mesh
    kinds = list(_tissues(tissue, regions))
    speeds = [float(kind.speed_m_per_s[:dim].min()) for _, kind in kinds]
    for (table, kind), speed in zip(kinds, speeds, strict=True):
        if not kind.front or speed < min(BARRIER_M_PER_S, BARRIER_SHARE * speeds[0]):
            continue
        needed_mm = SpacingLimits(kind, settings, dim).automatic_mm
        if mesh.adapts:
            needed_mm = speed * kind.front.delay_at(2 * MIN_PROPAGATING_FRACTION)
        if needed_mm < mesh.spacing_mm:
            front = f"the front of {kind.cell.name} cells at {speed:.2g} m/s in {table}"
            mesh = mesh.sized(_preferred(needed_mm), front)
    return mesh


def _tissues(tissue: Tissue, regions: Sequence[Region]) -> Iterator[tuple[str, TissueProperties]]:
    """Yield each kind of tissue, with its table.

    The healthy one also comes without its drugs, so that a study's control has the same grid.
    """
    healthy = TissueProperties.of(tissue)
    yield "tissue", healthy
    if healthy.block:
        yield "tissue", replace(healthy, cell=healthy.drug_free)
    kinds = {f"region[{k}]": healthy.changed_by(r, f"region[{k}]") for k, r in enumerate(regions)}
    for model in dict.fromkeys(kind.model for kind in kinds.values()):
        cells = [kind.cell for kind in (healthy, *kinds.values()) if kind.model == model]
        fronts = measure_fronts(tuple(dict.fromkeys(cells)))
        for table, kind in kinds.items():
            if kind.model == model:
                yield table, replace(kind, front_of=fronts.get)


def _preferred(spacing_mm: float) -> float:
    """Round a spacing down to a preferred one."""
    decade = 10.0 ** ceil(log10(spacing_mm))
    return float(f"{next(x * decade for x in PREFERRED_MM if x * decade <= spacing_mm):.3g}")
