"""The space-filling designs and their indices, on Ishigami's function, whose indices are known."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest

import heartorso
from heartorso.workflows.cohort.design.draws import Draws
from heartorso.workflows.cohort.output.sensitivity import indices

KEYS = (
    "activation.apd_transmural_ms",
    "activation.apd_apicobasal_ms",
    "activation.apd_right_to_left_ms",
)
FIRST_ORDER, TOTAL = (0.314, 0.442, 0.0), (0.558, 0.442, 0.244)


def draws_of(design, count, **more):
    laws = {key: {"uniform": [-math.pi, math.pi]} for key in KEYS}
    return Draws.read({"design": design, "count": count, **laws, **more}, Path())


def values_of(draws, subject=""):
    return np.array([list(draws.of(subject, number).values()) for number in range(len(draws))])


@pytest.mark.parametrize("design", ["saltelli", "sobol", "latin-hypercube"])
def test_the_indices_of_ishigamis_function(design):
    draws = draws_of(design, 1024)
    x, y, z = values_of(draws).T
    first, total = indices(np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2, draws, "")
    assert first == pytest.approx(FIRST_ORDER, abs=0.06)
    assert total == pytest.approx(
        TOTAL if design == "saltelli" else [np.nan] * 3, abs=0.04, nan_ok=True
    )


@pytest.mark.parametrize("design", ["sobol", "latin-hypercube"])
def test_a_design_has_one_value_in_each_stratum_of_each_key(design):
    strata = (16 * (values_of(draws_of(design, 16)) + math.pi) / (2 * math.pi)).astype(int)
    assert (np.arange(16) == np.sort(strata, axis=0).T).all()


def test_more_sobol_draws_keep_the_earlier_ones_and_unpaired_scans_get_their_own():
    few = values_of(draws_of("saltelli", 4))
    assert np.array_equal(values_of(draws_of("saltelli", 8))[: len(few)], few)
    unpaired = draws_of("sobol", 4, paired=False)
    assert not np.allclose(values_of(unpaired, "a"), values_of(unpaired, "b"))
    with pytest.raises(heartorso.InputError, match=r"power of 2 in this design\. Give 64 or 128"):
        draws_of("sobol", 100)


def test_a_cohort_finds_that_activation_follows_the_speed_and_not_the_torso(cohort_file, tmp_path):
    file = cohort_file("""
        inputs = ["Quixote.toml"]
        light = true
        set = { "tissue.model" = "eikonal", "time.duration_ms" = 150 }
        [random]
        design = "saltelli"
        count = 2
        "tissue.surface_to_volume_per_mm" = { uniform = [100, 400] }
        "torso.sigma_s_per_m.torso" = { uniform = [0.1, 0.3] }
    """)
    assert len(heartorso.run_cohort(file, tmp_path / "out", workers=0).rows) == 8
    with (tmp_path / "out" / "sensitivity.csv").open() as table:
        rows = [row for row in csv.DictReader(table) if row["measurement"] == "activation_max_ms"]
    total = {row["key"].partition(".")[0]: float(row["total"]) for row in rows}
    assert total["tissue"] > total["torso"] == 0
