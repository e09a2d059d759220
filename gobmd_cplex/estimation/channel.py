"""From checked pilots and samples to the estimate of H. Each antenna is a problem of its own."""

import functools
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..kernels.real_form import real_form
from ..parallel.cancellation import raise_if_cancelled
from ..problem.adcs import Adc
from ..problem.arrays import Array, Floats, stack_parts
from ..problem.batch import Batch
from ..problem.checks import suggestion
from ..problem.link import Link
from ..problem.quantizer import quantizer_of
from .ep import propagate
from .linear import MOST_PILOTS, LinearEstimator, linear_estimator
from .ofdm import OfdmEstimator

ESTIMATORS = ("ep", "linear")
_LEAST_NOISE = 1e-9  # of a pilot's received power; with less, rounding would swamp the prior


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
) -> tuple[Array, Floats, Floats]:
    """Return H, the variances of its errors, and the loss of `propagate` for each matrix.

    R is count by antennas by length, and `noise_var` broadcasts to its first two axes. With OFDM,
    R, the pilots and the first two results have the tones as one more axis.
    """
    if link.tones and link.tones.count == 1:
        H, errors, losses = estimate(
            R[..., 0], pilots[..., 0], noise_var, replace(link, ofdm=None), estimator, channel_var
        )
        return H[..., np.newaxis], errors[..., np.newaxis], losses
    if link.tones:
        own, noise = (
            OfdmEstimator(pilots, link.tones, channel_var),
            np.broadcast_to(noise_var, R.shape[:2]),
        )
        each = [own(*given, link, estimator == "linear") for given in zip(R, noise, strict=True)]
        H, errors, losses = map(np.array, zip(*each, strict=True))
        return H, errors, losses
    (count, antennas, length), users, parts = R.shape, len(pilots), link.parts
    deviation = np.sqrt(channel_var / parts)
    scaled = (pilots * deviation[:, np.newaxis]).astype(complex if link.is_complex else float)
    least = _LEAST_NOISE * np.sum(np.abs(scaled) ** 2, axis=0).max()
    noise_var = np.broadcast_to(np.maximum(noise_var, least), (count, antennas))
    offset = link.adcs.offset_of_rows(antennas, link.is_complex).reshape(parts, antennas).T
    offset = np.broadcast_to(offset, (count, antennas, parts))
    means, variances = np.empty((2, count, antennas, parts, users))
    losses = np.empty((count, antennas))
    for adc, own in link.adcs.groups:
        # Without an ADC the two are the same, and EP's form keeps more digits.
        method = _linearly if estimator == "linear" and adc.thresholds else _by_ep
        rows = R[:, own].reshape(-1, length), noise_var[:, own].ravel()
        found = method(*rows, offset[:, own].reshape(-1, parts), scaled, replace(adc, offset=None))
        for whole, values in zip((means, variances, losses), found, strict=True):
            whole[:, own] = values.reshape(count, -1, *whole.shape[2:])
    H = means[:, :, 0] + 1j * means[:, :, 1] if link.is_complex else means[:, :, 0]
    return H * deviation, variances.sum(axis=2) * deviation**2, losses.sum(axis=1)


def _by_ep(r: Array, noise_var: Floats, offset: Floats, pilots: Array, adc: Adc) -> list[Floats]:
    H, link = np.broadcast_to(pilots.T, (len(r), *pilots.T.shape)), _link_of(adc, offset.shape[1])
    batch, found = Batch(H, r, noise_var[:, np.newaxis], link), []
    for start in range(0, len(r), size := batch.problems_per_part):
        problems = real_form(batch.part(start, start + size))
        shifts = offset[start : start + size].repeat(r.shape[1], axis=1)
        problems.rows.offset[:] -= problems.samples.gain * shifts
        found.append(propagate(problems))
    return list(map(np.concatenate, zip(*found, strict=True)))


@functools.lru_cache(maxsize=64)
def _link_of(adc: Adc, parts: int) -> Link:
    """Return a link whose levels are the unknowns themselves, as those of QPSK and BPSK are."""
    link = Link.parse(quantizer=quantizer_of(adc))
    return link if parts == 2 else link.real()


def _linearly(r: Array, noise_var: Floats, offset: Floats, pilots: Array, adc: Adc) -> list[Floats]:
    samples, mixing = stack_parts(r.astype(pilots.dtype)), real_mixing(pilots)
    samples = adc.midpoints[adc.cells_of(samples)]
    means, variances = np.empty((2, len(r), len(mixing)))
    kinds, kind = np.unique(np.column_stack([noise_var, offset]), return_inverse=True, axis=0)
    for k, (noise, *shifts) in enumerate(kinds.tolist()):
        raise_if_cancelled()
        one = _estimator_for(mixing.tobytes(), len(mixing), noise, tuple(shifts), adc)
        own = kind.ravel() == k
        # Row by row, the rounding cannot depend on the size of the batch.
        means[own] = ((samples[own] - one.mean)[:, np.newaxis] @ one.weights)[:, 0]
        variances[own] = one.errors
    return [means, variances, np.zeros(len(r))]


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
