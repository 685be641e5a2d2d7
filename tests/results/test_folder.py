import shutil
from pathlib import Path

import pytest

from heartorso import Case, InputError, load
from heartorso.results.claims import claim_folder
from heartorso.results.contents import result_files, visible_files
from heartorso.results.edits import CHECKSUMS
from heartorso.results.folder import write_folder
from heartorso.results.summary import write_summary
from heartorso.results.writers.anatomy import save_segmentation
from heartorso.runtime.context import silent

CASE = Case(geometry={"box_mm": [5]})


def write(folder, *names, then=lambda into: write_summary({}, into)):
    writers = [lambda into, name=name: (into / name).write_text("new") for name in names]
    write_folder(folder, [*writers, then], silent)


def check_destination(folder, case, overwrite=False):
    with claim_folder(folder, case, overwrite):
        pass


def contents(folder):
    paths = (path for path in folder.rglob("*") if path.name != CHECKSUMS)
    return {path.name: path.is_file() and path.read_bytes() for path in paths}


def interrupt(*_):
    raise KeyboardInterrupt


def test_a_result_is_replaced_only_with_overwrite(tmp_path):
    write(tmp_path, "ecg.csv")
    with pytest.raises(InputError, match="--overwrite"):
        check_destination(tmp_path, CASE)
    check_destination(tmp_path, CASE, overwrite=True)


def test_replacing_drops_the_stale_files_and_keeps_the_users_own(tmp_path):
    write(tmp_path, "ecg.csv", "heart.vtu")
    (tmp_path / "notes.txt").write_text("mine")
    write(tmp_path, "heart.vtu")
    assert set(contents(tmp_path)) == {"notes.txt", "heart.vtu", "summary.json"}


@pytest.mark.parametrize("name", ["case.toml", "summary.json", "labels.nii.gz"])
def test_overwrite_never_replaces_a_file_in_a_folder_that_is_no_result(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match=f"not a result, and its {name}"):
        check_destination(tmp_path, CASE, overwrite=True)


def test_overwrite_never_replaces_an_input(tmp_path):
    write(tmp_path, "labels.nii.gz")
    edited = Case(geometry={"labels": tmp_path / "x" / ".." / "labels.nii.gz"})
    with pytest.raises(InputError, match="is an input"):
        check_destination(tmp_path, edited, overwrite=True)


@pytest.mark.parametrize("below", ["", "deeper"])
def test_a_file_in_the_way_is_refused(tmp_path, below):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write a result there"):
        check_destination(tmp_path / "file" / below, CASE)


def test_checking_creates_nothing_and_a_failed_write_leaves_nothing(tmp_path):
    check_destination(tmp_path / "out", CASE)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path / "out", "ecg.csv", then=interrupt)
    assert not contents(tmp_path)


def test_a_failed_write_leaves_the_old_result_whole(tmp_path):
    write(tmp_path, "ecg.csv")
    before = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, "heart.vtu", then=interrupt)
    assert contents(tmp_path) == before


def test_a_folder_caught_in_the_move_is_visibly_unfinished_and_can_be_reused(tmp_path, monkeypatch):
    write(tmp_path, "ecg.csv")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", lambda old, new: interrupt(old.rename(new)))
        write(tmp_path, "ecg.csv", "heart.vtu")
    assert result_files(tmp_path) == ["ecg.csv"]
    with pytest.raises(InputError, match="not a finished result"):
        load(tmp_path)
    check_destination(tmp_path, CASE)
    write(tmp_path, "heart.vtu")
    assert set(contents(tmp_path)) == {"heart.vtu", "summary.json"}


def test_a_segmentation_has_its_own_files_and_is_not_loaded_as_a_run(box_result, tmp_path):
    result = box_result([5])
    save_segmentation(result.anatomy, result.case, tmp_path)
    expected = ["segmentation.png", "labels.nii.gz", "levelsets/myocardium.nii.gz", "summary.json"]
    assert visible_files(tmp_path) == expected
    with pytest.raises(InputError, match="only a segmentation"):
        load(tmp_path)


def test_a_newer_format_is_refused(tmp_path):
    write_summary({"format_version": 99}, tmp_path)
    with pytest.raises(InputError, match="newer"):
        load(tmp_path)


@pytest.mark.parametrize("name", ["heart.vtu", "levelsets/body.nii.gz", "ecg.csv", "fields.h5"])
def test_a_file_cut_short_is_reported_as_damage(moved, tmp_path, name):
    copy = shutil.copytree(moved, tmp_path / "copy")
    (copy / name).write_bytes((copy / name).read_bytes()[:700])
    with pytest.raises(InputError, match="missing or damaged"):
        load(copy)
