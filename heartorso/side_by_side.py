"""Jobs that spend their time in compiled code, which lets other threads run."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from heartorso.machine import thread_count

MOST_THREADS = 4
"""Each holds a whole image."""


def side_by_side(jobs: Sequence[Callable[[], Any]]) -> list[Any]:
    """What each gives. The first stays on this thread, so it alone may draw."""
    helpers = min(thread_count(), MOST_THREADS, len(jobs)) - 1
    if helpers < 1:
        return [job() for job in jobs]
    pool = ThreadPoolExecutor(helpers)
    try:
        offers = {number: pool.submit(jobs[number]) for number in range(1, len(jobs))}
        own = {0: jobs[0]()}
        own |= {number: jobs[number]() for number, offer in offers.items() if offer.cancel()}
        return [own[n] if n in own else offers[n].result() for n in range(len(jobs))]
    finally:
        pool.shutdown(cancel_futures=True)
