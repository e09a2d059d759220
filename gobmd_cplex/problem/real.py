"""The real problem that every method solves, alone or in a stack."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .arrays import Array, Floats, Integers
from .constellations.table import NO_TABLE, SymbolTable
from .link import Link

_OneOrMany = TypeVar("_OneOrMany", bound="Problem")

NO_COSTS = np.empty((0, 0))


class Rows(NamedTuple):
    """The rows define f(x) = Σ g_i(x), with g_i = -log(Φ(t_i) - Φ(t_i - width_i)).

    The margin t = offset + Ax says how many σ the noiseless sample lies inside one edge of its
    cell. A one-bit row has no offset and infinite width, so g_i = -log Φ(r_i h_iᵀx / σ).

    Unquantized rows have g_i = t_i² / 2. They are marked by a width <= 0, whose size is the
    residual that rounding can explain. Where it explains every such row's, they add 0 to f.

    The table lists the values that x may take. With priors, each of its entries has a cost, which
    is added to f.
    """

    A_T: Floats  # the transpose of A, K by N, so that kernels run along contiguous memory
    offset: Floats
    width: Floats
    table: Array = NO_TABLE  # the entries of a `SymbolTable`; a stack has only one
    costs: Floats = NO_COSTS  # K by the entries' numbers


class Samples(NamedTuple):
    """The samples are what the rows were made from. Only the approximate detectors need them."""

    received: Floats  # r in real form
    gain: Floats  # a_i = gain_i h_i, so that its size is 1/σ_i


class Box(NamedTuple):
    """A box holds the vectors x with lower <= x <= upper whose f lies below the ceiling.

    Its limits are levels, and it holds at least one point of each user.
    """

    lower: Floats
    upper: Floats
    start: Floats  # where the relaxation's descent begins
    log_ceiling: Floats  # one entry: no proof is needed for values of log f above it


@dataclass
class Problem:
    """Minimise f over a box. In `Problems`, every array has one more axis in front."""

    rows: Rows
    samples: Samples
    box: Box
    link: Link
    seconds: float = 0.0  # that building one took, which counts towards every method's time

    @property
    def n_rows(self) -> int:
        """Return the paper's N."""
        return int(self.rows.offset.shape[-1])

    @property
    def n_symbols(self) -> int:
        """Return the paper's K."""
        return int(self.box.lower.shape[-1])

    @property
    def table(self) -> SymbolTable:
        alphabets = self.link.alphabets
        return alphabets.table(len(self.rows.table) // alphabets.parts)

    @property
    def has_costs(self) -> bool:
        return self.rows.costs.size > 0

    def within(self, lower: Floats, upper: Floats, log_ceiling: float) -> "Problem":
        """Return the same problem on a smaller box."""
        box = Box(lower, upper, self.box.start, np.array([log_ceiling]))
        return Problem(self.rows, self.samples, box, self.link)

    def with_costs(self: _OneOrMany, costs: Floats) -> _OneOrMany:
        return replace(self, rows=self.rows._replace(costs=costs))

    def stacked(self) -> "Problems":
        """Return a stack that holds only this problem."""
        return Problems(*self._indexed(np.newaxis), self.link, self.seconds)

    def _indexed(self, at: Any) -> tuple[Rows, Samples, Box]:
        rows = self.rows
        return (
            Rows(rows.A_T[at], rows.offset[at], rows.width[at], rows.table, rows.costs[at]),
            Samples(*[array[at] for array in self.samples]),
            Box(*[array[at] for array in self.box]),
        )


class Problems(Problem):
    """A stack of problems of one size and link."""

    def __len__(self) -> int:
        return len(self.rows.offset)

    def __getitem__(self, position: int) -> Problem:
        return Problem(*self._indexed(position), self.link, self.seconds)

    def select(self, positions: Integers) -> "Problems":
        """Return a stack with copies of some of the problems."""
        return Problems(*self._indexed(positions), self.link, self.seconds)
