"""The MILP's integer variables u, which stand for the symbols x. They are its first columns.

Evenly spaced levels take one integer, the rank of the level. That is the paper's model, and it
covers square QAM. Other levels take a binary for each step up from the lowest, so that a branch
still splits a range in two. Paired parts also have a binary z for each point, which ties their
steps together. In every case x is linear in u, and so are the paper's cuts.
"""

import functools
import itertools
from typing import Any

import numpy as np

from ...problem.arrays import Floats
from ...problem.constellations.alphabet import Alphabet
from ...problem.constellations.table import SymbolTable

_RESIDUE = 1e-14  # as a share of the largest point; cos(π/2) is such a rounding error


class Columns:
    """The columns of the steps come first, and then those of the points."""

    def __init__(self, table: SymbolTable) -> None:
        self.table, users = table, table.users
        steps = [
            (j, rank, levels[rank], levels[rank + 1] - levels[rank] if top else 1.0, top)
            for j, levels in enumerate(table.levels)
            for rank, top in _ranks_and_tops(levels, table.is_paired[j])
        ]
        # For each column of steps: its variable, its lowest rank and level, its step, its bound.
        self.variable, self.rank, self._base, self.step, tops = map(
            np.array, zip(*steps, strict=True)
        )
        self._firsts = np.flatnonzero(self.rank == 0)
        self._last_rank = np.array([len(levels) - 1 for levels in table.levels])
        self._levels = np.zeros((len(table.levels), self._last_rank.max() + 1))
        for j, levels in enumerate(table.levels):
            self._levels[j, : len(levels)] = levels

        self.n_steps = len(steps)
        self.names = [
            f"gobmd_u_{j}" if top == self._last_rank[j] else f"gobmd_b_{j}_{rank + 1}"
            for j, rank, _, _, top in steps
        ]
        self.of_points: dict[int, range] = {}  # by user
        for user in np.flatnonzero(table.is_paired[:users]).tolist():
            count = len(table.alphabets[user].points)
            self.of_points[user] = range(len(self.names), len(self.names) + count)
            self.names += [f"gobmd_z_{user}_{number}" for number in range(count)]
        self.tops = np.r_[tops, np.ones(len(self.names) - self.n_steps)]

    def __len__(self) -> int:
        return len(self.names)

    @property
    def has_rows(self) -> bool:
        """Tell whether some variable has several columns, which rows must tie together."""
        return len(self) > len(self._firsts)

    def of_steps(self, j: int) -> list[int]:
        return np.flatnonzero(self.variable == j).tolist()

    def to_u(self, x: Floats) -> Floats:
        """Return the columns' values at x. Where x lies between levels, so do they."""
        steps = np.clip((x[self.variable] - self._base) / self.step, 0, self.tops[: self.n_steps])
        alphabets, users = self.table.alphabets, self.table.users
        points = [(alphabets[k].coordinates == x[k::users]).all(axis=1) for k in self.of_points]
        return np.concatenate([steps, *points]) if points else steps

    def limits(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Return the columns' bounds for a box."""
        low, high = self.to_u(lower), self.to_u(upper)
        low[self.n_steps :], high[self.n_steps :] = 0, 1
        return low, high

    def to_x(self, u: Floats) -> Floats:
        """Return the levels at integer values of the columns."""
        return self._at_ranks(np.add.reduceat(u[: self.n_steps].round(), self._firsts))

    def to_box(self, limits: Floats) -> Floats:
        """Return the box that these lower and upper bounds of the steps leave."""
        ranks = self.rank + limits.round()
        if self.n_steps == len(self._firsts):
            return self._at_ranks(ranks)
        lowest = np.where(ranks[0] > self.rank, ranks[0], 0)
        is_cut = ranks[1] < self.rank + self.tops[: self.n_steps]
        highest = np.where(is_cut, ranks[1], self._last_rank[self.variable])
        ends = np.maximum.reduceat(lowest, self._firsts), np.minimum.reduceat(highest, self._firsts)
        return self._at_ranks(np.array(ends))

    def _at_ranks(self, ranks: Floats) -> Floats:
        return np.ascontiguousarray(self._levels[np.arange(len(self._levels)), ranks.astype(int)])

    def are_symbols(self, u: Floats) -> bool:
        """Tell whether integer values of the columns stand for points, as the rows require."""
        if not self.has_rows:
            return True
        has_points = all(u[own].round().sum() == 1 for own in self.of_points.values())
        return has_points and np.array_equal(self.to_u(self.to_x(u)), u.round())

    def add_to(self, model: Any, lower: Floats, upper: Floats) -> list[Any]:
        """Add the columns to a docplex model, with the rows that tie them together."""
        u = list(model.integer_var_list(len(self), lower.tolist(), upper.tolist(), self.names))
        rows, users = [], self.table.users
        for j, alphabet in enumerate(self.table.alphabets):
            steps = [u[column] for column in self.of_steps(j)]
            if not self.table.is_paired[j]:
                rows += [step >= following for step, following in itertools.pairwise(steps)]
                continue
            z = [u[column] for column in self.of_points[j % users]]
            ranks = alphabet.ranks[:, j // users]
            for rank, (step, following) in enumerate(itertools.pairwise([1, *steps, 0])):
                on_level = model.sum_vars(itertools.compress(z, ranks == rank))
                rows.append(on_level == step - following)
        if rows:
            model.add_constraints(rows)
        return u

    def for_constraints(self) -> tuple[Floats, Floats]:
        """Return the matrix and the constant that give x, as the user's constraints see it."""
        users, size = self.table.users, len(self._firsts)
        matrix, constant = np.zeros((users, len(self)), complex), np.zeros(users, complex)
        for j, alphabet in enumerate(self.table.alphabets):
            values, user = _values_for_constraints(alphabet), j % users
            if user in self.of_points:
                matrix[user, self.of_points[user]] = values
                continue
            along, own = values[alphabet.numbers.take(0, 1 - j // users)], self.of_steps(j)
            constant[user] = along[0]
            matrix[user, own] = np.diff(along)[: len(own)] if len(along) > 1 else 0
        both = np.column_stack([matrix, constant])
        residue = _RESIDUE * np.tile(np.abs(both).max(axis=1, keepdims=True), (2, 1))
        parts = np.vstack([both.real, both.imag])
        parts = np.where(np.abs(parts) > residue, parts, 0.0)[:size]
        # docplex does not take a constraint without variables, so a constant gets its fixed column.
        for j in np.flatnonzero(~parts[:, :-1].any(axis=1) & (self._last_rank == 0)).tolist():
            parts[j, self._firsts[j]] = 1.0
        return parts[:, :-1], parts[:, -1]


@functools.lru_cache(maxsize=32)
def columns_for(table: SymbolTable) -> Columns:
    return Columns(table)


def _ranks_and_tops(levels: Floats, is_paired: bool) -> list[tuple[int, int]]:
    """List a variable's columns by the rank at which each starts, and by its upper bound."""
    is_even = len(set(np.diff(levels).tolist())) == 1 and not (levels % 1).any()
    if len(levels) == 1 or (is_even and not is_paired):
        return [(0, len(levels) - 1)]
    return [(rank, 1) for rank in range(len(levels) - 1)]


def _values_for_constraints(alphabet: Alphabet) -> Any:
    """Return the odd integers for QAM and PAM at any scale, and for other sets the points."""
    if alphabet.square:
        return alphabet.square.points
    return alphabet.coordinates @ [1, 1j] if alphabet.name == "32qam" else alphabet.points
