"""From a heart and its torso to their discrete operators (Rioux 2011, chapter 4).

The heart's matrices and the volume conductor are cached apart. Other cells keep the conductor and
its lead fields, and another torso keeps the heart's matrices.
"""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from heartorso.errors import InputError
from heartorso.fem.heart_elements import HeartElements
from heartorso.fem.heart_matrices import assemble_heart
from heartorso.fem.mesh.build import HeartTorsoMesh, make_mesh
from heartorso.fem.moving import MovingConductor
from heartorso.fem.operators import Operators
from heartorso.fem.resolution import check_spacing
from heartorso.fem.settings import Discretisation
from heartorso.fem.torso import make_conductor
from heartorso.fem.volume_conductor import VolumeConductor
from heartorso.geometry.pose import Pose
from heartorso.physiology.heart import Heart
from heartorso.physiology.motion.movement import Movement
from heartorso.runtime.cache.keys import file_digest
from heartorso.runtime.cache.memo import Memo
from heartorso.runtime.context import RunContext
from heartorso.runtime.threads import parallel_map

STAGE = "Assembling the matrices"


def discretise(
    heart: Heart,
    settings: Discretisation,
    context: RunContext,
    movement: Movement | None = None,
    mesh: HeartTorsoMesh | None = None,
) -> Operators:
    """Assemble the operators, or take them from the memo of the heart's anatomy.

    Args:
        heart: The myocardium, with the anatomy around it.
        settings: The mesh, the torso's conductivities and the tissue model.
        context: Takes the progress and the times.
        movement: The wall's motion, through which the conductor then follows the heart.
        mesh: Elements to use in place of the settings' own, such as adapted ones. What is
            assembled on them is not cached.
    """
    anatomy, progress = heart.ventricles.anatomy, context.progress
    inputs = _by_content(settings.inputs(heart.tissue, heart.regions, heart.lesions.lesions), heart)
    # A cell model from Python is known by its identity, and its front and χ show if it was edited.
    cells = [
        (kind.front, kind.surface_to_volume_per_mm, settings.thickens(kind.cell))
        for kind in heart.cell_models.values()
    ]
    memo = Memo() if mesh else heart.ventricles.memo.child("mesh", inputs["mesh"])
    of_heart = memo.child(
        "heart", (inputs["heart"], None if settings.model == "eikonal" else cells)
    )
    of_torso = memo.child("torso", inputs["conductor"])

    @cache
    def elements() -> HeartElements:
        with context.stage("mesh"):
            found = mesh or memo.cached(
                "elements", (), partial(_mesh, heart, settings, context), on_disk=False
            )
        progress(STAGE, 0)
        return HeartElements(heart, settings, found)

    @cache
    def conductor() -> VolumeConductor | None:
        if not settings.has_conductor:
            return None
        found = of_torso.cached(
            "operators", (), lambda: _conductor(heart, settings, elements()), progress
        )
        return replace(found, memo=of_torso.child("conductor"))

    def assemble() -> Operators:
        # The level sets, which may be a user's functions, are read on this thread alone.
        found = parallel_map([conductor, partial(assemble_heart, elements(), settings)])[1]
        progress(STAGE, 1)
        return found

    with context.stage("grid"):
        operators = of_heart.cached("operators", (), assemble, progress)
        operators = replace(operators, conductor=conductor(), memo=of_heart.child("matrices"))
    if not (operators.conductor and movement and movement.moves):
        return operators
    moving = MovingConductor(
        anatomy, settings, movement, operators.mesh, operators.conductor, elements, operators.scar
    )
    return replace(operators, moving_conductor=moving)


def _mesh(heart: Heart, settings: Discretisation, context: RunContext) -> HeartTorsoMesh:
    anatomy, memo = heart.ventricles.anatomy, heart.ventricles.memo
    # A box stretches its spacing to fit its sides, and a region may replace all the healthy tissue.
    if not anatomy.is_box and not heart.regions:
        check_spacing(heart.properties, settings, anatomy.dim)
    if pose := _pose(heart, settings):
        anatomy, memo = pose.around_heart(anatomy), Memo()
    return make_mesh(anatomy, settings.mesh, settings.has_conductor, memo, context.progress)


def _conductor(heart: Heart, settings: Discretisation, elements: HeartElements) -> VolumeConductor:
    sigma = elements.tensor(elements.sigma_i), elements.tensor(elements.sigma_e)
    anatomy, pose = heart.ventricles.anatomy, _pose(heart, settings)
    anatomy = pose.around_heart(anatomy) if pose else anatomy
    return replace(make_conductor(anatomy, settings.torso, elements.mesh, sigma), pose=pose)


def _pose(heart: Heart, settings: Discretisation) -> Pose | None:
    anatomy, torso = heart.ventricles.anatomy, settings.torso
    if not torso.is_posed:
        return None
    if not anatomy.has_ecg:
        raise InputError(
            "torso.heart_shift_mm and heart_turn_deg move a heart within a 3D torso, which this "
            "geometry does not have. Remove them."
        )
    return Pose.of(anatomy, np.array(torso.heart_shift_mm), np.array(torso.heart_turn_deg))


def _by_content(inputs: Any, heart: Heart) -> Any:
    """Replace each path among some settings by the content of its file."""
    if isinstance(inputs, dict):
        return {key: _by_content(value, heart) for key, value in inputs.items()}
    if isinstance(inputs, list):
        return [_by_content(value, heart) for value in inputs]
    if isinstance(inputs, Path):
        # Any file but an image is a cell model, which warnings call after its name.
        return heart.auxiliary_images.get(inputs) or (file_digest(inputs), inputs.name)
    return inputs
