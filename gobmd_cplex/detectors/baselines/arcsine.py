"""The linear MMSE detector for one bit, where the arcsine law gives the signs' covariance."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.algebra.cholesky import factorise, solve_lower, solve_transposed
from ...kernels.algebra.matrices import new_matrix, set_products
from ...kernels.algebra.vectors import dot, scale
from ...kernels.jit.compiled import inner
from ...problem.arrays import Floats, check_memory
from ...problem.real import Problem
from ..loop import Instance
from .approximate import NO_ESTIMATES, approximate, decide, report


class _Memory(NamedTuple):
    normalised: Floats  # each row's correlation with each symbol
    covariance: Floats
    signs: Floats
    deviation: Floats  # of each variable
    estimates: Floats = NO_ESTIMATES


def _new_memory(problem: Problem) -> _Memory:
    n, k, deviation = problem.n_rows, problem.n_symbols, np.sqrt(problem.table.variances)
    check_memory(8 * n * n, f"the covariance of {n} signs in 'bmmse'", 'Use "ep" or "zf"')
    return _Memory(new_matrix(n, k), new_matrix(n, n), np.empty(n), deviation)


@inner
def _decide(instance: Instance, memory: _Memory) -> bool:
    """Slice C_xr C_rr⁻¹ r, with each entry divided by the share of its own symbol that it holds."""
    normalised, covariance, signs, deviation, estimates = memory
    x, count = instance.x, len(signs)
    for i in range(count):  # rows of A carry the signs of r and unit noise, so r is all ones here
        row, signs[i] = normalised[i, : len(x)], 1.0
        for j in range(len(x)):
            row[j] = deviation[j] * instance.rows.A_T[j, i]
        scale(row, 1 / math.sqrt(1 + dot(row, row)))
    ridge = 1e-12  # twin antennas without noise make the covariance singular
    while ridge < 1:
        set_products(normalised, count, len(x), covariance)
        for i in range(count):
            for k in range(i + 1, count):
                covariance[i, k] = math.asin(min(max(covariance[i, k], -1.0), 1.0))
            covariance[i, i] = math.pi / 2 + ridge
        ridge = 1.0 if factorise(covariance, count) > 0 else 100 * ridge
    solve_lower(covariance, signs)
    solve_transposed(covariance, count, normalised, len(x))
    for j in range(len(x)):
        estimate, share = 0.0, 1e-300
        for i in range(count):
            estimate += normalised[i, j] * signs[i]
            share += normalised[i, j] ** 2
        x[j] = math.sqrt(math.pi / 2) * deviation[j] * estimate / share
        report(instance, estimates, j, x[j], deviation[j] ** 2 * (1 / share - 1))
    decide(instance, x)
    return True


ARCSINE_MMSE = approximate(_decide, _new_memory)
