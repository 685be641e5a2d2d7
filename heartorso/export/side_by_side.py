"""Writers that spend their time in zlib and NumPy, which let other threads run."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from heartorso.machine import thread_count

MOST_THREADS = 4
"""Each holds a whole image."""


def side_by_side(jobs: Sequence[Callable[[], object]]) -> None:
    """Do them all. The first stays on this thread, so it alone may draw."""
    helpers = min(thread_count(), MOST_THREADS) - 1
    with ThreadPoolExecutor(max(helpers, 1)) as pool:
        offers = [pool.submit(job) if helpers else None for job in jobs[1:]]
        try:
            jobs[0]()
            for job, offer in reversed(list(zip(jobs[1:], offers, strict=True))):
                if offer is None or offer.cancel():
                    job()
                else:
                    offer.result()
        finally:
            pool.shutdown(cancel_futures=True)
