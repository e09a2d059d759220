"""The studies behind the samples that 1.2.0 wrote. A store knows a function by its text."""

import math

import numpy as np

import gobmd_cplex as gobmd

POINTS = np.array([1, 1j, -1, -1j]) * 0.5
ADC = gobmd.Quantizer([-0.5, 0, 0.5], outputs=[0, 1, 2, 3], offset=[0.1 + 0j, 0, -0.1j, 0])


class Matched:
    """It holds objects of the package, whose classes may move to other modules."""

    def __init__(self):
        self.adc, self.fallback, self.calls = gobmd.Quantizer([0.0]), gobmd.Native(), 0

    def __call__(self, H, r, noise_var):
        self.calls += 1
        return self.adc(H.conj().T @ r)


def many(H, r, noise_var, quantizer):
    return gobmd.detect_batch(H, r, noise_var=noise_var[:, None], quantizer=quantizer, method="ep").x


def in_a_range(model, x):
    model.add_range(-2, model.sum(x), 2)


def weak_fading(rng, count):
    return 0.5 * (rng.normal(size=(count, 4, 2, 2)) @ [1, 1j]) / math.sqrt(2)


def studies():
    """The keywords of `simulate` for each sample."""
    common = {"antennas": 4, "users": 2, "snr_db": [0, 10], "trials": 40, "methods": ["native"]}
    methods = {
        "ML": "gobmd",
        "matched β": Matched(),
        "many": gobmd.Batched(many, size=16),
        "constrained": gobmd.Gobmd(constraints=in_a_range),
    }
    changes = {
        "functions": {"methods": methods, "channel": weak_fading, "adc_bits": 2},
        "conventions": {"modulation": POINTS, "quantizer": ADC, "snr_per": "bit", "seed": 7},
    }
    return {name: common | change for name, change in changes.items()}
