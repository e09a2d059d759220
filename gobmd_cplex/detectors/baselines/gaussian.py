"""The Gaussian posterior that ZF, BMMSE and EP all rest on.

With precisions w for the samples and Λ for the symbols, Σ = (Hᵀ diag(w) H + diag Λ)⁻¹.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.algebra.cholesky import factorise, solve_factored, solve_transposed
from ...kernels.algebra.matrices import new_matrix, set_products
from ...kernels.algebra.vectors import copy, dot
from ...kernels.jit.compiled import inner
from ...problem.arrays import Floats, aligned_empty
from ...problem.real import Problem
from ..loop import Instance


class Gaussian(NamedTuple):
    channel: Floats  # Hᵀ, as it acts on levels
    weight: Floats  # w
    weighted_samples: Floats  # w times what each sample suggests
    precision: Floats  # Λ
    linear: Floats  # Λ times what each symbol's prior suggests
    mean: Floats
    factor: Floats  # of Σ⁻¹
    scratch: Floats


def new_gaussian(problem: Problem) -> Gaussian:
    n, k = problem.n_rows, problem.n_symbols
    (weight, weighted_samples), (precision, linear, mean) = np.empty((2, n)), np.empty((3, k))
    factor, scratch = new_matrix(k, k), new_matrix(k, max(n, k))
    return Gaussian(
        aligned_empty((k, n)), weight, weighted_samples, precision, linear, mean, factor, scratch
    )


@inner
def take_channel(instance: Instance, model: Gaussian) -> float:
    """Set H, and return the mean square of its entries."""
    sigma, power = model.weight, 0.0
    for i in range(len(sigma)):
        sigma[i] = 1 / instance.samples.gain[i]
    for j in range(len(model.mean)):
        column, entries = model.channel[j], instance.rows.A_T[j]
        for i in range(len(sigma)):
            column[i] = entries[i] * sigma[i]
        power += dot(column, column) / model.channel.size
    return power


@inner
def set_posterior(model: Gaussian) -> float:
    """Set the factor and the mean. Returns `factorise`'s pivot; at 0 the mean is left as it was."""
    channel, weight, count = model.channel, model.weight, len(model.mean)
    roots = model.scratch[count + 2]  # a row that only pads
    for i in range(len(weight)):
        roots[i] = math.sqrt(weight[i])
    for j in range(count):
        column, weighted = channel[j], model.scratch[j]
        for i in range(len(weight)):
            weighted[i] = column[i] * roots[i]
    set_products(model.scratch, count, len(weight), model.factor)
    for j in range(count):
        model.factor[j, j] += model.precision[j]
    pivot = factorise(model.factor, count)
    if pivot > 0:
        for j in range(count):
            model.mean[j] = dot(channel[j], model.weighted_samples) + model.linear[j]
        solve_factored(model.factor, model.mean)
    return pivot


@inner
def set_variances(model: Gaussian, of_samples: bool, variances: Floats) -> None:
    """Compute the diagonal of HΣHᵀ for the samples, or else that of Σ."""
    scratch, count = model.scratch, len(model.mean)
    for j in range(count):
        if of_samples:
            copy(model.channel[j], scratch[j, : len(variances)])
            for k in range(len(variances), scratch.shape[1]):
                scratch[j, k] = 0.0
        else:
            for k in range(scratch.shape[1]):
                scratch[j, k] = 1.0 if k == j else 0.0
    solve_transposed(model.factor, count, scratch, len(variances))
    for k in range(len(variances)):
        variances[k] = 0.0
    for j in range(count):
        row = scratch[j]
        for k in range(len(variances)):
            variances[k] += row[k] * row[k]
