import numpy as np
import pytest

from heartorso.cells import cell_model

NAMES = [
    "beeler-reuter",
    "ten-tusscher-2004",
    "ten-tusscher-2006-endo",
    "ten-tusscher-2006-mid",
    "ten-tusscher-2006-epi",
    "courtemanche",
]


@pytest.fixture(scope="module", params=NAMES)
def published(request, shared, study):
    """A built-in model's name, its file, and the beat that myokit's own code gives that file."""
    files = study("cellml_files")
    file = shared / "data" / "cellml" / files["FILES"][request.param]
    return request.param, file, files["reference"](file)


@pytest.fixture(scope="module")
def difference_mv(study):
    def largest(source, beat):
        cell = cell_model(source, {})
        push = np.eye(len(cell.states))[0] * beat.pulse["strength_mv_per_ms"]
        states = study("cellml_files")["follow"](
            lambda t, y, on: cell.rhs(t, y) + on * push, np.array(cell.rest), beat.pulse
        )
        assert beat.vm_mv.max() > 10
        assert beat.vm_mv[-1] < -75
        return beat.largest_difference_mv(states[0])

    return largest


def test_a_built_in_model_matches_its_file_within_a_millivolt(published, difference_mv):
    name, _, beat = published
    assert difference_mv(name, beat) < 1


def test_an_imported_file_matches_myokits_reading_of_it(published, difference_mv):
    _, file, beat = published
    assert difference_mv(file, beat) < 0.1
