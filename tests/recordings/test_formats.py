"""Each format gives the millivolts that it holds, or says why it cannot."""

import numpy as np
import pytest

from heartorso import InputError, analyse_ecg, read_ecg
from heartorso.recordings import read_recording

EXACT = [
    *("table.csv", "muse.xml", "philips.xml", "aecg.xml", "waveform.dcm", "signals.edf"),
    *("huffman.scp", "tables.scp", "subtracted.scp", "record.hea"),
]


@pytest.mark.parametrize("name", EXACT)
def test_each_format_gives_the_same_millivolts_and_derives_the_limb_leads(samples, name):
    ecg = read_recording(samples.saved(name))
    assert list(ecg) == ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2"]
    assert ecg.time_ms == pytest.approx(2 * np.arange(120))
    assert ecg.only(samples.names).samples == pytest.approx(samples.millivolts, abs=1e-9)
    assert ecg["aVL"] == pytest.approx(ecg["I"] - ecg["II"] / 2)


def test_bimodal_compression_loses_only_detail_outside_the_complex(samples):
    errors = read_recording(samples.saved("bimodal.scp")).only(samples.names).samples
    errors -= samples.millivolts
    assert (
        np.abs(errors[40:]).max()
        < 1e-9
        < np.abs(errors[:40]).max()
        < 0.03 * np.abs(samples.millivolts).max()
    )


@pytest.mark.parametrize("name", EXACT[1:8])
def test_a_file_that_is_cut_short_is_refused(samples, name):
    content = samples.contents[name]
    with pytest.raises(InputError, match="cut short"):
        read_recording(samples.saved(name, content[: len(content) // 8 * 7]))


def test_a_changed_byte_of_compressed_samples_is_noticed(samples):
    content = bytearray(samples.contents["huffman.scp"])
    content[-50] ^= 1
    with pytest.raises(InputError, match=r"section 6 .* damaged"):
        read_recording(samples.saved("huffman.scp", bytes(content)))


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("muse.xml", b"MICROVOLTS", b"", "no voltage as the unit of lead I"),
        ("muse.xml", b"RestingECG>", b"Other>", "not GE MUSE, Philips or HL7"),
        (
            "muse.xml",
            b">V1<",
            b">V1</LeadID><LeadTimeOffset>2500</LeadTimeOffset><LeadID><",
            "one after",
        ),
        ("record.hea", b"samples.dat", b"absent.dat", "file of samples .* is missing"),
        ("record.hea", b"record 4", b"record.mat 4", "no dot in the record's name"),
        ("record.hea", b"500 120", b"500 900000000", "Export a part"),
        ("signals.edf", b"ECG ", b"EEG ", "no samples of an ECG lead"),
        ("table.csv", b"Patient", b"%PDF", "picture"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_with_the_cause(samples, name, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_recording(samples.saved(name, samples.contents[name].replace(old, new)))


def test_a_record_is_found_by_its_name_and_its_counts_can_be_given_a_size(samples):
    ecg = read_recording(samples.saved("record.hea").with_suffix(""), unit="10 µV")
    assert ecg["V2"] == pytest.approx(2 * samples.millivolts[:, 3])


def test_a_negative_length_of_a_compressed_lead_does_not_hang_the_library(samples):
    text = (
        samples.contents["philips.xml"]
        .decode("utf-16")
        .replace('"Plain"', '"Base64" compression="XLI"')
    )
    text = text[: text.index('V2">') + 4] + "+P///wAAAAA=" + text[text.index("</parsed") :]
    with pytest.raises(InputError, match="compressed samples are damaged"):
        read_recording(samples.saved("philips.xml", text.encode()))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [*EXACT, "bimodal.scp"])
def test_a_damaged_file_is_read_or_refused_and_its_patient_is_never_named(samples, fuzzer, name):
    def read(content):
        try:
            return read_ecg(samples.saved(name, content))
        except InputError as error:
            assert "Quixote" not in str(error)
            raise

    whole = samples.contents[name]
    found = fuzzer.accepted(read, fuzzer.damaged([whole]), examples=[(whole,)], count=25)
    assert found
    for ecg in found:
        assert (np.diff(ecg.time_ms) > 0).all()
        assert "Quixote" not in repr((list(ecg), ecg.faults, ecg.notes))


def test_three_real_files_of_one_recording_agree(shared):
    names = "aecg/hl7-example.xml", "scp/ecgtoolkit-example.scp", "dicom/ecgtoolkit-example.dcm"
    first, *others = (read_recording(shared / "data/recordings" / name) for name in names)
    assert (np.ptp(first["II"]), np.ptp(first["V2"])) == pytest.approx((1.0025, 2.3325))
    for other in others:
        assert other.samples == pytest.approx(first.samples, abs=1e-9)


@pytest.mark.parametrize("name", ["edf/ptbxl-3-converted.edf", "csv/ptbxl-3-converted-uv.csv"])
def test_a_converted_real_record_keeps_its_millivolts(shared, name):
    folder = shared / "data/recordings"
    original, converted = (read_recording(folder / each) for each in ("wfdb/00003_hr.dat", name))
    assert np.array_equal(converted.time_ms, original.time_ms)
    assert np.abs(converted.samples - original.samples).max() < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "counts", "kinds"),
    [
        ("wfdb/00170_hr", [10, 1], []),
        ("wfdb/00180_hr", [15], ["lead-timing"]),
        ("wfdb/JS00029.mat", [14], []),
        ("wfdb/s0010_re", [52], []),
        ("wfdb/119", [10], ["lead-scaling"]),
        ("muse/muse-sinus.xml", [15], []),
        ("philips/129DYPRG-1.03.xml", [7], []),
        ("scp/demo.scp", [10], ["gain"]),
        ("edf/contec-0000050.edf", [95, 1], ["dead-lead", "gain"]),
    ],
)
def test_real_recordings_show_their_beats_and_their_faults(shared, name, counts, kinds):
    found = analyse_ecg(read_recording(shared / "data/recordings" / name))
    assert [group.count for group in found.groups] == counts
    assert [fault.kind for fault in found.faults] == kinds
