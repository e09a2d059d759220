"""Our own pilots, which suit a coarse ADC.

The first rows of a DFT turn slowly, so neighbouring pilots give the same signs at high SNR. Rows
that are spread over the matrix do not, and they are orthogonal too.
"""

import functools
import math

import numpy as np

from ..problem.arrays import Array

_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples fill the unit interval evenly
_CANDIDATES = 64  # rows that are tried for each user


@functools.lru_cache(maxsize=16)
def spread_pilots(users: int, length: int, is_complex: bool) -> Array:
    """Return orthogonal pilots of unit mean power, as users by length. Stores depend on them."""
    times = np.arange(length)
    roots, fractions = np.exp(-2j * np.pi * times / length), times * _GOLDEN % 1
    free, rows = np.argsort(fractions).tolist()[1:], [roots[0 * times]]
    for _ in range(users - 1):
        candidates = roots[np.outer(free[:_CANDIDATES], times) % length]
        # This is how alike two pilots are, for each distance in time between them.
        likeness = np.abs(np.sum(rows, axis=0) + candidates) / (len(rows) + 1)
        costs = np.sum(likeness**8, axis=1)
        best = int(np.argmax(costs < costs.min() + 1e-9))  # rounding must not break a tie
        rows.append(candidates[best])
        del free[best]
    dft: Array = np.array(rows)
    # A quarter turn moves no sample within its cell, so all users turn by shares of one.
    turns: Array = np.exp(0.5j * np.pi * fractions)
    return dft * turns if is_complex else dft.real + dft.imag  # the second are Hartley's rows


def ofdm_pilots(users: int, length: int, used: int) -> Array:
    """Return pilots of modulus 1 as users by length by used tones, whose samples look like noise.

    They are orthogonal on each tone if they are long enough for that.
    """
    # Unlike its distributions, the raw numbers of NumPy's generator never change.
    turns = np.random.PCG64(0).random_raw((users, length, used)) >> np.uint64(62)
    qpsk: Array = np.array([1, 1j, -1, -1j])[turns]
    if length < users:
        return qpsk
    return spread_pilots(users, length, True)[..., np.newaxis] * (qpsk[0] if used > 1 else 1)
