"""The probability that ML prefers a rival to the vector sent, and its sum over all rivals.

With m antennas, P = (1/π) ∫ M(½ tan θ)^m dθ over 0 <= θ <= π/2. A class holds the rivals that
differ from the vector sent in d bits and have the same γ², and so the same P.

**Proof.** Let p and p′ be the probabilities of all the samples under the two vectors, and let
L = ln(p / p′). Then P is the mean over the channel of ½ Σ min(p, p′) = ½ Σ √(pp′) exp(-|L|/2).
Write exp(-|L|/2) as the integral of cos(tL) / π(t² + ¼) over t >= 0. The antennas are independent,
so the mean becomes the m-th power of the mean at one antenna.

With n users of QPSK, write each entry of a rival as x ((a + b) + j(a - b)) / 2, with two signs a
and b. If d₁ of the a and d₂ of the b are -1, the rival differs in d = d₁ + d₂ bits. There are
C(n, d₁) C(n, d₂) such rivals, and they all have the same P. Negligible terms of the sum are
replaced by ½ M(0)^m, which is larger than P.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import gammaln, logsumexp

from ..problem.arrays import Floats, Integers
from .antenna import Antenna

_TINY = float(np.finfo(float).tiny)
# A term of the union bound keeps its Chernoff bound ½ M(0)^m, if all such terms together are at
# most this share of the first term.
_CHERNOFF_SHARE = 1e-3
_FEW_USERS = 6  # with more, the two rivals ±jx add too little for their error to matter


def _quadrature() -> tuple[Floats, Floats]:
    """Return nodes t, and weights that sum to ½, for the integral over θ.

    It is the trapezoid rule in x, with t = 0.01 sinh x. Many antennas make M^m a peak about that
    narrow, and low SNR makes it hundreds wide. The last node stands for all that lies beyond.
    """
    step = 0.5
    x = np.arange(24) * step
    t = 0.01 * np.sinh(x)
    weights = step * 0.01 * np.cosh(x) / (t * t + 0.25) / (2 * math.pi)
    weights[0] /= 2
    weights[-1] += 0.5 - weights.sum()
    return t, weights


_T, _WEIGHTS = _quadrature()


class Pairs:
    """The values of M for the classes of one link at one SNR. They serve any number of antennas.

    `sigma` and the thresholds are in units of the standard deviation of one part of Hx.
    """

    def __init__(
        self,
        users: int,
        parts: int,
        thresholds: Floats,
        sigma: float,
        advance: Callable[[], object],
    ) -> None:
        self._users, self._parts, self._sigma = users, parts, sigma
        self._n_bits = users * parts
        self._antenna = (
            Antenna(thresholds, sigma, self._n_bits, _T, advance) if len(thresholds) else None
        )
        self._log_choose = _log_binomials(users)
        self._classes: dict[int, tuple[Floats, Floats]] = {}

    def lower(self, antennas: int) -> float:
        """Return P for a rival that differs in one bit."""
        return math.exp(self._log_term(1, antennas)) / self._n_bits

    def upper(self, antennas: int, counts_bits: bool) -> float:
        """Return the union bound on the BER, or else on the vector error rate."""
        d = np.arange(1, self._n_bits + 1)
        log_weights = np.log(d / self._n_bits) if counts_bits else np.zeros(len(d))
        log_counts, log_peaks, starts = self._peaks
        log_terms = np.logaddexp.reduceat(log_counts + antennas * log_peaks, starts)
        log_terms += log_weights - math.log(2)
        log_first = log_weights[0] + self._log_term(1, antennas)
        log_negligible = max(log_first, math.log(_TINY)) + math.log(_CHERNOFF_SHARE / len(d))
        for k in np.argsort(-log_terms).tolist():
            if log_terms[k] < log_negligible:
                break
            log_terms[k] = log_weights[k] + self._log_term(k + 1, antennas)
            if log_terms[k] >= 0:
                return 1.0
            log_negligible = max(log_negligible, log_terms[k] + math.log(_CHERNOFF_SHARE / len(d)))
        return max(math.exp(min(logsumexp(log_terms), 0.0)), _TINY)

    def _log_term(self, d: int, antennas: int) -> float:
        """Return the log of the sum of P over the rivals that differ in d bits."""
        if d not in self._classes:
            self._classes[d] = self._classes_at(d, slice(None))
        log_counts, M = self._classes[d]
        peak = np.clip(M[:, :1], _TINY, 1)
        integral = (np.clip(M, -peak, peak) / peak) ** antennas @ _WEIGHTS
        return float(logsumexp(log_counts + antennas * np.log(peak[:, 0]) + np.log(integral)))

    @functools.cached_property
    def _peaks(self) -> tuple[Floats, Floats, Integers]:
        """Return the log of every class's size and M(0), and where the classes of each d start."""
        classes = [self._classes_at(d, slice(1)) for d in range(1, self._n_bits + 1)]
        log_counts, M = map(np.concatenate, zip(*classes, strict=True))
        starts = np.cumsum([0, *(len(counts) for counts, _ in classes[:-1])])
        return log_counts, np.log(np.clip(M[:, 0], _TINY, 1)), starts

    def _classes_at(self, d: int, rows: slice) -> tuple[Floats, Floats]:
        """Return the log of the size of each class with this d, and its M at some rows of t."""
        share = d / self._n_bits
        if self._parts == 1:
            log_counts, k = self._log_choose[d : d + 1], np.zeros(1)
        else:  # with k = d₁ - d₂, and the mirror image -k in the same class
            d1 = np.arange((d + 1) // 2, min(d, self._users) + 1)
            k = 2.0 * d1 - d
            log_counts = self._log_choose[d1] + self._log_choose[d - d1] + math.log(2) * (k > 0)
        if self._antenna is None:
            inverse = 1 + share * (1 + 4 * _T[rows] ** 2) / self._sigma**2
            return log_counts, np.asarray(np.tile(1 / inverse, (len(k), 1)), float)
        if d == self._n_bits:
            return log_counts, self._antenna.negated[rows][np.newaxis]
        gamma_squared = k * k / (d * (self._n_bits - d))
        M = np.asarray(polyval(gamma_squared, self._antenna.series(share, rows).T).T, float)
        if k[-1] == self._users <= _FEW_USERS:
            M[-1] = self._antenna.turned[rows]
        return log_counts, M


def _log_binomials(n: int) -> Floats:
    k = np.arange(n + 1)
    return np.asarray(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))
