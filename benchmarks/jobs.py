"""Timed jobs that use only the public interface of 1.0.0, so that any commit can run them.

As a program it answers one JSON line for each that it reads.
"""

import functools
import json
import math
import sys
import time

import numpy as np

import gobmd_cplex as gobmd

STEPS = {2: 0.9957, 3: 0.586, 4: 0.3352}  # as `adc_bits` chooses them
ENERGY = {"qpsk": 2, "16qam": 10, "64qam": 42, "256qam": 170, "8psk": 1, "16apsk": 1}
# Two rings of 4 and 12 points, with the ratio 2.7 and unit energy.
APSK = np.r_[1j ** (np.arange(4) + 0.5), 2.7 * np.exp(2j * np.pi * (np.arange(12) + 0.5) / 12)]
APSK /= np.sqrt(np.mean(np.abs(APSK) ** 2))
# Links for soft output, each as antennas, users, dB, modulation, bits, and how many problems.
SOFT = [
    (18, 4, 5, "qpsk", 1, 1000),
    (32, 8, 0, "qpsk", 1, 300),
    (32, 8, 10, "16qam", 2, 200),
    (64, 8, 15, "64qam", 3, 200),
    (64, 16, 5, "qpsk", 1, 100),
    (64, 16, 10, "16qam", 2, 40),
]


@functools.lru_cache(maxsize=1)
def drawn(antennas, users, snr_db, modulation, bits, count):
    """Seeded Rayleigh problems: H, r, the vectors sent, and the keywords that go with them."""
    power = users * ENERGY[modulation] * (1 + 10 ** (-snr_db / 10))
    link = {"modulation": APSK if modulation == "16apsk" else modulation}
    if bits > 1:
        link["quantizer"] = gobmd.Quantizer.uniform(bits, STEPS[bits] * math.sqrt(power / 2))
    draws = [gobmd.random_problem(antennas, users, snr_db, seed, **link) for seed in range(count)]
    H, r, noise_var, sent = map(np.array, zip(*draws, strict=True))
    return H, r, sent, link | {"noise_var": noise_var[0]}


def detect_batch(cell, **options):
    H, r, _, keywords = drawn(*cell)
    began = time.perf_counter()
    found = gobmd.detect_batch(H, r, **keywords, **options)
    return time.perf_counter() - began, _optima(found.log_objective, found.status)


def detect(cell, **options):
    H, r, _, keywords = drawn(*cell)
    began = time.perf_counter()
    found = [gobmd.detect(*one, **keywords, **options) for one in zip(H, r, strict=True)]
    seconds = time.perf_counter() - began
    return seconds, _optima([one.log_objective for one in found], [one.status for one in found])


def llr(cell, **options):
    H, r, _, keywords = drawn(*cell)
    began = time.perf_counter()
    ratios = [gobmd.llr(*one, clip=8, **keywords, **options) for one in zip(H, r, strict=True)]
    return time.perf_counter() - began, (1e-4 * np.sum(ratios, axis=(1, 2))).tolist()


def llr_batch(cell, **options):
    H, r, _, keywords = drawn(*cell)
    began = time.perf_counter()
    ratios = gobmd.llr(H, r, clip=8, **keywords, **options)
    return time.perf_counter() - began, (1e-2 * ratios).ravel().tolist()  # they must agree to 1e-4


def simulate(cell, method, **options):
    antennas, users, snr_db, modulation, bits, count = cell
    sizes = {"antennas": antennas, "users": users, "snr_db": snr_db, "trials": count}
    began = time.perf_counter()
    study = gobmd.simulate(
        **sizes, methods=[method], modulation=modulation, adc_bits=bits, **options
    )
    return time.perf_counter() - began, study.bit_errors[method].tolist()


def _optima(log_f, status):
    """log f where it is proven or only an estimate was asked for, and NaN elsewhere."""
    return np.where(np.isin(status, ("optimal", "heuristic")), log_f, np.nan).tolist()


if __name__ == "__main__":
    for line in sys.stdin:
        job, cell, options = json.loads(line)
        print(json.dumps(globals()[job](tuple(cell), **options)), flush=True)
