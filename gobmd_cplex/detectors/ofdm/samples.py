"""The likelihood of samples in time, and EP's step for them with one variance for each antenna."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.likelihood.objective import fill_terms, new_terms
from ...kernels.real_form import cells_of
from ...problem.arrays import Array, Floats
from ...problem.link import Link
from ...problem.real import Rows

_LEAST_SHARE = 1e-12  # of a variance that is left after a subtraction


class Sites(NamedTuple):
    """Gaussian factors exp(Re(linear* z) - weight |z|² / 2) on the noiseless samples z."""

    weight: Floats  # a column, with one for each antenna
    linear: Array

    def towards(self, new: "Sites", step: float) -> "Sites":
        weight, linear = (old + step * (own - old) for old, own in zip(self, new, strict=True))
        return Sites(weight, linear)

    def cavities(self, mean: Array, variance: Floats) -> tuple[Array, Floats]:
        """Take the sites out of a posterior, whose variance is the mean for one real part."""
        inverse = 1 / np.maximum(1 - self.weight * variance, _LEAST_SHARE)
        return mean * inverse - self.linear * (variance * inverse), variance * inverse


class TimeSamples:
    """The cells of the complex samples of some antennas, which are antennas by time."""

    def __init__(self, r: Array, noise_var: Floats, link: Link) -> None:
        antennas, cells = len(r), cells_of(r, noise_var, link)
        # A row has the two parts of each sample side by side, as a complex array does.
        self._offset, self._width, self._gain = cells.reshape(3, -1, antennas).swapaxes(1, 2).copy()
        self.noise = self._gain[:, :1] ** -2.0  # a column, with the variance of one real part
        self._terms, self._has_cells = new_terms(self._gain.size), not link.is_one_bit
        self._margin, self._value, self._slope, self._curvature = (
            values.reshape(antennas, -1) for values in self._terms
        )
        self.has_one_edge = np.isinf(self._width).all(axis=1, keepdims=True)  # in every cell
        self._ratio, self._unscale = np.ones(self.noise.shape), 1.0

    def log_f(self, z: Array, variance: Floats | None = None) -> float:
        """Compute log f at these noiseless samples. A variance adds to the noise."""
        np.multiply(self._gain, z.view(float), out=self._margin)
        self._margin += self._offset
        width, self._ratio = self._width, np.ones(self.noise.shape)
        if variance is not None:
            self._ratio = np.sqrt(self.noise / (self.noise + variance))
            self._margin *= self._ratio
            width = width * self._ratio if self._has_cells else width
        rows = Rows(np.empty((0, 0)), self._offset.ravel(), width.ravel())
        log_f, scaled = fill_terms(rows, self._terms)
        self._unscale = math.exp(log_f) / scaled
        return log_f

    def loss(self, z: Array, variance: Floats) -> Floats:
        """Return each antenna's f with that variance, and with the constant of a density."""
        self.log_f(z, variance)
        constants = np.where(self._width[:, :1] <= 0, np.log(self._ratio), 0) * self._width.shape[1]
        return np.asarray(self._unscale * self._value.sum(axis=1, keepdims=True) - constants)

    def derivatives(self) -> tuple[Array, Floats]:
        """Return the gradient in z of the last f, and its mean curvature for each antenna."""
        gradient = self._slope * self._gain
        gradient *= self._unscale * self._ratio
        curvature = np.clip(self._unscale * self._curvature.mean(axis=1, keepdims=True), 0, 1)
        return gradient.view(complex), curvature * self._ratio**2 / self.noise

    def sites(self, mean: Array, variance: Floats) -> Sites:
        """Return the sites that give the samples their posterior means, and the mean variance."""
        self.log_f(mean, variance)
        gradient, curvature = self.derivatives()
        inverse = 1 / np.maximum(1 - variance * curvature, self._ratio**2)
        gradient *= -inverse
        gradient += curvature * inverse * mean
        return Sites(curvature * inverse, gradient)
