"""95% intervals for a bit error rate, whose errors cluster in vectors and perhaps in groups."""

import numpy as np
from scipy.special import betaincinv, chdtri, stdtrit

from ...problem.arrays import Array, Floats
from ..draws.channels import GROUP

_CHANCE = 1e-4  # of taking independent trials for dependent ones, which only widens an interval


def ber_interval(errors: Array, squares: Array, trials: Array, bits: int) -> tuple[Floats, Floats]:
    """Compute the interval for independent trials, from sums of bit errors and their squares."""
    return _clopper_pearson(errors, squares - errors * (errors / trials), trials * bits, bits)


def group_interval(
    errors: Array, squares: Array, group_spread: Array, trials: Array, bits: int, repeats: bool
) -> tuple[Floats, Floats]:
    """Compute the interval where a channel function may make the trials of a group dependent.

    Groups take the place of vectors if it `repeats` its fades, or if the errors show a tie.
    """
    freedom = np.maximum(np.ceil(trials / GROUP) - 1, 1)
    vector_variance = (squares - errors * (errors / trials)) / np.maximum(trials - 1, 1)
    is_tied = repeats | (group_spread > GROUP * vector_variance * chdtri(freedom, _CHANCE) + 1e-6)
    # The spread of few groups is itself uncertain, which Student's t allows for.
    trust = (1.96 / stdtrit(freedom, 0.975)) ** 2
    low, high = _clopper_pearson(errors, group_spread, trials * bits, GROUP * bits, trust)
    low, high = np.where(trials > GROUP, low, 0.0), np.where(trials > GROUP, high, 1.0)
    own_low, own_high = ber_interval(errors, squares, trials, bits)
    return (
        np.where(is_tied, np.minimum(low, own_low), own_low),
        np.where(is_tied, np.maximum(high, own_high), own_high),
    )


def _clopper_pearson(
    errors: Array, spread: Array, n_bits: Array, unit: int, trust: Array | float = 1.0
) -> tuple[Floats, Floats]:
    """Compute Clopper and Pearson's interval on an effective sample size, for units of bits.

    `spread` is the sum of the squared deviations of the units' error counts. The upper end adds
    one imagined error of the worst kind: with no errors seen, a whole unit counts as one sample.
    """
    rate = errors / n_bits
    spread = spread / np.maximum(1 - rate, 1 / unit)
    size = trust * n_bits / np.clip(spread / np.maximum(errors, 1), 1, unit)
    low = betaincinv(np.where(rate > 0, rate * size, 1), (1 - rate) * size + 1, 0.025)
    size = trust * n_bits / np.clip((spread + unit) / (errors + 1), 1, unit)
    high = betaincinv(rate * size + 1, np.where(rate < 1, (1 - rate) * size, 1), 0.975)
    return np.where(rate > 0, low, 0.0), np.where(rate < 1, high, 1.0)
