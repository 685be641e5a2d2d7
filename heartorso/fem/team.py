"""Threads that share a pass over the rows of a matrix."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy import sparse

from heartorso.machine import thread_count

Span = tuple[int, int, int]
"""Its number, its first row, and the row after its last."""

SPAN_ENTRIES = 250_000
"""With less work than this, waking a thread costs more than it saves."""

MOST_SPANS = 8
"""More threads would only wait for the memory."""


def spans(matrix: sparse.csr_array, most: int = MOST_SPANS) -> list[Span]:
    """Equal shares of the entries. They depend on the matrix alone, and so does every sum."""
    count = min(2 ** int(np.log2(max(matrix.nnz / SPAN_ENTRIES, 1))), most)
    starts = np.searchsorted(matrix.indptr, np.arange(count) * (matrix.nnz // count)).tolist()
    return list(zip(range(count), starts, [*starts[1:], matrix.shape[0]], strict=True))


class Team(ThreadPoolExecutor):
    """No thread spins, and none waits for a helper that a busy machine has not yet started."""

    def __init__(self) -> None:
        self.helpers = thread_count() - 1
        super().__init__(max(self.helpers, 1))

    def share(self, work: Callable[..., None], parts: Sequence[Span], *arguments: Any) -> None:
        left = list(parts)

        def take() -> None:
            while True:
                try:
                    span = left.pop()
                except IndexError:
                    return
                work(span, *arguments)

        offers = [self.submit(take) for _ in range(min(self.helpers, len(parts) - 1))]
        take()
        for offer in offers:
            if not offer.cancel():
                offer.result()
