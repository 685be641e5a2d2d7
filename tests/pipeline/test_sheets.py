"""Three conductivities and speeds, from the case to the result."""

import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import heartorso
from heartorso import Case, InputError
from heartorso.results import save

MODELS = ["monodomain", "bidomain", "eikonal"]
SPEEDS = (0.6, 0.4, 0.2)
BLOCK = Case(
    geometry={"box_mm": [8, 6, 6]},
    tissue={"model": "eikonal", "speed_m_per_s": SPEEDS},
    stimulus=[{"box_mm": [[0, 0, 0], [2, 2, 2]]}],
    time={"duration_ms": 30},
)
FIBRE, SHEET, NORMAL = (3, 2, 1), (-1, 1, 1), (1, -4, 5)


@pytest.fixture(scope="module")
def front_speed(study):
    return study("front_speed")


@pytest.mark.parametrize("model", MODELS)
def test_plane_waves_keep_their_three_speeds_in_a_frame_oblique_to_a_1_mm_grid(model, front_speed):
    errors = front_speed["axis_errors"](SPEEDS, (FIBRE, SHEET, NORMAL), {"tissue.model": model}, 10)
    assert np.abs(errors).max() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_plane_waves_keep_the_three_speeds_of_pig_ventricles(model, front_speed):
    for frame in front_speed["FRAMES"][:2]:
        errors = front_speed["axis_errors"]((0.67, 0.3, 0.17), frame, {"tissue.model": model}, 12)
        assert np.abs(errors).max() < 0.05


def test_a_pair_is_a_triple_with_equal_ends_whatever_the_sheets():
    pair = BLOCK.updated({"tissue.model": "bidomain", "tissue.speed_m_per_s": [0.6, 0.3]})
    triple = pair.updated({"tissue.speed_m_per_s": [0.6, 0.3, 0.3], "tissue.sheets": SHEET})
    one, other = heartorso.run(pair), heartorso.run(triple)
    assert_array_equal(one.isochrones.activation_ms, other.isochrones.activation_ms)
    assert one.summary["tissue"]["speed_m_per_s"] == pytest.approx([0.6, 0.3])


def test_three_conductivities_give_three_speeds_by_the_harmonic_mean():
    sigma_i, sigma_e = np.array([0.24, 0.08, 0.035]), np.array([0.5, 0.3, 0.2])
    tissue = {
        "sigma_i_s_per_m": sigma_i,
        "sigma_e_s_per_m": sigma_e,
        "surface_to_volume_per_mm": 50,
    }
    case = BLOCK.updated({f"tissue.{key}": value for key, value in tissue.items()})
    speeds = np.array(heartorso.prepare(case).heart.in_effect()["speed_m_per_s"])
    factors = speeds**2 * (1 / sigma_i + 1 / sigma_e)
    assert_allclose(factors, factors[0])


def test_exchanging_sheet_and_normal_with_their_values_changes_no_matrix_of_a_cut_torso(
    operators_of,
):
    def conductor(sheets, order):
        shapes = {"myocardium": 4.3, "body": 7.6}
        balls = {name: {"centre_mm": [0, 0, 0], "radius_mm": mm} for name, mm in shapes.items()}
        tissue = {"fibres": FIBRE, "sheets": sheets, "surface_to_volume_per_mm": 50}
        tissue["sigma_i_s_per_m"] = np.array([0.24, 0.08, 0.035])[order]
        tissue["sigma_e_s_per_m"] = np.array([0.5, 0.3, 0.2])[order]
        case = Case(geometry={"levelsets": balls}, tissue=tissue, activation={"rhythm": "none"})
        return operators_of(case)[0].conductor

    one, exchanged = conductor(SHEET, [0, 1, 2]), conductor(NORMAL, [0, 2, 1])
    turned = conductor(NORMAL, [0, 1, 2])
    for name in "stiffness", "source", "intracellular_stiffness":
        assert abs(getattr(one, name) - getattr(exchanged, name)).max() < 1e-6
        assert abs(getattr(one, name) - getattr(turned, name)).max() > 1e-3


def test_a_region_has_its_own_sheets_and_speeds():
    regions = [
        {"box_mm": [[0, 4, 0], [2, 8, 2]], "sheets": [0, 0, 1]},
        {"box_mm": [[0, 8, 0], [2, 12, 2]], "speed_m_per_s": [0.6, 0.5, 0.1]},
    ]
    changes = {"geometry.box_mm": [2, 12, 2], "region": regions, "time.duration_ms": 50}
    times = heartorso.run(BLOCK.updated(changes)).isochrones
    y_mm = times.mesh.points[:, 1]
    arrivals = [times.activation_ms[y_mm == y].mean() for y in (3, 4, 8, 12)]
    assert [1, 4, 4] / np.diff(arrivals) == pytest.approx([0.4, 0.2, 0.5], rel=0.01)


def test_a_sheet_image_reaches_the_result_and_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(save, "write_figures", lambda *_: {})
    vectors = np.zeros((9, 7, 7, 3), np.float32) + np.float32([5, 3, 4])
    nibabel.save(nibabel.Nifti1Image(vectors, np.diag([-1, -1, 1, 1])), tmp_path / "sheets.nii")
    result = heartorso.run(BLOCK.updated({"tissue.sheets": tmp_path / "sheets.nii"}))
    result.save(tmp_path / "out")
    for each in result, heartorso.load(tmp_path / "out"):
        assert_allclose(each.sheets, [[0, 0.6, 0.8]] * len(each.fibres), atol=1e-6)
        assert each.summary["tissue"]["speed_m_per_s"] == pytest.approx(SPEEDS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tissue.sheets": [-2, 0, 0]}, "along the fibres"),
        ({"tissue.sheets": [0, 0, 0]}, "no direction"),
        ({"tissue.speed_m_per_s": [0.6, 0.4, 0.2, 0.1]}, "2 to 3 numbers"),
        (
            {
                "mesh.spacing_mm": 1,
                "tissue.model": "monodomain",
                "tissue.speed_m_per_s": [0.6, 0.4, 0.02],
            },
            "at 0.02 m/s",
        ),
    ],
)
def test_impossible_sheets_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        heartorso.run(BLOCK.updated(changes))


def test_the_third_speed_does_not_limit_the_spacing_of_a_plane():
    changes = {"geometry.box_mm": [8, 6], "tissue.model": "monodomain"}
    flat = BLOCK.updated(changes | {"tissue.speed_m_per_s": [0.6, 0.4, 0.02]})
    pair = flat.updated({"tissue.speed_m_per_s": [0.6, 0.4]})
    assert_allclose(*(heartorso.run(c).isochrones.activation_ms for c in (flat, pair)), atol=1e-3)


@pytest.mark.slow
def test_the_warning_says_how_much_too_fast_tetrahedra_are_along_the_normal(front_speed):
    settings = {"tissue.model": "monodomain", "mesh.element": "simplex", "tissue.sheets": SHEET}
    settings["mesh.spacing_mm"] = 1
    (warning,) = heartorso.prepare(BLOCK.updated(settings)).operators.warnings
    stated = int(warning.split("about ")[1].split()[0]) / 100
    error = front_speed["speed_error"](SPEEDS, FIBRE, NORMAL, settings, 10, 8)
    assert error == pytest.approx(stated, rel=0.25)
