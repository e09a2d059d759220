"""The clock of one problem."""

import time

from ..parallel.cancellation import raise_if_cancelled
from .protocol import Limits


class Budget:
    """A budget measures the time that one problem has used against its limits."""

    def __init__(self, limits: Limits, spent: float = 0.0) -> None:
        self.limits = limits
        self._started = time.perf_counter() - spent

    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    def reached(self, nodes: int) -> int | None:
        """Return the status of a search that has to stop after so many nodes, and else None."""
        raise_if_cancelled()
        return self.limits.reached(nodes, self.elapsed())

    def seconds_left(self) -> float:
        raise_if_cancelled()
        return max(self.limits.seconds - self.elapsed(), 0.0)
