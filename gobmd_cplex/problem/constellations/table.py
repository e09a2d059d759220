"""The table of points that the kernels read, with a row for each real variable.

Where a user's two parts are **paired**, both rows list all of the user's points, and each variable
is the other's partner. Otherwise a row lists the variable's own levels, and the variable is its own
partner. That is the fast special case, which square QAM is.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Floats
from .alphabet import Alphabet

ENTRY = np.dtype(
    [
        ("level", "f8"),  # a row is sorted by this, and ends with infinity
        ("other", "f8"),  # the partner's level
        ("partner", "i8"),
        ("number", "i8"),  # the place of the entry's cost and of its bits
    ]
)
NO_TABLE = np.empty((0, 0), ENTRY)
_OFF_CENTRE = 1e-2  # in deviations; a smaller mean counts as 0


class SymbolTable:
    """The table of the K variables of some users, with the real parts first.

    A bit belongs to the one variable on which it depends, or to the first of a pair. So arrays of
    bits have the shape (K, most bits of a variable), and `has_bit` says which places are in use.
    """

    def __init__(self, alphabets: Sequence[Alphabet], parts: int) -> None:
        users = self.users = len(alphabets)
        self.alphabets = list(alphabets) * parts  # of each variable
        self.levels = [one.levels[j // users] for j, one in enumerate(self.alphabets)]
        # The lowest and the highest level of each variable, and the user's amplitude of level 1.
        lowest, highest = ([levels[end] for levels in self.levels] for end in (0, -1))
        self.ranges = np.array([lowest, highest, [one.unit for one in self.alphabets]])
        of_points = [one.coordinates[:, j // users] for j, one in enumerate(self.alphabets)]
        self.means = np.array([levels.mean() for levels in of_points])
        self.variances = np.array([levels.var() for levels in of_points])
        self.is_centred = bool((self.means**2 <= _OFF_CENTRE**2 * self.variances.max()).all())
        self.displacement = max(one.displacement for one in alphabets)
        self.n_bits = sum(math.log2(len(one.points)) for one in alphabets)

        made = {(one, part): _row_of(one, part) for one in set(alphabets) for part in range(parts)}
        rows = [made[one, j // users] for j, one in enumerate(self.alphabets)]
        self.counts = [len(entries) for entries, _, _ in rows]  # of the entries in each row
        size, most_bits = len(rows), max(len(places) for _, _, places in rows)
        self.entries = np.zeros((size, max(self.counts) + 1), ENTRY)
        self.entries["level"] = self.entries["other"] = math.inf
        self.bits = np.zeros((size, max(self.counts), most_bits), np.int8)  # by an entry's number
        self.has_bit = np.zeros((size, most_bits), bool)
        # For each bit of each user: its place in a flattened array of bits, or -1 for padding.
        self._places = np.full((users, max(one.bits.shape[1] for one in alphabets)), -1)
        for j, (entries, bits, places) in enumerate(rows):
            is_paired = self.alphabets[j].part_of_bit is None
            self.entries[j, : len(entries)] = entries
            self.entries["partner"][j] = (j + users) % size if is_paired else j
            self.bits[j, : len(bits), : len(places)] = bits[:, places]
            self.has_bit[j, : len(places)] = True
            self._places[j % users, places] = j * most_bits + np.arange(len(places))
        self.partners = self.entries["partner"][:, 0].astype(np.intp)
        self.is_paired = self.partners != np.arange(size)
        self.is_first = self.partners >= np.arange(size)
        # These are the most branches on one path of a tree, and the most if each halves the levels.
        self.most_branches = int((np.array(self.counts) - 1)[self.is_first].sum())
        self.most_halvings = sum((len(levels) - 1).bit_length() for levels in self.levels)
        self.is_padding = self._places < 0
        # The number of each user's point, by its entry, or by its two entries in row-major order.
        self.points = np.tile(np.arange(max(len(one.points) for one in alphabets)), (users, 1))
        for user in np.flatnonzero(~self.is_paired[:users]).tolist():
            self.points[user, : len(alphabets[user].points)] = alphabets[user].numbers.ravel()

    def by_user(self, per_variable: Floats) -> Floats:
        """Reorder (..., K, bits) as (..., users, bits per symbol), padded with NaN."""
        flat = per_variable.reshape(*per_variable.shape[:-2], -1)
        return np.where(self.is_padding, math.nan, flat.take(self._places, axis=-1))

    def by_variable(self, per_user: Array) -> Floats:
        """Undo `by_user`. The places that are not in use hold 0."""
        batch, is_bit = per_user.shape[:-2], ~self.is_padding
        flat = np.zeros((*batch, self.has_bit.size))
        flat[..., self._places[is_bit]] = per_user[..., is_bit]
        return flat.reshape(batch + self.has_bit.shape)


def _row_of(alphabet: Alphabet, part: int) -> tuple[Array, Array, list[int]]:
    """Return a variable's entries, the symbol's bits by their numbers, and its own bits."""
    if alphabet.part_of_bit is None:
        level, other = alphabet.coordinates[:, part], alphabet.coordinates[:, 1 - part]
        numbers, bits = np.lexsort((other, level)), alphabet.bits
        own = list(range(bits.shape[1])) if part == 0 else []
    else:
        level = other = alphabet.levels[part]
        numbers, bits = np.arange(len(level)), alphabet.bits[alphabet.numbers.take(0, 1 - part)]
        own = [bit for bit, its_part in enumerate(alphabet.part_of_bit) if its_part == part]
    entries = np.zeros(len(numbers), ENTRY)
    entries["level"], entries["other"], entries["number"] = level[numbers], other[numbers], numbers
    return entries, bits, own
