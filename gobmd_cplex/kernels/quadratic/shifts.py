"""Step 2: a lower bound L on q over the levels.

For any diagonal shifts λ and linear shifts b with Q - diag(λ) = RᵀR, and z = R⁻ᵀ(∇f - b),

    q(d) = f(y) - ½‖z‖² + ½‖Rd + z‖² + Σ_j φ_j(d_j),    φ_j(d) = ½λ_j d² + b_j d.

The square is at least 0, so L = f(y) - ½‖z‖² + Σ_j min φ_j, with each minimum over the levels.
Two paired variables take one minimum of their two φ, over their points. With priors, φ also holds
the part of each cost that is not in q.

**Rounding.** The computed Gram matrix, Cholesky factor and triangular solves are exact for a matrix
that differs from Q - diag(λ) by a small multiple of (N + K) 2⁻⁵³ s_j s_k in each entry, whatever
its condition. Here s_j² = Q_jj + |λ_j|. So L is lowered by 8 (N + K + 8) 2⁻⁵³ times the sum of
(Σ_j (s_j span_j + |z_j|))² and the sizes of the linear terms. That only enlarges the ellipsoid.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...problem.arrays import Array, Floats
from ..algebra.cholesky import factorise, solve_lower, solve_transposed
from ..algebra.matrices import new_matrix, set_outer_products
from ..algebra.vectors import add_scaled, copy, dot
from ..jit.compiled import inlined, inner
from .parabolas import Quadratic

_UNIT_ROUNDOFF = 2.0**-53


class Shifts(NamedTuple):
    """The shifts of the free variables, and what is computed from them."""

    diagonal: Floats  # λ
    linear: Floats  # b
    R: Floats
    z: Floats
    mean: Floats  # -R⁻¹z, the d at which the square is 0
    R_inverse: Floats  # transposed
    covariance: Floats  # (RᵀR)⁻¹
    newton_matrix: Floats  # for the unknowns b and then λ
    scratch: Floats  # 2K entries
    order: Array
    earlier: Floats  # λ and b - λy, by the index in x, as last optimised; NaN before that


def new_shifts(size: int) -> Shifts:
    diagonal, linear, z, mean = np.zeros((4, size))
    R, R_inverse, covariance = (new_matrix(size, size) for _ in range(3))
    matrix, scratch = new_matrix(2 * size, 2 * size), np.empty(2 * size)
    order = np.empty(size, np.uint32)
    earlier = np.full((2, size), math.nan)
    return Shifts(
        diagonal, linear, R, z, mean, R_inverse, covariance, matrix, scratch, order, earlier
    )


@inlined
def phi(q: Quadratic, shifts: Shifts, a: int, choice: Any) -> float:
    """Compute φ of the a-th free variable at one of its choices, with that of its mate."""
    b, d, e = q.mates[a], choice.step, choice.other_step
    own = d * (0.5 * shifts.diagonal[a] * d + shifts.linear[a]) + choice.cost
    return float(own + e * (0.5 * shifts.diagonal[b] * e + shifts.linear[b]))


@inlined
def least_phi(q: Quadratic, shifts: Shifts, a: int) -> float:
    least = math.inf
    for choice in q.choices[q.variables[a], : q.counts[a]]:
        least = min(least, phi(q, shifts, a, choice))
    return least


@inner
def unrounded_bound(q: Quadratic, shifts: Shifts) -> float:
    """Compute R, z and L, with no allowance for rounding. L is -inf if R does not exist."""
    count = q.scalars[0].count
    R, z = shifts.R, shifts.z[:count]
    for a in range(count):
        copy(q.Q[a], R[a, :count])
        R[a, a] -= shifts.diagonal[a]
        z[a] = q.gradient[a] - shifts.linear[a]
    if not factorise(R, count) > 0:
        return -math.inf
    solve_lower(R, z)
    bound = q.scalars[0].f - 0.5 * dot(z, z)
    for a in range(count):
        bound += least_phi(q, shifts, a) if a <= q.mates[a] else 0.0
    return float(bound)


@inner
def lower_bound(q: Quadratic, shifts: Shifts, n_rows: int) -> float:
    """Compute R, z and L, with L lowered by the allowance for rounding."""
    bound = unrounded_bound(q, shifts)
    count, size, linear_size = q.scalars[0].count, 0.0, 0.0
    for a in range(count):
        span = q.span[a]
        size += math.sqrt(abs(q.Q[a, a]) + abs(shifts.diagonal[a])) * span + abs(shifts.z[a])
        linear_size += (abs(shifts.linear[a]) + abs(q.gradient[a])) * span
    allowance = 8 * (n_rows + count + 8) * _UNIT_ROUNDOFF * (size * size + linear_size)
    return bound - allowance if bound > -math.inf else -math.inf


@inner
def set_covariance(shifts: Shifts, count: int) -> None:
    """Compute the covariance (RᵀR)⁻¹ and the mean -R⁻¹z from R and z."""
    inverse, mean = shifts.R_inverse, shifts.mean[:count]
    for a in range(count):
        for k in range(inverse.shape[1]):
            inverse[a, k] = 1.0 if k == a else 0.0
        mean[a] = 0.0
    solve_transposed(shifts.R, count, inverse, count)
    set_outer_products(inverse, count, count, shifts.covariance)
    for a in range(count):
        add_scaled(mean, -shifts.z[a], inverse[a])
