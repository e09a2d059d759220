"""Exact maximum-likelihood MIMO detection from quantized samples.

This is an independent implementation of the method of Yu, Shao, Chen, Liu and Ma, "An Efficient
Global Algorithm for One-Bit Maximum-Likelihood MIMO Detection" (arXiv:2306.15167).

The names in `__all__` are the whole public interface; every submodule is private.
"""

import importlib
from typing import TYPE_CHECKING

from .moved import register_old_modules

__version__ = "1.3.0"

if TYPE_CHECKING:
    from .api.batches import audit, detect_batch
    from .api.detection import detect, neg_log_likelihood
    from .api.results import Audit, Detection, Detections
    from .api.soft_output import llr
    from .certificate.check import verify
    from .certificate.format import Certificate
    from .detectors.milp.options import Gobmd
    from .detectors.native.options import Native
    from .errors import FitWarning, GobmdError, InfeasibleError, InputError, LicenseError
    from .problem.constellations.constellation import Constellation
    from .problem.draws import random_problem
    from .problem.quantizer import Quantizer
    from .problem.signs import quantize
    from .problem.symbols import modulate, nearest_symbols
    from .study.error_rate.estimate import ml_error_rate
    from .study.error_rate.result import ErrorRates
    from .study.methods import Batched
    from .study.report.study import Study
    from .study.simulate import simulate
    from .theory.bounds import ErrorBounds, antennas_needed, error_bounds
else:
    # Each name loads on first use, so that `gobmd --help` and `verify` never wait for Numba.
    _MODULES = {
        "api.batches": ("audit", "detect_batch"),
        "certificate.check": ("verify",),
        "certificate.format": ("Certificate",),
        "api.detection": ("detect", "neg_log_likelihood"),
        "errors": ("FitWarning", "GobmdError", "InfeasibleError", "InputError", "LicenseError"),
        "detectors.native.options": ("Native",),
        "detectors.milp.options": ("Gobmd",),
        "problem.constellations.constellation": ("Constellation",),
        "problem.draws": ("random_problem",),
        "problem.quantizer": ("Quantizer",),
        "problem.signs": ("quantize",),
        "problem.symbols": ("modulate", "nearest_symbols"),
        "api.results": ("Audit", "Detection", "Detections"),
        "api.soft_output": ("llr",),
        "study.error_rate.estimate": ("ml_error_rate",),
        "study.error_rate.result": ("ErrorRates",),
        "study.methods": ("Batched",),
        "study.simulate": ("simulate",),
        "study.report.study": ("Study",),
        "theory.bounds": ("ErrorBounds", "antennas_needed", "error_bounds"),
    }

    def __getattr__(name):
        for path, names in _MODULES.items():
            if name in names:
                try:
                    module = importlib.import_module(f"{__name__}.{path}")
                except AttributeError as error:  # Python would report that the name is unknown
                    raise ImportError(f"{__name__}.{name} cannot be loaded: {error}") from error
                globals()[name] = getattr(module, name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return __all__

    register_old_modules(__name__)


__all__ = [
    "Audit",
    "Batched",
    "Certificate",
    "Constellation",
    "Detection",
    "Detections",
    "ErrorBounds",
    "ErrorRates",
    "FitWarning",
    "Gobmd",
    "GobmdError",
    "InfeasibleError",
    "InputError",
    "LicenseError",
    "Native",
    "Quantizer",
    "Study",
    "antennas_needed",
    "audit",
    "detect",
    "detect_batch",
    "error_bounds",
    "llr",
    "ml_error_rate",
    "modulate",
    "nearest_symbols",
    "neg_log_likelihood",
    "quantize",
    "random_problem",
    "simulate",
    "verify",
]
