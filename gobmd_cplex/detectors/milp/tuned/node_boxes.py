"""What the boxes of CPLEX's nodes shrank to. CPLEX is not told, so their children inherit it here.

Whatever was cut off a box stays so in every box within it, since U only falls. Without this cache,
the default method takes 1.2 to 1.5 times as long on the problems that need CPLEX.
"""

import numpy as np

from ....kernels.jit.compiled import kernel
from ....problem.arrays import Array, Floats

_CACHED_RANGES = 2**18  # variables' ranges, in all; the oldest nodes are overwritten


class NodeBoxCache:
    """The cache maps boxes to what they shrank to. A box is its lower and its upper limits."""

    def __init__(self, n_symbols: int) -> None:
        length = _CACHED_RANGES // n_symbols
        self._given, self._shrunk = np.empty((2, length, 2, n_symbols))
        self._log_cutoffs, self._count = np.empty(length), 0

    def store(self, given: Floats, shrunk: Floats, log_cutoff: float) -> None:
        k, self._count = self._count % len(self._given), self._count + 1
        self._given[k], self._shrunk[k], self._log_cutoffs[k] = given, shrunk, log_cutoff

    def restrict(self, given: Floats, log_cutoff: float) -> tuple[Floats, bool]:
        """Return what is left of a box, and whether an ancestor shrank to just that at this U."""
        left = given.copy()
        k = _restrict(self._given[: self._count], self._shrunk, given, left)
        return left, k >= 0 and self._log_cutoffs[k] == log_cutoff


@kernel
def _restrict(given: Array, shrunk: Array, box: Floats, left: Floats) -> int:
    """Cut `left` to the box's ancestors. Returns one that has shrunk to just that, or else -1."""
    size, same = box.shape[1], -1
    for k in range(len(given)):
        j = 0
        while j < size and given[k, 0, j] <= box[0, j] and box[1, j] <= given[k, 1, j]:
            j += 1
        if j < size:
            continue
        has_shrunk = differs = False
        for j in range(size):
            low, high = shrunk[k, 0, j], shrunk[k, 1, j]
            has_shrunk |= left[0, j] < low or high < left[1, j]
            left[0, j], left[1, j] = max(left[0, j], low), min(left[1, j], high)
            differs |= left[0, j] != low or left[1, j] != high
        if not differs:
            same = k
        elif has_shrunk:
            same = -1
    return same
