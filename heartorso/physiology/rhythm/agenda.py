"""The queue of a rhythm's coming events, and timers that can be set again."""

from collections.abc import Callable
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import Any


class Agenda:
    """Actions that are called in the order of their times. `now_ms` is that of the present one."""

    def __init__(self) -> None:
        self.now_ms, self._order = -inf, count()
        self._queue: list[tuple[float, int, Callable[..., object], tuple[Any, ...]]] = []

    def at(self, time_ms: float, action: Callable[..., object], *arguments: Any) -> None:
        """Plan a call."""
        heappush(self._queue, (time_ms, next(self._order), action, arguments))

    def after(self, delay_ms: float, action: Callable[..., object], *arguments: Any) -> None:
        """Plan a call some time after the present one."""
        self.at(self.now_ms + delay_ms, action, *arguments)

    def run(self, until: Callable[[float], bool]) -> None:
        """Make the calls, and those that they plan, until the time of the next meets a test."""
        while self._queue and not until(self._queue[0][0]):
            self.now_ms, _, action, arguments = heappop(self._queue)
            action(*arguments)


@dataclass(eq=False)
class Timer:
    """One planned call, which setting the timer again replaces. It is off at an infinite time."""

    agenda: Agenda
    action: Callable[..., object]
    due_ms: float = inf

    def set(self, time_ms: float, *arguments: Any) -> None:
        """Plan the call for another time."""
        self.due_ms = time_ms
        if time_ms < inf:
            self.agenda.at(time_ms, self._ring, *arguments)

    def _ring(self, *arguments: Any) -> None:
        if self.due_ms == self.agenda.now_ms:
            self.due_ms = inf
            self.action(*arguments)
