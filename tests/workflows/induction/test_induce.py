"""The S1-S2 protocol in a thin ring, whose tachycardia has a known cycle and exit."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import heartorso
from heartorso import Case, InputError
from heartorso.cli.commands import app

RADIUS_MM, SPEED = 40, 0.6
BESIDE, OPPOSITE = [34.6, -20], [-RADIUS_MM, 0]


@pytest.fixture(scope="module")
def ring():
    """A patch at (40, 0) recovers late. A scar in the middle of a disc leaves the ring."""
    return Case(
        geometry={"levelsets": {"myocardium": {"centre_mm": [0, 0], "radius_mm": RADIUS_MM + 2}}},
        torso={"extend": False},
        mesh={"spacing_mm": 1},
        tissue={"cell": "mitchell-schaeffer", "fibres": [1, 0], "speed_m_per_s": [SPEED, SPEED]},
        activation={"rhythm": "none"},
        lesion=[{"kind": "scar", "centre_mm": [0, 0], "radius_mm": RADIUS_MM - 2, "border_mm": 0}],
        region=[
            {"centre_mm": [RADIUS_MM, 0], "radius_mm": 12, "cell_parameters": {"tau_close_ms": 200}}
        ],
        induction={
            "sites": [OPPOSITE, BESIDE],
            "s1_count": 1,
            "couplings": 2,
            "sustained_ms": 1500,
        },
    )


@pytest.fixture(scope="module")
def found(ring):
    return heartorso.induce(ring)


def test_only_a_pulse_that_blocks_one_way_starts_a_wave_around_the_ring(found):
    opposite, beside = found.summary["sites"]
    assert (opposite["outcome"], beside["outcome"]) == ("no re-entry", "sustained")
    assert [trial["outcome"] for trial in opposite["trials"]].count("no re-entry") == 2
    trial = beside["trials"][-1]
    # Restitution slows the wave a little.
    assert 0.95 < trial["cycle_ms"] / (2 * np.pi * RADIUS_MM / SPEED) < 1.2
    assert np.linalg.norm(np.subtract(trial["exit"]["point_mm"], BESIDE)) < 15
    assert repr(found) == "<Inducibility: Sustained tachycardia from 1 of 2 sites>"


@pytest.mark.slow
def test_the_saved_case_repeats_the_tachycardia_in_one_run(found, tmp_path):
    found.save(tmp_path)
    assert json.loads((tmp_path / "induction.json").read_text()) == found.summary
    maps, trial = heartorso.run(tmp_path / "tachycardia.toml").isochrones, found.summary["sites"][1]
    cycle_ms = np.nanmedian(maps.beat(4).activation_ms - maps.beat(3).activation_ms)
    assert cycle_ms == pytest.approx(trial["trials"][-1]["cycle_ms"], rel=0.05)
    with pytest.raises(InputError, match="already holds an induction"):
        found.save(tmp_path)


def test_the_command_finds_no_tachycardia_without_the_late_patch(ring, tmp_path):
    more = {"sites": [BESIDE], "couplings": 1, "extrastimuli": 2}
    (tmp_path / "ring.toml").write_text(
        ring.updated({"region": None, "induction": more}).to_toml(tmp_path)
    )
    ran = CliRunner().invoke(
        app, ["induce", str(tmp_path / "ring.toml"), "-o", str(tmp_path / "o")]
    )
    assert ran.exit_code == 0 and "No sustained tachycardia from 1 site" in ran.output
    [site] = json.loads((tmp_path / "o" / "induction.json").read_text())["sites"]
    assert len(site["trials"][-1]["couplings_ms"]) == 2
    assert not (tmp_path / "o" / "tachycardia.toml").exists()


def test_a_site_in_the_scar_is_refused(ring):
    with pytest.raises(InputError, match=r"induction.sites\[0\] lies in no living muscle"):
        heartorso.induce(ring.updated({"induction.sites": [[0, 0]]}))
