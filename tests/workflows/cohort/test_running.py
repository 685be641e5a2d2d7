import csv
import shutil
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from typer.testing import CliRunner

import heartorso
from heartorso import InputError
from heartorso.cli.commands import app
from heartorso.imaging.segmentation.heart.checks import CORRECTION
from heartorso.results.contents import UNFINISHED, UNFINISHED_HEADER, result_files
from heartorso.results.summary import read_summary
from heartorso.runtime.context import silent
from heartorso.runtime.lock import LOCK
from heartorso.workflows.cohort import running
from heartorso.workflows.cohort.design.patients import read_patients
from heartorso.workflows.cohort.manifest import Manifest
from heartorso.workflows.cohort.output.contact_sheet import ScanTile, by_doubt
from heartorso.workflows.cohort.scheduling import cluster
from heartorso.workflows.cohort.scheduling.plan import CohortPlan

ONE = 'inputs = ["Quixote.toml"]\nlight = true\n'
SWEEP = ONE + "sweep.stimulus.start_ms = [0, 2, 4]\n"


@pytest.fixture
def run(cohort_file, tmp_path, monkeypatch):
    """Without the last pictures, which take longer than these members."""
    monkeypatch.setattr(running, "write_overview", lambda *_: None)
    monkeypatch.setattr(running, "write_contact_sheet", lambda *_: None)
    return lambda text, **options: heartorso.run_cohort(
        cohort_file(text), tmp_path / "out", workers=0, **options
    )


def test_bad_members_fail_alone_and_no_output_names_a_file(cohort_file, tmp_path):
    (tmp_path / "Quixote.nii").write_text("no image")
    table = """id,input,time.duration_ms,stimulus.centre_mm,tissue.cell_parameters.tau_in_ms
        =1+1,Quixote.toml,20
        ../$long$,Quixote.toml,,,0.25
        negative,Quixote.toml,-1
        astray,Quixote.toml,,"[90, 90]"
        unreadable,Quixote.nii
        missing,Quixote.dcm"""
    file, out = cohort_file('members = "patients.csv"', table), tmp_path / "out"
    words = ["cohort", str(file), "--workers", "0", "--light", "-o", str(out)]
    ran = CliRunner().invoke(app, words)
    assert ran.exit_code == 1 and "2 run now, 4 failed" in ran.stdout
    assert "Quixote.nii" in ran.stderr

    rows = list(csv.DictReader((out / "cohort.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["ok"] * 2 + ["failed"] * 4
    assert rows[0]["id"] == "'=1+1" and "2D model" in rows[0]["warnings"]
    causes = ["time.duration_ms is -1", "stimulus", "cannot be read", "no such file"]
    assert all(cause in row["reason"] for cause, row in zip(causes, rows[2:], strict=True))
    assert {path.parent.parent for path in tmp_path.rglob("summary.json")} == {out}
    for path in out.rglob("*"):
        content = path.read_bytes() if path.is_file() and path.name != "case.toml" else b""
        assert b"Quixote" not in content and bytes(tmp_path) not in content
        assert "Quixote" not in path.name
    assert (out / "overview.png").exists() and (out / "contact_sheet.png").exists()

    arrays, alone = np.load(out / "ecgs.npz"), heartorso.run(out / rows[1]["folder"] / "case.toml")
    assert alone.case.tissue.cell_parameters["tau_in_ms"] == 0.25
    assert arrays["ids"][0] == "=1+1" and list(arrays["leads"]) == list(alone.ecg)
    assert np.array_equal(arrays["time_ms"], alone.ecg.time_ms)
    np.testing.assert_allclose(arrays["ecg_mv"][1], alone.ecg.samples, rtol=1e-6)
    assert np.isfinite(arrays["ecg_mv"]).all(axis=2).sum(axis=1).tolist() == [21, 31, 0, 0, 0, 0]
    assert float(rows[1]["activation_max_ms"]) == alone.summary["isochrones"]["activation_ms"][1]
    with pytest.raises(InputError, match="light member"):
        heartorso.load(out / rows[1]["folder"])


def test_members_reuse_their_scans_anatomy_and_lead_fields(cohort_file, tmp_path):
    text = f"""
        inputs = ['{Path(__file__).parents[3] / "images" / "phantom_slice.nii.gz"}']
        set = {{ mesh.spacing_mm = 2, time.duration_ms = 5, tissue.model = "eikonal" }}
        sweep.activation.rhythm = ["sinus", "lbbb"]
    """
    found = heartorso.run_cohort(cohort_file(text), tmp_path / "out", workers=0, light=True)
    summaries = [read_summary(found.folder / r["folder"]) for r in found.rows]
    assert all("anatomy" in summary["reused"] for summary in summaries)
    assert all("lead_fields" in summary["reused"] for summary in summaries[1:])
    order = ["scan-001_0001", "scans/scan-001", "scan-001_0002"]
    assert order == sorted(
        order, key=lambda n: (found.folder / n / "stamp.json").stat().st_mtime_ns
    )


def test_members_that_rest_at_different_times_leave_no_gap_in_the_ecgs(run):
    settings = 'set = { time.duration_ms = "auto", tissue.model = "eikonal" }\n'
    found = run(ONE + settings + "sweep.stimulus.start_ms = [0, 300]").ecgs()
    early, late = found["ecg_mv"]
    assert found["time_ms"][-1] > 600
    assert np.abs(early[500:]).max() < 1e-3 * np.abs(late[500:]).max()


def test_running_again_does_only_what_is_missing_or_half_written(run, tmp_path):
    first, out = run(SWEEP), tmp_path / "out"
    ecgs = first.ecgs()["ecg_mv"]
    (tmp_path / "Quixote.csv").touch()
    assert (first.computed, run(SWEEP).computed) == (3, 0)
    shutil.rmtree(out / "scan-001_0001")
    (out / "scan-001_0002" / "ecg.csv").write_text("time_ms,A\n0,")
    assert run(SWEEP).computed == 2
    for name in ("stamp.json", "summary.json"):
        (out / "scan-001_0003" / name).unlink()
    (out / "scan-001_0003" / "INCOMPLETE").mkdir()
    last = run(SWEEP.replace("[0,", "[1, 0,"))
    assert last.computed == 2 and last.rows[1:] == first.rows
    assert np.array_equal(last.ecgs()["ecg_mv"][1:], ecgs)


def test_changed_settings_or_inputs_are_run_again_and_the_old_result_is_kept(run, tmp_path):
    before, kept = run(ONE).ecgs()["ecg_mv"], tmp_path / "out" / "outdated"
    old = (tmp_path / "out" / "scan-001" / "ecg.csv").read_bytes()
    table = tmp_path / "Quixote.csv"
    table.write_text(
        table.read_text().replace("A,", "x,").replace("B,", "A,").replace("x,2", "B,2")
    )
    swapped = run(ONE)
    assert list(swapped.ecgs()["leads"]) == ["B", "A", "C"] and "outdated" in swapped.warnings[0]
    assert (kept / "scan-001" / "ecg.csv").read_bytes() == old
    later = run(ONE + "set.stimulus.start_ms = 5", overwrite=True)
    assert later.computed == 1 and not np.allclose(later.ecgs()["ecg_mv"], before)
    assert [path.name for path in kept.iterdir()] == ["scan-001"]


def test_members_that_were_dropped_stay_until_the_cohort_is_overwritten(run, tmp_path):
    run(SWEEP)
    fewer = SWEEP.replace(", 4", "")
    assert run(fewer).computed == 0 and len(list(tmp_path.glob("out/*/ecg.csv"))) == 3
    assert run(fewer, overwrite=True).computed == 0
    assert len(list(tmp_path.glob("out/scan-*"))) == 2


def test_an_edited_table_and_a_scans_corrected_labels_outlive_overwriting(run, tmp_path):
    run(ONE)
    (labels,), table = (tmp_path / "out/scans").glob("*/labels.nii.gz"), tmp_path / "out/cohort.csv"
    labels.write_text("corrected")
    table.write_text("annotated")
    for _ in range(2):
        run(ONE, overwrite=True)
    kept = {path.name: path.read_text() for path in tmp_path.rglob("*.kept*")}
    assert kept == {"labels.kept.nii.gz": "corrected", "cohort.kept.csv": "annotated"}


def test_a_scan_that_is_a_folder_counts_by_its_content_and_not_by_its_place(tmp_path):
    def digests(scan):
        case = heartorso.Case(geometry={"image": scan})
        member = Mock(case=case, folder="a", subject="a", paths=[scan], light=True, target=None)
        (group,) = CohortPlan([member], tmp_path / "out", manifest, silent).scans
        return group.output.digest, group.members[member][1].digest

    manifest, scan = Manifest({}, {}), tmp_path / "scan"
    (scan / "series").mkdir(parents=True)
    (scan / "series/1.dcm").write_text("first")
    original = digests(scan)
    scan = scan.rename(tmp_path / "moved")
    assert digests(scan) == original
    (scan / "series/1.dcm").write_text("changed")
    changed = digests(scan)
    (scan / "series/2.dcm").write_text("added")
    assert len({*original, *changed, *digests(scan)}) == 6


def test_an_interruption_keeps_the_finished_members_and_leaves_no_table(run, tmp_path):
    def interrupt(stage, done):
        if len(list(tmp_path.glob("out/*/summary.json"))) == 2:
            raise KeyboardInterrupt

    run(SWEEP.replace(", 2, 4", ""))
    with pytest.raises(KeyboardInterrupt):
        run(SWEEP, progress=interrupt)
    assert not (tmp_path / "out" / "cohort.csv").exists() and not list(tmp_path.rglob(LOCK))
    assert run(SWEEP).computed == 1


def test_a_full_member_is_an_ordinary_result_that_shares_its_scans_files(run, tmp_path):
    run(ONE)
    assert (run(ONE, light=False).computed, run(ONE).computed) == (1, 0)
    member, scan = tmp_path / "out" / "scan-001", tmp_path / "out" / "scans" / "scan-001"
    assert heartorso.load(member).ecg and "report.html" in result_files(member)
    assert (member / "levelsets/body.nii.gz").samefile(scan / "levelsets/body.nii.gz")
    assert not (member / "labels.nii.gz").samefile(scan / "labels.nii.gz")
    assert not (tmp_path / "out" / "outdated").exists()


def test_no_file_of_the_users_is_lost(run, tmp_path):
    (tmp_path / "out" / "scans").mkdir(parents=True)
    (tmp_path / "out" / "cohort.csv").write_text("mine")
    with pytest.raises(InputError, match="not a cohort"):
        run(ONE, overwrite=True)
    (tmp_path / "out" / "cohort.csv").rename(tmp_path / "out" / "scans" / "e.csv")
    with pytest.raises(InputError, match="is an input"):
        run(ONE + 'set.output.electrodes = "out/scans/e.csv"', overwrite=True)


@pytest.mark.parametrize("name", ["scans/scan-001/labels.nii.gz", "INCOMPLETE/notes.txt"])
def test_a_users_own_folder_of_one_of_our_names_is_refused(run, tmp_path, name):
    (mine := tmp_path / "out" / name).parent.mkdir(parents=True)
    mine.write_text("mine")
    with pytest.raises(InputError, match="would be lost"):
        run(ONE, overwrite=True)
    assert mine.read_text() == "mine"


def test_a_users_files_in_a_members_folder_fail_it_with_the_reason(run, tmp_path):
    (member := tmp_path / "out" / "scan-001").mkdir(parents=True)
    (member / "ecg.csv").write_text("mine")
    (member / "stamp.json").write_text('{"a": 1}')
    assert "ecg.csv would be lost" in run(ONE, overwrite=True).rows[0]["reason"]
    assert (member / "ecg.csv").read_text() == "mine"


def test_the_folder_of_an_unfinished_run_is_refused(run, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / UNFINISHED).write_text(UNFINISHED_HEADER)
    with pytest.raises(InputError, match="unfinished run"):
        run(ONE)


def test_a_member_that_a_power_cut_has_blanked_is_run_again(run, tmp_path):
    ecgs, file = run(ONE).ecgs()["ecg_mv"], tmp_path / "out" / "scan-001" / "ecg.csv"
    file.write_bytes(bytes(file.stat().st_size))
    again = run(ONE)
    assert again.computed == 1 and np.array_equal(again.ecgs()["ecg_mv"], ecgs)


def test_a_missing_path_in_a_members_case_is_not_named(run, tmp_path):
    (tmp_path / "bad.toml").write_text('geometry.image = "data/Sancho Panza 1605/ct.nii"')
    reason = run(ONE.replace('"]', '", "bad.toml"]')).rows[1]["reason"]
    assert "no such file" in reason and "Panza" not in reason


def test_a_note_that_starts_a_row_hides_no_patient(tmp_path):
    (table := tmp_path / "patients.csv").write_text("# note,id\n#redo,P1\n# a remark\n,P2\n")
    assert list(read_patients(table)) == ["P1", "P2"]


def test_a_cohort_in_which_no_member_can_run_is_bad_input(run, tmp_path):
    with pytest.raises(InputError, match=r"no member can run.*spacing_mm is -1"):
        run(SWEEP + "set.mesh.spacing_mm = -1")
    assert not (tmp_path / "out").exists()


def test_without_dask_the_error_names_the_extra(cohort_file, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"heartorso\[cohort\]"):
        heartorso.run_cohort(cohort_file(ONE), tmp_path / "out")


def test_the_contact_sheet_starts_with_the_most_doubtful():
    def entry(name, *warnings, ml=150):
        return ScanTile(name, Path(), {"warnings": warnings, "volumes_ml": {"myocardium": ml}})

    expected = [
        ScanTile("failed", Path(), None, "no lungs"),
        entry("misplaced", f"The heart's position is unusual. {CORRECTION}"),
        entry("estimated", "The scan has no contrast."),
        entry("large", ml=270),
        entry("usual", "The image cuts the body off, so the torso was completed."),
    ]
    assert by_doubt(expected[::-1]) == expected
