import meshio
import numpy as np
import pytest

from heartorso.case import Activation, Case
from heartorso.errors import InputError
from heartorso.formats.mesh_files import read_unstructured
from heartorso.physiology.conduction.system import conduction_system

LINES = np.array([[0, 1], [1, 2], [1, 3]])

VTP = """<VTKFile type="PolyData"><PolyData><Piece NumberOfPoints="4" NumberOfLines="2">
<Points><DataArray type="Float32" NumberOfComponents="3">{}</DataArray></Points>
<Lines><DataArray type="Int32" Name="connectivity">0 1 2 1 3</DataArray>
<DataArray type="Int32" Name="offsets">3 5</DataArray></Lines></Piece></PolyData></VTKFile>"""

VTK = "# vtk DataFile Version 3.0\ntree\nASCII\nDATASET POLYDATA\nPOINTS 4 float\n{}\n"
VTK += "LINES 2 7\n3 0 1 2\n2 1 3\n"


@pytest.fixture
def fork(heart):
    """A stem down the LV's septum, which forks to the anterior and to the inferior wall."""
    axis, turn = heart.axis, np.radians([0, 0, 100, -100])[:, None]
    outwards = np.cos(turn) * axis.septum + np.sin(turn) * np.cross(axis.direction, axis.septum)
    return 20 * outwards + np.outer([40, 20, 15, 15], axis.direction)


def write(path, points, lines=LINES):
    if path.suffix in (".vtp", ".vtk"):
        path.write_text(
            {".vtp": VTP, ".vtk": VTK}[path.suffix].format(" ".join(map(str, points.flat)))
        )
    else:
        meshio.write_points_cells(path, points, [("line", lines)])
    return path


def ends_ms(heart, file, **keys):
    system = conduction_system(heart, Activation(tree=file, **keys))
    return system.tree_ms(2)[system.tree.site_vertices]


@pytest.mark.parametrize("suffix", [".vtu", ".vtp", ".vtk"])
def test_an_end_fires_after_the_length_of_its_lines(heart, fork, tmp_path, suffix):
    path_mm = np.linalg.norm(fork[LINES[:, 0]] - fork[LINES[:, 1]], axis=1)
    found = ends_ms(heart, write(tmp_path / f"tree{suffix}", fork), purkinje_speed_m_per_s=2)
    assert found == pytest.approx((path_mm[0] + path_mm[1:]) / 2)


def test_lines_with_points_of_their_own_are_joined(heart, fork, tmp_path):
    apart = write(tmp_path / "a.vtu", fork[LINES.ravel()], np.arange(6).reshape(3, 2))
    assert ends_ms(heart, apart) == pytest.approx(ends_ms(heart, write(tmp_path / "b.vtu", fork)))


@pytest.mark.parametrize(("rhythm", "silent"), [("lafb", [True, False]), ("lpfb", [False, True])])
def test_a_block_cuts_the_fibres_to_its_territory(heart, fork, tmp_path, rhythm, silent):
    found = ends_ms(heart, write(tmp_path / "tree.vtu", fork), rhythm=rhythm)
    assert np.isinf(found).tolist() == silent


def test_a_tree_in_another_unit_is_refused(heart, fork, tmp_path):
    with pytest.raises(InputError, match="Give the tree of this heart"):
        ends_ms(heart, write(tmp_path / "tree.vtu", fork / 1000))


def test_a_surface_is_no_tree(heart, fork, tmp_path):
    meshio.write_points_cells(file := tmp_path / "a.vtu", fork, [("triangle", [[0, 1, 2]])])
    with pytest.raises(InputError, match="holds no lines"):
        ends_ms(heart, file)


@pytest.mark.parametrize(("suffix", "text"), [(".vtp", VTP), (".vtk", VTK)])
def test_damaged_lines_are_refused_or_join_existing_points(tmp_path, fuzzer, suffix, text):
    def read(content):
        (file := tmp_path / f"tree{suffix}").write_bytes(content)
        return read_unstructured(file, lines=True)

    sample = text.format(" ".join(map(str, range(12)))).encode()
    meshes = fuzzer.accepted(read, fuzzer.damaged([sample]), examples=[(sample,)], count=100)
    assert meshes
    assert all(np.isfinite(mesh.points[mesh.blocks[0][1]]).all() for mesh in meshes)


def test_a_published_fractal_tree_is_read_whole(shared):
    mesh = read_unstructured(shared / "data/hearts/rodero-01/left_purkinje.vtp", lines=True)
    assert len(mesh) == len(mesh.points) - 1 == 3192


def test_a_tree_that_is_stored_from_a_far_end_still_starts_at_its_stem(heart, fork, tmp_path):
    order = np.array([2, 1, 0, 3])
    backwards = write(tmp_path / "a.vtu", fork[order], order[LINES])
    assert ends_ms(heart, backwards) == pytest.approx(
        ends_ms(heart, write(tmp_path / "b.vtu", fork))
    )


def test_a_tree_from_a_file_is_slower_to_enter_unless_the_case_says_otherwise():
    def delay_ms(case, changes):
        return case.updated(changes).activation.retrograde_delay_ms

    grown, own = Case.for_scan("chest.nii"), {"activation.tree": "tree.vtu"}
    assert delay_ms(grown, own) == delay_ms(grown, own | {"person.seed": 1}) == 28
    assert delay_ms(grown.updated(own), {"activation.tree": "grown"}) == 3
    assert delay_ms(grown, own | {"activation.retrograde_delay_ms": 3}) == 3
    assert delay_ms(grown.updated({"activation.retrograde_delay_ms": 9}), own) == 9
