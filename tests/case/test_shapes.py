import numpy as np
import pytest

import heartorso
from heartorso import Case, InputError

TEXT = """
[geometry.levelsets]
myocardium = { centre_mm = [1, 2], radius_mm = 30 }
body = { box_mm = [[-100, -90], [100, 90]] }
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "disc.toml").write_text(TEXT)
    return tmp_path / "disc.toml"


def test_a_case_file_gives_exact_balls_and_boxes(file):
    anatomy = heartorso.segment(file)
    points = np.array([[1.0, 2, 0], [1, 95, 0]])
    assert anatomy.dim == 2
    assert anatomy.myocardium(points) == pytest.approx([-30, 63])
    assert anatomy.levelsets["body"](points) == pytest.approx([-88, 5])


def test_a_shape_is_changed_by_its_keys_and_written_back(file):
    case = Case.read(file)
    smaller = case.updated({"geometry.levelsets.myocardium.radius_mm": 10})
    assert case.geometry.levelsets["myocardium"].radius_mm == 30
    assert smaller.geometry.levelsets["myocardium"].radius_mm == 10
    file.write_text(smaller.to_toml(file.parent))
    assert Case.read(file) == smaller


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ({"centre_mm": [0, 0]}, "is no shape"),
        ({"centre_mm": [0, 0], "radius": 3}, "Did you mean radius_mm"),
        ({"centre_mm": [0, 0], "radius_mm": -3}, "above 0"),
        ({"box_mm": [[0, 0], [0, 5]]}, "differ in every number"),
    ],
)
def test_an_impossible_shape_is_refused_by_its_key(shape, cause):
    with pytest.raises(InputError, match=rf"geometry\.levelsets\.myocardium.*{cause}"):
        Case(geometry={"levelsets": {"myocardium": shape}})
