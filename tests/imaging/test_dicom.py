import shutil

import numpy as np
import pytest
import SimpleITK as sitk

from heartorso.errors import InputError
from heartorso.imaging import read_image

SLOPE = np.array([4.0, -6.0, 10.0])
PROBES = np.random.default_rng(0).uniform([4, 4, 12], [12, 12, 18], (20, 3))
EVEN = np.arange(0, 32, 2.0)
AXIAL = (1, 0, 0, 0, 1, 0)


def write_series(folder, heights=EVEN, uid=1, axes=AXIAL, add=0, tags=None, compressor=""):
    """Slices of a ramp, in files without suffix whose names are out of order."""
    folder.mkdir(parents=True, exist_ok=True)
    row, column = np.reshape(axes, (2, 3))
    j, i = np.indices((20, 20))[..., None]
    writer = sitk.ImageFileWriter()
    writer.KeepOriginalImageUIDOn()
    writer.SetImageIO("GDCMImageIO")
    writer.SetUseCompression(bool(compressor))
    writer.SetCompressor(compressor)
    paths = []
    for name, z in zip(np.random.default_rng(0).permutation(len(heights)), heights, strict=True):
        origin = np.array([9.5, 9.5, z]) - 9.5 * (row + column)
        values = np.rint((origin + i * row + j * column) @ SLOPE + add)
        image = sitk.GetImageFromArray(values.astype(np.int16))
        header = {
            "0008|0016": "1.2.840.10008.5.1.4.1.1.2",
            "0008|0060": "CT",
            "0008|103e": "Doe's chest",
            "0010|0010": "Doe^Jane",
            "0020|000e": f"1.2.3.{uid}",
            "0020|0032": "\\".join(f"{x:.5f}" for x in origin),
            "0020|0037": "\\".join(f"{x:.6f}" for x in axes),
        }
        for tag, text in (header | (tags or {})).items():
            image.SetMetaData(tag, text)
        paths.append(folder / f"IM{uid}_{add}_{name}")
        writer.SetFileName(str(paths[-1]))
        writer.Execute(image)
    return paths


def is_the_ramp(scan, add=0):
    return scan(PROBES) == pytest.approx(PROBES @ SLOPE + add, abs=0.6)


@pytest.mark.parametrize(
    "variant",
    [
        {},
        {"axes": (-1, 0, 0, 0, -1, 0)},
        {"axes": (-1, 0, 0, 0, 1, 0)},
        {"axes": (1, 0, 0, 0, 0.96, -0.28), "tags": {"0018|1120": "-16.26"}},
        {"tags": {"0018|0088": "-2"}},
        {"compressor": "JPEG2000"},
    ],
    ids=["plain", "prone", "feet first", "tilted", "negative spacing", "JPEG 2000"],
)
def test_slices_are_placed_by_their_positions_alone(tmp_path, capfd, variant):
    write_series(tmp_path, **variant)
    scan = read_image(tmp_path)
    assert is_the_ramp(scan)
    assert scan.warnings == ()
    assert capfd.readouterr() == ("", "")


def test_of_several_series_the_axial_ct_with_most_slices_is_taken_and_named(tmp_path):
    write_series(tmp_path / "a" / "b")
    write_series(tmp_path / "thick", EVEN[::2], uid=2, add=100)
    write_series(tmp_path / "pet", np.arange(40), uid=3, tags={"0008|0060": "PT"})
    write_series(tmp_path, [0], uid=4, tags={"0008|0008": "ORIGINAL\\PRIMARY\\LOCALIZER"})
    (tmp_path / "report.txt").write_text("Doe, Jane")
    scan = read_image(tmp_path)
    assert is_the_ramp(scan)
    (choice,) = scan.warnings
    assert "1: 16 axial slices; 2: 8 axial slices" in choice
    assert "geometry.series" in choice
    assert "Doe" not in choice
    assert is_the_ramp(read_image(tmp_path, series=2), add=100)
    with pytest.raises(InputError, match="holds 2 CT volumes"):
        read_image(tmp_path, series=3)


def test_two_phases_under_one_series_id_are_not_mixed(tmp_path):
    write_series(tmp_path, add=0, tags={"0018|1060": "700"})
    write_series(tmp_path, add=100, tags={"0018|1060": "80"})
    assert is_the_ramp(read_image(tmp_path), add=100)
    assert is_the_ramp(read_image(tmp_path, series=2))


def test_mixed_steps_are_resampled_and_a_wide_gap_is_recorded(tmp_path):
    write_series(tmp_path, [0, 2, 4, 6, 8, 11, 14, 16, 18, 20, 40, 42])
    scan = read_image(tmp_path)
    assert is_the_ramp(scan)
    assert "resampled" in scan.warnings[0]
    assert scan.gaps_mm == ((20, 40),)


def test_a_zip_is_read_like_its_folder(tmp_path):
    write_series(tmp_path / "study" / "series")
    assert is_the_ramp(read_image(shutil.make_archive(tmp_path / "a", "zip", tmp_path / "study")))


def test_one_file_is_a_slice_at_its_own_height(tmp_path):
    grid = read_image(write_series(tmp_path)[3]).grid
    assert (grid.dim, grid.origin_mm[2]) == (2, EVEN[3])


def test_mri_is_refused(tmp_path):
    write_series(tmp_path, tags={"0008|0060": "MR", "0008|0016": "1.2.840.10008.5.1.4.1.1.4"})
    with pytest.raises(InputError, match="no CT slices"):
        read_image(tmp_path)


def test_slices_that_have_lost_their_positions_are_refused(tmp_path):
    write_series(tmp_path, np.zeros(5))
    with pytest.raises(InputError, match="make no volume"):
        read_image(tmp_path)


@pytest.mark.parametrize("lost_bytes", [100, 1100])
def test_a_truncated_slice_is_refused_in_silence(tmp_path, capfd, lost_bytes):
    (path,) = write_series(tmp_path, [0])
    path.write_bytes(path.read_bytes()[:-lost_bytes])
    with pytest.raises(InputError, match="cut short"):
        read_image(path)
    assert capfd.readouterr() == ("", "")


def test_a_real_series_holds_the_slice_that_was_taken_from_it(shared):
    volume = read_image(shared / "data/ct/lidc-0001/dicom")
    single = read_image(shared / "data/slices/lidc-0001.dcm")
    assert np.allclose(volume.on(single.grid), single.values, atol=0.1)
