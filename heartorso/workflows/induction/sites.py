"""The pacing sites of a protocol: those that the case lists, or the usual ones around its scar."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from heartorso.case import Stimulus
from heartorso.errors import InputError
from heartorso.pipeline.build import Setup
from heartorso.solver.stimuli import pacing_site

CLINICAL_SITES = "rv-apex", "rvot"

AROUND_SCAR, FROM_SCAR_MM = 4, (6.0, 12.0)
"""The number of sites around the scar, and the range of their distances from its border zone."""


def pacing_sites(setup: Setup) -> list[Stimulus]:
    """Return a pulse at each site. A heart without scar is paced in the LV's lateral wall too."""
    settings = setup.case.induction

    def pulse(site: Any) -> Stimulus:
        key = "centre_mm" if isinstance(site, tuple) else "site"
        return Stimulus(**{key: site}, radius_mm=settings.radius_mm)

    if settings.sites:
        return list(map(pulse, settings.sites))
    around, pulses = _around_scar(setup), []
    for named in map(pulse, (*CLINICAL_SITES, *["lv-lateral"] * (not around))):
        # A slice has no outflow tract, and a box no named site at all.
        with suppress(InputError):
            pacing_site(named, "", setup.heart)
            pulses.append(named)
    if not (pulses or around):
        raise InputError("This geometry has no usual pacing site. List points in induction.sites.")
    return [*pulses, *map(pulse, around)]


def _around_scar(setup: Setup) -> list[tuple[float, ...]]:
    """Choose points of sound muscle near the scar, each as far as can be from those before it."""
    mesh, wall = setup.operators.mesh, setup.heart.ventricles.anatomy.myocardium
    fibrous = setup.heart.lesions.at(mesh.points).fibrous
    if not fibrous.any():
        return []
    sound = mesh.points[~fibrous & (wall(mesh.points) < 0)]
    away_mm = KDTree(mesh.points[fibrous]).query(sound, distance_upper_bound=FROM_SCAR_MM[1])[0]
    rim = sound[(away_mm > FROM_SCAR_MM[0]) & (away_mm < FROM_SCAR_MM[1])]
    if not len(rim):
        return []
    chosen = [rim[np.linalg.norm(rim - rim.mean(axis=0), axis=1).argmax()]]
    while len(chosen) < AROUND_SCAR:
        chosen.append(rim[KDTree(chosen).query(rim)[0].argmax()])
    return list(dict.fromkeys(tuple(point[: mesh.dim].round(1).tolist()) for point in chosen))
