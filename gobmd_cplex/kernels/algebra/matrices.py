"""Products of matrices and vectors. A matrix fills the leading `count` rows of its array."""

from typing import Any

import numpy as np

from ...problem.arrays import Array, Floats, aligned_empty
from ..jit.compiled import inlined, inner, summing
from ..jit.lanes import DOUBLES, SINGLES, lanes_of, load, multiply_add, store, sum_of, zeros
from .vectors import copy


def new_matrix(rows: int, columns: int, dtype: type = float) -> Array:
    """Allocate a matrix, padded to whole blocks of four rows and to whole lanes.

    Rows are an odd number of cache lines long, so that a column does not evict itself.
    """
    lanes = 64 // np.dtype(dtype).itemsize
    storage = aligned_empty((rows + 3, (-(-columns // lanes) + 1 | 1) * lanes), dtype)
    storage[:] = 0
    return storage


@inner
def set_combination(base: Floats, vectors: Floats, weights: Floats, result: Floats) -> None:
    """Compute base + Σ_j weights[j] vectors[j], with 32 entries at a time in registers."""
    at, length = 0, len(result)
    while length >= 4 * DOUBLES and length - at > DOUBLES:
        at = min(at, length - 4 * DOUBLES)  # the last pass overlaps the one before
        a = load(base, at)
        b = load(base, at + 8)
        c = load(base, at + 16)
        d = load(base, at + 24)
        for j in range(len(weights)):
            w, v = weights[j], vectors[j]
            a, b = multiply_add(a, w, load(v, at)), multiply_add(b, w, load(v, at + 8))
            c, d = multiply_add(c, w, load(v, at + 16)), multiply_add(d, w, load(v, at + 24))
        for k, sums in enumerate((a, b, c, d)):
            store(result, at + k * DOUBLES, sums)
        at += 4 * DOUBLES
    while length >= DOUBLES and at < length:
        at = min(at, length - DOUBLES)
        a = load(base, at)
        for j in range(len(weights)):
            a = multiply_add(a, weights[j], load(vectors[j], at))
        store(result, at, a)
        at += DOUBLES
    for i in range(at, length):
        result[i] = base[i]
        for j in range(len(weights)):
            result[i] += weights[j] * vectors[j, i]


@inner
def add_chosen(
    base: Floats, vectors: Floats, chosen: Array, weights: Floats, result: Floats
) -> None:
    """Compute base + Σ_k weights[k] vectors[chosen[k]], with four vectors in each pass."""
    last, whole = len(chosen) - 1, len(result) - len(result) % DOUBLES
    copy(base, result)
    for k in range(0, len(chosen), 4):
        p, q = vectors[chosen[k]], vectors[chosen[min(k + 1, last)]]
        r, s = vectors[chosen[min(k + 2, last)]], vectors[chosen[min(k + 3, last)]]
        a = weights[k]
        b = weights[k + 1] if k + 1 <= last else 0.0
        c = weights[k + 2] if k + 2 <= last else 0.0
        d = weights[k + 3] if k + 3 <= last else 0.0
        for at in range(0, whole, DOUBLES):
            sums = multiply_add(multiply_add(load(result, at), a, load(p, at)), b, load(q, at))
            store(result, at, multiply_add(multiply_add(sums, c, load(r, at)), d, load(s, at)))
        for i in range(whole, len(result)):
            result[i] += a * p[i] + b * q[i] + c * r[i] + d * s[i]


@inner
def set_dots(vectors: Floats, chosen: Array, other: Floats, factor: float, result: Floats) -> None:
    """Compute result[j] = factor ⟨vectors[j], other⟩ for the chosen j, four in each pass."""
    last, whole = len(chosen) - 1, len(other) - len(other) % DOUBLES
    for k in range(0, len(chosen), 4):
        four = (
            chosen[k],
            chosen[min(k + 1, last)],
            chosen[min(k + 2, last)],
            chosen[min(k + 3, last)],
        )
        p, q, r, s = vectors[four[0]], vectors[four[1]], vectors[four[2]], vectors[four[3]]
        a = b = c = d = zeros(other)
        for at in range(0, whole, DOUBLES):
            w = load(other, at)
            a, b = multiply_add(a, w, load(p, at)), multiply_add(b, w, load(q, at))
            c, d = multiply_add(c, w, load(r, at)), multiply_add(d, w, load(s, at))
        sums = sum_of(a), sum_of(b), sum_of(c), sum_of(d)
        for i in range(whole, len(other)):
            sums = _add_products(sums, other[i], (p[i], q[i], r[i], s[i]))
        for m in range(4):
            result[four[m]] = factor * sums[m]


@inner
def set_outer_products(rows: Array, length: int, count: int, result: Array) -> None:
    """Compute Σ_k rows[k] rows[k]ᵀ over `length` rows, in their precision and on whole lanes."""
    lanes = lanes_of(rows)
    for first in range(0, count, 4):
        for at in range(first - first % lanes, count, lanes):
            a = b = c = d = zeros(rows)
            for k in range(length):
                row, factors = load(rows[k], at), rows[k, first : first + 4]
                a, b = multiply_add(a, factors[0], row), multiply_add(b, factors[1], row)
                c, d = multiply_add(c, factors[2], row), multiply_add(d, factors[3], row)
            for m, sums in enumerate((a, b, c, d)):
                store(result[first + m], at, sums)
    for below in range(lanes, count):
        for left in range(below - below % lanes):
            result[below, left] = result[left, below]


@inner
def set_products(vectors: Array, count: int, length: int, products: Floats) -> None:
    """Compute products[a, b] = ⟨vectors[a], vectors[b]⟩ over `length` entries."""
    for a in range(0, count, 4):
        for b in range(0, a + 1, 4):
            _block(vectors, a, b, length, products)
    for a in range(count):
        for b in range(a):
            products[b, a] = products[a, b]


@inner
def set_single_products(vectors: Array, count: int, length: int, products: Floats) -> None:
    """Do `set_products` for rows in single precision that are padded with zeros.

    Each lane is summed apart, so a product passes through at most length / 16 + 5 roundings.
    """
    for a in range(0, count, 4):
        for b in range(0, a + 1, 4):
            zero = zeros(vectors)
            s0 = s1 = s2 = s3 = (zero, zero, zero, zero)
            for at in range(0, length, SINGLES):
                q = (
                    load(vectors[b], at),
                    load(vectors[b + 1], at),
                    load(vectors[b + 2], at),
                    load(vectors[b + 3], at),
                )
                s0 = _add_lanes(s0, load(vectors[a], at), q)
                s1 = _add_lanes(s1, load(vectors[a + 1], at), q)
                s2 = _add_lanes(s2, load(vectors[a + 2], at), q)
                s3 = _add_lanes(s3, load(vectors[a + 3], at), q)
            for row, sums in enumerate((s0, s1, s2, s3)):
                for k in range(4):
                    products[a + row, b + k] = products[b + k, a + row] = sum_of(sums[k])


@inlined
def _add_lanes(sums: Any, p: Any, q: Any) -> Any:
    return (
        multiply_add(sums[0], p, q[0]),
        multiply_add(sums[1], p, q[1]),
        multiply_add(sums[2], p, q[2]),
        multiply_add(sums[3], p, q[3]),
    )


@summing
def _block(vectors: Array, a: int, b: int, length: int, products: Floats) -> None:
    """Compute the sixteen dot products of rows a to a+3 with rows b to b+3, in registers."""
    p0, p1, p2, p3 = vectors[a], vectors[a + 1], vectors[a + 2], vectors[a + 3]
    q0, q1, q2, q3 = vectors[b], vectors[b + 1], vectors[b + 2], vectors[b + 3]
    zero = vectors.dtype.type(0)
    s0 = s1 = s2 = s3 = (zero, zero, zero, zero)
    for k in range(length):
        q = (q0[k], q1[k], q2[k], q3[k])
        s0, s1 = _add_products(s0, p0[k], q), _add_products(s1, p1[k], q)
        s2, s3 = _add_products(s2, p2[k], q), _add_products(s3, p3[k], q)
    for k in range(4):
        products[a, b + k], products[a + 1, b + k] = s0[k], s1[k]
        products[a + 2, b + k], products[a + 3, b + k] = s2[k], s3[k]


@summing
def _add_products(sums: Any, p: Any, q: Any) -> Any:
    return sums[0] + p * q[0], sums[1] + p * q[1], sums[2] + p * q[2], sums[3] + p * q[3]
