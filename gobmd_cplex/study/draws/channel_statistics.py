"""What a user's channel function does, found by calling it with fixed seeds."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...problem.arrays import Array, Floats

Draw = Callable[[np.random.Generator], Array]  # one group of channels, batch first

_GROUPS, _MOST_GROUPS = 32, 1024  # the first are enough to show a correlation of 0.25
_POWER_PRECISION = 0.003  # the relative standard error at which drawing stops; 0.013 dB
_UNIT_POWER_TOLERANCE = 0.02  # this moves the ADC's step by 1%, and its distortion by far less
_SIGNIFICANT = 5.0  # standard errors; chance alone gives that less than once in a million
_CORNER = 8  # antennas and users that are enough to see a fade come again


class CallPattern(NamedTuple):
    spawned: int = 0  # the most generators that one call spawns from its own
    repeats_fades: bool = False  # the channels of one call depend on each other


def call_pattern_of(draw: Draw) -> CallPattern:
    seeds = [np.random.SeedSequence(k) for k in range(_GROUPS)]
    groups = [_features(draw(np.random.default_rng(seed))) for seed in seeds]
    repeats = any(_depend_on_each_other(np.array(kind)) for kind in zip(*groups, strict=True))
    return CallPattern(max(seed.n_children_spawned for seed in seeds), repeats)


def _features(H: Array) -> list[Floats]:
    """Compute four kinds of numbers for each channel. The last three ignore a change of phase."""
    corner = H[:, :, :_CORNER] / (np.abs(H).max() or 1.0)  # so that no square overflows
    gram = np.abs(corner.conj().swapaxes(1, 2) @ corner)
    gains = np.abs(H[:, :, :_CORNER]).mean(axis=1)
    overlaps = gram / (np.trace(gram, axis1=1, axis2=2)[:, np.newaxis, np.newaxis] + 1e-300)
    kinds = H[:, :_CORNER, :_CORNER].real, gains, np.abs(H).mean(axis=(1, 2)), overlaps
    return [kind.reshape(len(H), -1) for kind in kinds]


def _depend_on_each_other(features: Floats) -> bool:
    """Test for a correlation at any distance within a group. The axes are group, trial, feature.

    Only the side of the median counts, so that heavy tails do no harm.
    """
    sides = (features > np.median(features, axis=(0, 1))).astype(float)
    sides -= sides.mean(axis=(0, 1))
    variance = np.mean(sides**2)
    for lag in range(1, features.shape[1]):
        products = np.mean(sides[:, lag:] * sides[:, :-lag], axis=2)
        if products.sum() > _SIGNIFICANT * variance * math.sqrt(products.size):
            return True
    return False


def mean_power(draw: Draw) -> float:
    """Estimate E|h|² of an entry. It is exactly 1 unless the draws show that it is not."""
    powers: list[float] = []
    while len(powers) < _MOST_GROUPS:
        seeds = range(len(powers), len(powers) + _GROUPS)
        powers += [float(np.mean(np.abs(draw(np.random.default_rng(k))) ** 2)) for k in seeds]
        power = float(np.mean(powers))
        if not 0 < power < math.inf:
            return power
        error = power * float(np.std(np.divide(powers, power))) / math.sqrt(len(powers) - 1)
        if error <= _POWER_PRECISION * power:
            break
    if abs(power - 1) <= max(_SIGNIFICANT * error, _UNIT_POWER_TOLERANCE):
        return 1.0
    # Digits that the draws do not support would differ between processors, and a store keeps them.
    tolerance = max(3 * error, 1e-6 * power)
    rounded = (float(f"{power:.{digits}e}") for digits in itertools.count())
    return next(value for value in rounded if abs(value - power) <= tolerance)
