import threading
from functools import partial

import pytest

from heartorso import side_by_side as module


@pytest.fixture(params=[1, 3])
def side_by_side(request, monkeypatch):
    monkeypatch.setattr(module, "thread_count", lambda: request.param)
    return module.side_by_side


def test_results_keep_their_order_and_the_first_job_keeps_this_thread(side_by_side):
    first, *squares = side_by_side([threading.get_ident, *(partial(pow, n, 2) for n in range(20))])
    assert first == threading.get_ident()
    assert squares == [n**2 for n in range(20)]


def test_a_failure_of_any_job_is_raised_once_no_other_is_running(side_by_side):
    before = threading.active_count()
    with pytest.raises(ZeroDivisionError):
        side_by_side([list, partial(divmod, 1, 0), list])
    assert threading.active_count() == before
