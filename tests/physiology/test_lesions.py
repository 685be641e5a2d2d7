"""Scar and ischaemia on cables, whose speeds are known, and on hearts whose distances are."""

import nibabel
import numpy as np
import pytest

import heartorso
from heartorso.case import Case, Lesion
from heartorso.errors import InputError
from heartorso.geometry import Field, Grid
from heartorso.physiology.lesions import Lesions

MIDDLE = {"box_mm": [[15], [25]]}
START = {"box_mm": [[0], [2]]}


def cable(lesion, stimulus=START, duration_ms=500, **keys):
    case = Case(
        geometry={"box_mm": [40]},
        mesh={"spacing_mm": 0.25},
        stimulus=[stimulus],
        lesion=[lesion],
        time={"duration_ms": duration_ms},
    )
    return heartorso.run(case.updated(keys))


def at(result, name, x_mm):
    times = result.isochrones
    return np.interp(x_mm, times.mesh.points[:, 0], getattr(times, name))


def speed(result, from_mm, to_mm):
    return (to_mm - from_mm) / np.diff(at(result, "activation_ms", [from_mm, to_mm]))[0]


def test_scar_stops_the_wave_and_its_border_halves_the_speed():
    result = cable({"kind": "scar", "box_mm": [[25], [30]], "border_mm": 12})
    assert speed(result, 5, 10) == pytest.approx(0.6, rel=0.03)
    assert speed(result, 16, 22) == pytest.approx(0.3, rel=0.03)
    assert np.isnan(at(result, "activation_ms", [27, 35])).all()
    assert result.summary["lesions"][0]["share"] == pytest.approx(5 / 40)


@pytest.mark.parametrize(
    "keys",
    [{}, {"solver.kernel": "scipy"}, pytest.param({"time.scheme": "rl2"}, marks=pytest.mark.slow)],
)
def test_ischaemic_muscle_is_slower_and_lower_and_rests_higher(keys):
    lesion = {"kind": "ischaemia", "box_mm": [[20], [50]], "speed_share": 0.6, "border_mm": 2}
    result = cable(lesion, **keys, **{"output.fields_every_ms": 5})
    assert speed(result, 26, 34) == pytest.approx(0.6 * 0.6, rel=0.03)
    frames = np.array([result.fields[k][[20, 140]] for k in range(len(result.fields.time_ms))])
    assert frames[0] == pytest.approx([-85, -85 + 0.14 * 125])
    heights = np.ptp(frames, axis=0)
    assert heights[1] / heights[0] == pytest.approx(1 - 0.14 - 0.18, abs=0.03)


@pytest.mark.parametrize(
    ("cell", "speed_share"),
    [("mitchell-schaeffer", 1), ("mitchell-schaeffer", 0.7), ("fenton-karma", 0.7)],
)
def test_ischaemia_shortens_the_action_potential_however_slow_it_is(cell, speed_share):
    lesion = {"kind": "ischaemia", "box_mm": [[-10], [50]], "speed_share": speed_share}
    healthy, injured = (
        at(cable(lesion | {"severity": severity}, **{"tissue.cell": cell}), "apd_ms", 20)
        for severity in (1e-6, 1)
    )
    assert injured / healthy == pytest.approx(0.85, abs=0.01)


def test_ischaemia_never_fires_by_itself():
    lesion = {"kind": "ischaemia", "severity": 2, "border_mm": 0, **MIDDLE}
    result = cable(lesion, START | {"start_ms": 400}, duration_ms=300)
    assert np.isnan(result.isochrones.activation_ms).all()


def test_other_cells_are_slowed_by_the_same_share():
    lesion = {"kind": "ischaemia", "box_mm": [[20], [50]], "border_mm": 2}
    keys = {"tissue.cell": "fenton-karma", "mesh.spacing_mm": 0.1}
    result = cable(lesion, duration_ms=110, **keys)
    assert speed(result, 26, 34) / speed(result, 6, 14) == pytest.approx(0.7, rel=0.03)


BORDER = {"kind": "scar", "box_mm": [[19], [30]], "border_mm": 14}
ISCHAEMIA = {"kind": "ischaemia", "box_mm": [[5], [30]], "border_mm": 0}


@pytest.mark.parametrize(
    ("cell", "error"), [("four-current", 0.015), ("ten-tusscher-2006-epi", 0.04)]
)
@pytest.mark.parametrize(
    ("lesion", "share"),
    [
        (BORDER, 0.5),
        (BORDER | {"speed_share": 0.21}, 0.21),
        (BORDER | {"speed_share": 0.08}, 0.08),
        (ISCHAEMIA | {"severity": 2}, 0.7**2),
    ],
)
def test_a_lesion_keeps_its_share_of_the_speed_on_the_healthy_grid(cell, error, lesion, share):
    tissue = {"cell": cell, "model": "monodomain", "speed_m_per_s": [0.3, 0.3]}
    keys = {"geometry.box_mm": [20], "mesh.spacing_mm": "auto", "tissue": tissue}
    result = cable(lesion, duration_ms=30 + 45 / share, **keys)
    assert speed(result, 9, 15) == pytest.approx(0.3 * share, rel=error)
    assert result.summary["spacing_mm"] >= 0.5


def test_mask_gives_the_lesion_of_the_same_box(tmp_path):
    marked = np.zeros((80, 5, 5), np.uint8)
    marked[30:50] = 1
    to_ras = np.diag([-0.5, -1, 1, 1]) + np.outer([-0.25, 2, -2, 0], [0, 0, 0, 1])
    nibabel.save(nibabel.Nifti1Image(marked, to_ras), tmp_path / "scar.nii.gz")
    masked, boxed = (
        cable({"kind": "scar", **place}, duration_ms=60).isochrones.activation_ms
        for place in ({"mask": tmp_path / "scar.nii.gz"}, MIDDLE)
    )
    assert masked == pytest.approx(boxed, abs=0.5, nan_ok=True)


@pytest.mark.parametrize(
    ("lesion", "stimulus", "cause"),
    [
        ({"box_mm": [[50], [60]]}, START, r"lesion\[0\] misses the myocardium"),
        ({"box_mm": [[-1], [41]]}, START, "takes the whole myocardium"),
        (MIDDLE, {"box_mm": [[18], [22]]}, r"stimulus\[0\] lies in scar"),
        ({"territory": "lad"}, START, "ventricle"),
    ],
)
def test_lesion_that_cannot_be_is_refused(lesion, stimulus, cause):
    with pytest.raises(InputError, match=cause):
        cable({"kind": "scar", **lesion}, stimulus)


def test_territories_share_the_wall_and_lie_where_their_arteries_run(heart, nodes):
    points = nodes(heart)
    where = heart.coordinates(points)
    lad, lcx, rca = (
        Lesions([Lesion(kind="scar", territory=name)], heart, {}).at(points).scar
        for name in ("lad", "lcx", "rca")
    )
    assert (1 * lad + lcx + rca == 1).mean() > 0.97
    middle = (np.abs(where.apicobasal - 0.55) < 0.08) & (where.rightward < 0.5)
    for supplied, angle_deg in ((lad, 80), (lcx, 180), (rca, -80)):
        there = middle & (np.abs((where.angle_deg - angle_deg + 180) % 360 - 180) < 15)
        assert there.any() and supplied[there].all()
    assert lad[where.apicobasal < 0.08].all()


def test_depth_counts_from_the_endocardium(cup, around):
    lesion = Lesion(kind="scar", centre_mm=[25, 0, 20], radius_mm=15, depth=0.4)
    scar = Lesions([lesion], cup, {}).at(around([21, 23.4, 24.6, 29], 180, 20)).scar
    assert scar.tolist() == [True, True, False, False]


def test_scar_that_is_nearly_transmural_leaves_no_rim(cup, around):
    lesion = Lesion(kind="scar", centre_mm=[25, 0, 20], radius_mm=15, depth=0.95)
    assert Lesions([lesion], cup, {}).at(around([29.8, 30.5], 180, 20)).scar.all()


def test_ischaemia_is_milder_the_shallower_it_is_and_does_not_jump_at_full_depth(cup, around):
    def across_the_wall(depth):
        lesion = Lesion(kind="ischemia", centre_mm=[25, 0, 20], radius_mm=20, depth=depth)
        return Lesions([lesion], cup, {}).at(around([20, 25, 30], 180, 20)).ischaemia

    assert across_the_wall(1) == pytest.approx([1, 1, 1])
    assert across_the_wall(0.99) == pytest.approx([1, 1, 1], abs=0.02)
    assert across_the_wall(0.5) == pytest.approx([0.5, 0.25, 0], abs=0.02)


def test_mask_that_ends_with_the_wall_is_as_severe_at_its_surface_as_inside(cup, around):
    grid = Grid.covering(np.array([[0, -15, 5], [40, 15, 35]]), 1.0)
    drawn = Field(grid, 1 * (cup.anatomy.myocardium.on(grid) < 0))
    lesion = Lesion(kind="ischaemia", mask="drawn.nii.gz")
    injury = Lesions([lesion], cup, {lesion.mask: drawn}).at(around([19.5, 25, 30.5], 180, 20))
    assert injury.ischaemia == pytest.approx([1, 1, 1])


def test_muscle_over_a_shallow_scar_is_reached_through_it_at_the_speed_of_its_border(heart_slice):
    case = Case(geometry={"image": "slice.dcm"}, tissue={"model": "monodomain"})
    case = case.updated({"time.duration_ms": 130})
    scar = {"kind": "scar", "centre_mm": [25, 0], "radius_mm": 30, "depth": 0.3}
    healthy, scarred = (
        heartorso.simulate(case.updated(keys), heart_slice.anatomy).isochrones
        for keys in ({}, {"lesion": [scar]})
    )
    outside = healthy.mesh.interpolation(np.array([[29.0, 0, 0]]))
    later_ms = outside @ (scarred.activation_ms - healthy.activation_ms)
    across = case.tissue.speed_m_per_s[1]
    assert later_ms == pytest.approx([3 / (across / 2) - 3 / across], abs=8)


def test_named_site_in_scar_moves_to_sound_muscle_with_a_warning(heart_slice):
    case = Case(
        geometry={"image": "slice.dcm"},
        activation={"rhythm": "paced"},
        stimulus=[{"site": "lv-lateral"}],
        lesion=[{"kind": "scar", "site": "lv-lateral", "radius_mm": 8}],
        time={"duration_ms": 30},
    )
    result = heartorso.simulate(case, heart_slice.anatomy)
    assert np.isfinite(result.isochrones.activation_ms).any()
    assert any("lead was moved 1" in warning for warning in result.summary["warnings"])


def test_muscle_over_a_drawn_subendocardial_scar_is_healthy_and_reached_by_strands(cup):
    grid = Grid.covering(np.array([[0.0, -15, 5], [35, 15, 40]]), 0.5)
    x, y, z = grid.points().T
    drawn = (np.abs(np.hypot(x, y) - 22) < 3) & (np.abs(y) < 8) & (np.abs(z - 22) < 10)
    lesion = Lesion(kind="scar", mask="/scar.nii")
    images = {lesion.mask: Field(grid, drawn.reshape(grid.shape).astype(np.uint8))}
    inside, over, beside = [22, 0, 22], [26, 0, 22], [22, 0, 35]
    field = Lesions([lesion], cup, images).at(np.array([inside, over, beside], float))
    assert field.scar.tolist() == [True, False, False]
    assert field.cv_scale[1:] == pytest.approx([1, 0.5])
    assert field.scar_crossing_mm == pytest.approx([0, 1 + 5 / 0.5, 0], abs=0.6)
