"""Simulated annealing finds good vectors that a depth-first search would reach only late."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..problem.arrays import Array, Floats
from ..problem.real import Problem, Rows
from .algebra.vectors import copy
from .jit.compiled import SLICE, kernel, summing
from .likelihood.objective import Terms, evaluate, new_terms, sum_terms
from .likelihood.priors import has_costs, with_prior
from .points import neighbour_of, number_at, round_to_points
from .relaxation.incumbent import Incumbent

# Annealing only looks for a better incumbent, so no constant here affects a proof. They are tuned
# on `benchmarks/time_limit.py`, and so that searches which end anyway lose little time.
_FIRST_TEMPERATURE, _LAST_TEMPERATURE = 1.5, 0.3  # nats
_FEWEST_SWEEPS, _MOST_SWEEPS = 25, 800  # in one cooling
_LEAST_EFFORT, _AMPLE_EFFORT = 5e5, 3e9  # of one call, and in all
_EFFORT_AT_NO_GAP, _NATS_PER_E_FOLD = 1e5, 3  # the effort before a tree grows with the root's gap
_LEAST_SHARE, _MOST_SHARE, _GAP_SCALE = 0.01, 0.4, 80  # and so does the share of a tree's effort
# That share falls past this multiple of the effort at the last gain, plus so many passes over A.
_PATIENCE, _FREE_SWEEPS = 8, 1500
_ACTIVE_MOVES = 0.25  # accepted moves in a sweep, below which that share is cut
_SECOND_ORDER_SHARE = 0.7  # a move is rejected unseen if this share of its estimate is too costly
_ENTRIES_PER_CALL = 2**19  # of A, times the sweeps
_ONE_BIT_TERM_EFFORT, _CELL_TERM_EFFORT = 64, 160


class _Walk(NamedTuple):
    x: Floats
    current: Terms
    trial: Terms
    column: Floats  # what a move of two paired variables adds to the margins


class Annealer:
    """The annealer cools repeatedly from the incumbent, more slowly each time. It is seeded."""

    def __init__(self, problem: Problem, best: Incumbent) -> None:
        self._problem, self._best = problem, best
        current, trial = new_terms(problem.n_rows), new_terms(problem.n_rows)
        self._walk = _Walk(best.x.copy(), current, trial, np.empty(problem.n_rows))
        self._rng = np.random.default_rng(0)
        self._temperatures: Array = np.empty(0)
        self._sweeps = _FEWEST_SWEEPS
        self.effort, self._moves, self._swept = 0.0, 0, 0
        self._log_u, self._effort_at_last_gain = math.inf, 0.0

    def prepare(self, log_bound: float, has_time: Callable[[], bool]) -> None:
        """Run ahead of a tree, for longer the larger that is likely to grow."""
        wanted = min(
            _EFFORT_AT_NO_GAP * math.exp(min(self._gap(log_bound) / _NATS_PER_E_FOLD, 99)),
            _AMPLE_EFFORT,
        )
        while self.effort + _LEAST_EFFORT < wanted and has_time():
            self.run(wanted - self.effort)

    def run_share_of(self, tree_effort: float, log_bound: float) -> None:
        """Take a share of a tree's work. It is small where the bound says that a proof is near.

        It is small too where hardly a move is accepted: with many rows, every move costs too much.
        And it falls once U has long stood still.
        """
        if self._best.log_u[0] < self._log_u:
            self._log_u, self._effort_at_last_gain = self._best.log_u[0], self.effort
        need = min((self._gap(log_bound) / _GAP_SCALE) ** 2, _MOST_SHARE)
        patience = (
            _PATIENCE * self._effort_at_last_gain + _FREE_SWEEPS * self._problem.rows.A_T.size
        )
        need *= min(min(patience, _AMPLE_EFFORT) / (self.effort + 1), 1) ** 2
        share = _LEAST_SHARE + need * min(self._moves / (_ACTIVE_MOVES * self._swept + 1), 1)
        if share * tree_effort > self.effort + _LEAST_EFFORT:
            self.run(share * tree_effort - self.effort)

    def _gap(self, log_bound: float) -> float:
        """Return U less the root's bound, in nats.

        It is capped, since a small problem is easy anyway.
        """
        return min(
            math.exp(min(self._best.log_u[0], self._best.log_ceiling)) - math.exp(log_bound),
            self._problem.table.n_bits / 4,
        )

    def run(self, effort: float) -> None:
        """Go on for about this much work, a slice at most."""
        box, goal = self._problem.box, self.effort + min(effort, SLICE)
        while self.effort < goal:
            if len(self._temperatures) == 0:
                self._walk.x[:] = self._best.x
                self._temperatures = np.geomspace(
                    _FIRST_TEMPERATURE, _LAST_TEMPERATURE, self._sweeps
                )
                self._sweeps = min(2 * self._sweeps, _MOST_SWEEPS)
            count = 1 + _ENTRIES_PER_CALL // self._problem.rows.A_T.size
            now, self._temperatures = self._temperatures[:count], self._temperatures[count:]
            # A move is taken if it costs less than its allowance, whose sign picks the direction.
            thresholds = self._rng.laplace(size=(len(now), len(box.lower))) * now[:, np.newaxis]
            spent, moves = _sweep(
                self._problem.rows, self._walk, self._best, box.lower, box.upper, thresholds
            )
            self.effort += _LEAST_EFFORT / 2 + spent
            self._moves, self._swept = self._moves + moves, self._swept + len(now)


@kernel
def _sweep(
    rows: Rows, walk: _Walk, best: Incumbent, lower: Floats, upper: Floats, thresholds: Floats
) -> tuple[int, int]:
    """Try a Metropolis move for each variable in turn. Returns the effort and the moves."""
    x, current, trial, combined = walk
    table, costs = rows.table, rows.costs
    round_to_points(table, costs[:0], lower, upper, x, x)  # the incumbent may lie outside the box
    log_f, scaled = evaluate(rows, x, current)
    f = math.exp(log_f)
    effort = thresholds.size * len(current.margin)
    moves = 0
    has_cells = False
    for width in rows.width:
        has_cells |= 0 < width < math.inf
    trial_effort = (_CELL_TERM_EFFORT if has_cells else _ONE_BIT_TERM_EFFORT) * len(current.margin)
    for sweep in thresholds:
        for j in range(len(x)):
            place = neighbour_of(table, j, x, sweep[j], lower, upper)
            if place < 0:
                place = neighbour_of(table, j, x, -sweep[j], lower, upper)
            if place < 0:
                continue
            entry, column, threshold = table[j, place], rows.A_T[j], abs(sweep[j])
            k, move = entry.partner, entry.level - x[j]
            if k != j:
                for i in range(len(column)):
                    combined[i] = move * column[i] + (entry.other - x[k]) * rows.A_T[k, i]
                column, move = combined, 1.0
            if has_costs(costs):
                saving = costs[j, number_at(table, j, x)] - costs[j, entry.number]
                threshold += saving if k == j else 2 * saving
            if _guess(column, move, current) * f > threshold * scaled:
                continue
            for i in range(len(column)):
                trial.margin[i] = current.margin[i] + move * column[i]
            log_f, trial_scaled = sum_terms(rows.width, trial)
            effort += trial_effort
            if math.exp(log_f) < f + threshold:
                x[j], x[k] = entry.level, entry.other
                moves += 1
                current, trial = trial, current
                f, scaled = math.exp(log_f), trial_scaled
                if with_prior(table, costs, x, log_f) < best.log_u[0] - 1e-9:
                    log_f, scaled = evaluate(rows, x, current)  # the margins have drifted
                    log_f = with_prior(table, costs, x, log_f)
                    if log_f < best.log_u[0]:
                        best.log_u[0] = log_f
                        copy(x, best.x)
    return int(effort), moves


@summing
def _guess(column: Floats, move: float, terms: Terms) -> float:
    """Estimate the cost of a move from below, in the terms' units."""
    first = second = 0.0
    for i in range(len(column)):
        first += column[i] * terms.slope[i]
        second += column[i] * column[i] * terms.curvature[i]
    return move * first + _SECOND_ORDER_SHARE * 2 * second
