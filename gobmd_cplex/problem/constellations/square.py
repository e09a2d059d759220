"""Square QAM and PAM: their points, their Gray labels, and recognising them at any scale."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Floats, Integers

ON_GRID = 1e-3  # of a level; passes 0.7071 for 1/sqrt(2)
NAMES = {2: "qpsk", 4: "16qam", 8: "64qam", 16: "256qam", 32: "1024qam"}  # by the side
_EXACT = 1e-12  # an angle below this is rounding


class Square(NamedTuple):
    """A square has the odd integers below `side` in each part. With one part, it is PAM."""

    side: int
    parts: int

    @property
    def levels(self) -> Floats:
        return np.arange(1.0 - self.side, self.side, 2.0)

    @property
    def points(self) -> Array:
        """Return the points, sorted by their real and then by their imaginary parts."""
        levels = self.levels
        return (levels[:, np.newaxis] + 1j * levels).ravel() if self.parts == 2 else levels

    @property
    def energy(self) -> float:
        return self.parts * float(np.mean(self.levels**2))

    @property
    def labels(self) -> Integers:
        """Return the Gray labels of the points, as in 3GPP TS 38.211."""
        points = self.points
        bits = [gray_bits(part, self.side) for part in (points.real, points.imag)[: self.parts]]
        return as_integers(np.stack(bits, axis=-1).reshape(len(points), -1))


class Fit(NamedTuple):
    """A fit says that `points[order]` is `factor` times the points of a square, within ON_GRID."""

    square: Square
    factor: complex
    order: Integers


def gray_bits(levels: Floats, side: int) -> Array:
    """Return the bits of odd levels: the sign, and then again and again the outer half or inner."""
    bits, rest, half = [levels < 0], np.abs(levels), side // 2
    while half > 1:
        bits.append(rest > half)
        rest, half = np.abs(rest - half), half // 2
    return np.stack(bits, axis=-1)


def as_integers(bits: Array) -> Integers:
    """Read the last axis as a binary number, with the most significant bit first."""
    return np.asarray(bits @ (1 << np.arange(bits.shape[-1])[::-1]))


def fit_square(points: Array) -> Fit | None:
    """Find the square and the factor that make these points, with the least rotation."""
    squares = (Square(side, parts) for parts in (1, 2) for side in NAMES)
    fits = (_fitted(one, points) for one in squares if one.side**one.parts == len(points))
    return next(filter(None, fits), None)


def _fitted(square: Square, points: Array) -> Fit | None:
    standard = square.points
    if not points.any():
        return None
    # The outermost point is the image of a corner, up to the turns that leave the grid as it is.
    guess, turn = points[np.abs(points).argmax()] / standard[-1], math.pi / square.parts
    turns = math.ceil(cmath.phase(guess) / turn - 0.5 - ON_GRID)
    guess *= 1j ** (-turns * (2 // square.parts))
    if not 0.99 < np.mean(np.abs(points / guess) ** 2) / square.energy < 1.01:
        return None  # which spares other sets of points the comparison of all pairs
    nearest = np.abs(points[:, np.newaxis] / guess - standard).argmin(axis=1)
    if len(set(nearest.tolist())) < len(points):
        return None
    order = np.argsort(nearest)
    factor = complex(np.vdot(standard, points[order]) / np.vdot(standard, standard))
    if np.abs(points[order] / factor - standard).max() > ON_GRID * math.sqrt(square.parts):
        return None
    return Fit(square, factor.real if abs(cmath.phase(factor)) < _EXACT else factor, order)
