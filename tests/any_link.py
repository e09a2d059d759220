"""Links with any points and any ADCs, and their enumeration. Only `keywords` uses the package."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from reference import Case, draw, every_vector
from scipy.special import logsumexp

import gobmd_cplex as gobmd

PSK8 = np.exp(2j * np.pi * np.arange(8) / 8)
QAM16 = (np.array([[-3], [-1], [1], [3]]) + 1j * np.array([-3, -1, 1, 3])).ravel()
APSK16 = np.r_[1j ** (np.arange(4) + 0.5), 2.7 * np.exp(2j * np.pi * (np.arange(12) + 0.5) / 12)]


def scattered(rng, count):
    return rng.normal(size=(count, 2)) @ [1, 1j]


def with_a_near_pair(rng):
    points = scattered(rng, 3)
    return np.r_[points, points[0] + 10 ** rng.uniform(-5, -2) * np.exp(7j * rng.random())]


SETS = {
    "scattered": lambda rng: scattered(rng, 8),
    "off centre": lambda rng: scattered(rng, 4) + 5 - 2j,
    "on a line": lambda rng: rng.normal(size=4) * np.exp(7j * rng.random()) + rng.choice([0, 1j]),
    "with 0": lambda rng: np.r_[0, scattered(rng, 3)],
    "on and off": lambda rng: np.array([0, 1.5]),
    "8-PSK": lambda rng: PSK8,
    "8-PSK in single precision": lambda rng: PSK8.astype(np.complex64).astype(complex),
    "16-APSK": lambda rng: APSK16,
    "16-QAM": lambda rng: QAM16 * 1e-3,
    "rounded 16-QAM": lambda rng: (QAM16 / math.sqrt(10)).round(3),
    "turned and rounded QPSK": lambda rng: (1j ** np.arange(4) * np.exp(0.4j) + 4e-5).round(4),
    "an uneven grid": lambda rng: (rng.normal(size=(4, 1)) + 1j * rng.normal(size=2)).ravel(),
    "a near pair": with_a_near_pair,
    "five points": lambda rng: scattered(rng, 5) * 1e4,
}
FOR_EACH_USER = "one for each user"
CHANNELS = ("rayleigh", "twins", "near_far", "overloaded", "zero_column", "near_twins", "zero_row")
MIXED = "mixed"
ADCS = (1, 2, MIXED, math.inf, 1, 3, MIXED)


@dataclass(eq=False)
class AnyLink:
    H: np.ndarray
    y: np.ndarray
    noise_var: float
    points: list  # of each user
    labels: list  # likewise, or None for a user without bits
    thresholds: list  # of each antenna
    sent: np.ndarray
    is_understated = False

    @property
    def keywords(self):
        each = [gobmd.Constellation(*pair) for pair in zip(self.points, self.labels, strict=True)]
        adcs = [gobmd.Quantizer(t) if t else gobmd.Quantizer.ideal() for t in self.thresholds]
        return {
            "noise_var": self.noise_var,
            "modulation": each[0] if len(set(each)) == 1 else each,
            "quantizer": adcs[0] if len(set(adcs)) == 1 else gobmd.Quantizer.mixed(adcs),
        }

    @property
    def given(self):
        return self.H, self.keywords["quantizer"](self.y)

    def vectors(self):
        return every_vector(self.points)

    def log_f(self, x):
        each = []
        for thresholds in set(self.thresholds):
            own = [one == thresholds for one in self.thresholds]
            each.append(Case(self.H[own], self.y[own], self.noise_var, "", thresholds).log_f(x))
        return logsumexp(each, axis=0)

    @functools.cached_property
    def every_log_f(self):
        return self.log_f(self.vectors())

    def least_log_f(self):
        return self.every_log_f.min()

    @functools.cached_property
    def every_bits(self):
        """The bits of every vector, by users, padded with -1."""
        widths = [0 if own is None else len(own).bit_length() - 1 for own in self.labels]
        numbers = every_vector([np.arange(len(points)) for points in self.points])
        bits = np.full((*numbers.shape, max(widths)), -1)
        for user, width in enumerate(widths):
            for bit in range(width):
                bits[:, user, bit] = (
                    self.labels[user][numbers[:, user]] // 2 ** (width - 1 - bit) % 2
                )
        return bits

    def ratios(self, prior=0.0, combine=np.min):
        """The a posteriori ratios, and the larger of the two values behind each."""
        bits = self.every_bits
        costs = np.where((bits >= 0) & (bits != (prior > 0)), np.abs(prior), 0).sum(axis=(1, 2))
        total = (np.exp(self.every_log_f) + costs)[:, None, None]
        zero, one = (combine(np.where(bits == b, total, np.inf), axis=0) for b in (0, 1))
        with np.errstate(invalid="ignore"):
            return zero - one, np.maximum(zero, one)


@functools.lru_cache(maxsize=512)
def any_link(seed, name, snr_db, bits=1, channel="rayleigh", antennas=6, vectors=600):
    """A link with as many users as leave it about so many vectors, and with shuffled labels."""
    rng, points, labels = np.random.default_rng(seed), [], []
    while not points or math.prod(map(len, points)) * len(points[-1]) <= vectors:
        if name == FOR_EACH_USER or not points:
            own = SETS[rng.choice(list(SETS)) if name == FOR_EACH_USER else name](rng)
            own = own / np.abs(own).max() if name == FOR_EACH_USER else own
            own_labels = rng.permutation(len(own)) if seed % 3 else np.arange(len(own))
        points.append(own)
        labels.append(None if len(own) & (len(own) - 1) else own_labels)
    H = draw(seed, antennas, len(points), kind=channel).H
    if seed % 2 and not any(map(np.iscomplexobj, points)):
        H = H.real
    sent, parts = np.array([rng.choice(own) for own in points]), 1 + np.iscomplexobj(H)
    power = np.mean(np.abs(H) ** 2, axis=0) @ [np.mean(np.abs(own) ** 2) for own in points] or 1.0
    noise_var = power / 10 ** (snr_db / 10)
    noise = rng.normal(size=(len(H), parts)) @ np.array([1, 1j] if parts == 2 else [1])
    thresholds = []
    for own_bits in rng.choice([1, 1, 3, math.inf], len(H)) if bits == MIXED else [bits] * len(H):
        half = 0 if own_bits == math.inf else 2 ** (own_bits - 1)
        step = 3 * math.sqrt((power + noise_var) / parts) / (half + 1)
        thresholds.append(tuple(step * np.arange(1 - half, half)))
    y = H @ sent + math.sqrt(noise_var / parts) * noise
    return AnyLink(H, y, noise_var, points, labels, thresholds, sent)


def links_with(name, seeds, **sizes):
    """Links from -20 to 60 dB, which go through every kind of ADC and channel."""
    for seed in seeds:
        seed += 11 * [*SETS, FOR_EACH_USER].index(name)
        snr_db = (-20, 5, 60, 12, 25, 0, 40, 18, -5)[seed % 9]
        yield any_link(seed, name, snr_db, ADCS[seed % 7], CHANNELS[seed // 2 % 7], **sizes)
