"""What the receiver knows of the channel: H itself, or a linear estimate from quantized pilots.

The covariance of the quantized pilots comes from the arcsine law for one bit, and from Mehler's
series otherwise.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...problem.adcs import Adc
from ...problem.arrays import Array, Floats, stack_parts
from ...problem.checks import whole_number
from ...problem.link import Link

_MOST_PILOTS = 2048  # their covariance is inverted for each SNR
_TERMS = 4000  # of Mehler's series; what is left is under 1e-4 of the variance up to ρ = 0.999

Noise = Callable[[int], Array]  # draws so many noise samples for each trial and antenna


@dataclass(frozen=True)
class Knowledge:
    """The receiver knows H itself. A subclass spends some pilots on an estimate."""

    pilots: int = 0

    def acquire(
        self, H: Array, link: Link, noise_var: float, power: float, noise: Noise
    ) -> tuple[Array, Floats]:
        """Return the known channels, and E|h - ĥ|² for all antennas or for each.

        `power` is E|h|², and the noise has the variance `noise_var`.
        """
        return H, np.zeros(1)

    def settings(self) -> dict[str, object]:
        return {"pilots": self.pilots or None}

    def words(self) -> dict[str, str]:
        return {"pilots": f"{self.pilots} pilots" if self.pilots else "known channel"}


class DftPilots(Knowledge):
    """The users send the first rows of a DFT matrix, and each antenna estimates linearly."""

    def acquire(
        self, H: Array, link: Link, noise_var: float, power: float, noise: Noise
    ) -> tuple[Array, Floats]:
        known, errors = np.empty(H.shape, complex), np.empty(len(link.adcs.cells.spans))
        users, samples = H.shape[-1], noise(self.pilots)
        signal = users, self.pilots, link.alphabets.energy(users), power, noise_var
        for adc, antennas in link.adcs.groups:
            estimator = _estimator_for(*signal, replace(adc, outputs=None))  # it needs midpoints
            known[:, antennas] = estimator.estimate(H[:, antennas], samples[:, antennas])
            errors[antennas] = estimator.error
        return known, errors


def knowledge_for(pilots: object, users: int, link: Link) -> Knowledge:
    """Return what the keyword `pilots` of `simulate` names."""
    if pilots is None:
        return Knowledge()
    if any(adc.offset is not None for adc in link.adcs.kinds):
        raise InputError("the estimate from pilots is not modelled for an ADC with an offset")
    if not link.is_complex:
        raise InputError("pilots are rows of a DFT, so they need a complex channel")
    length = whole_number("pilots, in all and not for each user,", pilots, users)
    if length > _MOST_PILOTS:
        raise InputError(f"pilots must be at most {_MOST_PILOTS}, not {pilots!r}")
    return DftPilots(length)


class _Estimator(NamedTuple):
    """One antenna's linear MMSE estimator, for independent entries of a known power."""

    pilots: Array  # users by P
    adc: Adc
    mean: float  # of a sample's real part
    weights: Floats  # 2P by 2 users, on the real form
    error: float  # E|h - ĥ|²

    def estimate(self, H: Array, noise: Array) -> Array:
        samples = stack_parts(self.adc.quantize(H @ self.pilots + noise))
        real, imaginary = np.split((samples - self.mean) @ self.weights, 2, axis=-1)
        return np.asarray(real + 1j * imaginary)


@functools.lru_cache(maxsize=64)
def _estimator_for(
    users: int, length: int, energy: float, power: float, noise_var: float, adc: Adc
) -> _Estimator:
    """Make the estimator for pilots that are rows of a DFT with this energy. `power` is E|h|²."""
    turns = np.outer(np.arange(users), np.arange(length)) / length
    pilots = math.sqrt(energy) * np.exp(-2j * np.pi * turns)
    mixing = np.block([[pilots.real, pilots.imag], [-pilots.imag, pilots.real]])  # y = h mixing
    variance = (users * energy * power + noise_var) / 2  # of every real sample
    correlation = np.clip(power * mixing.T @ mixing / (2 * variance), -1, 1)
    np.fill_diagonal(correlation, 1.0)
    mean, gain, covariance = _through(adc, math.sqrt(variance), correlation)
    cross = power * gain * mixing / 2  # of h with r, by Bussgang's theorem
    weights = np.linalg.pinv(covariance, 1e-13, hermitian=True) @ cross.T
    error = max(power - float(np.sum(cross * weights.T)) / users, 0.0)
    return _Estimator(pilots, adc, mean, weights, error)


def _through(adc: Adc, deviation: float, correlation: Floats) -> tuple[float, float, Array]:
    """Return the mean, Bussgang's gain and the covariance of Gaussian samples behind the ADC."""
    from scipy.special import ndtr

    if not adc.thresholds:
        return 0.0, 1.0, deviation**2 * correlation
    if adc.thresholds == (0,):
        return 0.0, math.sqrt(2 / math.pi) / deviation, 2 / math.pi * np.arcsin(correlation)
    edges, outputs = np.array(adc.thresholds) / deviation, adc.midpoints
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
