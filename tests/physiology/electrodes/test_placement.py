import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import KDTree

from heartorso import Case, InputError
from heartorso.case import Output
from heartorso.geometry import Anatomy, Electrodes, LevelSet
from heartorso.physiology.electrodes.placement import place_electrodes

RADIUS = 140.0
BOUNDS = np.array([[-150.0, -150, -300], [150, 150, 200]])


def barrel(dim=3):
    body = LevelSet(
        lambda p: np.hypot(p[:, 0], p[:, 1]) - RADIUS, BOUNDS * (np.arange(3) < dim), dim
    )
    return Anatomy({"body": body, "myocardium": LevelSet.ball((30, -30, 0), 45, dim)})


def placed(dim=3, table=None, **keys):
    electrodes, _ = place_electrodes(Output(**keys), barrel(dim), table)
    return dict(zip(electrodes.names, electrodes.points_mm, strict=True))


def test_shifts_add_up_and_move_only_those_they_name():
    before = placed()
    after = placed(electrode_shift_mm={"chest": [0, 0, 20], "v1": [0, 0, -5]})
    rises = {"V1": 15, "RA": 0, "LA": 0, "LL": 0}
    for name, point in before.items():
        assert_allclose(after[name] - point, [0, 0, rises.get(name, 20)], atol=0.1)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("shift", [(30, 0, 0), (-30, 10, 0)])
def test_a_shifted_electrode_slides_to_the_nearest_skin_from_either_side(dim, shift):
    moved = placed(dim)["V4"] + shift
    expected = moved * np.r_[[RADIUS / np.hypot(*moved[:2])] * 2, 1]
    assert_allclose(placed(dim, electrode_shift_mm={"V4": shift})["V4"], expected, atol=0.1)


def test_an_electrode_deep_in_the_body_is_shifted_but_not_brought_to_the_skin():
    table = Electrodes(("gullet", "back"), np.array([[0.0, 30, 0], [0, RADIUS, 0]]))
    found = placed(table=table, electrode_shift_mm={"all": [0, 0, 10]})
    assert_allclose(found["gullet"], [0, 30, 10])


@pytest.mark.parametrize(
    ("shifts", "message"),
    [
        ({"chests": [1]}, "Did you mean chest"),
        ({"vest": [1]}, "no electrode vest"),
        ({"V1": [0, -90]}, "takes V1 more than 50 mm"),
        ({"V1": [0, 0, 900]}, "takes V1 more than 50 mm"),
    ],
)
def test_a_shift_of_nothing_or_off_the_body_is_refused(shifts, message):
    with pytest.raises(InputError, match=message):
        placed(electrode_shift_mm=shifts)


@pytest.mark.parametrize(("dim", "count"), [(2, 32), (3, 252)])
def test_a_vest_covers_the_chest_evenly_beside_the_standard_electrodes(dim, count):
    found, standard = placed(dim, vest=count), placed(dim)
    assert list(found) == [*standard, *(f"B{k + 1}" for k in range(count))]
    points = np.array(list(found.values()))[-count:]
    gaps = KDTree(points).query(points, 2)[0][:, 1]
    assert_allclose(np.hypot(points[:, 0], points[:, 1]), RADIUS, atol=0.01)
    assert gaps.max() < 1.15 * gaps.min()
    assert abs(points.mean(axis=0)[:2]).max() < 0.1
    assert points[0, 1] < 0 < points[1, 0]


def test_shifts_and_electrograms_are_set_one_by_one_and_survive_a_case_file(tmp_path):
    (path := tmp_path / "case.toml").write_text('[geometry]\nimage = "ct.nii"')
    settings = [
        "output.electrode_shift_mm.V1=[0, 0, 20]",
        "output.electrode_shift_mm.chest=[5]",
        "output.electrograms.Tip=rv-apex",
        "output.electrograms.mid=[1, 2, 3]",
        "output.electrograms.wall={apicobasal = 0.5, angle_deg = 90}",
        "output.extras=animation",
    ]
    case = Case.read(path, settings, need_files=False)
    assert case.output.electrode_shift_mm == {"V1": (0, 0, 20), "chest": (5,)}
    assert list(case.output.electrograms) == ["Tip", "mid", "wall"]
    path.write_text(case.to_toml(tmp_path))
    assert Case.read(path, need_files=False).output == case.output
