"""The studies with functions, pilots and nML behind the samples that e7d18ec (1.3.0) wrote."""

import functools
import math

import numpy as np

import gobmd_cplex as gobmd

MIXED = gobmd.Quantizer.mixed([gobmd.Quantizer([0])] * 3 + [gobmd.Quantizer.uniform(2, 1.0)])
DITHERED = gobmd.Quantizer([0], offset=np.full((4, 1), 0.1 + 0j))
POINTS = gobmd.Constellation([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])


def ridge(H, r, noise_var, weight=1.0):
    """Slice the regularised estimate."""
    gram = H.conj().T @ H + weight * np.eye(2)  # a comment
    return gobmd.nearest_symbols(np.linalg.solve(gram, H.conj().T @ r), POINTS)


class Holding:
    """It holds ADCs of the package, whose private members may change."""

    def __init__(self, adcs):
        self.adcs = adcs

    def __call__(self, H, r, noise_var):
        return ridge(H, self.adcs[1](self.adcs[0](r)), noise_var)


def fading(rng, count):
    """Draw weak Rayleigh channels."""
    return 0.5 * (rng.normal(size=(count, 4, 2, 2)) @ [1, 1j]) / math.sqrt(2)


def studies(adcs=(MIXED, DITHERED)):
    """The keywords of `simulate` for each sample."""
    methods = {
        "ridge": ridge,
        "lambda": lambda H, r, noise_var: ridge(H, r, noise_var, 3.0),
        "partial": functools.partial(ridge, weight=2.0),
        "holding": Holding(adcs),
    }
    small = {"antennas": 4, "users": 2, "snr_db": [0, 10], "trials": 40}
    nml = {"antennas": 18, "users": 4, "trials": 200, "methods": ["nml", "two-stage-nml", "zf"]}
    return {
        "functions": small | {"methods": methods, "channel": fading},
        "pilots": small | {"methods": ["native"], "pilots": 6, "adc_bits": [1, 2, 3, math.inf]},
        "nml_low_snr": nml | {"snr_db": [0, 10]},
        "nml_high_snr": nml | {"snr_db": [10, 40]},
    }
