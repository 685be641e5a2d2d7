"""The fast forward model of one heart in its torso, which keeps whatever a change leaves alone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from heartorso.case import Activation, Stimulus, Tissue
from heartorso.ecg.lead_fields import LeadFields
from heartorso.fem.operators import Operators
from heartorso.fem.settings import Discretisation
from heartorso.forward.beat import Beat
from heartorso.forward.coarse import coarse_weights
from heartorso.forward.graph import TreeGraph, WallGraph
from heartorso.forward.lattice import Lattice
from heartorso.forward.smoothing import Smoothing
from heartorso.forward.stimuli import stimulus_starts
from heartorso.forward.templates import TRIAL_OFFSET_MS, Templates
from heartorso.numerics.shortest_paths import Links, Paths, shortest_paths
from heartorso.physiology import apd_gradient
from heartorso.physiology.conduction.system import ConductionSystem, conduction_system
from heartorso.physiology.conduction.tree import HIS
from heartorso.physiology.heart import Heart
from heartorso.physiology.protocol import PacingProtocol
from heartorso.physiology.tissue_properties import TissueProperties
from heartorso.runtime.arrays import Array
from heartorso.solver.ionic_field import IonicField
from heartorso.solver.nodal_cells import Thresholds
from heartorso.solver.settings import TimeStepping

Value = TypeVar("Value")

CONDUCTIVITIES = "sigma_i_s_per_m", "sigma_e_s_per_m"

ANISOTROPY_STEP = 1.8
"""The factor on the conductivities along one axis at which the lead fields are solved again."""

KEPT = 4
"""The number of each stage's latest values that are kept, enough for a finite difference."""


@dataclass(frozen=True, eq=False)
class Solution:
    """A beat, with the paths and the conduction system that its derivatives come from."""

    beat: Beat
    paths: Paths
    system: ConductionSystem | None
    tree_link: Array
    """The link of `TreeGraph` by which each vertex is reached, or -1 for any other."""
    heart: Heart
    protocol: PacingProtocol
    weights: Array
    """The forward model's weights, for this beat's tissue."""


class ForwardModel:
    """Solves single beats on a coarse lattice, for other cells, speeds, delays and stimuli.

    Attributes:
        lattice: The nodes at which a beat is known.
        weights: The map from the nodes' potentials to the electrodes', with shape (nodes,
            electrodes). The first electrode is the reference, and is left out.
        interpolated_templates: What is asked for a heart's templates before any cell is simulated.
    """

    interpolated_templates: Callable[[Heart, PacingProtocol], Templates | None] | None = None

    def __init__(
        self,
        heart: Heart,
        settings: Discretisation,
        operators: Operators,
        ionic: IonicField,
        lead_fields: LeadFields,
        stepping: TimeStepping,
    ) -> None:
        electrodes = lead_fields.system.electrodes
        assert electrodes and lead_fields.weights is not None
        self.heart, self.operators, self.stepping = heart, operators, stepping
        self.lead_fields, self.fine_points = lead_fields, operators.mesh.points
        self.settings = settings
        self.lattice = lattice = Lattice.of(operators)
        self.points = lattice.points
        self.frames, lesions = heart.frames(self.points), heart.lesions.at(self.fine_points)
        self.cv_scale, self.amplitude = lesions.cv_scale[lattice.nearest], lesions.amplitude
        self.weights = self.restricted(lead_fields.weights[1 : len(electrodes.names)])
        mass = operators.lumped
        if heart.tissue.is_eikonal:
            stated = [
                tissue.as_stated().capacitance_uf_per_mm3 for tissue in ionic.region_properties
            ]
            mass = mass * np.array(stated)[ionic.region] / ionic.cv_scale
        self.smoothing = Smoothing.of(lattice, operators.monodomain, mass)
        self._latest: dict[str, list[tuple[Any, Any]]] = {}

    def restricted(self, weights: Array) -> Array:
        """Turn weights (electrodes, nodes) on the case's mesh into those of the lattice."""
        on_lattice = self.lattice.prolongation.T @ (weights * self.amplitude).T
        return np.ascontiguousarray(on_lattice, np.float32)

    def solve(
        self, tissue: Tissue, protocol: PacingProtocol, conducted: bool | None = None
    ) -> Solution:
        """Solve a protocol's first beat. One from the atria is timed as if it began at zero.

        `conducted` says whether a beat comes down the tree, if the rhythm is not to decide that.
        """
        activation, heart = protocol.activation, self.heart_of(tissue)
        templates = self.templates(heart, protocol)
        system = conduction_system(heart.ventricles, heart.under_block(activation))
        tree = system and self._kept(
            "tree", system.tree, lambda: TreeGraph.of(system, len(self.lattice))
        )
        count = len(tree.starts) - 1 if tree else len(self.lattice)
        start_ms = np.full(count, np.inf)
        if system and tree and (activation.rhythm != "paced" if conducted is None else conducted):
            start_ms[tree.first + HIS] = system.his_ms
        speeds = self._kept("speeds", (heart, templates), lambda: self._speeds(heart, templates))
        for number, stimulus in enumerate(protocol.stimuli):
            if system and tree and stimulus.paces_tree:
                vertices, after_ms = tree.first + system.paced_vertex(str(stimulus.site)), 0.0
            else:
                vertices, after_ms = self._stimulated(number, stimulus, heart, speeds)
            at_ms = stimulus.start_ms - activation.start_ms + after_ms
            start_ms[vertices] = np.minimum(start_ms[vertices], at_ms)

        wall = self._wall_links(system, (heart, templates), speeds, count)
        paths = shortest_paths(start_ms, wall, tree.links(system) if system and tree else None)
        tree_link = np.full(count, -1)
        if tree:
            in_tree = np.flatnonzero(paths.link >= len(wall.ends))
            tree_link[in_tree] = tree.order[paths.link[in_tree] - len(wall.ends)]
        diffusion = [h.properties.diffusion_mm2_per_ms[1] for h in (heart, self.heart)]
        times_ms, offset_ms = paths.time_ms[: len(self.lattice)], self._offset_ms(heart, activation)
        beat = Beat(times_ms, offset_ms, templates, self.smoothing, diffusion[0] / diffusion[1])
        return Solution(beat, paths, system, tree_link, heart, protocol, self.weights_of(heart))

    def weights_of(self, heart: Heart) -> Array:
        """Return `weights` for a heart whose speeds scale its conductivities otherwise.

        Only speeds in another ratio do so, and not under the eikonal model.
        """
        own, other = (_conducting(each).sigma_i_s_per_m for each in (self.heart, heart))
        weights = self.weights
        for axis, power in enumerate(np.log(other / own) / np.log(ANISOTROPY_STEP)):
            if abs(power) > 5e-3:
                slope, bend = self._kept("anisotropy", axis, partial(self._anisotropy, axis))
                weights = weights + np.float32(power) * (slope + np.float32(power) * bend)
        return weights

    def _anisotropy(self, axis: int) -> tuple[Array, Array]:
        """Fit a parabola to the weights, over the logarithm of the conductivities along an axis."""
        electrodes, tissue, found = self.lead_fields.system.electrodes, _conducting(self.heart), []
        assert electrodes
        for power in (-1, 0, 1):
            factors = ANISOTROPY_STEP ** (power * np.eye(3)[axis])
            sigmas = {k: tuple((factors * getattr(tissue, k)).tolist()) for k in CONDUCTIVITIES}
            scaled = self.heart.tissue.model_copy(update=sigmas)
            where = self.settings, self.lattice, electrodes.points_mm
            found.append(coarse_weights(self.heart, scaled, *where)[:, 1:])
        low, middle, high = found
        return (high - low) / 2, (high + low) / 2 - middle

    def heart_of(self, tissue: Tissue) -> Heart:
        """Return the heart with other cells and speeds."""
        return self._kept("heart", tissue, lambda: self.heart.with_tissue(tissue))

    def templates(self, heart: Heart, protocol: PacingProtocol) -> Templates:
        """Return the action potentials of a heart's cells at a protocol's heart rate."""
        if self.interpolated_templates and (found := self.interpolated_templates(heart, protocol)):
            return found
        activation = protocol.activation
        cells = heart.tissue.model_copy(update={"speed_m_per_s": None})
        rate = activation.cycle_ms, activation.run_in_ms, activation.apd_rate_exponent

        def find() -> Templates:
            points, scar = self.fine_points, self.operators.scar
            plain, longer = (
                IonicField.at(points, heart, protocol, Thresholds(), scar, np.full(len(scar), ms))
                for ms in (0.0, TRIAL_OFFSET_MS)
            )
            return Templates.of(self.lattice, plain, longer, protocol, self.stepping)

        return self._kept("templates", (cells, rate, activation.rhythm == "none"), find)

    def apd_fields(self, regions: bool) -> Array:
        """Return the fields of the gradients of APD, or those of its regions, as columns."""
        find = apd_gradient.region_fields if regions else apd_gradient.gradient_fields
        return self._kept("apd", regions, lambda: find(self.heart.ventricles, self.points))

    def _offset_ms(self, heart: Heart, activation: Activation) -> Array:
        if activation.rhythm == "none":
            return np.zeros(len(self.lattice))
        gradients = [getattr(activation, key) for key in apd_gradient.GRADIENTS]
        offset_ms = self.apd_fields(False) @ gradients
        if activation.apd_regions_ms:
            offset_ms += self.apd_fields(True) @ apd_gradient.region_values_ms(activation)
        tissue = heart.tissue_with_speeds
        return offset_ms + apd_gradient.compensation_ms(
            heart.ventricles, activation, tissue, self.points
        )

    def _speeds(self, heart: Heart, templates: Templates) -> Array:
        tissues, region = heart.tissues_at(self.fine_points)
        speeds = np.array([tissue.speed_m_per_s for tissue in tissues])[
            region[self.lattice.nearest]
        ]
        return speeds * (self.cv_scale * templates.cv_scale[templates.group])[:, None]

    def _wall_links(
        self, system: ConductionSystem | None, tissue: Any, speeds: Array, count: int
    ) -> Links:
        """Give the wall's graph its delays. `tissue` is what the speeds were found from."""
        layer = system.layer if system else None
        graph = self._kept(
            "graph", layer, lambda: WallGraph.of(self.lattice, self.frames, self.heart, layer)
        )
        activation = system.activation if system else Activation()
        numbers = activation.endocardial_speed_m_per_s, activation.entry_delay_ms, count
        return self._kept("links", (graph, tissue, numbers), lambda: graph.links(speeds, *numbers))

    def _stimulated(
        self, number: int, stimulus: Stimulus, heart: Heart, speeds: Array
    ) -> tuple[Any, Any]:
        place = stimulus.model_copy(update={"start_ms": 0.0})
        name, tissue = f"stimulus[{number}]", (self.points, self.frames, speeds)
        return self._kept(
            name, (place, heart), lambda: stimulus_starts(place, name, heart, *tissue)
        )

    def _kept(self, stage: str, inputs: Any, compute: Callable[[], Value]) -> Value:
        """Return a stage's value. Inputs are compared, which is quicker than a memo's digest."""
        latest = self._latest.setdefault(stage, [])
        at = next((k for k, (known, _) in enumerate(latest) if known == inputs), None)
        latest.insert(0, (inputs, compute()) if at is None else latest.pop(at))
        del latest[KEPT:]
        return latest[0][1]


def _conducting(heart: Heart) -> TissueProperties:
    """Return the healthy tissue with the conductivities that its model gives the conductor."""
    return heart.properties.as_stated() if heart.tissue.is_eikonal else heart.properties
