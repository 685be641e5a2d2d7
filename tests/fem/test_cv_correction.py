import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import heartorso
from heartorso.cells import MODELS, measure_front
from heartorso.fem import cv_correction
from heartorso.fem.cv_correction import extra_diffusion
from heartorso.fem.forms import reference_element
from heartorso.fem.mesh.octree import Hexahedra
from heartorso.geometry import Grid


@pytest.fixture(scope="module")
def speed_error(study):
    return study("front_speed")["speed_error"]


IN_A_SHEET = [
    *[((1, 0), way) for way in [(1, 0), (0, 1), (1, 1), (1, 2)]],
    *[((1, 1), way) for way in [(1, 1), (1, -1), (1, 0)]],
    *[((2, 1), way) for way in [(2, 1), (1, -2), (1, 0), (0, 1)]],
]


@pytest.mark.parametrize("model", ["monodomain", "bidomain"])
@pytest.mark.parametrize("speeds", [(0.7, 0.25), (0.5, 0.35), (0.25, 0.25), (0.7, 0.7)])
def test_a_1_mm_sheet_delivers_the_asked_speed_in_every_direction(model, speeds, speed_error):
    errors = [speed_error(speeds, *course, {"tissue.model": model}) for course in IN_A_SHEET]
    assert np.abs(errors).max() < 0.07
    assert abs(np.mean(errors)) < 0.02


@pytest.mark.parametrize("model", ["monodomain", "bidomain"])
@pytest.mark.slow
def test_a_1_mm_block_delivers_the_asked_speed_along_across_and_askew(model, study, speed_error):
    courses = [courses[-1] for courses in study("front_speed")["COURSES"].values()]
    errors = [speed_error((0.7, 0.25), *course, {"tissue.model": model}) for course in courses]
    assert np.abs(errors).max() < 0.07
    assert abs(np.mean(errors)) < 0.02


@pytest.mark.parametrize(("mass", "sign"), [("lumped", -1), ("consistent", 1)])
def test_without_the_correction_the_speed_converges_at_second_order(mass, sign, speed_error):
    errors = [
        speed_error((0.4, 0.4), [1], [1], {"solver.mass": mass, "mesh.spacing_mm": spacing})
        for spacing in (0.25, 0.125)
    ]
    assert np.sign(errors[0]) == sign
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.35)


def test_the_speed_is_delivered_for_other_cells_too(speed_error):
    values = {"tau_in_ms": 0.15, "tau_out_ms": 9, "u_gate": 0.05}
    cells = {"tissue.cell_parameters": values, "tissue.reference_parameters": values}
    assert abs(speed_error((0.5, 0.5), [1], [1], cells)) < 0.02


def test_a_grid_that_cannot_carry_the_front_says_which_spacing_can():
    case = heartorso.Case(
        geometry={"box_mm": [30]},
        mesh={"spacing_mm": 1},
        tissue={"speed_m_per_s": [0.1, 0.1]},
        stimulus=[{"box_mm": [[0], [4]]}],
    )
    (warning,) = heartorso.run(case).summary["warnings"]
    advised = float(warning.split("mesh.spacing_mm to ")[1].split()[0])
    assert not heartorso.run(case.updated({"mesh.spacing_mm": advised})).summary["warnings"]


def test_frames_that_share_a_fit_get_nearly_the_correction_of_their_own():
    frames, end = Rotation.random(4000, 0).as_matrix(), np.array([40, 10, 10])
    boxes = Hexahedra.tiling(Grid(np.zeros(3), np.ones(3), tuple(end + 1)), 0 * end, end, 1)
    front, diffusion = measure_front(MODELS["mitchell-schaeffer"]), np.array([0.3, 0.14, 0.035])
    shared = extra_diffusion(front, diffusion, frames, boxes)
    reference, weight = reference_element(3, False, 1), cv_correction.AXIS_WEIGHT * 0.75
    own = cv_correction._fit_correction(front, diffusion, frames, boxes.edges, reference, weight)
    along_axes = np.einsum("eak,eab,ebk->ek", frames, shared[0] - own[0], frames)
    assert np.percentile(np.abs(along_axes) / diffusion, 99) < 0.05
    assert np.linalg.norm(shared[1] - own[1]) < 0.1 * np.linalg.norm(own[1])
