"""Exact max-log likelihood ratios."""

import contextlib
import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats
from .detection import solve_and_judge
from .errors import GobmdError, InfeasibleError, InputError
from .likelihood.objective import log_objectives
from .mapping import map_batch
from .methods import Method, Native, Solver, check_repeatable, exact_solver_for
from .problem.answer import Budget, Limits
from .problem.checks import numeric, real_number
from .problem.constellation import stack_parts
from .problem.parsing import is_vector, parse_batch, parse_problem
from .problem.quantizer import Quantizer
from .problem.real import Problem
from .relaxation.probing import shrink_to_ceiling


def llr(
    H: ArrayLike,
    r: ArrayLike,
    *,
    noise_var: ArrayLike,
    clip: float | None = None,
    method: Method = "gobmd",
    unit_energy: bool = False,
    time_limit: float | None = None,
    modulation: str = "qpsk",
    quantizer: Quantizer | None = None,
    workers: int = 1,
    progress: bool | None = None,
) -> Floats:
    """For each bit, min f with the bit 0 less min f with the bit 1: max-log ln P(1)/P(0).

    Parameters
    ----------
    clip : float, optional
        The largest magnitude of interest. Larger ones come back as ±clip, which is much faster.
    method : str, Gobmd or Native
        Any exact method. A bit that the constraints of a `Gobmd` force has an infinite ratio.
    time_limit : float, optional
        For all the searches of one problem.

    The other arguments are those of `detect`, or for a batch those of `detect_batch`.

    Returns
    -------
    ndarray, shape (..., users, bits per symbol)
        Each minimum is proven to within a factor of 1 + 1e-6.

    Raises
    ------
    GobmdError
        If a minimum could not be proven, as when the time runs out.

    Examples
    --------
    >>> llr([[1.0, 0.0], [0.0, 3.0]], [1, -1], noise_var=1.0, clip=5).round(3)
    array([[-1.668],
           [ 5.   ]])
    """
    method = "native" if isinstance(method, Native) else method  # no use for certificates here
    solver = exact_solver_for(method, "llr")
    check_repeatable(solver)
    largest = math.inf if clip is None or clip == math.inf else real_number("clip", clip)
    if largest <= 0:
        raise InputError(f"clip must be positive, not {clip!r}")
    limits = Limits.parse(time_limit, None)
    channel, received = numeric("H", H), numeric("r", r)
    if channel.ndim == 2 and is_vector(received.shape, len(channel)):
        problem = parse_problem(channel, received, noise_var, modulation, unit_energy, quantizer)
        solver.prepare(problem)
        return _ratios(largest, limits, solver, problem)["llr"]
    batch = parse_batch(channel, received, noise_var, modulation, unit_energy, quantizer)
    solve_one = functools.partial(_ratios, largest, limits)
    return map_batch(solve_one, method, batch, workers, progress)["llr"]


def _ratios(clip: float, limits: Limits, solver: Solver, problem: Problem) -> dict[str, Floats]:
    ratios = _CounterSearch(solver, problem, clip, limits).ratios()
    return {"llr": problem.constellation.by_user(ratios)}


@functools.cache
def _compile_probing() -> None:
    """Off the clock, as `Solver.prepare` does for the solver's own kernels."""
    problem = parse_problem([[1.0]], [1.0], 1.0)
    shrink_to_ceiling(problem, 0.0, Budget(Limits()))
    log_objectives(problem.rows, problem.upper)


class _CounterSearch:
    """For every bit, the least f among the vectors that differ from the ML vector in that bit.

    The bits share work in two ways. Every vector found lowers the ceiling of all the bits in
    which it differs. And bits go in order of falling ceiling, so that whatever has been shown
    to lie above one ceiling stays out of all later searches.
    """

    def __init__(self, solver: Solver, problem: Problem, clip: float, limits: Limits) -> None:
        self._solver, self._problem, self._clip = solver, problem, clip
        self._levels, self._labels = problem.constellation.levels, problem.constellation.labels
        options = solver.cplex_options
        self._all_allowed = options is None or options.constraints is None
        self._probes = solver.name in ("gobmd", "native")  # the others stay independent checks
        if self._probes:
            _compile_probing()
        self._budget = Budget(limits)
        self._x, self._log_f = self._minimum(problem, math.inf)
        self._bits = problem.constellation.labels_of(self._x)
        self._log_clip = float(np.logaddexp(self._log_f, math.log(clip)))
        self._log_counter = np.full(self._bits.shape, self._log_clip)

    def ratios(self) -> Floats:
        """The ratios, K by bits per level."""
        problem = self._problem
        if self._all_allowed:
            self._note_neighbours()
        if self._probes and self._log_clip < math.inf:
            problem = shrink_to_ceiling(problem, self._log_counter.max(), self._budget)
        lower, upper = np.minimum(problem.lower, self._x), np.maximum(problem.upper, self._x)
        open_bits = np.ones(self._bits.shape, bool)
        while open_bits.any():
            highest = np.where(open_bits, self._log_counter, -np.inf).argmax()
            j, bit = divmod(int(highest), self._labels.shape[1])
            open_bits[j, bit] = False
            for low, high in self._runs(j, bit, lower[j], upper[j]):
                part = problem.within(lower.copy(), upper.copy())
                part.lower[j], part.upper[j] = low, high
                self._search(part, float(self._log_counter[j, bit]))
                next_ceiling = self._log_counter.max(initial=-np.inf, where=open_bits)
                if self._log_counter[j, bit] >= next_ceiling:
                    lower[j] = high + 2 if low == lower[j] else lower[j]
                    upper[j] = low - 2 if high == upper[j] else upper[j]
        excess = np.exp(self._log_counter) * -np.expm1(self._log_f - self._log_counter)
        magnitude = np.where(self._log_counter < self._log_clip, excess, self._clip)
        return np.asarray(np.clip(magnitude, 0, self._clip) * (2 * self._bits - 1))

    def _runs(self, j: int, bit: int, low: float, high: float) -> list[tuple[float, float]]:
        """The ranges of levels of x_j, within [low, high], in which the bit is flipped."""
        runs: list[tuple[float, float]] = []
        for level, label in zip(self._levels.tolist(), self._labels[:, bit].tolist(), strict=True):
            if low <= level <= high and label != self._bits[j, bit]:
                start = runs.pop()[0] if runs and runs[-1][1] == level - 2 else level
                runs.append((start, level))
        return runs

    def _search(self, part: Problem, log_ceiling: float) -> None:
        with contextlib.suppress(InfeasibleError):
            x, log_f = self._minimum(part, log_ceiling)
            differs = part.constellation.labels_of(x) != self._bits
            np.minimum(self._log_counter, log_f, out=self._log_counter, where=differs)

    def _note_neighbours(self) -> None:
        """First ceilings, from the vectors that differ from the ML vector in one symbol."""
        n_symbols = len(self._x)
        for level, label in zip(self._levels, self._labels, strict=True):
            neighbours = np.where(np.eye(n_symbols, dtype=bool), level, self._x)
            log_f = log_objectives(self._problem.rows, neighbours)[:, np.newaxis]
            np.minimum(self._log_counter, log_f, out=self._log_counter, where=label != self._bits)

    def _minimum(self, problem: Problem, log_ceiling: float) -> tuple[Floats, float]:
        limits = Limits(seconds=self._budget.seconds_left())
        found = solve_and_judge(self._solver, problem, limits, log_ceiling)
        if found.status != "optimal":
            raise GobmdError(
                f"the ratios are not proven: a search ended with the status {found.status!r}. "
                "Set clip, or allow more time"
            )
        constellation = problem.constellation
        return constellation.nearest(stack_parts(found.x) / constellation.unit), found.log_objective
