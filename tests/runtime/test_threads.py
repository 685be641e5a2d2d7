import threading
import time
from functools import partial

import pytest

from heartorso.runtime import threads as module


class Busy:
    def __init__(self):
        self.now, self.threads = [], set()

    def __call__(self):
        self.now.append(None)
        self.threads.add(threading.get_ident())
        time.sleep(0.01)
        self.now.pop()


@pytest.fixture(params=[1, 3])
def side_by_side(request, monkeypatch):
    monkeypatch.setattr(module, "thread_count", lambda: request.param)
    return module.parallel_map


def test_results_keep_their_order_and_the_first_job_keeps_this_thread(side_by_side):
    first, *squares = side_by_side([threading.get_ident, *(partial(pow, n, 2) for n in range(20))])
    assert first == threading.get_ident()
    assert squares == [n**2 for n in range(20)]


def test_a_failure_of_any_job_is_raised_once_no_other_is_running(side_by_side):
    for place in range(3):
        jobs = [busy := Busy()] * 2
        jobs.insert(place, lambda: time.sleep(0.002) or 1 / 0)
        with pytest.raises(ZeroDivisionError):
            side_by_side(jobs)
        assert not busy.now


def test_jobs_within_jobs_take_no_more_threads_than_are_allowed(side_by_side):
    side_by_side([partial(side_by_side, [busy := Busy()] * 4)] * 4)
    assert len(busy.threads) <= module.thread_count()


def test_nobody_waits_for_a_helper_that_has_other_work(monkeypatch):
    monkeypatch.setattr(module, "thread_count", lambda: 2)
    go_on, busy = threading.Event(), Busy()
    finish_other = module.submit(partial(go_on.wait, 10))
    module.parallel_map([busy] * 3)
    module.submit(busy)()
    go_on.set()
    finish_other()
    assert busy.threads == {threading.get_ident()}


def test_jobs_ahead_may_fail_and_none_begins_or_runs_after_their_context(monkeypatch):
    monkeypatch.setattr(module, "thread_count", lambda: 2)
    begun, done, busy = threading.Event(), [], Busy()
    ended = threading.Event()
    jobs = [lambda: 1 / 0, lambda: (begun.set(), ended.wait(10), busy()), *[busy] * 10**4]
    with pytest.raises(KeyboardInterrupt), module.meanwhile([*jobs, partial(done.append, "last")]):
        assert begun.wait(10)
        # The only worker is taken, so this job must not queue behind it.
        module.submit(partial(done.append, "submitted"))
        assert done == ["submitted"]
        ended.set()
        raise KeyboardInterrupt
    assert done == ["submitted"] and not busy.now


def test_one_thread_does_nothing_ahead(monkeypatch):
    monkeypatch.setattr(module, "thread_count", lambda: 1)
    with module.meanwhile([busy := Busy()]):
        pass
    assert not busy.threads
