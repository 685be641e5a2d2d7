import errno
import os
import signal
import stat
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from scipy import sparse

from heartorso import InputError
from heartorso.geometry import Field, Grid
from heartorso.runtime.cache import keys, memo, store
from heartorso.runtime.cache.serialise import copied

pytestmark = pytest.mark.usefixtures("stages")

GRID = Grid(np.zeros(3), np.ones(3), (2, 3, 4))


class Stage:
    """A stage that counts how often it is computed."""

    def __init__(self, value=None):
        self.value, self.count = Field(GRID, np.arange(24.0)) if value is None else value, 0

    def make(self):
        self.count += 1
        return copied(self.value)

    def __call__(self, inputs=1, **options):
        return (memo.thread_memo() or memo.Memo(memo.ROOT)).cached(
            "toy", inputs, self.make, **options
        )

    def afresh(self, inputs=1, **options):
        """As another process would."""
        memo.forget()
        return self(inputs, **options)


def test_plain_data_comes_back_from_disk_with_its_types_layout_and_sharing():
    cube = np.arange(24, dtype=np.int16).reshape(2, 3, 4).transpose(1, 2, 0)
    matrix = sparse.csr_array(([1.0, 0.0, 3.0], [2, 0, 1], [0, 2, 3]), (2, 3))
    small = [np.float32(0.1), 0.1, float("inf"), -0.0, True, None, "é\n", (1, [2]), {3: "x"}]
    odd = [np.zeros((0, 3)), np.array(2.5), np.arange(9.0)[::-2], np.array([True, False])]
    stage = Stage((Field(GRID, cube), matrix, matrix, small, odd))
    stage()
    field, one, same, smalls, odds = stage.afresh()
    assert stage.count == 1
    assert (field.values.dtype, field.values.strides) == (cube.dtype, cube.strides)
    assert np.array_equal(field.values, cube) and field.grid.shape == GRID.shape
    assert one is same and one.indices.tolist() == [2, 0, 1] and one.data.tolist() == [1, 0, 3]
    assert repr(smalls) == repr(small) and repr(odds) == repr(odd)


def test_inputs_that_differ_in_any_way_have_their_own_entries():
    large = np.zeros(10**5)
    values = [1, 1.0, True, "1", (1,), [1], np.ones(1), np.ones((1, 1)), np.ones(1, np.float32)]
    values += [large, np.r_[large[1:], 1e-300], np.r_[large[1:], -0.0]]
    assert len({keys.key_of(value) for value in values}) == len(values)
    assert keys.key_of(large) == keys.key_of(large.copy())


def test_functions_never_reach_the_disk_as_inputs_or_as_outputs(stages):
    for stage, inputs in (Stage(), (np.sin,)), (Stage([np.sin]), 1):
        stage(inputs), stage.afresh(inputs)
        assert stage.count == 2
    assert not list(stages.iterdir())


def test_in_memory_a_function_is_known_by_its_identity():
    stage = Stage()
    stage((np.sin,)), stage((np.sin,)), stage((np.cos,))
    assert stage.count == 2


def test_no_changed_byte_and_no_cut_gives_another_value(stages):
    stage = Stage(np.arange(3.0))
    stage()
    (path,) = stages.iterdir()
    whole, disk = path.read_bytes(), store.DiskStore(stages, 1e9)
    values = whole.index(stage.value.tobytes())
    for at in range(len(whole)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        found = disk.load(path.stem)
        # A zip has dates and attributes, which mean nothing here.
        assert found is None or (found[0].tolist() == [0, 1, 2] and not values <= at < values + 24)
        path.write_bytes(whole[:at])
        assert disk.load(path.stem) is None
    assert stage.afresh().tolist() == [0, 1, 2]
    assert stage.count == 2 and disk.load(path.stem)[0].tolist() == [0, 1, 2]


@pytest.mark.parametrize("stranger", ["another entry", "folder", "pipe"])
def test_a_stranger_in_the_place_of_an_entry_is_ignored(stages, stranger):
    Stage("first")(1)
    (first,) = stages.iterdir()
    Stage("second")(2)
    (second,) = set(stages.iterdir()) - {first}
    second.unlink()
    {"another entry": first.rename, "folder": os.mkdir, "pipe": os.mkfifo}[stranger](second)
    assert Stage("second").afresh(2) == "second"


def test_another_version_of_the_code_or_of_a_library_shares_no_entry(monkeypatch, tmp_path):
    source, stage = tmp_path / "module.py", Stage()
    monkeypatch.setattr(keys, "PACKAGE", tmp_path)
    monkeypatch.setattr(memo, "code_digest", keys.code_digest.__wrapped__)
    for code, version, count in ("a", "1", 1), ("a", "1", 1), ("b", "1", 2), ("b", "2", 3):
        source.write_text(code)
        monkeypatch.setattr(keys, "_AS_IMPORTED", keys._sources())
        monkeypatch.setattr(keys, "_version", lambda _, version=version: version)
        stage.afresh()
        assert stage.count == count
    # This process goes on running the code that it imported.
    source.write_text("edited")
    stage.afresh(), stage.afresh()
    assert stage.count == 5


def test_a_file_is_known_by_its_content_even_if_its_size_and_time_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(keys, "SETTLED_S", 0.02)
    path, found = tmp_path / "scan", []
    for content in "aba":
        path.write_text(content)
        os.utime(path, (0, 0))
        time.sleep(0.03)
        found.append(keys.file_digest(path))
    assert found[0] == found[2] != found[1]


def test_a_folder_that_cannot_be_made_or_is_full_fails_nothing(stages, monkeypatch, tmp_path):
    def full(archive, *_):
        archive.writestr("half", "written")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(store, "write_archive", full)
        assert Stage("kept")() == "kept"
    monkeypatch.setattr(store, "LEFT_FREE_BYTES", 2**70)
    assert Stage("kept").afresh() == "kept"
    assert not list(stages.iterdir())
    (tmp_path / "file").touch()
    monkeypatch.setenv("HEARTORSO_CACHE", str(tmp_path / "file" / "cache"))
    stage = Stage("kept")
    assert (stage(), stage(), stage.count) == ("kept", "kept", 1)


def test_the_entries_that_were_used_longest_ago_make_room(stages, monkeypatch):
    monkeypatch.setenv("HEARTORSO_CACHE_GB", "26e-6")
    stage = Stage(np.zeros(1000))
    for inputs in 1, 2, 3, 1, 4:
        stage(inputs)
        for path in stages.iterdir():
            os.utime(path, (0, path.stat().st_mtime - 10))
    Stage(np.zeros(4000))("too large")
    assert sum(path.stat().st_size for path in stages.iterdir()) <= 26_000
    for inputs in 1, 3, 4:
        stage.afresh(inputs)
    assert stage.count == 4
    stage.afresh(2)
    assert stage.count == 5


def test_memory_holds_a_bounded_number_of_entries(monkeypatch):
    monkeypatch.setattr(memo, "OLDER_BYTES", (1000, 100))
    for size, kept in (10, 3), (100, 2), (1000, 1):
        memo.forget()
        for inputs in range(9):
            Stage(np.zeros(size))(inputs, on_disk=False)
        assert len(memo.thread_memo().entries) == kept


def test_a_held_entry_outlives_any_number_of_newer_ones():
    stage = Stage()
    with memo.holding() as held:
        stage(0, on_disk=False)
    for inputs in *range(1, 9), 0:
        stage(inputs, on_disk=False)
    assert stage.count == 9
    held.clear()
    for inputs in *range(10, 18), 0:
        stage(inputs, on_disk=False)
    assert stage.count == 18


def test_only_its_owner_can_read_the_cache(stages):
    Stage()()
    assert [stat.S_IMODE(p.stat().st_mode) for p in (stages, *stages.iterdir())] == [0o700, 0o600]


def test_a_size_of_zero_switches_it_off_and_a_bad_size_is_refused(stages, monkeypatch):
    monkeypatch.setenv("HEARTORSO_CACHE_GB", "0")
    stage = Stage()
    stage(), stage()
    assert stage.count == 2 and not stages.exists()
    for size in "-1", "nan", "10 GB":
        monkeypatch.setenv("HEARTORSO_CACHE_GB", size)
        with pytest.raises(InputError, match="HEARTORSO_CACHE_GB"):
            stage()


@pytest.mark.parametrize("threads", [1, 2])
def test_runs_that_start_together_compute_a_stage_once(stages, monkeypatch, threads):
    monkeypatch.setattr("heartorso.runtime.threads.thread_count", lambda: threads)
    stage, waiting, found = Stage("once"), set(), []

    def make():
        end = time.monotonic() + 10
        while len(waiting) < 2 and time.monotonic() < end:
            time.sleep(0.01)
        return stage.make()

    def run():
        with memo.logging_reuse() as noted:
            value = memo.thread_memo().cached(
                "toy", 1, make, lambda *_: waiting.add(threading.get_ident())
            )
        found.append((value, noted["toy"]))

    runs = [threading.Thread(target=run) for _ in range(3)]
    [run.start() for run in runs], [run.join() for run in runs]
    assert sorted(found) == [("once", False), ("once", True), ("once", True)]
    assert stage.count == 1 and [path.suffix for path in stages.iterdir()] == [".stage"]


HOLDER = """
import fcntl, sys
lock = open(sys.argv[1], "w")
fcntl.flock(lock, fcntl.LOCK_EX)
print(flush=True)
input()
"""


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP])
def test_a_holder_that_is_killed_or_suspended_blocks_nobody(stages, monkeypatch, fate):
    monkeypatch.setattr(store, "LOCK_TIMEOUT_S", 60 if fate == signal.SIGKILL else 0.1)
    stage, said = Stage("mine"), []
    stage()
    (path,) = stages.iterdir()
    path.unlink()
    command = [sys.executable, "-S", "-c", HOLDER, path.with_suffix(".lock")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        try:
            mine = stage.afresh(
                progress=lambda *news: (said.append(news), holder.send_signal(fate))
            )
        finally:
            holder.kill()
    assert mine == "mine" and path.exists()
    assert said[0] == ("Waiting for another run to find the toy", 0) and len(said) < 200


def test_threads_that_need_one_stage_at_once_compute_it_once():
    shared, values = memo.Memo(), []

    def compute():
        time.sleep(0.02)
        return object()

    def use():
        values.append(shared.cached("toy", (), compute))

    threads = [threading.Thread(target=use) for _ in range(3)]
    for step in threading.Thread.start, threading.Thread.join:
        for thread in threads:
            step(thread)
    assert len(values) == 3 and len(set(values)) == 1
