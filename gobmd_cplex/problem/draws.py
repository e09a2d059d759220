"""Random problems, drawn as in the paper's simulations."""

import math
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .arrays import Array
from .checks import check_size, whole_number
from .constellations.modulation import Modulation
from .link import Link
from .ofdm import Ofdm
from .quantizer import Quantizer
from .snr import noise_var_at


class RandomProblem(NamedTuple):
    """A channel, what was received through it, the noise variance, and what was sent."""

    H: Array
    r: Array
    noise_var: float
    x: Array


def random_problem(
    antennas: int,
    users: int,
    snr_db: float,
    seed: int | np.random.Generator | None = None,
    *,
    unit_energy: bool = False,
    modulation: Modulation = "qpsk",
    quantizer: Quantizer | None = None,
    ofdm: Ofdm | None = None,
) -> RandomProblem:
    """Draw a complex Rayleigh channel of unit-variance entries, symbols and noise.

    Parameters
    ----------
    antennas, users : int
        The size of H.
    snr_db : float
        The SNR at one antenna, E‖Hx‖² / E‖v‖², in dB.
    seed : int or numpy.random.Generator, optional
        Anything that `numpy.random.default_rng` takes. The same seed gives the same problem.
    unit_energy, modulation, quantizer, ofdm
        The link, as for `detect`. With OFDM, H, r and x have the tones as a last axis.

    Returns
    -------
    H : ndarray, shape (antennas, users)
        The channel.
    r : ndarray, shape (antennas,)
        The quantized samples.
    noise_var : float
        The variance of the noise at one antenna.
    x : ndarray, shape (users,)
        The symbols that were sent.

    Examples
    --------
    >>> H, r, noise_var, x = random_problem(antennas=8, users=2, snr_db=10, seed=1)
    >>> H.shape, r.shape, noise_var
    ((8, 2), (8,), 0.4)
    """
    antennas, users = whole_number("antennas", antennas, 1), whole_number("users", users, 1)
    check_size(antennas, users, is_complex=True)
    link = Link.parse(modulation, unit_energy, quantizer, ofdm=ofdm)
    alphabets = link.alphabets
    alphabets.check_users(users)
    noise_var = noise_var_at(snr_db, users * alphabets.energy(users) * link.tone_share)
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed {seed!r} cannot seed a generator: {error}") from None
    if tones := link.tones:
        tones.check_size(antennas, users)
        taps = complex_normal(rng, (antennas, users, len(tones.taps))) * np.sqrt(tones.taps)
    H = tones.response(taps) if tones else complex_normal(rng, (antennas, users))
    sent = alphabets.draw(rng, link.symbols_shape(users))
    noise = math.sqrt(noise_var) * complex_normal(rng, (antennas, *H.shape[2:]))
    return RandomProblem(H, link.transmit(H, sent, noise), noise_var, alphabets.symbols(sent).T)


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Draw circular Gaussian entries of unit variance."""
    parts = rng.standard_normal((*shape, 2))
    parts *= math.sqrt(0.5)
    return parts.view(np.complex128)[..., 0]
