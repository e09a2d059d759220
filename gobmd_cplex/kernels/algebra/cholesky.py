"""Cholesky's method and its triangular solves, on matrices from `new_matrix`."""

import math

from ...problem.arrays import Floats
from ..jit.compiled import inlined, inner
from ..jit.lanes import DOUBLES, lanes_of, load, multiply_add, store, zeros
from .vectors import add_scaled, dot


@inner
def factorise(matrix: Floats, count: int) -> float:
    """Overwrite the upper triangle with R, where matrix = RᵀR.

    Returns the least pivot as a share of its diagonal entry, or 0 if the matrix is not definite.
    """
    least, padded = 1.0, -(-count // DOUBLES) * DOUBLES
    # Whole lanes are worked on, so clear what lies beside the matrix.
    for a in range(min(padded, len(matrix))):
        for k in range(count if a < count else 0, padded):
            matrix[a, k] = 0.0
    for first in range(0, count, 4):
        diagonals = (
            matrix[first, first],
            matrix[first + 1, first + 1],
            matrix[first + 2, first + 2],
            matrix[first + 3, first + 3],
        )
        _eliminate(matrix, first, matrix, first - first % DOUBLES, count)
        for a in range(first, min(first + 4, count)):
            pivot = matrix[a, a]
            for k in range(first, a):
                pivot -= matrix[k, a] ** 2
            if not pivot > 0:
                return 0.0
            least = min(least, pivot / diagonals[a - first])
            _finish_row(matrix, a, math.sqrt(pivot), matrix, a - a % DOUBLES, count)
            for k in range(a - a % DOUBLES, a):  # or what lands below the diagonal would overflow
                matrix[a, k] = 0.0
    return least


@inner
def solve_transposed(factor: Floats, count: int, matrix: Floats, length: int) -> None:
    """Overwrite B, of `length` columns, with R⁻ᵀB. Both may be in single precision."""
    for first in range(0, count, 4):
        _eliminate(factor, first, matrix, 0, length)
        for a in range(first, min(first + 4, count)):
            _finish_row(factor, a, factor[a, a], matrix, 0, length)


@inlined
def _eliminate(factor: Floats, first: int, matrix: Floats, start: int, stop: int) -> None:
    """Take the rows above `first` out of the four from there on, in the shares that R gives."""
    lanes = lanes_of(matrix)
    for at in range(start, stop, 2 * lanes):
        a = b = c = d = e = f = g = h = zeros(matrix)
        for k in range(first):
            left = load(matrix[k], at)
            right = load(matrix[k], at + lanes)
            shares = factor[k, first:]
            a, e = multiply_add(a, shares[0], left), multiply_add(e, shares[0], right)
            b, f = multiply_add(b, shares[1], left), multiply_add(f, shares[1], right)
            c, g = multiply_add(c, shares[2], left), multiply_add(g, shares[2], right)
            d, h = multiply_add(d, shares[3], left), multiply_add(h, shares[3], right)
        for m, sums in enumerate((a, b, c, d, e, f, g, h)):
            row, place = matrix[first + m % 4], at + m // 4 * lanes
            if place < stop:
                store(row, place, multiply_add(load(row, place), -1.0, sums))


@inlined
def _finish_row(
    factor: Floats, a: int, diagonal: float, matrix: Floats, start: int, stop: int
) -> None:
    """Take out the earlier rows of its block of four, and divide."""
    inverse = 1 / diagonal
    for at in range(start, stop, lanes_of(matrix)):
        rest = load(matrix[a], at)
        for k in range(a - a % 4, a):
            rest = multiply_add(rest, -factor[k, a], load(matrix[k], at))
        store(matrix[a], at, multiply_add(zeros(matrix), inverse, rest))


@inner
def solve_lower(factor: Floats, vector: Floats) -> None:
    """Overwrite v with R⁻ᵀv."""
    for a in range(len(vector)):
        vector[a] /= factor[a, a]
        add_scaled(vector[a + 1 :], -vector[a], factor[a, a + 1 :])


@inner
def solve_factored(factor: Floats, vector: Floats) -> None:
    """Overwrite v with (RᵀR)⁻¹v."""
    solve_lower(factor, vector)
    for a in range(len(vector) - 1, -1, -1):
        vector[a] = (vector[a] - dot(vector[a + 1 :], factor[a, a + 1 :])) / factor[a, a]
