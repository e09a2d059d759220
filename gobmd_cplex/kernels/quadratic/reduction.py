"""Step 3: every vector with f <= U lies in the ellipsoid ½‖Rd + z‖² <= U - L.

That narrows the margins' intervals, so that the parabolas can be fitted again with more curvature.
It also rules out levels. Both functions take the slack U - L.

By Cauchy and Schwarz, aᵀd lies within ‖v‖ √(2 (U - L)) of -vᵀz, where v = R⁻ᵀa. A row of A gives a
margin's interval, and a unit vector gives the range of a variable.

In single precision the computed v satisfies Rᵀv = a + e, with |e_j| <= 2 (K + 6) ε s_j ‖v‖, in the
terms of `shifts.py`. So aᵀd = vᵀRd - eᵀd, and in the box the last term is at most
2 (K + 6) ε ‖v‖ Σ_j s_j span_j. Each interval is widened by that, and no condition number enters.
"""

import math

import numpy as np

from ...problem.arrays import Floats
from ...problem.real import Rows
from ..algebra.cholesky import solve_transposed
from ..algebra.vectors import copy
from ..jit.compiled import inner
from .parabolas import SINGLE_ROUNDOFF, Parabolas, Quadratic
from .shifts import Shifts, least_phi, phi, set_covariance

_ROUNDING = 1e-9  # relative; it enlarges the ellipsoid by far more than rounding could shrink it
_LARGEST_SIZE, _UNDERFLOW = 1e12, 1e-12  # so that the range of single precision cannot matter


@inner
def narrow_intervals(
    rows: Rows, parabolas: Parabolas, q: Quadratic, shifts: Shifts, slack: float
) -> None:
    """Cut each interval to t_i(y) - vᵀz ± ‖v‖ √(2 slack), where v = R⁻ᵀa_i.

    v is computed in single precision, and the radius grows by what that can hide in the box.
    """
    count, v, R = q.scalars[0].count, parabolas.singles, parabolas.single_factor
    size = 0.0  # Σ_j s_j span_j
    for a in range(count):
        size += math.sqrt(abs(q.Q[a, a]) + abs(shifts.diagonal[a])) * q.span[a]
    if not size < _LARGEST_SIZE:
        return
    for a in range(count):
        copy(rows.A_T[q.variables[a]], v[a, : len(rows.offset)])
        copy(shifts.R[a, a:], R[a, a:count])
    solve_transposed(R, count, v, len(rows.offset))
    reach = math.sqrt(2 * slack) * (1 + _ROUNDING) + 2 * (count + 6) * SINGLE_ROUNDOFF * size
    middle, squares = parabolas.scratch_terms.margin, parabolas.scratch_terms.value
    for i in range(len(middle)):
        middle[i], squares[i] = parabolas.at_y.margin[i], 0.0
    for a in range(count):
        row, z = v[a], shifts.z[a]
        for i in range(len(middle)):
            middle[i] -= z * row[i]
            squares[i] += np.float64(row[i]) ** 2
    for i in range(len(middle)):
        radius = math.sqrt(squares[i]) * reach + _UNDERFLOW
        parabolas.least[i] = max(parabolas.least[i], middle[i] - radius)
        parabolas.most[i] = min(parabolas.most[i], middle[i] + radius)


@inner
def cut_levels(q: Quadratic, shifts: Shifts, slack: float, lower: Floats, upper: Floats) -> bool:
    """Cut off the outer levels that alone use up the slack. Returns False if the box is empty.

    A rectangle may then be larger than its points, or hold none.
    """
    count = q.scalars[0].count
    set_covariance(shifts, count)
    for a in range(count):
        least, first, last = least_phi(q, shifts, a), -1, -1
        for choice in q.choices[q.variables[a], : q.counts[a]]:
            square = (choice.step - shifts.mean[a]) ** 2 / shifts.covariance[a, a]
            if not phi(q, shifts, a, choice) - least + 0.5 * square * (1 - _ROUNDING) > slack:
                first = choice.level if first < 0 else first
                last = choice.level
        if first < 0:
            return False
        j = q.variables[a]
        lower[j], upper[j] = q.values[j, first], q.values[j, last]
    return True
