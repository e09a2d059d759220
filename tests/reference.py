"""Plain enumeration and test problems, written without any of the package's code."""

import math
import pickle
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import log_ndtr, logsumexp

TOPS = {"bpsk": 1, "qpsk": 1, "16qam": 3, "64qam": 7, "256qam": 15}
KINDS = (
    "rayleigh",
    "real",
    "faint",
    "near_far",
    "twins",
    "zero_row",
    "zero_column",
    "overloaded",
    "understated",
    "uneven_noise",
    "near_twins",
    "rank_deficient",
    "line_of_sight",
)
_ENUMERATED = {}


@dataclass(frozen=True)
class Case:
    H: np.ndarray
    y: np.ndarray
    noise_var: object
    modulation: str = "qpsk"
    thresholds: tuple = (0.0,)
    sent: np.ndarray = field(default=None)
    is_understated: bool = False  # the noise variance, on purpose

    @property
    def r(self):
        """The signs of y; tests with other thresholds ask the package's quantizer."""
        signs = np.where(self.y.real >= 0, 1.0, -1.0)
        return signs + 1j * np.where(self.y.imag >= 0, 1, -1) if self.is_complex else signs

    @property
    def is_complex(self):
        return np.iscomplexobj(self.H)

    def vectors(self):
        """Every symbol vector."""
        levels = np.arange(-TOPS[self.modulation], TOPS[self.modulation] + 1, 2.0)
        points = [a + 1j * b for a in levels for b in levels]
        points = points if self.is_complex and self.modulation != "bpsk" else levels
        return every_vector([points] * self.H.shape[1])

    def log_f(self, x):
        """log f of each vector on the last axis."""
        mean, y = np.asarray(x) @ self.H.T, self.y
        sigma = np.sqrt(np.broadcast_to(self.noise_var, y.shape))
        if self.is_complex:
            mean, y, sigma = real_form(mean), real_form(y), np.tile(sigma, 2) / math.sqrt(2)
        if not self.thresholds:
            with np.errstate(divide="ignore"):
                return np.log(np.sum(((y - mean) / sigma) ** 2, axis=-1) / 2)
        edges = np.array([-np.inf, *self.thresholds, np.inf])
        cell = (y[:, None] >= edges[1:-1]).sum(axis=1)
        low, high = (edges[cell] - mean) / sigma, (edges[cell + 1] - mean) / sigma
        with np.errstate(all="ignore"):
            a, b = np.minimum(low, -high), np.minimum(high, -low)  # mirrored into the lower tail
            below_a, below_b = log_ndtr(a), log_ndtr(b)
            log_outside = np.logaddexp(below_a, log_ndtr(-b))
            g = -(below_b + np.log1p(-np.exp(below_a - below_b)))
            g = np.where(log_outside < -1, -np.log1p(-np.exp(log_outside)), g)
            return logsumexp(np.where(log_outside < -40, log_outside, np.log(g)), axis=-1)

    def every_log_f(self):
        key = pickle.dumps((self.H, self.y, self.noise_var, self.modulation, self.thresholds))
        if key not in _ENUMERATED:  # every method is held against the same cases
            _ENUMERATED[key] = self.log_f(self.vectors())
        return _ENUMERATED[key]

    def least_log_f(self):
        return self.every_log_f().min()


def every_vector(points_of_users):
    grids = np.meshgrid(*points_of_users, indexing="ij")
    return np.stack(grids, axis=-1).reshape(-1, len(grids))


def real_form(vector):
    return np.concatenate([vector.real, vector.imag], -1) if np.iscomplexobj(vector) else vector


def bits_of(x, modulation):
    """3GPP TS 38.211's mapping, inverted; the last axis holds a symbol's bits."""
    parts = np.stack([x.real, x.imag], -1) if np.iscomplexobj(x) else x[..., np.newaxis]
    size = np.abs(parts)
    tests = {"qpsk": [], "16qam": [size > 2], "64qam": [size > 4, np.abs(size - 4) > 2]}
    tests |= {"bpsk": [], "256qam": [size > 8, abs(size - 8) > 4, abs(abs(size - 8) - 4) > 2]}
    return np.concatenate([parts < 0, *tests[modulation]], axis=-1)


def soft_minimum(values, axis):
    with np.errstate(divide="ignore"):
        return -logsumexp(-values, axis=axis)


def enumerated_ratios(case, prior=0.0, combine=np.min, allowed=lambda x: np.ones(len(x), bool)):
    """The a posteriori ratios, and the larger of the two values behind each."""
    is_allowed = allowed(case.vectors())
    bits = bits_of(case.vectors()[is_allowed], case.modulation)
    costs = np.where(bits != (prior > 0), np.abs(prior), 0).sum(axis=(1, 2))
    total = (np.exp(case.every_log_f()[is_allowed]) + costs)[:, None, None]
    zero, one = (combine(np.where(bits == b, total, np.inf), axis=0) for b in (0, 1))
    return zero - one, np.maximum(zero, one)


def draw(seed, antennas=8, users=3, snr_db=10.0, kind="rayleigh", modulation="qpsk", bits=1):
    """A problem of one of the KINDS."""
    rng = np.random.default_rng(seed)
    if kind == "overloaded":
        antennas = max(users // 2, 1)
    if kind == "real":
        H = rng.normal(size=(2 * antennas - 1, 2 * users - 1))
    else:
        H = rng.normal(size=(antennas, users)) + 1j * rng.normal(size=(antennas, users))
    if kind == "faint":
        H *= 1e-6
    elif kind == "near_far":
        H *= np.logspace(0, -2, users)
    elif kind == "twins":
        H[:, -1] = H[:, 0]
    elif kind == "near_twins":
        H[:, -1] = H[:, 0] + 10 ** rng.uniform(-9, -1) * H[:, -1]
    elif kind == "rank_deficient":
        rank = max(users // 2, 1)
        H = H[:, :rank] @ (rng.normal(size=(rank, users, 2)) @ [1, 1j])
    elif kind == "line_of_sight":  # a half-wavelength array, with the users in a narrow sector
        sines = rng.uniform(-1, 1) + 10 ** rng.uniform(-3, 0) * rng.uniform(-1, 1, users)
        H = np.exp(1j * np.pi * np.outer(np.arange(antennas), sines))
    elif kind == "zero_row":
        H[0] = 0
    elif kind == "zero_column":
        H[:, 0] = 0
    return receive(H, rng, snr_db, kind, modulation, bits)


def receive(H, rng, snr_db, kind="rayleigh", modulation="qpsk", bits=1):
    """Send random symbols through H."""
    levels = np.arange(-TOPS[modulation], TOPS[modulation] + 1, 2.0)
    parts = 2 if np.iscomplexobj(H) else 1
    power = parts * np.mean(levels**2) * np.sum(np.abs(H) ** 2) / len(H) or 1.0
    noise_var = power / 10 ** (snr_db / 10)
    if kind == "uneven_noise":
        noise_var = noise_var * rng.uniform(1, 10, len(H))
    field_of = np.array([1, 1j]) if parts == 2 else np.ones(1)
    sent = rng.choice(levels, (H.shape[1], parts)) @ field_of
    sent = sent.real if modulation == "bpsk" else sent
    y = H @ sent + np.sqrt(noise_var / parts) * (rng.normal(size=(len(H), parts)) @ field_of)
    half = 0 if bits == math.inf else 2 ** (bits - 1)
    step = 3 * math.sqrt((power + np.mean(noise_var)) / parts) / (half + 1)
    case = Case(H, y, noise_var, modulation, tuple(step * np.arange(1 - half, half)), sent)
    if kind == "understated":
        return replace(case, noise_var=noise_var * 1e-5, is_understated=True)
    return case
