import numpy as np
import pytest

from heartorso import Case
from heartorso.solver.explicit.layout import BlockLayout
from heartorso.workflows import rehearsal


@pytest.mark.parametrize(
    ("geometry", "is_first", "threads", "expected"),
    [
        ({"image": "chest.nii"}, True, 2, [rehearsal.rehearse]),
        ({"image": "chest.nii"}, False, 2, []),
        ({"image": "chest.nii"}, True, 1, []),
        ({"box_mm": [9, 9, 9]}, True, 2, []),
    ],
)
def test_only_the_first_heart_with_a_spare_core_is_rehearsed(
    geometry, is_first, threads, expected, monkeypatch
):
    started = []
    monkeypatch.setattr(rehearsal, "companion", started.append)
    monkeypatch.setattr(rehearsal, "is_yet_to_be_stored", lambda _: is_first)
    monkeypatch.setattr(rehearsal, "thread_count", lambda: threads)
    monkeypatch.setattr(rehearsal, "memory_bytes", lambda: 8e9)
    rehearsal.compiling_ahead(
        Case(geometry=geometry, stimulus=[{"centre_mm": [0, 0, 0], "radius_mm": 2}])
    )
    assert started == expected


@pytest.mark.slow
def test_the_rehearsal_reaches_the_kernel_of_a_whole_heart(monkeypatch):
    """Nobody hears if it fails in its own process."""
    original, dtypes = BlockLayout.weights, []

    def weights(*arguments):
        dtypes.append((found := original(*arguments))[0].dtype)
        return found

    monkeypatch.setattr(BlockLayout, "weights", weights)
    rehearsal.rehearse()
    assert np.int16 in dtypes
