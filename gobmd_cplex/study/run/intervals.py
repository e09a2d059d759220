"""95% intervals for a bit error rate, whose errors cluster in vectors, blocks or groups."""

import numpy as np
from scipy.special import betaincinv, chdtri, stdtrit

from ...problem.arrays import Array, Floats
from ..draws.channels import GROUP

Interval = tuple[Floats, Floats]

_CHANCE = 1e-4  # of taking independent trials for dependent ones, which only widens an interval
# Deep fades are rare and cause most errors, so a few blocks tend to show too low a rate. The upper
# end allows for one more block with so many times the errors of those that were seen.
_DEEPER_FADE = 4


def ber_interval(errors: Array, squares: Array, trials: Array, bits: int) -> Interval:
    """Compute the interval for independent trials, from sums of bit errors and their squares."""
    return _clopper_pearson(errors, squares - errors * (errors / trials), trials * bits, bits)


def block_interval(errors: Array, squares: Array, blocks: Array, bits: int) -> Interval:
    """Compute the interval from the same sums over independent blocks of so many bits."""
    spread = squares - errors * (errors / blocks)
    return _for_few_units(errors, spread, blocks * bits, bits, _DEEPER_FADE)


def widened_for_groups(
    own: Interval,
    errors: Array,
    squares: Array,
    group_spread: Array,
    blocks: Array,
    bits: int,
    repeats: bool,
) -> Interval:
    """Widen an interval where the channels of one call of a function depend on each other.

    That is so if the function `repeats` its fades, or if the errors vary too much between groups.
    """
    freedom = np.maximum(np.ceil(blocks / GROUP) - 1, 1)
    variance = (squares - errors * (errors / blocks)) / np.maximum(blocks - 1, 1)
    is_tied = repeats | (group_spread > GROUP * variance * chdtri(freedom, _CHANCE) + 1e-6)
    low, high = _for_few_units(errors, group_spread, blocks * bits, GROUP * bits)
    return (
        np.where(is_tied, np.minimum(low, own[0]), own[0]),
        np.where(is_tied, np.maximum(high, own[1]), own[1]),
    )


def _for_few_units(
    errors: Array, spread: Array, n_bits: Array, unit: int, deeper_fade: float = 0.0
) -> Interval:
    """Allow for the doubt in the spread itself, with Student's t. A single unit shows no spread."""
    trust = (1.96 / stdtrit(np.maximum(np.ceil(n_bits / unit) - 1, 1), 0.975)) ** 2
    low, high = _clopper_pearson(errors, spread, n_bits, unit, trust, deeper_fade)
    return np.where(n_bits > unit, low, 0.0), np.where(n_bits > unit, high, 1.0)


def _clopper_pearson(
    errors: Array,
    spread: Array,
    n_bits: Array,
    unit: int,
    trust: Array | float = 1.0,
    deeper_fade: float = 0.0,
) -> Interval:
    """Compute Clopper and Pearson's interval on an effective sample size, for units of bits.

    `spread` is the sum of the squared deviations of the units' error counts. The upper end adds
    one imagined error of the worst kind: with no errors seen, a whole unit counts as one sample.
    """
    rate = errors / n_bits
    spread = spread / np.maximum(1 - rate, 1 / unit)
    cluster = np.clip(spread / np.maximum(errors, 1), 1, unit)  # the errors that come together
    size = trust * n_bits / cluster
    low = betaincinv(np.where(rate > 0, rate * size, 1), (1 - rate) * size + 1, 0.025)
    unseen = np.minimum(deeper_fade * cluster, unit)
    cluster = np.maximum(*((spread + unit + more**2) / (errors + 1 + more) for more in (0, unseen)))
    size = trust * n_bits / np.clip(cluster, 1, unit)
    high = betaincinv(rate * size + 1, np.where(rate < 1, (1 - rate) * size, 1), 0.975)
    return np.where(rate > 0, low, 0.0), np.where(rate < 1, high, 1.0)
