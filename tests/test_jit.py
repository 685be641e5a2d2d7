import runpy
from pathlib import Path

import pytest

SOURCE = """
from heartorso.jit import compiled

@compiled()
def twice(x):
    return 2 * x
"""


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_compiled_code_is_kept_and_compiled_again_if_it_is_damaged(ending, tmp_path):
    (path := tmp_path / "toy.py").write_text(SOURCE)

    def use():
        twice = runpy.run_path(path, run_name=__name__)["twice"]
        assert twice(4) == 8
        return bool(twice.stats.cache_hits), Path(twice.stats.cache_path)

    was_kept, folder = use()
    assert not was_kept and use()[0]
    (kept,) = folder.glob(f"toy.*.{ending}")
    kept.write_bytes(kept.read_bytes()[:40])
    assert [use()[0], use()[0]] == [False, True]
