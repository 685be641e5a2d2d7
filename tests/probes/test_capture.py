"""The verdict on each beat, against what the far end of the cable did."""

from pathlib import Path

import numpy as np
import pytest

import heartorso
from heartorso import Case, InputError

S1_S2 = Path(__file__).parents[2] / "pipelines" / "cases" / "s1_s2.toml"
END = {"box_mm": [[0], [3]]}
CABLE = Case(
    geometry={"box_mm": [15]},
    mesh={"spacing_mm": 0.5},
    tissue={"model": "monodomain"},
    output={"fields_every_ms": 10},
)


def outcome(case):
    """The number of waves that reached the last node, and the warnings."""
    result = heartorso.run(case)
    excited = np.array([frame[-1] > -30 for frame in result.fields], int)
    return (np.diff(excited) > 0).sum(), result.summary["warnings"]


def paced(duration_ms, *stimuli):
    return outcome(CABLE.updated({"stimulus": stimuli, "time.duration_ms": duration_ms}))


def test_every_beat_of_the_example_protocol_arrives():
    assert outcome(Case.read(S1_S2)) == (4, [])


def test_a_train_is_its_beats_written_out():
    short = CABLE.updated({"time.duration_ms": 60, "output.fields_every_ms": 60})
    weak = END | {"strength_mv_per_ms": 5}
    train = [weak | {"start_ms": 1.3, "period_ms": 20.25, "count": 3}]
    beats = [weak | {"start_ms": start} for start in (1.3, 21.55, 41.8)]
    one, other = (heartorso.run(short.updated({"stimulus": s})).fields[1] for s in (train, beats))
    assert one.max() > -85
    assert one == pytest.approx(other, abs=1e-4)


def test_pacing_too_fast_loses_every_second_beat_and_names_it():
    waves, warnings = paced(950, END | {"period_ms": 250})
    assert waves == 2
    assert [text.split(" ms.")[0] for text in warnings] == [
        "stimulus[0], beat 2, did not capture at 250",
        "stimulus[0], beat 4, did not capture at 750",
    ]
    assert all("had not repolarised" in text for text in warnings)


@pytest.mark.parametrize("strength", [36, 150])
@pytest.mark.parametrize("coupling_ms", [100, 270, 285, 295, 305, 320])
def test_a_premature_beat_is_blamed_exactly_when_its_wave_does_not_arrive(coupling_ms, strength):
    early = END | {"start_ms": coupling_ms, "strength_mv_per_ms": strength}
    waves, warnings = paced(coupling_ms + 160, END, early)
    assert waves + len(warnings) == 2
    assert all(text.startswith("stimulus[1] did not capture") for text in warnings)


def test_in_a_burst_only_the_beat_that_started_the_wave_has_captured():
    waves, warnings = paced(120, END | {"period_ms": 8, "count": 5})
    assert (waves, len(warnings)) == (1, 4)
    assert "beat 2," in warnings[0]


def test_tissue_that_is_stimulated_everywhere_is_judged_by_its_own_response():
    everywhere = {"box_mm": [[0], [15]]}
    _, warnings = paced(460, *(everywhere | {"start_ms": start} for start in (0, 280, 420)))
    assert [text[:11] for text in warnings] == ["stimulus[1]"]


def test_the_first_beat_that_comes_too_late_is_named_however_many_follow():
    _, warnings = paced(450, END | {"period_ms": 400, "count": 10**12})
    assert len(warnings) == 1
    assert "beat 3, starts after the run has ended" in warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"count": 3}, "period_ms is missing"),
        ({"period_ms": 0.5}, "must exceed duration_ms"),
        ({"period_ms": 300, "count": 0}, "count is 0"),
        ({"period_ms": 300, "count": 2.5}, "whole number"),
        ({"period_ms": 0.1, "duration_ms": 0.01}, "more than 2,000 beats"),
    ],
)
def test_an_impossible_train_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        CABLE.updated({"stimulus": [END | keys]})
