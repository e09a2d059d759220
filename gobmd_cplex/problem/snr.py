"""What an SNR in decibels means, and the noise variance that gives it."""

import math

import numpy as np

from ..errors import InputError
from .checks import finite, numeric, real_number
from .link import Link

SNR_PER = ("antenna", "user", "bit")
_MAX_SNR_DB = 1000  # the variance, and products with it, then stay within double precision


def noise_var_at(snr_db: object, power: float) -> float:
    """Return the noise variance that gives this SNR at an antenna that receives `power`."""
    if isinstance(snr_db, float) and snr_db == math.inf:
        raise InputError(
            "snr_db=inf is not modelled: without noise the likelihood is 0 or 1, and ranks no "
            "vectors. Use a high SNR, such as 60"
        )
    decibels = real_number("snr_db", snr_db)
    if abs(decibels) > _MAX_SNR_DB:
        raise InputError(f"snr_db must lie within ±{_MAX_SNR_DB}, not {snr_db!r}")
    return power / math.pow(10, decibels / 10)


def link_at(
    link: Link, users: int, snr_db: float, snr_per: str, gain: float = 1.0, share: float = 1.0
) -> tuple[Link, float]:
    """Return the link with the ADC of one SNR of a sweep, and the variance of the noise.

    The channel's entries have the power `gain`, and the variance is this share of N0.
    """
    power = users * link.alphabets.energy(users)
    shared_by = {"antenna": 1 / link.tone_share, "user": users, "bit": link.alphabets.n_bits(users)}
    noise_var = share * noise_var_at(snr_db, power / shared_by[snr_per])
    return link.at_power(power * link.tone_share * gain + noise_var), noise_var


def snr_points(snr_db: object) -> list[float]:
    """Check the `snr_db` keyword of a sweep."""
    if np.isposinf(numeric("snr_db", snr_db).real).any():
        noise_var_at(math.inf, 1.0)  # refuses, with the reason
    given = finite("snr_db", snr_db)
    if given.dtype.kind == "c" or given.squeeze().ndim > 1:
        raise InputError("snr_db must be a number or a flat list of real numbers")
    # Rounded, so that 0.1 + 0.2 finds the trials that were stored for 0.3.
    points = [round(point, 9) + 0.0 for point in given.ravel().tolist()]
    for point in points:
        noise_var_at(point, 1.0)
    return points


def checked_snr_per(given: object) -> str:
    if not isinstance(given, str) or given.lower() not in SNR_PER:
        raise InputError(f"snr_per must be one of {SNR_PER}, not {given!r}")
    return given.lower()
