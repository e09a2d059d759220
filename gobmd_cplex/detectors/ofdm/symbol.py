"""One OFDM symbol as a problem, and the flat problems that it can be turned into."""

import functools
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...kernels.real_form import real_form
from ...problem.arrays import Array, Floats
from ...problem.batch import Batch
from ...problem.constellations.alphabets import Alphabets
from ...problem.link import Link
from ...problem.quantizer import Quantizer, quantizer_of
from ...problem.real import Problems
from .samples import Sites, TimeSamples

_IDEAL = Quantizer.ideal()
_LEAST_WEIGHT = 1e-30  # times that of the prior, for an antenna whose samples say nothing
# An answer of EP may be off, so the test of the model adds this share of the signal to the noise.
_SLACK, _NOISE_FACTORS = 0.03, (2, 8, 64)
_EVIDENCE, _MEDIAN_GAIN = 30.0, 1.2  # nats


class OfdmSymbol:
    """The problem. Its levels are used tones by K, as for a stack of flat problems."""

    def __init__(self, batch: Batch, k: int) -> None:
        assert batch.link.tones
        self.link, self.tones = batch.link, batch.link.tones
        self.H = np.ascontiguousarray(batch.H[k].transpose(2, 0, 1)[self.tones.used], complex)
        self.r, self.noise_var = batch.r[k].astype(complex), batch.noise_var[k]
        self.table = self.link.alphabets.table(self.H.shape[-1])

    @cached_property
    def samples(self) -> TimeSamples:
        return TimeSamples(self.r, self.noise_var, self.link)

    @cached_property
    def gains(self) -> Floats:
        return np.asarray((self.H * self.H.conj()).real.copy())

    @cached_property
    def power(self) -> Floats:
        """Return for each antenna the mean square of one real part of the noiseless samples."""
        energies = [[one.energy] for one in self.link.alphabets.of_users(self.table.users)]
        return np.asarray(self.gains.sum(axis=0) @ energies / (2 * self.tones.count))

    def signal(self, x: Array) -> Array:
        """Return the noiseless samples for symbols that are used tones by users."""
        return self.tones.in_time((self.H @ x[..., np.newaxis])[..., 0].T)

    def signal_at(self, levels: Floats) -> Array:
        return self.signal(self.link.alphabets.symbols(self.link.alphabets.numbers_at(levels)))

    def slopes(self) -> tuple[Array, Floats]:
        """Return the gradient of the last f in each symbol, and a guess of its curvature."""
        gradient, curvature = self.samples.derivatives()
        slopes = self.tones.on_used(gradient).T[:, np.newaxis].conj() @ self.H
        return slopes[:, 0].conj(), (curvature.T @ self.gains)[:, 0]

    def is_misfit(self, z: Array) -> bool:
        """Tell whether an answer with these noiseless samples explains r far too badly.

        That is so if most symbols would rather lie off their points, or if more noise fits better.
        """
        noise, slack = self.samples.noise, _SLACK * self.power
        own, (slopes, curvatures) = self.samples.loss(z, slack).sum(), self.slopes()
        # What a symbol gains by leaving its point is exponential, with a median of at most ln 2.
        gains = np.abs(slopes) ** 2 / (2 * curvatures + 1e-300)
        if np.median(gains) > _MEDIAN_GAIN + _EVIDENCE / gains.size + 3 / math.sqrt(gains.size):
            return True
        for factor in _NOISE_FACTORS:
            gain = own - self.samples.loss(z, factor * (noise + slack) - noise).sum()
            if not 0 < gain <= _EVIDENCE:  # f is convex in the scale, so a loss only grows
                return bool(gain > 0)
        return False

    def by_tone(self, Y: Array, noise_var: Floats) -> Problems:
        """Return the unquantized problem of each used tone, where Y is antennas by used tones."""
        noise = np.broadcast_to(noise_var, (len(self.H), len(noise_var)))
        return real_form(Batch(self.H, Y.T, noise, Link(self.link.alphabets, _IDEAL)))

    def first_sites(self) -> Sites:
        """Return the samples' sites where only the constellations are known of the symbols."""
        means = [one.points.mean() for one in self.link.alphabets.of_users(self.table.users)]
        of_means = self.gains.sum(axis=0) @ np.abs(np.c_[means]) ** 2 / (2 * self.tones.count)
        z = self.signal(np.array(means)) if any(means) else np.zeros(self.r.shape, complex)
        return self.samples.sites(z, self.power - of_means)

    def linearised(self) -> Problems:
        """Return those problems by Bussgang's theorem, with the ADC's distortion as white noise."""
        if self.link.is_unquantized:
            return self.by_tone(self.tones.on_used(self.r), self.noise_var)
        weight, linear = self.first_sites()
        weight = np.maximum(weight, _LEAST_WEIGHT / (self.power + self.samples.noise))
        return self.by_tone(self.tones.on_used(linear / weight), 2 / weight.ravel())

    def dense(self) -> Problems:
        """Return the one flat problem, with a row for each sample and a user for each symbol."""
        used, antennas, users = self.H.shape
        waves = self.tones.waves(np.arange(used))
        H = np.einsum("tau,tn->antu", self.H, waves).reshape(-1, used * users)
        noise = np.broadcast_to(self.noise_var, antennas).repeat(self.tones.count)
        return real_form(Batch(H, self.r.ravel(), noise, _dense_link(self.link)))

    def to_dense(self, levels: Floats) -> Floats:
        """Reorder an array that is used tones by K as the variables of the dense problem."""
        by_part = levels.reshape(len(levels), -1, self.table.users, *levels.shape[2:])
        return by_part.swapaxes(0, 1).reshape(-1, *levels.shape[2:])

    def from_dense(self, levels: Floats) -> Floats:
        by_part = levels.reshape(-1, len(self.H), self.table.users, *levels.shape[1:])
        return by_part.swapaxes(0, 1).reshape(len(self.H), -1, *levels.shape[1:])


@functools.lru_cache(maxsize=8)
def _dense_link(link: Link) -> Link:
    assert link.tones
    alphabets, adcs, count = link.alphabets, link.adcs, link.tones.count
    if alphabets.is_list:
        alphabets = Alphabets(alphabets.each * len(link.tones.used), is_list=True)
    kinds = [
        replace(adc, offset=tuple(np.repeat(adc.offset, count).tolist()))
        if adc.offset and len(adc.offset) > 1
        else adc
        for adc in adcs.kinds
    ]
    each = list(map(quantizer_of, kinds))
    if adcs.kind_of_antenna is None:
        return Link(alphabets, each[0])
    return Link(alphabets, Quantizer.mixed(each[k] for k in np.repeat(adcs.kind_of_antenna, count)))
