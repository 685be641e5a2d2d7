from pathlib import Path

import pytest
from hypothesis import settings

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("quick", derandomize=True, max_examples=50, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """The folder of real scans and scoring tools, which is no part of the repository."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the real scans in ../shared/data are absent")
    return SHARED
