import runpy
import sys
from pathlib import Path

import pytest
from numba.core.caching import IndexDataCacheFile

from heartorso.runtime.jit.compile import compiled, is_yet_to_be_stored

SOURCE = """
from heartorso.runtime.jit.compile import compiled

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


@pytest.mark.parametrize(
    ("statement", "expression"),
    [
        ("from toys.inner import scaled", "scaled(x)"),
        ("from toys.inner import scaled as other", "other(x)"),
        ("from toys import scaled", "scaled(x)"),
        ("from toys import inner", "inner.scaled(x)"),
        ("import toys.inner", "toys.inner.scaled(x)"),
        ("from toys.factor import FACTOR", "FACTOR * x"),
        ("from toys import factor", "factor.TABLE[5000] * x"),
        ("from toys import inner", "[inner.scaled(k) for k in range(2)][x]"),
    ],
)
def test_cached_code_follows_a_change_in_another_module_however_it_is_imported(
    statement, expression, tmp_path, monkeypatch
):
    (package := tmp_path / "toys").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (package / "__init__.py").write_text("from toys.inner import scaled")
    inner = SOURCE.replace("twice", "scaled").replace("2", "FACTOR")
    (package / "inner.py").write_text("from .factor import FACTOR" + inner)
    (caller := tmp_path / "caller.py").write_text(statement + SOURCE.replace("2 * x", expression))

    def use(factor):
        table = f"import numpy\nTABLE = numpy.zeros(10_000)\nTABLE[5000] = FACTOR = {factor}"
        (package / "factor.py").write_text(table)
        try:
            function = runpy.run_path(caller, run_name=__name__)["twice"]
            return function(1), bool(function.stats.cache_hits)
        finally:
            for name in "toys", "toys.inner", "toys.factor":
                sys.modules.pop(name, None)

    assert [use(2), use(2), use(3)] == [(2, False), (2, True), (3, False)]


def test_closures_of_one_function_are_cached_apart():
    def times(factor):
        return compiled()(lambda x: factor * x)

    assert [times(2)(1), times(3)(1)] == [2, 3]
    again = times(2)
    assert again(1) == 2 and again.stats.cache_hits


def test_a_process_that_is_stopped_while_it_stores_leaves_no_stale_code(tmp_path, monkeypatch):
    def function(factor):
        (path := tmp_path / "toy.py").write_text(SOURCE.replace("2", str(factor)))
        return runpy.run_path(path, run_name=__name__)["twice"]

    def stop(*_):
        raise KeyboardInterrupt

    assert is_yet_to_be_stored(function(2))
    assert function(2)(1) == 2 and not is_yet_to_be_stored(function(2))
    assert is_yet_to_be_stored(function(30))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(IndexDataCacheFile, "_save_data", stop)
        function(30)(1)
    assert function(30)(1) == 30
