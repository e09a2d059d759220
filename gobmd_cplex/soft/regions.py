"""Rectangles in which one bit has one value. A search for a flipped bit covers these in turn.

For square QAM they are the ranges of levels between which the bit changes.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np

from ..problem.arrays import Array, Floats, Integers
from ..problem.constellations.table import SymbolTable

# The limits lie between levels. The last two are those of the variable's partner.
_LIMITS = ("low", "high", "other_low", "other_high")
_REGION = np.dtype([("value", "i8"), *((name, "f8") for name in _LIMITS)])


@functools.lru_cache(maxsize=32)
def regions_of(table: SymbolTable) -> tuple[Array, Integers]:
    """Return all regions, and where those of each variable and bit start and stop."""
    regions: list[tuple[float, ...]] = []
    spans, known = np.zeros((*table.has_bit.shape, 2), np.int64), {}
    for j, bit in np.argwhere(table.has_bit).tolist():
        key = table.alphabets[j], j // table.users, bit
        if key not in known:
            entries, first = table.entries[j, : table.counts[j]], len(regions)
            points = np.array([entries["level"], entries["other"]][: 1 + table.is_paired[j]])
            values = table.bits[j, entries["number"], bit]
            regions += _divided(points, values, np.tile([-math.inf, math.inf], (2, 1)))
            known[key] = first, len(regions)
        spans[j, bit] = known[key]
    return np.array(regions, _REGION), spans


def _divided(points: Floats, values: Array, limits: Floats) -> Iterator[tuple[float, ...]]:
    """Split a rectangle as a decision tree would, until the points of each part agree."""
    waiting = [(points, values, limits)]
    while waiting:
        points, values, limits = waiting.pop()
        if (values == values[0]).all():
            yield (values[0], *limits.ravel())
            continue
        _, split, axis = min((*_best_split(row, values), axis) for axis, row in enumerate(points))
        for side, is_there in enumerate((points[axis] > split, points[axis] < split)):
            part = limits.copy()
            part[axis, side] = split
            waiting.append((points[:, is_there], values[is_there], part))


def _best_split(levels: Floats, values: Array) -> tuple[float, float]:
    """Return the least Gini impurity that a split between two levels leaves, and that split."""
    order = np.argsort(levels)
    ascending, below = levels[order], np.arange(1, len(levels))
    ones = np.cumsum(values[order], dtype=float)[:-1]
    others, above = values.sum() - ones, len(levels) - below
    impurity = ones * (1 - ones / below) + others * (1 - others / above)
    impurity[np.diff(ascending) == 0] = math.inf
    place = impurity.argmin()
    return impurity[place], (ascending[place] + ascending[place + 1]) / 2
