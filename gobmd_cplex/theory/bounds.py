"""`error_bounds` and `antennas_needed`."""

import bisect
import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..files.tables import aligned_by_snr
from ..parallel.progress import progress_bar
from ..problem.arrays import Floats, public_function
from ..problem.checks import real_number, whole_number
from ..problem.constellations.modulation import Modulation
from ..problem.link import Link
from ..problem.link_settings import StoredLink, settings_of
from ..problem.quantizer import Quantizer
from ..problem.snr import checked_snr_per, link_at, snr_points
from .pairs import Pairs

# M is computed to about 1e-11, and the number of antennas multiplies that error.
_MOST_ANTENNAS = 10**8
_MOST_USERS = 4096  # there are about users² classes of rivals
_LEAST_DB, _MOST_DB = -40, 80
_LEAST_TARGET = 1e-300
_RAYLEIGH = {"channel": "rayleigh", "correlation": 0, "power_control": False, "pilots": None}
_RAYLEIGH |= {"ofdm": None}


@dataclass(frozen=True, eq=False, repr=False)
class ErrorBounds:
    """The bounds that `error_bounds` returns. Each is an array over `snr_db`.

    Attributes
    ----------
    snr_db : ndarray
        The points, in the order in which they were given.
    ber_lower : ndarray
        No detector has a lower bit error rate.
    ber_upper : ndarray
        The bit error rate of ML is at most this.
    vector_error_upper : ndarray
        The rate at which ML gets any bit of a vector wrong is at most this.

    Examples
    --------
    >>> error_bounds(64, 16, [10, 15])
    snr_db  ber_lower  ber_upper  vector_error_upper
    10       2.41e-03   4.93e-03            1.11e-01
    15       1.72e-04   2.02e-04            5.96e-03
    """

    snr_db: Floats
    ber_lower: Floats
    ber_upper: Floats
    vector_error_upper: Floats

    def __repr__(self) -> str:
        return aligned_by_snr(vars(self))


@public_function
def error_bounds(
    antennas: int,
    users: int,
    snr_db: ArrayLike,
    *,
    modulation: Modulation = "qpsk",
    unit_energy: bool = False,
    adc_bits: float | None = None,
    quantizer: Quantizer | None = None,
    snr_per: str = "antenna",
    progress: bool | None = None,
    **others: object,
) -> ErrorBounds:
    """Bound the error rate of ML detection from below and from above, without simulating.

    The link has independent Rayleigh fading, and the receiver knows the channel. The lower bound
    is the bit error rate when all other bits are known. The upper bounds are union bounds.

    Parameters
    ----------
    antennas, users : int
        The size of the link, with at most 4,096 users.
    snr_db : array_like
        One SNR or several, from −40 to 80 dB.
    modulation : str, int, Constellation or list
        BPSK or QPSK, given as for `detect`.
    unit_energy : bool
        The symbols have unit energy. This matters only beside the thresholds of a `quantizer`.
    adc_bits, quantizer : optional
        The ADC, as for `simulate`. The default is one bit.
    snr_per : {"antenna", "user", "bit"}
        What `snr_db` means, as for `simulate`.
    progress : bool, optional
        Whether to show a progress bar. By default long work shows one on a terminal.
    **others
        The keywords with which `simulate` describes other links, such as `correlation` and
        `pilots`. They are refused, unless they have their default values.

    Returns
    -------
    ErrorBounds
        The bounds at each SNR.

    Examples
    --------
    >>> bounds = error_bounds(antennas=1024, users=256, snr_db=20)
    >>> print(f"{bounds.ber_lower[0]:.1e} to {bounds.ber_upper[0]:.1e}")
    9.8e-08 to 9.8e-08
    """
    antennas, points = whole_number("antennas", antennas, 1), snr_points(snr_db)
    if antennas > _MOST_ANTENNAS:
        raise InputError(f"the bounds are computed for at most {_MOST_ANTENNAS:,} antennas")
    link = Link.parse(modulation, unit_energy, quantizer, adc_bits)
    rows = [
        (pairs.lower(antennas), pairs.upper(antennas, True), pairs.upper(antennas, False))
        for pairs in _pairs_at(points, users, link, snr_per, progress, others)
    ]
    return ErrorBounds(np.array(points), *np.array(rows).T)


@public_function
def antennas_needed(
    users: int,
    snr_db: ArrayLike,
    *,
    ber: float | None = None,
    vector_error_rate: float | None = None,
    modulation: Modulation = "qpsk",
    unit_energy: bool = False,
    adc_bits: float | None = None,
    quantizer: Quantizer | None = None,
    snr_per: str = "antenna",
    progress: bool | None = None,
    **others: object,
) -> tuple[Any, Any]:
    """Find how many antennas are necessary, and how many are sufficient, for an error rate.

    Parameters
    ----------
    users : int
        The number of users.
    snr_db : array_like
        One SNR or several.
    ber, vector_error_rate : float
        The target. Give one of the two.
    modulation, unit_energy, adc_bits, quantizer, snr_per, progress, **others
        As for `error_bounds`.

    Returns
    -------
    necessary : int, or an array for several SNRs
        With fewer antennas, no detector reaches the target. For a vector error rate this number
        is far too small, since it counts the errors of one bit only.
    sufficient : int, or an array for several SNRs
        With so many antennas or more, ML reaches the target.

    Examples
    --------
    >>> antennas_needed(users=16, snr_db=10, ber=1e-6)
    (181, 181)
    """
    if (ber is None) == (vector_error_rate is None):
        raise InputError("give one target: either ber or vector_error_rate")
    name, given = ("vector_error_rate", vector_error_rate) if ber is None else ("ber", ber)
    target = real_number(name, given)
    if not _LEAST_TARGET <= target < 1:
        raise InputError(f"{name} must be at least {_LEAST_TARGET:g} and below 1, not {given!r}")
    link, counts = Link.parse(modulation, unit_energy, quantizer, adc_bits), []
    for pairs in _pairs_at(snr_points(snr_db), users, link, snr_per, progress, others):
        necessary = _fewest(1, target, pairs.lower)
        counts.append((necessary, _fewest(necessary, target, pairs.upper, ber is not None)))
    return counts[0] if np.ndim(snr_db) == 0 else tuple(np.array(counts).T)


def _fewest(start: int, target: float, bound: Callable[..., float], *arguments: bool) -> int:
    """Return the fewest antennas, from `start` on, at which a falling bound reaches the target."""

    def is_enough(antennas: int) -> bool:
        return bound(antennas, *arguments) <= target

    most = start
    while not is_enough(most):
        if most == _MOST_ANTENNAS:
            raise InputError(
                f"the bounds do not reach {target:g} with {most:,} antennas, which is their limit. "
                "Check the SNR, and that the ADC's thresholds suit the size of the signal"
            )
        start, most = most + 1, min(2 * most, _MOST_ANTENNAS)
    return start + bisect.bisect_left(range(start, most), True, key=is_enough)


def _pairs_at(
    points: list[float],
    users: int,
    link: Link,
    snr_per: str,
    progress: bool | None,
    others: Mapping[str, object],
) -> Iterator[Pairs]:
    """Check the link, and give its pairwise error probabilities at each SNR in turn."""
    users, snr_per = whole_number("users", users, 1), checked_snr_per(snr_per)
    _check_scope(link, users, points, others)
    link.alphabets.check_users(users)
    link.alphabets.check_counted_bits("error_bounds")
    power = users * link.alphabets.energy(users)
    deviation = math.sqrt(power / 2)  # of one part of Hx
    cells = len(link.at_power(power).quantizer.thresholds) + 1
    with progress_bar(len(points) * cells, " cells", progress) as bar:
        for point in points:
            fixed, noise_var = link_at(link, users, point, snr_per)
            thresholds = np.array(fixed.quantizer.thresholds) / deviation
            sigma = math.sqrt(noise_var / power)
            yield Pairs(users, link.alphabets.bits_per_symbol, thresholds, sigma, bar.update)
            bar.update(0 if len(thresholds) else 1)


def beyond_rayleigh(others: Mapping[str, object], subject: str) -> str | None:
    """Name what these keywords of `simulate` add to Rayleigh fading with a known channel."""
    for name, value in others.items():
        if name not in _RAYLEIGH:
            raise InputError(f"{subject} no keyword {name!r}")
        plain = value.lower() if isinstance(value, str) else value
        if not isinstance(plain, str | numbers.Real | None) or plain != _RAYLEIGH[name]:
            return {"channel": "a channel of your own", "ofdm": "OFDM"}.get(name, name)
    return None


def _check_scope(link: Link, users: int, points: list[float], others: Mapping[str, object]) -> None:
    if other := beyond_rayleigh(others, "the bounds take"):
        _refuse(other)
    check_covered(StoredLink.of(settings_of(link)))
    one = link.alphabets.each[0]
    if one.square is None or one.square.side > 2:
        _refuse(f"the modulation {one.name}")
    if (one.bits[0] == one.bits[-1]).any():  # the first and the last point are opposite corners
        _refuse("labels in which neighbours differ in two bits")
    if users > _MOST_USERS:
        raise InputError(f"the bounds are computed for at most {_MOST_USERS} users, not {users}")
    if outside := [point for point in points if not _LEAST_DB <= point <= _MOST_DB]:
        covered = f"from {_LEAST_DB} to {_MOST_DB} dB"
        raise InputError(f"the bounds are computed {covered}, not at {outside[0]:g} dB")


def check_covered(link: StoredLink) -> None:
    """Refuse a link whose users or antennas differ, or whose points are no square."""
    if link.tones:
        _refuse("OFDM")
    if math.isnan(link.bits):
        _refuse("mixed ADCs")
    if any(link.adc_offset or ()):
        _refuse("an ADC with an offset for each antenna")
    if "," in link.modulation:
        _refuse("a modulation for each user")
    if link.modulation.endswith("points"):
        _refuse(f"these {link.modulation}")


def _refuse(what: str) -> NoReturn:
    raise InputError(
        f"the bounds do not cover {what}. They hold for BPSK and QPSK, independent Rayleigh "
        "fading, a known channel and the same ADC at every antenna. For other links, use "
        "ml_error_rate or simulate"
    )
