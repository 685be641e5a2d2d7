import numpy as np
import pytest
import SimpleITK as sitk

from heartorso.errors import InputError
from heartorso.imaging.readers.folders import files_in
from heartorso.imaging.readers.reading import read_voxels
from heartorso.results.contents import STAGING, STAGING_MARK, UNFINISHED, UNFINISHED_HEADER
from heartorso.results.summary import write_summary
from heartorso.workflows.cohort.manifest import Manifest


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


@pytest.mark.parametrize(
    "mark",
    [
        lambda folder: write_summary({}, folder),
        lambda folder: write_summary({}, folder, "comparison.json"),
        Manifest({}, {}).write,
        lambda folder: (folder / UNFINISHED).write_text(UNFINISHED_HEADER),
        lambda folder: touch(folder, f"{STAGING}/{STAGING_MARK}"),
    ],
    ids=["result", "comparison", "cohort", "stopped run", "stopped save"],
)
def test_what_heartorso_wrote_into_a_folder_is_no_input(tmp_path, mark):
    touch(tmp_path, "ct.nii", "out/ecg.png", "out/labels.nii.gz", "out/levelsets/body.nii.gz")
    mark(tmp_path / "out")
    assert files_in(tmp_path) == [tmp_path / "ct.nii"]
    assert len(files_in(tmp_path / "out/levelsets")) == 1


def test_a_result_in_the_scans_own_folder_does_not_hide_the_scan(tmp_path):
    touch(tmp_path, "labels.nii.gz", "levelsets/myocardium.nii.gz")
    write_summary({}, tmp_path)
    sitk.WriteImage(sitk.Image(3, 4, 5, sitk.sitkInt16), tmp_path / "ct.nii")
    assert read_voxels(tmp_path).shape == (3, 4, 5)


def test_another_programs_summary_hides_nothing(tmp_path):
    touch(tmp_path, "p1/ct.nii")
    (tmp_path / "p1/summary.json").write_text('{"version": 2}')
    assert tmp_path / "p1/ct.nii" in files_in(tmp_path)


@pytest.mark.parametrize("name", ["heart.vtu", "heart.STL", "heart.elem", "heart.vtk"])
def test_a_mesh_is_refused_as_a_mesh(tmp_path, name):
    (tmp_path / name).write_text("# vtk DataFile Version 3.0\nheart\nASCII\nDATASET POLYDATA\n")
    for source in (tmp_path / name, tmp_path):
        with pytest.raises(InputError, match="a mesh or a surface"):
            read_voxels(source)


def test_an_image_in_a_vtk_file_is_no_mesh(tmp_path):
    sitk.WriteImage(sitk.GetImageFromArray(np.ones((2, 3, 4), np.int16)), tmp_path / "a.vtk")
    assert read_voxels(tmp_path / "a.vtk").shape == (4, 3, 2)
