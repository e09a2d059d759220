"""The alphabets of all users: from the solvers' levels to the user's symbols and bits, and back."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import InputError, warn
from ...text import Text
from ..arrays import Array, Floats, Integers
from ..checks import at_first
from .alphabet import Alphabet
from .named import named_alphabet
from .square import ON_GRID, as_integers
from .table import SymbolTable


@dataclass(frozen=True)
class Alphabets:
    """One alphabet for any number of users, or a list with one for each user.

    Arrays of symbols and of their numbers end in the users. Arrays of levels end in K.
    """

    each: tuple[Alphabet, ...]
    is_list: bool = False
    # Bare points may also read as one entry for each user. This has the warning, by the number of
    # users at which they do.
    other_readings: tuple[tuple[int, str], ...] = ()

    @cached_property
    def shared(self) -> Alphabet | None:
        """Return the alphabet of every user, if they all have the same."""
        return self.each[0] if len(set(self.each)) == 1 else None

    @cached_property
    def parts(self) -> int:
        """Return the number of real variables for each user."""
        return max(one.parts for one in self.each)

    @cached_property
    def bits_per_symbol(self) -> int:
        """Return the most bits that a user has."""
        return max(int(one.bits.shape[1]) for one in self.each)

    @cached_property
    def max_level(self) -> float:
        """Return the largest level of a square QAM or PAM with as many points, for heuristics."""
        sides = (len(one.points) ** (1 if 1 in map(len, one.levels) else 0.5) for one in self.each)
        return float(max(sides) - 1)

    @cached_property
    def are_signs(self) -> bool:
        """Tell whether every variable is ±1, as for QPSK or BPSK. They may be rounded."""
        signs = (one.square is not None and one.square == (2, self.parts) for one in self.each)
        return all(signs)

    @cached_property
    def rotations(self) -> Array | None:
        """Return the factors of modulus 1 that turn the levels, or None if all are 1."""
        rotations = np.array([one.rotation for one in self.each])
        return rotations if (rotations != 1).any() else None

    @cached_property
    def largest_scale(self) -> float:
        """Return how much larger than H its products with the user's own points can be."""
        sizes = (one.unit if one.square else np.abs(one.points).max() for one in self.each)
        return float(max(sizes)) if not all(one.is_named for one in self.each) else 1.0

    def of_users(self, users: int) -> tuple[Alphabet, ...]:
        if self.is_list and len(self.each) != users:
            raise InputError(
                f"modulation lists {len(self.each)} constellations, but there are {users} users. "
                "Give one for each user, or a single one for all"
            )
        return self.each if self.is_list else self.each * users

    def check_users(self, users: int) -> None:
        """Refuse a list of another length, and warn of points that may be meant for each user."""
        if self.is_list:
            self.of_users(users)
        for count, warning in self.other_readings:
            if count == users:
                warn(warning)

    @cached_property
    def ignores_order(self) -> bool:
        """Tell whether the order of bare points suggests other labels than they have."""
        return any(one.ignored_labels is not None for one in self.each)

    def check_counted_bits(self, function: str) -> None:
        """Refuse points without labels, and warn if other labels would give other error rates."""
        self.check_bits(f"{function} counts bit errors, so it")
        if any(one.order_changes_counts for one in self.each):
            warn_of_ignored_order()

    def check_bits(self, purpose: str, for_all_users: bool = True) -> None:
        unlabelled = [len(one.points) for one in self.each if one.labels is None]
        if unlabelled and (for_all_users or not self.bits_per_symbol):
            raise InputError(
                f"{purpose} needs bits, but a constellation of {unlabelled[0]} points carries "
                "none. The number of points must be a power of two"
            )

    def table(self, users: int) -> SymbolTable:
        if users not in self._tables:
            self._tables[users] = _table(self.of_users(users), self.parts)
        return self._tables[users]

    @cached_property
    def _tables(self) -> dict[int, SymbolTable]:
        return {}

    def __reduce__(self) -> tuple[object, ...]:
        return Alphabets, (self.each, self.is_list)  # a worker builds its own tables

    def energy(self, users: int) -> float:
        """Return the mean of E|x|² over the users."""
        each = self.of_users(users)
        return each[0].energy if self.shared else sum(one.energy for one in each) / users

    def n_bits(self, users: int) -> int:
        return sum(one.bits.shape[1] for one in self.of_users(users))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Integers:
        """Draw the numbers of uniform symbols. Those of a square are drawn part by part."""
        if self.shared is None or self.shared.square is None:
            return rng.integers([len(one.points) for one in self.of_users(shape[-1])], size=shape)
        side, parts = self.shared.square
        ranks = rng.integers(side, size=(*shape[:-1], parts, shape[-1]))
        return ranks[..., 0, :] * side + ranks[..., 1, :] if parts == 2 else ranks[..., 0, :]

    def numbers_at(self, levels: Floats) -> Integers:
        if self.parts == 1:
            return self._map(lambda one, real: one.numbers_at(real, None), levels)
        users = levels.shape[-1] // 2
        return self._map(Alphabet.numbers_at, levels[..., :users], levels[..., users:])

    def levels(self, numbers: Integers) -> Floats:
        real = self._map(lambda one, own: one.coordinates[own, 0], numbers)
        if self.parts == 1:
            return real
        imaginary = self._map(lambda one, own: one.coordinates[own, 1], numbers)
        return np.concatenate([real, imaginary], axis=-1)

    def symbols(self, numbers: Integers) -> Array:
        return self._map(lambda one, own: one.points.take(own), numbers)

    def bits(self, numbers: Integers) -> Array:
        """Return the bits, shaped (..., users, bits per symbol) and padded with -1."""
        if self.shared:
            return self.shared.bits.take(numbers, axis=0)
        bits = np.full((*numbers.shape, self.bits_per_symbol), -1, np.int8)
        for user, one in enumerate(self.each):
            bits[..., user, : one.bits.shape[1]] = one.bits[numbers[..., user]]
        return bits

    def bits_between(self, one: Integers, other: Integers) -> Integers:
        """Count for each user the bits in which two sets of symbols differ."""
        return np.asarray((self.bits(one) != self.bits(other)).sum(axis=-1))

    def numbers_with(self, bits: Array) -> Integers:
        """Undo `bits`. The padding must hold zeros."""

        def with_label(one: Alphabet, padded: Integers) -> Integers:
            labels = padded >> (self.bits_per_symbol - one.bits.shape[1])
            return np.asarray(np.argsort(as_integers(one.bits))[labels])

        return self._map(with_label, as_integers(bits))

    def nearest(self, z: Array) -> Integers:
        """Return the numbers of the nearest symbols to estimates in the user's units."""
        return self._map(Alphabet.nearest, z)

    def levels_of(self, name: str, x: Array) -> Floats:
        """Return the levels behind finite symbols, which must be points of the constellation."""
        numbers = self.nearest(x)
        distance = np.abs(x - self.symbols(numbers))
        allowed = [ON_GRID * one.least_distance * math.sqrt(one.parts) / 2 for one in self.each]
        if (distance > allowed).any():
            raise self._off_the_points(name, x, np.where(distance > allowed, distance, 0.0))
        return self.levels(numbers)

    def _off_the_points(self, name: str, x: Array, distance: Floats) -> InputError:
        is_worst = distance == distance.max()
        user = np.argwhere(is_worst)[0, -1] if self.is_list else 0
        one, own = self.each[user], x[..., user] if self.is_list else x
        slicing = "pass them through {nearest_symbols}, with the same modulation and unit_energy"
        hint = f"If these are estimates on the scale of the constellation, {slicing}"
        other = one
        if one.is_named:
            other = named_alphabet(one.name, not one.unit_energy, one.parts == 1)
        if other.unit != one.unit and np.allclose(
            own, other.points[other.nearest(own)], 0, 2 * ON_GRID * other.unit
        ):
            # The slicer would move QAM symbols of another scale onto other points.
            rescale = slicing
            if len(one.levels[0]) > 2:
                rescale = f"multiply them by {one.unit / other.unit:.10g}"
            hint = (
                f"They fit with {{unit_energy={other.unit_energy}}}. State that if the symbols "
                f"were sent so, and otherwise {rescale}"
            )
        elif one.points.dtype.kind != "c" and own.imag.any():
            hint = "The symbols are real, as for a real H or BPSK, but {name} is complex. " + hint
        which = one.name if one.is_named else "given"
        cause = f"is off the {which} constellation by up to {distance.max():.2g}, where its points"
        cause += f" are {one.least_distance:.4g} apart. {hint}: "
        return at_first(Text("{name} " + cause, name=name), name, x, is_worst)

    def _map(self, function: Callable[..., Array], *arrays: Array) -> Array:
        """Apply a function of an alphabet and of its users' entries in these arrays."""
        if self.shared:
            return function(self.shared, *arrays)
        groups, order = self._groups
        results = [function(one, *(array[..., own] for array in arrays)) for one, own in groups]
        return np.concatenate(results, axis=-1)[..., order]

    @cached_property
    def _groups(self) -> tuple[list[tuple[Alphabet, Integers]], Integers]:
        """Return each alphabet with its users, and the place of each user in that order."""
        groups = [
            (one, np.flatnonzero([own == one for own in self.each]))
            for one in dict.fromkeys(self.each)
        ]
        return groups, np.argsort(np.concatenate([own for _, own in groups]))


_ORDER_IS_IGNORED = Text(
    "the order of the points given as modulation is ignored: they are square QAM or PAM, so their "
    "bits are in the Gray mapping of 3GPP TS 38.211. If point k carries the bits of k, as in "
    "Sionna and CommPy, give {Constellation(points) (--labels index)}. To confirm the Gray "
    'mapping, give {Constellation(points, "gray") (--labels gray)}'
)


def warn_of_ignored_order() -> None:
    warn(_ORDER_IS_IGNORED)


_table = functools.lru_cache(maxsize=32)(SymbolTable)
