"""Loops over vectors, for kernels that may not allocate."""

import numpy as np

from ...problem.arrays import Array, Floats
from ..jit.compiled import inlined, summing
from ..jit.lanes import SINGLES, load, multiply_add, store


@inlined
def copy(source: Floats, target: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@summing
def add_scaled(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@summing
def dot(a: Floats, b: Floats) -> float:
    result = 0.0
    for i in range(len(a)):
        result += a[i] * b[i]
    return result


@summing
def absolute_dot(a: Floats, b: Floats) -> float:
    result = 0.0
    for i in range(len(a)):
        result += abs(a[i] * b[i])
    return result


@summing
def total(values: Floats) -> float:
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


@summing
def absolute_total(values: Floats) -> float:
    result = 0.0
    for i in range(len(values)):
        result += abs(values[i])
    return result


@summing
def scale(values: Floats, factor: float) -> None:
    for i in range(len(values)):
        values[i] *= factor


@inlined
def add_padded(target: Array, factor: float, source: Array, count: int) -> None:
    """Do `add_scaled` in single precision on `count` entries, rounded up to whole lanes."""
    for at in range(0, count, SINGLES):
        store(target, at, multiply_add(load(target, at), factor, load(source, at)))


@inlined
def largest_magnitude(values: Floats) -> float:
    bits = np.int64(0)  # magnitudes order as their bits do, and an integer max vectorises
    for i in range(len(values)):
        bits = np.maximum(bits, np.float64(abs(values[i])).view(np.int64))
    return float(np.int64(bits).view(np.float64))
