"""Running sums over the trials of one SNR, and the rates and the interval that they give."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..run.intervals import ber_interval
from .trials import Errors

_FEWEST_TILTED = 1000  # trials, so that rare kinds of pair have had their chance


class Rates(NamedTuple):
    ber: float
    ber_low: float
    ber_high: float
    vector_error_rate: float
    trials: int

    @property
    def precision(self) -> float:
        """Return the half width of the interval over the rate."""
        return (self.ber_high - self.ber_low) / 2 / self.ber if self.ber > 0 else math.inf


class Sums:
    """The sums of plain trials, whose weights are 0 or 1."""

    def __init__(self, n_bits: int) -> None:
        self._n_bits = n_bits
        self.trials = self.unproven = 0
        self.vectors = self._bits = self._squares = self._largest = 0.0
        self._bounds = self._largest_bound = 0.0

    def add(self, errors: Errors) -> None:
        bits = errors.weights * errors.bits
        self.trials += len(bits)
        self.unproven += int(errors.is_unproven.sum())
        self.vectors += float(errors.weights.sum())
        self._bits += float(bits.sum())
        self._squares += float(bits @ bits)
        self._largest = max(self._largest, float(bits.max()))
        self._bounds += float(errors.bounds.sum())
        self._largest_bound = max(self._largest_bound, float(errors.bounds.max()))

    def rates(self) -> Rates:
        if not self.trials:
            return Rates(math.nan, 0.0, 1.0, math.nan, 0)
        bits, squares, trials = map(np.array, (self._bits, self._squares, self.trials))
        low, high = map(float, ber_interval(bits, squares, trials, self._n_bits))
        ber = self._bits / (self.trials * self._n_bits)
        return Rates(ber, low, high, self.vectors / self.trials, self.trials)

    def progress(self, precision: float) -> float:
        """Estimate the share of the work that is done. At 1 the sums are good enough."""
        return (precision / self.rates().precision) ** 2


class WeightedSums(Sums):
    """The sums of tilted trials. The rates are in the unit of the weights."""

    @property
    def effective_errors(self) -> float:
        """Return how many errors of equal weight would give the same precision."""
        return self._bits**2 / self._squares if self._squares else 0.0

    def rates(self) -> Rates:
        ber, effective = self._bits / (self.trials * self._n_bits), self.effective_errors
        # The weights are skewed. So the interval is symmetric in the logarithm, and its upper end
        # allows for one more trial as heavy as the heaviest.
        deviation = math.sqrt(max(1 / effective - 1 / self.trials, 0.0))
        factor = math.exp(stdtrit(max(effective - 1, 1), 0.975) * deviation)
        high = ber * (factor + self._largest / self._bits)
        return Rates(ber, ber / factor, high, self.vectors / self.trials, self.trials)

    def progress(self, precision: float) -> float:
        """Ask also that no single trial dominates, by its weight or by the bound on that."""
        if not self._squares:
            return 0.0
        largest_share = max(4 * self._largest / self._bits, 2 * self._largest_bound / self._bounds)
        by_width = super().progress(precision)
        return min(by_width, precision / largest_share, self.trials / _FEWEST_TILTED)
