"""The heart's elements, each with its frame, its conductivities and its membrane capacitance."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from heartorso.fem.cut_cells import centroids
from heartorso.fem.mesh.build import HeartTorsoMesh
from heartorso.fem.resolution import check_spacing
from heartorso.fem.settings import Discretisation
from heartorso.geometry import orthotropic
from heartorso.physiology.heart import Heart
from heartorso.physiology.tissue_properties import MEMBRANE_UF_PER_MM2
from heartorso.runtime.arrays import Array, Mask

SHUNT_DEPTH_MM = 1.0
MAX_CONDUCTIVITY_RATIO = 1.45
"""Blood shunts σ_e to this depth, so the true conductivity there may be as high as σ_i. The
coupling is stable while that exceeds σ_m by less than 3/2, so σ_m is raised to within this ratio.
The coupling's remainder takes the same amount back, and the equations do not change."""

SCAR_MEMBRANE, SCAR_COUPLING = 1e-3, 1e-8
"""Scar has no cells, and conducts as the extracellular space does. It keeps its nodes, with these
fractions of the membrane and of σ_i: too little to load its edge, and far too little to fire."""


class HeartElements:
    """The tissue's properties, sampled at the centre of each element that holds myocardium.

    Conductivities are along fibre, sheet and normal, in S/m. Mass and stiffness are scaled by
    the same volume fraction, so slivers at the wall's surface do not shorten the time step.

    Attributes:
        frames: The fibre, sheet direction and sheet normal, at the centroid of the element's
            muscle. In a thin wall they turn by tens of degrees between there and the centre.
        tissues: The distinct sets of tissue properties. `region` gives each element's index.
        fraction: The volume fraction of myocardium.
        coupling: The factor on σ_i, which is 1 except in scar.
        cv_scale: The factor by which lesions slow the front, through the capacitance.
        capacitance: χ C_m times the volume fraction, over `cv_scale`, in µF/mm³.
        sigma_i: The intracellular conductivity.
        sigma_e: The extracellular conductivity.
        sigma_m: The monodomain conductivity σ_i σ_e / (σ_i + σ_e), raised where blood shunts σ_e.
    """

    def __init__(self, heart: Heart, settings: Discretisation, mesh: HeartTorsoMesh) -> None:
        self.mesh, active, eikonal = mesh, mesh.active, settings.model == "eikonal"
        self.spacing_mm = float(mesh.grid.spacing_mm[: active.dim].max())
        self.fraction = mesh.rule.mean(mesh.fraction)
        wall = heart.ventricles.anatomy.myocardium
        self.frames = heart.frames(centroids(wall, active, self.fraction))
        self.tissues, self.region = heart.tissues_at(active.centres)
        if eikonal:
            chi = 1 / MEMBRANE_UF_PER_MM2
            self.tissues = [
                replace(t.as_stated(), surface_to_volume_per_mm=chi) for t in self.tissues
            ]
        # A slow region is there to delay or block the front, so only each model's first is refused.
        present = {tissue.identity for tissue in self.tissues}
        for tissue in heart.cell_models.values():
            if tissue.identity in present:
                check_spacing(tissue, settings, active.dim, self.spacing_mm)

        lesions = heart.lesions.at(active.centres)
        # This refuses a lesion that misses the myocardium.
        heart.lesions.shares(active.centres, self.fraction * active.volumes)
        self.scar, self.coupling = lesions.scar, np.where(lesions.scar, SCAR_COUPLING, 1)[:, None]
        # More capacitance for the same currents slows a front without making it thinner.
        self.cv_scale = np.ones(len(active)) if eikonal else lesions.cv_scale
        membrane = np.where(self.scar, SCAR_MEMBRANE, 1 / self.cv_scale)
        self.capacitance = self.fraction * membrane * self._by_region("capacitance_uf_per_mm3")
        self.sigma_i = self.coupling * self._by_region("sigma_i_s_per_m")
        self.sigma_e = self._by_region("sigma_e_s_per_m")
        self.sigma_m = 1 / (1 / self.sigma_i + 1 / self.sigma_e)
        if settings.model == "bidomain" and heart.ventricles.anatomy.has_torso:
            shunted = self._shunted(heart)
            raised = np.maximum(self.sigma_m, self.sigma_i / MAX_CONDUCTIVITY_RATIO)
            self.sigma_m[shunted] = raised[shunted]

    def tensor(self, sigma: Array) -> Array:
        """Turn conductivities along fibre, sheet and normal into one tensor for each element."""
        return orthotropic(self.frames, sigma, self.mesh.active.dim)

    def stiffness(self, tensors: Array) -> sparse.csr_array:
        """Assemble the stiffness matrix of one tensor for each element, times its volume
        fraction."""
        return self.mesh.space.stiffness(self.mesh.scale_by_fraction(tensors))

    def _by_region(self, name: str) -> Array:
        return np.array([getattr(tissue, name) for tissue in self.tissues])[self.region]

    def _shunted(self, heart: Heart) -> Mask:
        """Mark the elements within `SHUNT_DEPTH_MM` of the wall's surface, or one layer."""
        cells, reached = self.mesh.active.cells, self.mesh.on_surface.copy()
        if self.mesh.adapted:
            distance_mm = heart.ventricles.anatomy.myocardium(self.mesh.active.points)
            return distance_mm[cells].max(axis=1) > -SHUNT_DEPTH_MM
        for _ in range(round(SHUNT_DEPTH_MM / self.spacing_mm) - 1):
            reached[cells[reached[cells].any(axis=1)]] = True
        return np.asarray(reached[cells].any(axis=1))
