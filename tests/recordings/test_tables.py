"""A table is read as people save it, and refused where its unit or its clock is in doubt."""

import numpy as np
import pytest

from heartorso import InputError, read_ecg
from heartorso.recordings import read_recording
from heartorso.recordings.channels import lead_name

TIME = np.arange(0, 1000, 4.0)
LEADS = ("I", "II", "V2")


def table(header, *columns, separator=","):
    rows = (separator.join(f"{x:.13g}" for x in row) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows])


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "ecg.csv").write_text(text, "utf-8")
        return read_recording(tmp_path / "ecg.csv", **options)

    return read


@pytest.fixture(scope="module")
def mv(recorder):
    return recorder.ecg(TIME, [300]).only(LEADS).samples.T.round(3)


@pytest.mark.parametrize(
    "saved",
    [
        lambda mv: table(
            "Time (s);I (µV);II (µV);V2 (µV)", TIME / 1000, *1000 * mv, separator=";"
        ).replace(".", ","),
        lambda mv: table(
            "'Elapsed time','i','ii','v2'\n'seconds','mV','mV','mV'", TIME / 1000, *mv
        ),
        lambda mv: table("Fs = 250 Hz\nUnit: 5 uV\nLead I\tLead II\tC2", *200 * mv, separator="\t"),
        lambda mv: table("# t I II V2", TIME, *mv, separator="  "),
        lambda mv: table(
            ",V2_mV,id,II_mV,I_mV,timestamp", TIME, mv[2], TIME, mv[1], mv[0], 1.7e12 + TIME
        ),
        lambda mv: table("time_ms,I,II,V2", TIME, *1000 * mv),
        lambda mv: table("time_ms,I,II,V2", TIME, *mv / 1000),
        lambda mv: "\n".join(
            ",".join([n, *map(str, v)])
            for n, v in zip(["time_ms", *LEADS], [TIME, *mv], strict=True)
        ),
    ],
)
def test_a_table_gives_the_same_ecg_however_it_was_saved(read, mv, saved):
    ecg = read(saved(mv))
    assert ecg.time_ms == pytest.approx(TIME)
    assert pytest.approx(mv, abs=1e-9) == ecg.only(LEADS).samples.T


@pytest.mark.parametrize(
    ("saved", "cause"),
    [
        (lambda mv: table("", *mv), "no line names the leads"),
        (lambda mv: table("I,II,V2", *mv), "no times and no sampling rate"),
        (lambda mv: table("time_ms,I,II,V2", TIME, *200 * mv), "states no unit"),
        (lambda mv: table("time,I,II,V2", TIME / 4, *mv), "at 1000 Hz it shows no beats"),
        (lambda mv: table("time_ms,I,i,V2", TIME, *mv), "names a lead twice"),
        (lambda mv: table("time_ms,I,II,V2", TIME % 400, *mv), "time in line 102"),
        (lambda mv: table("time_ms,I,II,V2", TIME, *mv) + "\n1000,0", "line 252 has 2 values"),
        (lambda mv: table("time_ms,I,II,V2", TIME, *mv) + "\n#REF!,0,0,0", "no number under the"),
        (lambda mv: table("time_ms,I,II,V2", TIME, *mv) + "\n1000,0,x,0", "no number under II"),
    ],
)
def test_an_ambiguous_or_broken_table_is_refused_with_the_cause(read, mv, saved, cause):
    with pytest.raises(InputError, match=cause):
        read(saved(mv))


def test_the_rate_and_the_unit_can_be_given(read, mv):
    ecg = read(table("I,II,V2", *200 * mv), rate_hz=250, unit="5uV")
    assert (ecg.time_ms[1], ecg.notes) == (4, ())
    assert ecg["II"] == pytest.approx(mv[1])


def test_ten_seconds_are_assumed_only_if_the_beats_bear_it_out(read, recorder):
    def without_times(step_ms):
        ecg = recorder.ecg(step_ms * np.arange(2500), range(300, 20000, 900))
        return read(table("I,II,V2", *ecg.only(LEADS).samples.T))

    assert "taken as 250 Hz" in without_times(4).notes[0]
    for step_ms in (2, 8):
        with pytest.raises(InputError, match="--rate"):
            without_times(step_ms)


def test_a_calibration_pulse_is_cut_off_and_a_fault_is_warned_of(read, recorder, tmp_path):
    time = np.arange(0, 4000, 4.0)
    ecg = recorder.ecg(time, [300, 1200, 2100], added=((time > 3500) & (time < 3700))[:, None])
    assert read(table("time_ms,I,II,V2", time, *2 * ecg.only(LEADS).samples.T)).time_ms[-1] < 3500
    with pytest.warns(UserWarning, match="calibration pulse"):
        assert [fault.kind for fault in read_ecg(tmp_path).faults] == ["gain"]


@pytest.mark.parametrize(
    ("label", "name"),
    [
        *[("AVR", "aVR"), ("-aVR", "-aVR"), ("ECG-V1", "V1"), ("Lead I (Einthoven)", "I")],
        *[("DIII", "III"), ("MDC_ECG_LEAD_V4R", "V4R"), ("EKG", "ECG"), ("vx", "X")],
        *[("Resp", None), ("Ivan", None), ("", None), ("lead", None), ("1", None)],
    ],
)
def test_a_label_names_a_known_lead_or_none(label, name):
    assert lead_name(label) == name
