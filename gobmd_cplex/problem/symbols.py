"""The public functions that map bits to symbols, and estimates to the nearest symbols."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .arrays import Array
from .checks import at_first, finite
from .constellations.alphabets import warn_of_ignored_order
from .constellations.modulation import Modulation, for_real_channel, real_alphabet
from .link import Link


def modulate(bits: ArrayLike, modulation: Modulation = "qpsk", unit_energy: bool = False) -> Array:
    """Map bits to symbols. This is the inverse of `Detection.bits`.

    Parameters
    ----------
    bits : array_like, shape (..., bits per symbol)
        Zeros and ones. Square QAM has the Gray mapping of 3GPP TS 38.211.
    modulation : str, int, Constellation or list
        As for `detect`. For the symbols of a real channel, give the PAM levels. With one for each
        user, `bits` ends in users by bits, and what lies past a user's own bits is ignored.
    unit_energy : bool
        Scale the symbols to unit mean energy.

    Returns
    -------
    ndarray, shape (...)
        The symbols.

    Examples
    --------
    >>> modulate([[0, 0, 0, 0], [1, 0, 1, 1]], modulation=16)
    array([ 1.+1.j, -3.+3.j])
    """
    alphabets, given = Link.parse(modulation, unit_energy).alphabets, finite("bits", bits)
    alphabets.check_bits("modulate")
    width = alphabets.bits_per_symbol
    if given.shape[-1:] != (width,):
        raise InputError(
            f"bits has shape {given.shape}, but its last axis must hold the {width} bits of a "
            f"symbol. For a stream of bits, use bits.reshape(-1, {width})"
        )
    alphabets.check_users(users := given.shape[-2] if given.ndim > 1 else 1)
    if alphabets.ignores_order:
        warn_of_ignored_order()
    if alphabets.is_list:
        given = np.where(alphabets.table(users).is_padding, 0, given).reshape(given.shape)
    if (wrong := (given != 0) & (given != 1)).any():
        raise at_first("bits must be 0 or 1, but ", "bits", given, wrong)
    return np.asarray(alphabets.symbols(alphabets.numbers_with(given.real.astype(np.intp))))


def nearest_symbols(
    z: ArrayLike, modulation: Modulation = "qpsk", unit_energy: bool = False
) -> Array:
    """Return the nearest symbol to each entry of z. This is also called slicing.

    Parameters
    ----------
    z : array_like
        Estimates on the scale of the constellation. For square QAM, real ones give its PAM.
    modulation : str, int, Constellation or list
        As for `detect`. With one for each user, the last axis of z stands for the users.
    unit_energy : bool
        The symbols have unit mean energy.

    Returns
    -------
    ndarray, in the shape of z
        Points of the constellation.

    Examples
    --------
    >>> nearest_symbols([0.2 - 2.4j, 7 + 1j], modulation=16)
    array([1.-3.j, 3.+1.j])
    """
    alphabets, given = Link.parse(modulation, unit_energy).alphabets, finite("z", z)
    estimates = np.atleast_1d(given)
    alphabets.check_users(estimates.shape[-1])
    if given.dtype.kind != "c" and all(map(real_alphabet, alphabets.each)):
        alphabets = for_real_channel(alphabets)
    return alphabets.symbols(alphabets.nearest(estimates)).reshape(given.shape)
