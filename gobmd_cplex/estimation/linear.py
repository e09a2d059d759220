"""The linear MMSE estimate of one antenna's channel, by Bussgang's theorem.

The covariance of the quantized pilots comes from the arcsine law for one bit, and from Mehler's
series otherwise.
"""

import math
from typing import NamedTuple

import numpy as np

from ..problem.adcs import Adc
from ..problem.arrays import Floats

MOST_PILOTS = 2048  # their covariance is inverted
_TERMS = 4000  # of Mehler's series; what is left is under 1e-4 of the variance up to ρ = 0.999
_LOG_NEGLIGIBLE = math.log(1e-20)


class LinearEstimator(NamedTuple):
    """The estimate is (samples - mean) @ weights, where a sample is the midpoint of its cell."""

    mean: Floats
    weights: Floats  # samples by unknowns
    errors: Floats  # the mean squared error of each unknown


def linear_estimator(
    mixing: Floats, prior: float, variance: Floats, adc: Adc, offset: Floats
) -> LinearEstimator:
    """Make the estimator for the real samples h @ mixing + v, where h is N(0, prior I).

    Each sample has a `variance`, noise included, and an `offset` that is added to its thresholds.
    """
    from scipy.special import ndtr

    deviation = np.sqrt(variance)
    correlation = np.clip(prior * mixing.T @ mixing / np.sqrt(np.outer(variance, variance)), -1, 1)
    np.fill_diagonal(correlation, 1.0)
    edges = (np.array(adc.thresholds) + offset[:, np.newaxis]) / deviation[:, np.newaxis]
    if not adc.thresholds:
        mean, gain = np.zeros(len(variance)), np.ones(len(variance))
        covariance = np.outer(deviation, deviation) * correlation
    else:
        outputs = adc.midpoints
        steps, above = np.diff(outputs), ndtr(-edges)
        mean = outputs[0] + above @ steps
        if edges.any():
            gain = np.exp(-(edges**2) / 2) / math.sqrt(2 * math.pi) @ steps / deviation
            own = outputs[0] ** 2 + above @ np.diff(outputs**2) - mean**2
            covariance = _by_mehlers_series(edges, steps, own, correlation)
        else:
            gain = math.sqrt(2 / math.pi) / deviation
            covariance = 2 / math.pi * np.arcsin(correlation)
    cross = prior * gain * mixing  # of h with the samples
    weights = np.linalg.pinv(covariance, 1e-13, hermitian=True) @ cross.T
    return LinearEstimator(mean, weights, np.maximum(prior - np.sum(cross * weights.T, 1), 0.0))


def _by_mehlers_series(edges: Floats, steps: Floats, own: Floats, correlation: Floats) -> Floats:
    """Compute the covariance Σ a_n b_n ρⁿ of each two outputs, whose variances are `own`.

    Here a_n and b_n are their shares of the n-th Hermite polynomial. Equal pairs are computed once.
    """
    _, first, kind = np.unique(edges.round(12), True, True, axis=0)
    kind, edges, (i, j) = kind.ravel(), edges[first], np.triu_indices(len(own), 1)
    keys = correlation[i, j].round(15) + 1j * (kind[i] * len(first) + kind[j])
    pairs, at = np.unique(keys, return_inverse=True)
    order = np.argsort(-np.abs(pairs.real))
    rho, (a, b) = pairs.real[order], np.divmod(pairs.imag[order].astype(int), len(first))
    needed = _LOG_NEGLIGIBLE / np.log(np.clip(np.abs(rho), 1e-9, 1 - 1e-9))  # terms of each pair
    shares, earlier = [np.zeros(len(first))], np.zeros(edges.shape)
    hermite = np.exp(-(edges**2) / 2) / math.sqrt(2 * math.pi)
    for n in range(1, min(int(needed.max(initial=0)), _TERMS) + 1):
        shares.append(hermite @ steps / math.sqrt(n))
        earlier, hermite = hermite, (edges * hermite - math.sqrt(n - 1) * earlier) / math.sqrt(n)
    shares.append(np.sqrt(np.maximum(own[first] - np.sum(np.square(shares), axis=0), 0)))
    counts, sums = np.searchsorted(-needed, -np.arange(len(shares))), np.zeros(len(rho))
    for share, count in zip(shares[::-1], counts[::-1], strict=True):  # by Horner's rule
        sums[:count] = share[a[:count]] * share[b[:count]] + rho[:count] * sums[:count]
    covariance = np.diag(own)
    covariance[i, j] = covariance[j, i] = sums[np.argsort(order)][at]
    return covariance
