"""How kernels are compiled.

Kernels never allocate: callers hand them their memory. That lets Numba leave out reference
counting, which would otherwise cost more than a small kernel's arithmetic.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiler(**options: Any) -> Callable[[Function], Function]:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

    def compile_lazily(function: Function) -> Function:
        try:
            return cast(Function, numba.njit(cache=True, **options)(function))
        except RuntimeError:  # no writable folder for the cache
            return cast(Function, numba.njit(**options)(function))

    return compile_lazily


# No flag below lets the compiler assume that NaN and infinity are absent.
_FUSED = {"contract"}

kernel = _compiler(fastmath=_FUSED)
"""A compiled function that Python calls."""

inner = _compiler(fastmath=_FUSED, no_cpython_wrapper=True)
"""One that only kernels call; it compiles faster."""

summing = _compiler(fastmath=_FUSED | {"reassoc", "nsz"}, no_cpython_wrapper=True)
"""An inner function whose sums may be reordered, so that they vectorise."""

inlined = _compiler(fastmath=_FUSED, forceinline=True, no_cpython_wrapper=True)
"""An inner function that must dissolve into its caller's loop for that loop to vectorise."""

pasted = _compiler(fastmath=_FUSED, inline="always")
"""An inner function with one caller. Pasting it there saves compiling its callees once more."""
