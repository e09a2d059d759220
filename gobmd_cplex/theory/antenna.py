"""M(t) = E Σ_r P(r | s + δ)^(½ - it) P(r | s - δ)^(½ + it), over the outputs r of one antenna.

Here s + δ and s - δ are the noiseless samples of two vectors. The units make each real part of
them a standard Gaussian. A pair is then described by two numbers: the share of bits in which the
vectors differ, which is the variance of a part of δ, and γ, the correlation between one part of
s and the other part of δ.

At high SNR, the functions u_r(a) = P(r | a)^(½ - it) are almost steps, which a grid over s and δ
would resolve only at great cost. So each u_r is expanded in a Fourier series, which needs fine
nodes in one dimension only. The Gaussian mean of each term is then known in closed form.
"""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import log_ndtr

from ..problem.arrays import Array, Floats

# Each of these cuts off a Gaussian tail that holds less than 1e-10.
_HALF_PERIOD = 6.5  # of the Fourier series, in standard deviations of a sample
_LAST_FREQUENCY = 8.0  # in inverse standard deviations of s or δ
_REACH = 10.0  # in σ: how far u_r extends past its cell

_FREQUENCY_STEP = math.pi / _HALF_PERIOD
# One of s and δ has a variance of at least ½, so its frequencies end after this many steps.
_BAND = math.ceil(_LAST_FREQUENCY * math.sqrt(2) / _FREQUENCY_STEP)
_DEGREE = 20  # of the series in γ
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
# A panel of those nodes spans at most so many radians of the highest frequency, and so many σ.
_PANEL_RADIANS, _PANEL_SIGMAS = 16.0, 1.25


class Antenna:
    """The function M(t) for one ADC and one noise level, for vectors of `n_bits` bits."""

    def __init__(
        self,
        thresholds: Floats,
        sigma: float,
        n_bits: int,
        t: Floats,
        advance: Callable[[], object],
    ) -> None:
        """Sum over the ADC's cells. `advance` is called after each."""
        self._edges, self._sigma, self._t = np.r_[-np.inf, thresholds, np.inf], sigma, t
        highest = math.ceil(_LAST_FREQUENCY * (math.sqrt(n_bits) + 1.5) / 2 / _FREQUENCY_STEP)
        self._panel = min(_PANEL_RADIANS / (highest * _FREQUENCY_STEP), 1.0)
        # Σ_r c_j c̄_l of the Fourier coefficients, by j - l and j. The second has u_r(-a) for l.
        products = np.zeros((2, len(t), 2 * _BAND + 1, 2 * highest + 1), complex)
        for low, high in itertools.pairwise(self._edges):
            c = self._fourier_series(low, high, highest)
            for table, other in zip(products, (c, c[:, ::-1]), strict=True):
                padded = np.pad(other.conj(), ((0, 0), (_BAND, _BAND)))
                table += c[:, np.newaxis] * sliding_window_view(padded, c.shape[1], 1)[:, ::-1]
            advance()
        # Since ω_j (s + δ) - ω_l (s - δ) = (ω_j - ω_l) s + (ω_j + ω_l) δ, sort them by j + l.
        self._by_sum = np.zeros((2, len(t), 2 * _BAND + 1, 4 * highest + 2 * _BAND + 1), complex)
        for row in range(2 * _BAND + 1):
            first = 2 * _BAND - row
            self._by_sum[:, :, row, first : first + 4 * highest + 1 : 2] = products[:, :, row]

    def series(self, share: float, rows: slice) -> Floats:
        """Return the coefficients of M as a polynomial in γ², for some rows of t.

        Mehler's formula gives M = Σ (-γ)^p γ^q C_pq C_qp. In it, C_pq is the mean over independent
        real s and δ of one real part's sum, times Hermite polynomials of degree p in s and q in δ.
        """
        # Negating the rival exchanges s and δ, so the second table serves where δ is the larger.
        table, smaller = self._by_sum[int(share > 0.5), rows], min(share, 1 - share)
        centre = table.shape[-1] // 2
        reach = min(math.ceil(_LAST_FREQUENCY / math.sqrt(smaller) / _FREQUENCY_STEP), centre)
        table = table[..., centre - reach : centre + reach + 1]
        over_s = (_hermite_means(1 - smaller, _BAND) @ table.view(float)).view(complex)
        moments = over_s @ _hermite_means(smaller, reach).T
        terms = (moments * moments.swapaxes(1, 2)).real
        return np.asarray(terms.reshape(len(terms), -1) @ _SIGNS_BY_POWER)

    @functools.cached_property
    def negated(self) -> Floats:
        """Return M for the rival -x, where s is 0."""
        one_part = np.zeros(len(self._t))
        for low, high in itertools.pairwise(self._edges):
            a, weights = self._nodes(low, high, further_edges=np.array([-low, -high]))
            products = _u(self._log_p(low, high, a), self._t) * _u(
                self._log_p(low, high, -a), -self._t
            )
            one_part += products.real @ (weights * _density(a))
        return one_part**2

    @functools.cached_property
    def turned(self) -> Floats:
        """Return M for the rivals ±jx, where γ is 1 and the series converges slowly.

        The parts (a, b) of the sample become (-b, a). Both can give the same output only in cells
        that are within reach of zero, and in their neighbours.
        """
        lows, highs, reach = self._edges[:-1], self._edges[1:], _REACH * self._sigma
        at_zero = (lows < reach) & (highs > -reach)
        kept = (lows < highs[at_zero][-1] + 2 * reach) & (highs > lows[at_zero][0] - 2 * reach)
        edges = np.r_[lows[kept], highs[kept]]
        a, weights = self._nodes(-math.inf, math.inf, further_edges=np.r_[edges, -edges])
        weights *= _density(a)
        cells = lows[kept, np.newaxis], highs[kept, np.newaxis]
        log_p, log_p_mirrored = self._log_p(*cells, a), self._log_p(*cells, -a)
        M = np.empty(len(self._t))
        for k, t in enumerate(self._t):
            u = _u(log_p, t)
            real_part, imaginary_part = u.T @ _u(log_p_mirrored, -t), u.conj().T @ u
            M[k] = weights @ (real_part * imaginary_part).real @ weights
        return M

    def _fourier_series(self, low: float, high: float, highest: int) -> Array:
        """Return the coefficients from -highest to highest of a cell's u, for each t."""
        a, weights = self._nodes(low, high)
        u = _u(self._log_p(low, high, a), self._t) * (weights / (2 * _HALF_PERIOD))
        waves = np.vander(np.exp(-1j * _FREQUENCY_STEP * a), highest + 1, increasing=True)
        real, imaginary = ((part @ waves.view(float)).view(complex) for part in (u.real, u.imag))
        negative = real[:, :0:-1].conj() + 1j * imaginary[:, :0:-1].conj()
        return np.concatenate([negative, real + 1j * imaginary], axis=1)

    def _log_p(self, low: Array | float, high: Array | float, a: Floats) -> Floats:
        """Compute log P(low <= a + noise < high)."""
        below, above = (low - a) / self._sigma, (high - a) / self._sigma
        # Mirrored into the lower tail, the difference of the two probabilities keeps its digits.
        far, near = log_ndtr(np.minimum(below, -above)), log_ndtr(np.minimum(above, -below))
        return np.asarray(near + np.log(np.maximum(-np.expm1(far - near), np.finfo(float).tiny)))

    def _nodes(
        self, low: float, high: float, further_edges: Array | tuple[()] = ()
    ) -> tuple[Floats, Floats]:
        """Return Gauss-Legendre nodes and weights wherever a cell's u is not negligible.

        Panels are narrow beside the cell's edges, and beside any further ones.
        """
        reach, edges = _REACH * self._sigma, np.r_[low, high, further_edges]
        start, stop = np.clip([low - reach, high + reach], -_HALF_PERIOD, _HALF_PERIOD)
        narrow = _PANEL_SIGMAS * self._sigma
        ends = np.linspace(start, stop, math.ceil((stop - start) / self._panel) + 1)
        if narrow < self._panel:  # on one grid, so that edges close together share their panels
            count = math.ceil(reach / narrow) + 1
            beside = narrow * np.add.outer(np.rint(edges / narrow), np.arange(-count, count + 1))
            ends = np.union1d(ends, beside[(start < beside) & (beside < stop)])
        half = np.diff(ends)[:, np.newaxis] / 2
        return (ends[:-1, np.newaxis] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()


def _u(log_p: Floats, t: Floats) -> Array:
    """Compute P^(½ - it), with the axes of t first. Negating t conjugates it."""
    return np.asarray(np.exp(np.multiply.outer(0.5 - 1j * t, log_p)))


def _density(a: Floats) -> Floats:
    return np.exp(-a * a / 2) / math.sqrt(2 * math.pi)


def _hermite_means(variance: float, reach: int) -> Floats:
    """Return E[exp(iωz) h_p(z)] / i^p for a Gaussian z and its orthonormal Hermite polynomials."""
    scaled = np.arange(-reach, reach + 1) * (_FREQUENCY_STEP * math.sqrt(variance))
    factors = np.outer(1 / np.sqrt(np.maximum(np.arange(_DEGREE + 1), 1)), scaled)
    factors[0] = np.exp(-scaled * scaled / 2)
    return np.asarray(np.cumprod(factors, axis=0))


def _signs_by_power() -> Floats:
    """Return the sign with which each C_pq C_qp enters each power of γ². Odd powers of γ cancel."""
    p, q = np.indices((_DEGREE + 1, _DEGREE + 1)).reshape(2, -1, 1)
    return np.where(p + q == np.arange(0, _DEGREE + 1, 2), (-1.0) ** p, 0.0)


_SIGNS_BY_POWER = _signs_by_power()
