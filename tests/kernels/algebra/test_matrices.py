"""The matrix kernels against NumPy, at every length round the widths of their registers."""

import numba
import numpy as np
import pytest

from gobmd_cplex.kernels.algebra import cholesky, matrices

LENGTHS = [1, 3, 7, 8, 9, 16, 31, 32, 33, 40, 41, 64, 77]


@numba.njit
def run_all(base, vectors, weights, combined, dots, singles, outer, padded, gram, solved):
    count, length = vectors.shape
    matrices.set_combination(base, vectors, weights, combined)
    matrices.set_dots(vectors, np.arange(count), base, 2.0, dots)
    matrices.set_outer_products(singles, length, count, outer)
    matrices.set_products(padded, count, length, gram)
    for a in range(count):
        gram[a, a] += 1
    cholesky.factorise(gram, count)
    cholesky.solve_factored(gram, solved)


@pytest.mark.parametrize("count", [1, 2, 5, 16, 17, 35])
def test_against_numpy(count):
    rng = np.random.default_rng(count)
    for length in LENGTHS:
        vectors, base = rng.normal(size=(count, length)), rng.normal(size=length)
        weights, combined, dots = rng.normal(size=count), np.full(length + 8, 7.0), np.empty(count)
        singles, outer = np.zeros((length, 48), np.float32), np.empty((48, 48), np.float32)
        singles[:, :count], solved = vectors.T, weights.copy()
        padded, gram = np.pad(vectors, ((0, 3), (0, 0))), matrices.new_matrix(count, count)
        run_all(
            base, vectors, weights, combined[:length], dots, singles, outer, padded, gram, solved
        )
        np.testing.assert_allclose(combined, np.r_[base + weights @ vectors, [7] * 8], atol=1e-12)
        np.testing.assert_allclose(dots, 2 * vectors @ base, atol=1e-12)
        np.testing.assert_allclose(outer[:count, :count], vectors @ vectors.T, atol=1e-4)
        np.testing.assert_allclose(
            (vectors @ vectors.T + np.eye(count)) @ solved, weights, atol=1e-9
        )
