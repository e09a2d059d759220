"""The posterior mean of each antenna's channel, by expectation propagation.

The unknowns h have the prior N(0, I). Each sample has a Gaussian site, and all sites move at once.
The antennas share the pilots, so every array has them as its last axis, along which loops are fast.

Many pilots may say the same of the length of h, as signs do at high SNR. EP counts each of them,
and is then far too sure of that length. But a variance is also how far the mean yields to a small
pull, and EP gets that nearly right. So a few more rounds run with a pull along the mean.
"""

import math

import numpy as np

from ..detectors.baselines.cavities import Cavities, set_cell_terms
from ..kernels.algebra.matrices import set_combination
from ..kernels.jit.compiled import inlined, inner, kernel
from ..kernels.jit.lanes import DOUBLES, load, multiply_add, store
from ..kernels.likelihood.objective import Terms
from ..parallel.cancellation import raise_if_cancelled
from ..problem.arrays import Floats, aligned_empty

ROUNDS, STEP = 12, 0.7  # a site moves this share of the way to its new value
LEAST_NOISE = 1e-9  # of a pilot's received power; with less, rounding would swamp the prior
ANTENNAS = 32  # that are worked on side by side, as `set_combination` keeps them in registers
_PULLED_ROUNDS, _PULL = 6, 0.1  # the pull would move a Gaussian by this share of its deviation


def propagate(mixing: Floats, cells: Floats) -> tuple[Floats, float]:
    """Return the unknowns' means, their variances and what the pull adds to those, and a loss.

    The noiseless samples are h @ mixing. `cells` holds their offsets and widths, as in `Rows`, and
    their signed σ, each as samples by antennas. The loss is by how many nats the other samples
    predict each sample worse than the prior alone does. Under a right model it is not positive,
    but for chance.
    """
    (unknowns, samples), antennas = mixing.shape, cells.shape[-1]
    rows, columns = np.nonzero(np.tri(unknowns))
    sites, covariance = _zeros(2, samples, antennas), _zeros(len(rows), antennas)
    pull, mean, column, linear = _zeros(4, unknowns, antennas)
    weights, zeros = _zeros(max(len(rows), samples)), _zeros(antennas)
    work, flat_cells = _zeros(7, samples * antennas), cells.reshape(3, -1)
    transposed, is_gaussian = mixing.T.copy(), cells[1, 0] <= 0

    def set_posterior() -> None:
        raise_if_cancelled()
        _set_posterior(mixing, sites, pull, covariance, mean, column, linear, weights, zeros)

    def one_round(steps: Floats) -> float:
        set_posterior()
        return _move_sites(
            transposed, covariance, mean, flat_cells, steps, sites, work, weights, zeros
        )

    # Without an ADC, one full step is exact.
    of_prior, steps = one_round(np.where(is_gaussian, 1, STEP)), np.where(is_gaussian, 0, STEP)
    for _ in range(ROUNDS if steps.any() else 1):
        loss = one_round(steps) - of_prior
    found, variances = mean.copy(), covariance[rows == columns]
    along = (2 - (rows == columns)) @ (found[rows] * covariance * found[columns])  # meanᵀ Σ mean
    along, squared = np.maximum(along, 1e-100), np.sum(found**2, axis=0) + 1e-100
    pull -= _PULL * found / np.sqrt(along)
    for _ in range(_PULLED_ROUNDS - 1 if steps.any() else 0):
        one_round(steps)
    set_posterior()
    # EP has E‖h‖² right, so the mean gives up what the variance along it gains.
    response = np.sum(found * (found - mean), axis=0) * np.sqrt(along) / _PULL
    share = np.clip((response - along) / squared**2, 0, 0.5) * ~is_gaussian
    return np.array([found * np.sqrt(1 - share), variances, share * found**2]), loss


def _zeros(*shape: int) -> Floats:
    array = aligned_empty(shape)
    array[:] = 0
    return array


@kernel
def _set_posterior(
    mixing: Floats,
    sites: Floats,
    pull: Floats,
    covariance: Floats,
    mean: Floats,
    column: Floats,
    linear: Floats,
    weights: Floats,
    zeros: Floats,
) -> None:
    """Set the mean, and the covariance as the rows of its lower triangle, one after another."""
    products = weights[: mixing.shape[1]]
    for a in range(len(mixing)):
        for b in range(a + 1):
            for i in range(len(products)):
                products[i] = mixing[a, i] * mixing[b, i]
            set_combination(zeros, sites[0], products, covariance[a * (a + 1) // 2 + b])
        for k in range(len(zeros)):
            covariance[a * (a + 3) // 2, k] += 1
    _invert(covariance, column, linear)
    for a in range(len(mixing)):
        set_combination(pull[a], sites[1], mixing[a], linear[a])
    for a in range(len(mixing)):
        own = mean[a]
        for k in range(len(own)):
            own[k] = 0.0
        for b in range(len(mixing)):
            _add_product(own, covariance[max(a, b) * (max(a, b) + 1) // 2 + min(a, b)], linear[b])


@inlined
def _add_product(target: Floats, left: Floats, right: Floats) -> None:
    whole = len(target) - len(target) % DOUBLES
    for at in range(0, whole, DOUBLES):
        store(target, at, multiply_add(load(target, at), load(left, at), load(right, at)))
    for k in range(whole, len(target)):
        target[k] += left[k] * right[k]


@inner
def _invert(matrix: Floats, column: Floats, scaled: Floats) -> None:
    """Invert symmetric matrices in place, by sweeping one pivot after another."""
    count, antennas = column.shape
    for j in range(count):
        pivot = matrix[j * (j + 3) // 2]
        for k in range(antennas):
            pivot[k] = -1 / pivot[k]
        for a in range(count):
            entry = matrix[max(a, j) * (max(a, j) + 1) // 2 + min(a, j)]
            for k in range(antennas if a != j else 0):
                column[a, k], scaled[a, k] = -entry[k], -entry[k] * pivot[k]
            for k in range(antennas if a != j else 0):
                entry[k] = scaled[a, k]
        for a in range(count):
            for b in range(a + 1 if a != j else 0):
                if b != j:
                    _add_product(matrix[a * (a + 1) // 2 + b], column[a], scaled[b])
    for entry in matrix:
        for k in range(antennas):
            entry[k] = -entry[k]


@kernel
def _move_sites(
    transposed: Floats,
    covariance: Floats,
    mean: Floats,
    cells: Floats,
    steps: Floats,
    sites: Floats,
    work: Floats,
    weights: Floats,
    zeros: Floats,
) -> float:
    """Move each site towards the moments that its cell gives. Returns f under the cavities."""
    cavities = Cavities(work[0], work[1], work[2], Terms(work[3], work[4], work[5], work[6]))
    antennas, products, constants = len(zeros), weights[: len(covariance)], 0.0
    for i, row in enumerate(transposed):
        own = slice(i * antennas, (i + 1) * antennas)
        centre, variance, sigma = cavities.mean[own], cavities.variance[own], cells[2, own]
        for a in range(len(row)):
            first = a * (a + 1) // 2
            for b in range(a):
                products[first + b] = 2 * row[a] * row[b]
            products[first + a] = row[a] * row[a]
        set_combination(zeros, covariance, products, variance)
        set_combination(zeros, mean, row, centre)
        for k in range(antennas):
            inverse = 1 / max(1 - sites[0, i, k] * variance[k], 1e-12)
            centre[k] = (centre[k] - variance[k] * sites[1, i, k]) * inverse
            variance[k] = max(variance[k], 0.0) * inverse + sigma[k] ** 2
    f = set_cell_terms(cells[0], cells[1], cells[2], cavities)
    for i in range(len(transposed)):
        own = slice(i * antennas, (i + 1) * antennas)
        centre, variance, sigma = cavities.mean[own], cavities.variance[own], cells[2, own]
        slope, curvature = cavities.terms.slope[own], cavities.terms.curvature[own]
        weight, linear = sites[0, i], sites[1, i]
        for k in range(antennas):
            share = min(max(curvature[k], 0.0), 1.0)
            inverse = 1 / (variance[k] * (1 - share) + sigma[k] ** 2 * share)
            shift = slope[k] * math.copysign(math.sqrt(variance[k]), sigma[k])
            weight[k] += steps[k] * (share * inverse - weight[k])
            linear[k] += steps[k] * ((share * centre[k] - shift) * inverse - linear[k])
    for k in range(antennas):
        for i in range(len(transposed) if cells[1, k] <= 0 else 0):  # a density has this too
            constants += 0.5 * math.log(cavities.variance[i * antennas + k])
    return f + constants
