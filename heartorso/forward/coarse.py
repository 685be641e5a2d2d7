"""Lead fields on a coarse mesh, whose differences say how the fine ones respond to a change."""

from dataclasses import replace

import numpy as np

from heartorso.case import SizedMesh, Tissue
from heartorso.ecg.lead_fields import solve_lead_fields
from heartorso.ecg.leads import LeadSystem
from heartorso.fem.discretise import discretise
from heartorso.fem.settings import Discretisation
from heartorso.forward.lattice import SPACING_MM, Lattice
from heartorso.geometry import Electrodes
from heartorso.physiology.heart import Heart
from heartorso.runtime.arrays import Array, Points
from heartorso.runtime.context import RunContext, silent

MESH = SizedMesh(spacing_mm=SPACING_MM, coarsest_mm=4 * SPACING_MM)


def coarse_weights(
    heart: Heart, tissue: Tissue, settings: Discretisation, lattice: Lattice, electrodes: Points
) -> Array:
    """Solve the lead fields of a healthy heart whose conductivities are as a tissue states them.

    The weights have shape (nodes of the lattice, electrodes), against the first electrode.
    """
    eikonal = tissue.model_copy(update={"model": "eikonal"})
    healthy = Heart(heart.ventricles, eikonal, (), (), heart.auxiliary_images)
    settings = replace(settings, mesh=MESH, model="eikonal", has_conductor=True)
    operators = discretise(healthy, settings, RunContext())
    assert operators.conductor
    named = Electrodes(tuple(f"E{k}" for k in range(len(electrodes))), electrodes)
    weights = solve_lead_fields(LeadSystem(operators.conductor, named), False, silent)[0]
    to_mesh = lattice.interpolation(operators.mesh.points)
    return np.array(to_mesh.T @ weights.T, np.float32, order="C")
