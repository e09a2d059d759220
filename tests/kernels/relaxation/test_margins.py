"""Margins that are updated from an anchor, against NumPy's product."""

import numba
import numpy as np
import pytest

from gobmd_cplex.kernels.relaxation.margins import move_margins, new_anchor
from gobmd_cplex.problem.real import Rows


@numba.njit
def moved(rows, anchor, lower, upper, y, margin):
    move_margins(rows, anchor, lower, upper, y, margin)


@pytest.mark.parametrize(("n", "k"), [(5, 3), (37, 9), (64, 30)])
def test_errors_do_not_pile_up_along_a_walk(n, k):
    rng = np.random.default_rng(n)
    rows = Rows(rng.normal(size=(k, n)), rng.normal(size=n), np.full(n, np.inf))
    anchor, margin, y, anchored = new_anchor(n, k), np.empty(n), np.zeros(k), 0
    for _ in range(3000):
        chosen = rng.choice(k, rng.integers(min(k, 7)), replace=False)
        y[chosen] = np.clip(4 * rng.normal(size=len(chosen)), -3, 3)
        moved(rows, anchor, np.full(k, -3.0), np.full(k, 3.0), y, margin)
        parts = (np.abs(y) + 2 * np.abs(anchor.point)) @ np.abs(rows.A_T) + np.abs(rows.offset)
        exact = rows.offset + y.astype(np.longdouble) @ rows.A_T
        assert (np.abs(margin - exact) <= 1e-15 * parts).all()
        anchored += (anchor.point == y).all()
    assert 1 < anchored < 2000  # both ways were taken
