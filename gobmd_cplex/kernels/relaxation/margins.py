"""The margins at a point, from those at an earlier one: deep in a tree, few variables move.

Computing them in full instead makes searches from 128 × 32 on take 5 to 20% longer.
"""

from typing import NamedTuple

import numpy as np

from ...problem.arrays import Array, Floats, aligned_empty
from ...problem.real import Rows
from ..algebra.matrices import add_chosen
from ..algebra.vectors import copy
from ..jit.compiled import inner
from ..likelihood.objective import set_margins

LEAST_SIZE_FOR_ANCHOR = 8192  # of N K; below it, the whole product is as quick


class Anchor(NamedTuple):
    """The anchor is a point whose margins were computed in full, so rounding errors do not grow."""

    point: Floats
    margin: Floats
    waste: Floats  # one entry: columns that a fresh anchor would have spared, or inf at first
    moved: Array
    distance: Floats


def new_anchor(n_rows: int, n_symbols: int) -> Anchor:
    point, distance = np.zeros((2, n_symbols))
    moved = np.empty(n_symbols, np.uint32)
    return Anchor(point, aligned_empty((n_rows,)), np.array([np.inf]), moved, distance)


@inner
def move_margins(
    rows: Rows, anchor: Anchor, lower: Floats, upper: Floats, y: Floats, margin: Floats
) -> None:
    """Compute offset + Ay as the anchor's margins + A(y - anchor)."""
    count, stale = 0, 0
    for j in range(len(y)):
        anchor.moved[count], anchor.distance[count] = j, y[j] - anchor.point[j]
        has_moved = y[j] != anchor.point[j]
        count += 1 if has_moved else 0
        is_at_a_bound = (y[j] == lower[j]) | (y[j] == upper[j])  # where it is likely to stay
        stale += 1 if has_moved & is_at_a_bound else 0
    anchor.waste[0] += stale
    if anchor.waste[0] > len(y):
        set_margins(rows, y, margin)
        copy(y, anchor.point)
        copy(margin, anchor.margin)
        anchor.waste[0] = 0
    else:
        add_chosen(anchor.margin, rows.A_T, anchor.moved[:count], anchor.distance, margin)
