"""OFDM: which tones carry symbols, and how those become samples in time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .arrays import Array, Integers
from .checks import finite, flat, numeric, whole_number

MOST_TONES, MOST_ENTRIES = 2**16, 2**24  # the second counts antennas · users · tones


@dataclass(frozen=True, init=False, repr=False)
class Ofdm:
    """The waveform of a link whose samples are r = Q(ifft(Σ_users H·X, norm="ortho") + v).

    H is then antennas by users by tones, in the order of ``np.fft.fft(taps, tones)``. r is antennas
    by tones: one symbol in time, without its cyclic prefix. x is users by used tones.

    Parameters
    ----------
    tones : int
        The size of the DFT.
    used : int or array_like, optional
        The indices of the tones that carry x, in its order, where -1 is the last tone. Or their
        count, around an empty DC tone; they are then in ascending order. The default is all.
    taps : int or array_like
        The count of the channel's taps, or the power of each, which is scaled to a sum of 1. It
        matters only where a channel is drawn or estimated.

    Examples
    --------
    >>> Ofdm(8, used=4, taps=[3, 1])
    Ofdm(tones=8, used=[1, 2, 6, 7], taps=[0.75, 0.25])
    """

    tones: int
    used: tuple[int, ...]
    taps: tuple[float, ...]

    def __init__(self, tones: int, used: ArrayLike | None = None, taps: ArrayLike = 1) -> None:
        tones = whole_number("tones", tones, 1)
        if tones > MOST_TONES:
            raise InputError(f"tones must be at most {MOST_TONES}, not {tones}")
        vars(self).update(tones=tones, used=_used(used, tones), taps=_powers(taps, tones))

    def __repr__(self) -> str:
        return f"Ofdm(tones={self.tones}, used={list(self.used)}, taps={list(self.taps)})"


def _used(given: object, tones: int) -> tuple[int, ...]:
    indices = numeric("used", tones if given is None else given)
    if indices.ndim == 0:
        count = whole_number("used", indices, 1)
        if count > tones:
            raise InputError(f"used is {count}, but there are only {tones} tones")
        above = range(int(count < tones), int(count < tones) + (count + 1) // 2)
        return (*above, *range(tones - count // 2, tones))
    if indices.dtype.kind == "b" and indices.size == tones:
        indices = np.flatnonzero(indices)
    indices = flat("used", finite("used", indices))
    if not np.isin(indices, np.arange(-tones, tones)).all():
        raise InputError(f"used must hold whole numbers from {-tones} to {tones - 1}; DC is 0")
    used = tuple((indices.real.astype(int) % tones).tolist())
    if len(set(used)) < len(used):
        raise InputError("used names a tone twice")
    return used


def _powers(given: object, tones: int) -> tuple[float, ...]:
    powers = finite("taps", given)
    count = whole_number("taps", given, 1) if powers.ndim == 0 else powers.size
    if count > tones:
        raise InputError(f"{count} taps are more than {tones} tones can hold")
    powers = flat("taps", powers) if powers.ndim else np.ones(count)
    if powers.dtype.kind == "c" or powers.min() < 0 or not powers.any():
        raise InputError("taps must be a count, or the power of each tap: linear, and not in dB")
    return tuple((powers / powers.sum()).tolist())


class Tones:
    """What the package asks of a waveform. Symbols are used tones by users, as in a batch."""

    def __init__(self, ofdm: Ofdm) -> None:
        self.count, self.used, self.taps = ofdm.tones, np.array(ofdm.used), np.array(ofdm.taps)
        self.share = len(self.used) / self.count  # of a symbol's energy in one sample

    def check_size(self, antennas: int, users: int) -> None:
        if (entries := antennas * users * self.count) > MOST_ENTRIES:
            cause = f"antennas · users · tones is {entries}, and the limit is {MOST_ENTRIES}"
            raise InputError(cause)

    def response(self, taps: Array) -> Array:
        """Return H on all tones, given its taps on the last axis."""
        return np.fft.fft(taps, self.count)

    def in_time(self, on_used: Array) -> Array:
        """Take values on the used tones to samples, along the last axis."""
        spectrum = np.zeros((*on_used.shape[:-1], self.count), complex)
        spectrum[..., self.used] = on_used
        return np.fft.ifft(spectrum, norm="ortho")

    def on_used(self, samples: Array) -> Array:
        """Apply the adjoint of `in_time`."""
        return np.fft.fft(samples, norm="ortho").take(self.used, axis=-1)

    def signal(self, H: Array, x: Array) -> Array:
        """Return the samples before the noise and the ADC."""
        return self.in_time(np.einsum("...aut,...tu->...at", H.take(self.used, axis=-1), x))

    def waves(self, places: Integers | int) -> Array:
        """Return the samples of a unit symbol on some of the used tones."""
        turns = np.multiply.outer(self.used[places], np.arange(self.count)) % self.count
        return np.asarray(self._roots[turns])

    @cached_property
    def _roots(self) -> Array:
        return np.asarray(np.exp(2j * np.pi * np.arange(self.count) / self.count) / self.count**0.5)
