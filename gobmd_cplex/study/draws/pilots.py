"""The channel as a receiver estimates it from quantized pilots.

The covariance of the quantized pilots comes from the arcsine law for one bit, and from Mehler's
series otherwise.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ...problem.arrays import Array, Floats, stack_parts
from ...problem.quantizer import ONE_BIT, Quantizer
from ...problem.samples import with_midpoints

_TERMS = 4000  # of Mehler's series; what is left is under 1e-4 of the variance up to ρ = 0.999


class Estimator(NamedTuple):
    """This is each antenna's linear MMSE estimator, for independent entries of a known power."""

    pilots: Array  # users by P
    quantizer: Quantizer
    mean: float  # of a sample's real part
    weights: Floats  # 2P by 2 users, on the real form
    error: float  # E|h - ĥ|²

    def estimate(self, H: Array, noise: Array) -> Array:
        parts = (stack_parts(self.quantizer(H @ self.pilots + noise)) - self.mean) @ self.weights
        real, imaginary = np.split(parts, 2, axis=-1)
        return np.asarray(real + 1j * imaginary)


def estimate_channels(
    H: Array, noise: Array, energy: float, power: float, noise_var: float, quantizer: Quantizer
) -> tuple[Array, Floats]:
    """Return the estimates, and E|h - ĥ|²: one value, or with mixed ADCs one for each antenna."""
    known, errors = np.empty(H.shape, complex), np.empty(len(quantizer._cells.spans))
    for adc, antennas in quantizer._groups:
        sizes = H.shape[-1], noise.shape[-1]
        estimator = estimator_for(*sizes, energy, power, noise_var, with_midpoints(adc))
        known[:, antennas] = estimator.estimate(H[:, antennas], noise[:, antennas])
        errors[antennas] = estimator.error
    return known, errors


@functools.lru_cache(maxsize=64)
def estimator_for(
    users: int, length: int, energy: float, power: float, noise_var: float, quantizer: Quantizer
) -> Estimator:
    """Make the estimator for pilots that are rows of a DFT with this energy. `power` is E|h|²."""
    turns = np.outer(np.arange(users), np.arange(length)) / length
    pilots = math.sqrt(energy) * np.exp(-2j * np.pi * turns)
    mixing = np.block([[pilots.real, pilots.imag], [-pilots.imag, pilots.real]])  # y = h mixing
    variance = (users * energy * power + noise_var) / 2  # of every real sample
    correlation = np.clip(power * mixing.T @ mixing / (2 * variance), -1, 1)
    np.fill_diagonal(correlation, 1.0)
    mean, gain, covariance = _through(quantizer, math.sqrt(variance), correlation)
    cross = power * gain * mixing / 2  # of h with r, by Bussgang's theorem
    weights = np.linalg.pinv(covariance, 1e-13, hermitian=True) @ cross.T
    error = max(power - float(np.sum(cross * weights.T)) / users, 0.0)
    return Estimator(pilots, quantizer, mean, weights, error)


def _through(
    quantizer: Quantizer, deviation: float, correlation: Floats
) -> tuple[float, float, Array]:
    """Return the mean, Bussgang's gain and the covariance of Gaussian samples behind the ADC."""
    if not quantizer.thresholds:
        return 0.0, 1.0, deviation**2 * correlation
    if quantizer == ONE_BIT:
        return 0.0, math.sqrt(2 / math.pi) / deviation, 2 / math.pi * np.arcsin(correlation)
    edges, outputs = np.array(quantizer.thresholds) / deviation, quantizer._midpoints
    steps, above = np.diff(outputs), ndtr(-edges)
    mean = outputs[0] + steps @ above
    variance = outputs[0] ** 2 + np.diff(outputs**2) @ above - mean**2
    # The covariance is Σ a_n² ρⁿ, where a_n is the ADC's share of the n-th Hermite polynomial.
    shares = [0.0]
    earlier = np.zeros(len(edges))
    hermite = np.exp(-(edges**2) / 2) / math.sqrt(2 * math.pi)
    for n in range(1, _TERMS + 1):
        shares.append(steps @ hermite / math.sqrt(n))
        earlier, hermite = hermite, (edges * hermite - math.sqrt(n - 1) * earlier) / math.sqrt(n)
    powers = np.square(shares)
    distinct, at = np.unique(correlation.round(15), return_inverse=True)
    covariance = np.polynomial.polynomial.polyval(distinct, np.r_[powers, variance - powers.sum()])
    return float(mean), shares[1] / deviation, np.take(covariance, at).reshape(correlation.shape)
