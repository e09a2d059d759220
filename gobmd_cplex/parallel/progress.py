"""Tasks of a size that keeps a run responsive, and its progress bar."""

import sys
from typing import Any

from ..problem.checks import flag

_TARGET_SECONDS = 0.1  # a task this long hides its overhead and still balances the load


class TaskSizer:
    """The size of the next task, chosen from the speed seen so far."""

    def __init__(self, largest: int) -> None:
        self._largest = max(largest, 1)
        self.size = 1

    def observe(self, items: int, seconds: float) -> None:
        fitting = int(_TARGET_SECONDS * items / max(seconds, 1e-9))
        self.size = max(min(fitting, 8 * self.size, self._largest), 1)


def progress_bar(total: int, unit: str, progress: object) -> Any:
    """Make a bar on standard error. By default it shows only on a terminal, after a second."""
    from tqdm import tqdm

    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    shown = on_terminal if progress is None else flag("progress", progress)
    return tqdm(total=total, unit=unit, disable=not shown, delay=0 if progress else 1, leave=False)
