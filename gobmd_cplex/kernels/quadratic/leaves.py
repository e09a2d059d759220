"""Step 4, at a leaf: how far f lies above q, from parabolas that are fitted on shorter ranges.

Each row adds a share that is never negative, and most leaves lie just below U. So the rows are
taken in blocks, and the first block usually settles a leaf.
"""

from typing import NamedTuple

import numpy as np

from ...problem.arrays import Array, Floats, aligned_empty
from ...problem.real import Rows
from ..algebra.vectors import add_scaled, copy
from ..jit.compiled import inlined, summing
from ..jit.lanes import DOUBLES
from .parabolas import SHORT_RANGES, Parabolas, Quadratic

_BLOCKS, _LEAST_BLOCK = 4, 32  # at most so many blocks, of at least so many rows
_REFRESH = 256  # leaves between fresh margins, so that rounding errors cannot pile up


class Leaves(NamedTuple):
    x: Floats  # the current leaf
    moves: Floats  # A(x - y), where each block has the x at which it was last needed
    x_of_block: Floats
    stale: Array  # for each block: only so many of the first free variables may have changed


def new_leaves(n_rows: int, size: int) -> Leaves:
    blocks = min(max(n_rows // _LEAST_BLOCK, 1), _BLOCKS)
    moves, stale = aligned_empty((n_rows,)), np.empty(blocks, np.int64)
    return Leaves(np.empty(size), moves, np.empty((blocks, size)), stale)


@inlined
def move_to_leaf(
    q: Quadratic, leaves: Leaves, nodes: Array, y: Floats, changed: int, number: int
) -> None:
    """Set x from the chosen levels. Only the first `changed` differ from the last leaf's."""
    if number % _REFRESH == 0:
        changed = q.scalars[0].count
        copy(y, leaves.x)
        for block in range(len(leaves.stale)):
            copy(y, leaves.x_of_block[block])
            leaves.stale[block] = 0
        for i in range(len(leaves.moves)):
            leaves.moves[i] = 0.0
    for a in range(changed):
        j = q.variables[a]
        leaves.x[j] = q.values[j, nodes[a].chosen]
    for block in range(len(leaves.stale)):
        leaves.stale[block] = max(leaves.stale[block], changed)


@inlined
def exceeds_q(
    rows: Rows, parabolas: Parabolas, q: Quadratic, leaves: Leaves, needed: float
) -> bool:
    """Tell whether f is proven to lie at least so far above q at the current leaf."""
    n_rows, blocks = len(leaves.moves), len(leaves.stale)
    length = n_rows // (blocks * DOUBLES) * DOUBLES
    for block in range(blocks):
        first = block * length
        last = (block + 1) * length if block + 1 < blocks else n_rows
        moves, x = leaves.moves[first:last], leaves.x_of_block[block]
        for j in q.variables[: leaves.stale[block]]:
            if leaves.x[j] != x[j]:
                add_scaled(moves, leaves.x[j] - x[j], rows.A_T[j, first:last])
                x[j] = leaves.x[j]
        leaves.stale[block] = 0
        needed -= _excess(parabolas, moves, np.uint64(first))
        if needed <= 0:
            return True
    return False


@summing
def _excess(parabolas: Parabolas, moves: Floats, first: np.uint64) -> float:
    """Sum what the short parabolas add to q, over a block. Unsigned indices let this vectorise."""
    total = 0.0
    for k in range(len(moves)):
        i, move = first + np.uint64(k), moves[k]
        least = curvature = parabolas.curvature[i]
        for m in range(len(SHORT_RANGES)):
            delta, larger = parabolas.short_range[m, i], parabolas.short_curvature[m, i]
            curvature = larger if move * delta <= delta * delta else curvature
        total += (curvature - least) * move * move
    return 0.5 * total
