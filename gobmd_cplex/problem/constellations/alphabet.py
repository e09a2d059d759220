"""One user's points as the solvers see them: turned and scaled into pairs of levels.

A point is `factor` · (a + jb). Its levels a and b are the values of the user's two real variables,
and the factor goes into the user's column of H. For square QAM the levels are the odd integers.
"""

import functools
import math
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Floats, Integers
from .constellation import Constellation, distances_between
from .square import NAMES, Square, fit_square

_ROUNDING = 64 * 2.0**-52  # as a share of the largest level; nearer levels are one level
_DIRECTIONS = 720  # in which the corners of the points' convex hull are looked for
_SAME = 1e-6  # areas and angles this near are a tie, which every processor breaks alike


@dataclass(frozen=True, eq=False)
class Alphabet:
    """A point's number is its place here. The points of a square are in the square's order."""

    name: str
    points: Array  # in the user's units
    labels: Integers | None
    factor: complex
    coordinates: Floats  # the two levels of each point
    square: Square | None = None  # the square QAM or PAM on or near which the points lie
    is_named: bool = False
    unit_energy: bool = False  # true if the keyword has scaled a named constellation
    displacement: float = 0.0  # how far rounding has moved a level from its point
    # Bare points have the Gray labels, whatever their order. These are the labels of that order,
    # if they differ.
    ignored_labels: Integers | None = None

    def __eq__(self, other: object) -> bool:
        """Compare by value, so that a worker finds what it has built for an earlier copy."""
        return isinstance(other, Alphabet) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def _key(self) -> tuple[object, ...]:
        values = (getattr(self, field.name) for field in fields(self))
        return tuple(one.tobytes() if isinstance(one, np.ndarray) else one for one in values)

    @cached_property
    def levels(self) -> tuple[Floats, Floats]:
        """Return the different levels of each part, in ascending order."""
        return np.unique(self.coordinates[:, 0]), np.unique(self.coordinates[:, 1])

    @cached_property
    def ranks(self) -> Integers:
        """Return the place of each point's two levels among those."""
        return np.column_stack(list(map(np.searchsorted, self.levels, self.coordinates.T)))

    @cached_property
    def is_grid(self) -> bool:
        """Tell whether every pair of levels is a point."""
        return len(self.points) == math.prod(map(len, self.levels))

    @cached_property
    def numbers(self) -> Integers:
        """Return the number of the point at each pair of ranks. It needs a grid."""
        return self._by_place[1].reshape([len(levels) for levels in self.levels])

    @cached_property
    def _by_place(self) -> tuple[Integers, Integers]:
        """Return the points' places in the grid of levels, sorted, and their numbers."""
        places = self.ranks @ [len(self.levels[1]), 1]
        return np.sort(places), places.argsort()

    @cached_property
    def bits(self) -> Array:
        """Return a row of bits for each point, which is empty if there are no labels."""
        if self.labels is None:
            return np.empty((len(self.points), 0), np.int8)
        shifts = np.arange(len(self.points).bit_length() - 1)[::-1]
        return np.asarray(self.labels[:, np.newaxis] >> shifts & 1).astype(np.int8)

    @cached_property
    def order_changes_counts(self) -> bool:
        """Tell whether some error would have another number of wrong bits by the ignored labels."""
        if self.ignored_labels is None:
            return False
        tables = self.bits, replace(self, labels=self.ignored_labels).bits
        return not np.array_equal(*((bits[:, np.newaxis] != bits).sum(axis=2) for bits in tables))

    @cached_property
    def part_of_bit(self) -> list[int] | None:
        """Return the one part on which each bit depends, or None if the parts are paired.

        They are paired if some pair of levels is no point, or if some bit depends on both.
        """
        if not self.is_grid:
            return None
        bits = self.bits[self.numbers]
        on_real, on_imaginary = (np.diff(bits, axis=part).any(axis=(0, 1)) for part in (0, 1))
        return None if (on_real & on_imaginary).any() else on_imaginary.astype(int).tolist()

    @cached_property
    def parts(self) -> int:
        return 2 if self.coordinates[:, 1].any() else 1

    @cached_property
    def unit(self) -> float:
        """Return the user's amplitude of level 1."""
        return float(abs(self.factor))

    @cached_property
    def rotation(self) -> complex:
        return self.factor / self.unit

    @cached_property
    def energy(self) -> float:
        """Return E|x|², in the user's units."""
        if self.unit_energy:
            return 1.0
        if self.square:
            return self.unit**2 * self.square.energy
        return float(np.mean(self.points.real**2 + self.points.imag**2))

    @cached_property
    def least_distance(self) -> float:
        return 2 * self.unit if self.square else float(distances_between(self.points).min())

    @cached_property
    def is_gray(self) -> bool:
        return self.square is not None and np.array_equal(self.bits, self.on_its_square.bits)

    @cached_property
    def is_on_square(self) -> bool:
        """Tell whether the levels are exactly the odd integers of a square."""
        return self.square is not None and np.array_equal(self.coordinates, _on(self.square))

    @cached_property
    def on_its_square(self) -> "Alphabet":
        """Return what 1.2.0 took for points near a square: that square, with its labels."""
        if self.square is None:
            return self
        exact = _on(self.square)
        return replace(self, coordinates=exact, labels=self.square.labels, displacement=0.0)

    def numbers_at(self, real: Floats, imaginary: Floats | None) -> Integers:
        """Return the numbers of the points with these levels."""
        if self.square and self.is_on_square:  # arithmetic is several times as fast as a search
            side = self.square.side
            if imaginary is not None and self.parts == 2:
                real, side = side * real + imaginary, side * side
            return (real + side).astype(np.int64) >> 1
        column = 0 if imaginary is None else self.levels[1].searchsorted(imaginary)
        wanted = self.levels[0].searchsorted(real) * len(self.levels[1]) + column
        places, numbers = self._by_place
        at = places.searchsorted(wanted)
        assert (places[at] == wanted).all(), "a search has returned levels that are no point"
        return np.asarray(numbers[at])

    def nearest(self, z: Array) -> Integers:
        """Return the number of the point that is nearest to each entry, in the user's units."""
        if self.square and self.is_on_square:
            most, levels = self.square.side - 1, z / self.factor
            real, imaginary = (2 * np.floor(part / 2) + 1 for part in (levels.real, levels.imag))
            return self.numbers_at(real.clip(-most, most), imaginary.clip(-most, most))
        numbers = np.zeros(z.shape, np.int64)
        for number, point in enumerate(self.points[1:].tolist(), start=1):
            best = self.points[numbers]  # distances themselves would round alike for a far z
            is_nearer = ((z - (point + best) / 2) * np.conj(point - best)).real >= 0
            numbers[is_nearer] = number
        return numbers


@functools.lru_cache(maxsize=64)
def alphabet_of(constellation: Constellation) -> Alphabet:
    points, labels, fit = constellation.points, constellation.labels, None
    if labels is not None and (fit := fit_square(points)):
        points, labels = points[fit.order], labels[fit.order]
    factor = fit.factor if fit else _factor_for(points)
    scaled = points / factor
    exact = np.column_stack([scaled.real, scaled.imag])
    rounding = _ROUNDING * np.abs(scaled).max()
    levels = np.column_stack([_merged(part, rounding) for part in exact.T])
    name = f"{len(points)} points"
    if fit:  # PAM has the name of the QAM with its levels
        name = "bpsk" if len(points) == 2 else NAMES[fit.square.side]
    displacement = float(np.abs(levels - exact).max())
    square = fit.square if fit else None
    return Alphabet(name, points, labels, factor, levels, square, displacement=displacement)


def square_alphabet(name: str, square: Square, unit_energy: bool) -> Alphabet:
    unit = 1 / math.sqrt(square.energy) if unit_energy else 1.0
    points = square.points * unit
    return Alphabet(name, points, square.labels, unit, _on(square), square, True, unit_energy)


def _on(square: Square) -> Floats:
    return np.column_stack([square.points.real, square.points.imag])


def _factor_for(points: Array) -> complex:
    """Turn the points into the smallest rectangle, and scale them like QAM of as many points.

    A smaller rectangle gives tighter bounds. The search's constants suit levels about 2 apart.
    """
    rotation: complex = 1
    if points.dtype.kind == "c":
        directions = np.exp(2j * np.pi * np.arange(_DIRECTIONS + 1) / _DIRECTIONS)
        corners = points[np.outer(directions, points).real.argmax(axis=1)]
        edges = np.diff(corners)  # the smallest rectangle has a side along one of these
        angles = np.r_[0.0, np.angle(edges[edges != 0]) % (np.pi / 2)]
        turned = np.outer(np.exp(-1j * angles), points)
        areas = np.ptp(turned.real, axis=1) * np.ptp(turned.imag, axis=1)
        is_least = areas <= areas.min() + _SAME * points.var()
        if angle := angles[is_least].min():
            rotation = complex(math.cos(angle), math.sin(angle))
    levels, count = points / rotation, len(points)
    narrow, wide = sorted([np.ptp(levels.real), np.ptp(levels.imag)])
    variance = (count**2 - 1) / 3 if narrow < _SAME * wide else 2 * (count - 1) / 3
    return rotation * 2.0 ** round(math.log2(points.var() / variance) / 2 + _SAME)


def _merged(values: Floats, rounding: float) -> Floats:
    """Make values equal that differ only by rounding, and whole if they nearly are."""
    values = np.where(np.abs(values - values.round()) <= rounding, values.round(), values) + 0.0
    ascending = np.sort(values)
    firsts = ascending[np.diff(ascending, prepend=-np.inf) > rounding]
    return np.asarray(firsts[firsts.searchsorted(values, "right") - 1])
