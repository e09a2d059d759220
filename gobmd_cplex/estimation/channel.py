"""From checked pilots and samples to the estimate of H. Each antenna is a problem of its own."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..kernels.real_form import cells_of
from ..parallel.cancellation import raise_if_cancelled
from ..problem.adcs import Adc
from ..problem.arrays import Array, Floats, stack_parts
from ..problem.checks import suggestion
from ..problem.link import Link
from .ep import ANTENNAS, LEAST_NOISE, propagate
from .linear import MOST_PILOTS, LinearEstimator, linear_estimator
from .ofdm import OfdmEstimator

ESTIMATORS = ("ep", "linear")


class Estimates(NamedTuple):
    """Estimates of some channels. The two variances add up to that of the error."""

    H: Array
    variance: Floats  # which a detector should count as noise
    of_length: Floats  # which it should not, since the length of h hardly changes a sign
    loss: Floats  # as from `propagate`, for each channel


def checked_estimator(name: object, length: int) -> str:
    if not isinstance(name, str) or name.lower() not in ESTIMATORS:
        hint = suggestion(name, ESTIMATORS)
        raise InputError(f'estimator must be "ep" or "linear", not {name!r}.{hint}')
    if name.lower() == "linear" and length > MOST_PILOTS:
        raise InputError(f'the linear estimate takes at most {MOST_PILOTS} pilots; use "ep"')
    return name.lower()


def check_length(length: int, users: int, link: Link, hint: str = "") -> None:
    """Refuse pilots that have fewer values than an antenna has unknowns."""
    if link.tones and length * len(link.tones.used) < users * len(link.tones.taps):
        raise InputError(
            f"{length} pilot symbols of {len(link.tones.used)} tones are too few for {users} users "
            f"with {len(link.tones.taps)} taps each{hint}"
        )
    if not link.tones and length < users:
        raise InputError(
            f"{length} pilots are too few for {users} users: send at least as many{hint}"
        )


def estimate(
    R: Array, pilots: Array, noise_var: Floats, link: Link, estimator: str, channel_var: Floats
) -> Estimates:
    """Estimate the channels behind R, which is count by antennas by length.

    `noise_var` broadcasts to its first two axes. With OFDM, R, the pilots, H and its variances have
    the tones as one more axis.
    """
    noise_var = np.broadcast_to(noise_var, R.shape[:2])
    if link.tones and link.tones.count == 1:
        flat = R[..., 0], pilots[..., 0], noise_var, replace(link, ofdm=None)
        *arrays, loss = estimate(*flat, estimator, channel_var)
        return Estimates._make([*(array[..., np.newaxis] for array in arrays), loss])
    if link.tones:
        own = OfdmEstimator(pilots, link.tones, channel_var)
        each = [own(*one, link, estimator == "linear") for one in zip(R, noise_var, strict=True)]
        return Estimates(*map(np.array, zip(*each, strict=True)))
    deviation = np.sqrt(channel_var / link.parts)
    scaled = (pilots * deviation[:, np.newaxis]).astype(complex if link.is_complex else float)
    mixing = real_mixing(scaled)
    noise_var = np.maximum(noise_var, LEAST_NOISE * np.sum(mixing**2, axis=0).max())
    # Without an ADC the two are the same, and EP's form keeps more digits.
    if estimator == "linear" and not link.is_unquantized:
        moments, loss = _linearly(R.astype(scaled.dtype), mixing, noise_var, link), np.zeros(len(R))
    else:
        found = [_by_ep(r, mixing, noise, link) for r, noise in zip(R, noise_var, strict=True)]
        moments, loss = np.stack([own for own, _ in found], 1), np.array([own for _, own in found])
    moments = moments.reshape(3, *R.shape[:2], link.parts, -1)
    H = moments[0, :, :, 0] + 1j * moments[0, :, :, 1] if link.is_complex else moments[0, :, :, 0]
    variance, of_length = moments[1:].sum(axis=3) * deviation**2
    return Estimates(H * deviation, variance, of_length, loss)


def _by_ep(r: Array, mixing: Floats, noise_var: Floats, link: Link) -> tuple[Floats, float]:
    """Estimate one matrix, in units in which no square overflows."""
    offset, width, gain = cells_of(r, noise_var, link).transpose(0, 2, 1, 3).reshape(3, -1, len(r))
    unit = np.abs(mixing).max() + np.sqrt(noise_var.min())
    cells, parts = np.array([offset, width, 1 / (gain * unit)]), range(0, len(r), ANTENNAS)
    found = (propagate(mixing / unit, cells[..., k : k + ANTENNAS].copy()) for k in parts)
    moments, losses = zip(*found, strict=True)
    return np.concatenate(moments, axis=2).swapaxes(1, 2), sum(losses)


def _linearly(R: Array, mixing: Floats, noise_var: Floats, link: Link) -> Floats:
    samples, antennas = stack_parts(R), R.shape[1]
    entries = mixing.tobytes()  # the key of the cached estimators
    means, variances, _ = moments = np.zeros((3, *R.shape[:2], len(mixing)))
    offsets = link.adcs.offset_of_rows(antennas, link.is_complex).reshape(-1, antennas).T
    for adc, own in link.adcs.groups:
        for a in np.arange(antennas)[own]:
            values = adc.midpoints[adc.cells_of(samples[:, a])] if adc.thresholds else samples[:, a]
            for noise in set(noise_var[:, a].tolist()):
                raise_if_cancelled()
                kind = noise, tuple(offsets[a].tolist()), replace(adc, offset=None)
                one, at = _estimator_for(entries, len(mixing), *kind), noise_var[:, a] == noise
                # Row by row, the rounding cannot depend on the size of the batch.
                means[at, a] = ((values[at] - one.mean)[:, np.newaxis] @ one.weights)[:, 0]
                variances[at, a] = one.errors
    return moments


def real_mixing(pilots: Array) -> Floats:
    """Return the real matrix that takes the stacked parts of h to those of h @ pilots."""
    if pilots.dtype.kind != "c":
        return pilots
    return np.block([[pilots.real, pilots.imag], [-pilots.imag, pilots.real]])


@functools.lru_cache(maxsize=256)
def _estimator_for(
    entries: bytes, unknowns: int, noise_var: float, offset: tuple[float, ...], adc: Adc
) -> LinearEstimator:
    mixing, parts = np.frombuffer(entries).reshape(unknowns, -1), len(offset)
    variance = np.sum(mixing**2, axis=0) + noise_var / parts
    return linear_estimator(mixing, 1.0, variance, adc, np.repeat(offset, len(variance) // parts))
