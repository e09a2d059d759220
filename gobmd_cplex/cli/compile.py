"""The command `gobmd compile`. It makes the first use of every feature, on a small problem."""

import contextlib
import functools
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

from ..api.channel_estimate import estimate_channel
from ..api.detection import detect, neg_log_likelihood
from ..api.soft_output import llr
from ..detectors.declared import DECLARED
from ..detectors.milp.tuned.pruning import compile_pruner
from ..detectors.native.resumed import compile_long_search
from ..errors import CplexMissingError, InputError
from ..kernels.jit import cache
from ..kernels.points import boxes_without
from ..kernels.real_form import tiny_problem
from ..parallel.progress import progress_bar
from ..parallel.workers import Workers, count_workers
from ..problem.quantizer import Quantizer
from ..solving.ofdm import compile_ofdm
from ..study.error_rate.estimate import compile_error_rate
from .streams import show

_H, _R = np.array([[1.0, 0.5], [0.5, -1.0]]), np.ones(2)
_CURE = (
    "Set the environment variable NUMBA_CACHE_DIR to a folder that you can write, with 20 MB free, "
    "and keep it set whenever you use the package"
)


def _detect(method: str, **keywords: Any) -> None:
    detect(_H, _R, noise_var=1.0, method=method, **keywords)


def _llr(method: str, **keywords: Any) -> None:
    llr(_H, _R, noise_var=1.0, method=method, **keywords)


# Neighbours in this list share few kernels, so that workers seldom wait for each other.
FIRST_USES: list[Callable[[], object]] = [
    functools.partial(_detect, "native"),
    compile_pruner,
    functools.partial(_detect, "native", quantizer=Quantizer.ideal()),
    compile_long_search,
    *(functools.partial(_detect, name) for name in DECLARED if name != "native"),
    functools.partial(_detect, "bmmse", quantizer=Quantizer.ideal()),
    functools.partial(_llr, "native"),
    functools.partial(_llr, "native", demapping="app"),
    functools.partial(_llr, "exhaustive"),
    functools.partial(_llr, "gobmd"),
    functools.partial(_llr, "zf"),
    compile_error_rate,
    compile_ofdm,
    functools.partial(estimate_channel, np.sign(_H), _H, noise_var=1.0),
    lambda: list(boxes_without(tiny_problem(), _R)),
    functools.partial(neg_log_likelihood, _H, _R, _R, noise_var=1.0),
]


def run(options: Namespace) -> bool:
    folder = cache.writable_folder()
    if folder is None:
        places = " or ".join(map(str, cache.folders()))
        raise InputError(f"cannot keep compiled code, since {places} cannot be written. {_CURE}")
    numbers = iter(range(len(FIRST_USES)))
    count = count_workers(-1, None, len(FIRST_USES))
    with (
        Workers(_make_use, {}, count, releases_gil=False) as pool,
        progress_bar(len(FIRST_USES), " parts", None) as bar,
    ):
        for is_kept in pool.results(lambda: next(numbers, None)):
            if not is_kept:
                raise InputError(f"cannot keep all compiled code, since {folder} is full. {_CURE}")
            bar.update()
    show(
        [
            f"Every method is compiled, and the code is kept in {folder}",
            "It serves this kind of processor. Any other kind compiles its own code on first use.",
        ]
    )
    return True


def _make_use(number: int) -> bool:
    """Make one of the first uses. Returns whether all that it compiled is on disk."""
    unsaved = cache.KernelCache.unsaved
    with contextlib.suppress(CplexMissingError):  # no call could then need those kernels
        FIRST_USES[number]()
    return cache.KernelCache.unsaved == unsaved
