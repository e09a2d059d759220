"""The estimate of an OFDM channel, by EP on each antenna's users · taps unknowns.

The samples of an antenna share one variance. Then one eigendecomposition of the pilots' Gram matrix
serves all antennas and rounds.
"""

import numpy as np

from ..detectors.ofdm.samples import TimeSamples
from ..parallel.cancellation import raise_if_cancelled
from ..problem.arrays import Array, Floats, check_memory
from ..problem.link import Link
from ..problem.ofdm import Tones
from .ep import LEAST_NOISE, ROUNDS, STEP

_STRETCH = 0.01  # the step in log ‖h‖ of a second difference


class OfdmEstimator:
    """The estimator for pilots that are users by length by used tones.

    Its unknowns are the taps in the basis of the eigenvectors, scaled so that each real part has
    the prior N(0, 1).
    """

    def __init__(self, pilots: Array, tones: Tones, channel_var: Floats) -> None:
        self._pilots, self._tones = pilots.transpose(2, 0, 1).astype(complex), tones
        users, taps = len(pilots), len(tones.taps)
        needed = 16 * users**2 * taps * (3 * taps + tones.count)
        check_memory(needed, f"the estimate of {users * taps} taps", "Use fewer users or taps")
        products = np.einsum("upt,vpt->uvt", pilots.conj(), pilots)
        lags = np.subtract.outer(np.arange(taps), np.arange(taps))
        gram = tones.in_time(products)[..., lags].transpose(0, 2, 1, 3) * tones.count**0.5
        deviation = np.sqrt(np.outer(channel_var, tones.taps) / 2).ravel()
        values, vectors = np.linalg.eigh(
            gram.reshape(users * taps, -1) * np.outer(deviation, deviation)
        )
        self._values, self._to_taps = np.maximum(values, 0), vectors.T * deviation
        self._error_gains = 2 * np.abs(self._response(np.eye(len(values)))) ** 2
        self.least_noise = LEAST_NOISE * self._values.sum() / (pilots.shape[1] * tones.count)

    def __call__(
        self, R: Array, noise_var: Floats, link: Link, is_linear: bool
    ) -> tuple[Array, Floats, Floats, float]:
        """Return the fields of `Estimates` for one channel."""
        samples = TimeSamples(R.reshape(len(R), -1), np.maximum(noise_var, self.least_noise), link)
        size, one_step = R[0].size, is_linear or link.is_unquantized
        cavities = (
            np.zeros((len(R), size), complex),
            np.full((len(R), 1), self._values.sum() / size),
        )
        of_prior, sites = samples.loss(*cavities), samples.sites(*cavities)
        for rounds_left in range(0 if one_step else ROUNDS - 1, -1, -1):
            raise_if_cancelled()
            variance = 1 / (1 + sites.weight * self._values)
            mean = self._adjoint(sites.linear.reshape(R.shape)) * variance
            cavities = sites.cavities(self._signal(mean), variance @ self._values[:, None] / size)
            if rounds_left:
                sites = sites.towards(samples.sites(*cavities), STEP)
        kept = 1.0 if one_step else _allow_for_length(samples, cavities, mean, variance)[..., None]
        H, errors = self._response(mean), np.tensordot(variance, self._error_gains, 1)
        loss = float(np.sum(samples.loss(*cavities) - of_prior))
        return H * np.sqrt(kept), errors, (1 - kept) * np.abs(H) ** 2, loss

    def _response(self, unknowns: Array) -> Array:
        taps = (unknowns @ self._to_taps).reshape(len(unknowns), -1, len(self._tones.taps))
        return self._tones.response(taps)

    def _signal(self, unknowns: Array) -> Array:
        H = self._response(unknowns).transpose(2, 0, 1)[self._tones.used]
        return self._tones.in_time((H @ self._pilots).transpose(1, 2, 0)).reshape(len(unknowns), -1)

    def _adjoint(self, samples: Array) -> Array:
        tones = self._tones
        by_tone = tones.on_used(samples).transpose(2, 0, 1) @ self._pilots.conj().swapaxes(1, 2)
        taps = tones.in_time(by_tone.transpose(1, 2, 0))[..., : len(tones.taps)] * tones.count**0.5
        return np.asarray(taps.reshape(len(samples), -1) @ self._to_taps.conj().T)


def _allow_for_length(
    samples: TimeSamples, cavities: tuple[Array, Floats], mean: Array, variance: Floats
) -> Floats:
    """Return the share of the mean's square that it keeps. The rest becomes variance.

    Signs say little of the length of h, but a shared variance takes it to be as well known as any
    other direction. Let ‖h‖² have a gamma law, with the posterior's curvature in log ‖h‖.
    """
    from scipy.special import gammaln

    shorter, own, longer = (
        samples.loss(cavities[0] * scale, cavities[1] * scale**2)
        for scale in np.exp([-_STRETCH, 0, _STRETCH])
    )
    squares = np.abs(mean) ** 2 + 1e-100
    squared, along = squares.sum(1, keepdims=True), (squares * variance).sum(1, keepdims=True)
    of_prior = 2 * (squared + 2 * variance.sum(1, keepdims=True))
    shape = np.maximum(of_prior + (shorter + longer - 2 * own) / _STRETCH**2, mean.shape[1]) / 4
    kept = np.exp(2 * (gammaln(shape + 0.5) - gammaln(shape))) / shape * (1 + along / squared**2)
    return np.where(samples.has_one_edge, np.minimum(kept, 1), 1)
