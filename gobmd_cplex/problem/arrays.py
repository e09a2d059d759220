"""The array types that the package passes around, their memory, and NumPy's error state."""

import ctypes
import functools
import math
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..errors import OutOfMemoryError, out_of_memory

Array = NDArray[Any]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def aligned_empty(shape: tuple[int, ...], dtype: type = np.float64) -> Array:
    """Allocate an array that begins on a cache line, where vector loads are up to twice as fast."""
    size = math.prod(shape)
    if size < 1024:  # not worth the microsecond
        return np.empty(shape, dtype)
    storage: Array = np.empty(size + 16, dtype)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(storage.data)) % 64 // storage.itemsize
    return storage[start : start + size].reshape(shape)


def check_memory(n_bytes: int, purpose: str, cure: str) -> None:
    """Refuse work at once if the system would not grant its memory. No page of it is touched."""
    try:
        np.empty(min(n_bytes, 2**62), np.uint8)
    except MemoryError:
        raise OutOfMemoryError(
            f"there is not enough memory for {purpose}, which takes {n_bytes / 1e9:.3g} GB. {cure}"
        ) from None


def log_quotient(log_top: Any, log_bottom: Any) -> Floats:
    """Return the difference of two logarithms, where 0 / 0 counts as 1."""
    differs = log_top != log_bottom
    return np.asarray(np.subtract(log_top, log_bottom, out=np.zeros(differs.shape), where=differs))


def public_function(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Let a function underflow whatever `np.seterr` says, and explain a lack of memory."""

    @functools.wraps(function)
    def wrapper(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        try:
            with np.errstate(under="ignore"):
                return function(*arguments, **keywords)
        except MemoryError as error:
            raise OutOfMemoryError(out_of_memory(error)) from error

    return wrapper


def stack_parts(vector: Array) -> Floats:
    """Put the real parts of the last axis before the imaginary parts, as the paper does."""
    if vector.dtype.kind != "c":
        return vector
    return np.concatenate([vector.real, vector.imag], axis=-1)
