"""`ml_error_rate`: its arguments, and the loop over its points."""

import functools
import time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...detectors.native.resumed import compile_long_search
from ...detectors.protocol import Limits
from ...errors import InputError
from ...parallel.progress import progress_bar
from ...parallel.workers import Workers, count_workers
from ...problem.arrays import public_function
from ...problem.checks import check_size, real_number, whole_number
from ...problem.constellations.modulation import Modulation
from ...problem.link import Link
from ...problem.quantizer import Quantizer
from ...problem.snr import checked_snr_per, snr_points
from ...theory.bounds import beyond_rayleigh
from ..draws.channels import Rayleigh
from ..draws.scenario import Scenario
from .point import Point, run_task
from .result import ErrorRates
from .sums import Rates
from .trials import Proposal, Trials

_LEAST_DB, _MOST_DB = -40, 80
_LEAST_PRECISION, _MOST_PRECISION = 1e-4, 1.0
_STEPS_PER_POINT = 100  # of the progress bar


@public_function
def ml_error_rate(
    antennas: int,
    users: int,
    snr_db: ArrayLike,
    *,
    modulation: Modulation = "qpsk",
    unit_energy: bool = False,
    adc_bits: ArrayLike | None = None,
    quantizer: Quantizer | None = None,
    snr_per: str = "antenna",
    precision: float = 0.1,
    time_limit: float | None = None,
    seed: int = 0,
    workers: int = 1,
    progress: bool | None = None,
    **others: object,
) -> ErrorRates:
    """Estimate the error rate of exact ML, also where errors are too rare to simulate.

    The link has independent Rayleigh fading, and the receiver knows the channel. Where errors are
    rare, importance sampling makes them common and weights them back, without bias.

    Parameters
    ----------
    antennas, users : int
        The size of H.
    snr_db : array_like
        One SNR or several, from −40 to 80 dB.
    modulation, unit_energy, adc_bits, quantizer, snr_per
        The symbols, the ADC and the meaning of the SNR, as for `simulate`.
    precision : float
        Each point runs until the half width of its 95% interval is this share of its BER.
    time_limit : float, optional
        The most seconds for each point. A point that it ends has a wider interval.
    seed : int
        Results depend on it, and not on the workers or on the other points.
    workers : int
        How many cores share the work; -1 for all.
    progress : bool, optional
        Whether to show a progress bar. By default long work shows one on a terminal.
    **others
        The keywords with which `simulate` describes other links, such as `correlation` and
        `pilots`. They are refused, unless they have their default values.

    Returns
    -------
    ErrorRates
        The rates at each SNR, with their intervals.

    Examples
    --------
    >>> rates = ml_error_rate(antennas=64, users=8, snr_db=20)
    >>> print(f"{rates.ber[0]:.0e}")
    2e-08
    """
    if other := beyond_rayleigh(others, "ml_error_rate takes"):
        raise InputError(
            f"ml_error_rate does not cover {other}. It needs independent Rayleigh fading and a "
            "known channel. Use simulate for other links"
        )
    antennas, users = whole_number("antennas", antennas, 1), whole_number("users", users, 1)
    check_size(antennas, users, is_complex=True)
    points = snr_points(snr_db)
    if outside := [point for point in points if not _LEAST_DB <= point <= _MOST_DB]:
        raise InputError(
            f"ml_error_rate covers {_LEAST_DB} to {_MOST_DB} dB, and not {outside[0]:g} dB. Use "
            "simulate there"
        )
    precision = real_number("precision", precision)
    if not _LEAST_PRECISION <= precision < _MOST_PRECISION:
        raise InputError(
            f"precision must be from {_LEAST_PRECISION:g} to below 1, such as 0.1 for ±10%, and "
            f"not {precision:g}"
        )
    link = Link.parse(modulation, unit_energy, quantizer, adc_bits, antennas)
    link.alphabets.check_users(users)
    link.alphabets.check_counted_bits("ml_error_rate")
    link.adcs.check_antennas(antennas, is_complex=True)
    snr_per, seed = checked_snr_per(snr_per), whole_number("seed", seed, 0)
    scenario = Scenario(Rayleigh(antennas, users), link, snr_per=snr_per, seed=seed)
    scenario.check_memory()
    seconds = Limits.parse(time_limit, None).seconds
    if seconds < np.inf:  # the clock does not count compilation
        compile_error_rate()

    rows = []
    with (
        Workers(run_task, {}, count_workers(workers, None, 2**20), releases_gil=True) as pool,
        progress_bar(_STEPS_PER_POINT * len(points), " steps", progress) as bar,
    ):
        for number, point in enumerate(points):
            deadline = time.perf_counter() + seconds
            show = functools.partial(_show_progress, bar, number)
            rows.append(Point(Trials(scenario, point), pool, precision, deadline, show).estimate())
            show(1.0)
    columns = dict(zip(Rates._fields, map(np.array, zip(*rows, strict=True)), strict=True))
    return ErrorRates(snr_db=np.array(points), settings=scenario.settings(), **columns)


def _show_progress(bar: Any, finished_points: int, share: float) -> None:
    steps = int(_STEPS_PER_POINT * (finished_points + min(share, 1.0)))
    bar.update(max(steps - bar.n, 0))


@functools.cache
def compile_error_rate() -> None:
    """Compile all that a point may need."""
    compile_long_search()
    for link in (Link.parse(), Link.parse(quantizer=Quantizer.ideal())):
        trials = Trials(Scenario(Rayleigh(1, 1), link), 0.0)
        count = len(trials.rivals)
        trials.tilted(Proposal(np.full(count, 1 / count), 8), 1, (0, 0))
