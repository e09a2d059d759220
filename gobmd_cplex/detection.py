"""Detecting one symbol vector, and the likelihood of any."""

import contextlib
import math

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats
from .errors import InfeasibleError, InputError
from .likelihood.objective import log_objective_and_error, log_objectives
from .methods import Method, Solver, solver_for
from .problem.answer import OPTIMALITY_GAP, Answer, Budget, Limits, closes_gap
from .problem.checks import finite
from .problem.constellation import stack_parts
from .problem.parsing import as_vectors, parse_problem
from .problem.quantizer import Quantizer
from .problem.real import Problem
from .results import Detection, Status


def detect(
    H: ArrayLike,
    r: ArrayLike,
    *,
    noise_var: ArrayLike,
    method: Method = "gobmd",
    unit_energy: bool = False,
    time_limit: float | None = None,
    node_limit: int | None = None,
    modulation: str = "qpsk",
    quantizer: Quantizer | None = None,
) -> Detection:
    """Find the maximum-likelihood x behind r = sgn(Hx + v).

    Parameters
    ----------
    H : array_like
        The channel, antennas by users, complex or real.
    r : array_like
        One quantized sample for each antenna, in H's field: signs of any one magnitude, logical
        values (true means y >= 0), or the output of `quantizer`.
    noise_var : float or array_like
        E|v|² of one antenna's noise, or one value for each antenna.
    method : str, Gobmd or Native
        Exact: ``"gobmd"``, ``"gobmd-paper"``, ``"incremental"``, ``"exhaustive"``, ``"native"``.
        Approximate: ``"zf"``, ``"bmmse"``, ``"nml"``, ``"two-stage-nml"``, ``"hotml"``.
    unit_energy : bool
        Symbols have unit mean energy, instead of parts ±1, ±3, ….
    time_limit, node_limit : optional
        Stop an exact method after so many seconds or nodes, with the best vector so far.
    modulation : {"qpsk", "16qam", "64qam"}
        For real H, the matching PAM.
    quantizer : Quantizer, optional
        The ADC that made r, if it is not the sign.

    Returns
    -------
    Detection
        Its `status` is ``"optimal"`` only if f(x) <= (1 + 1e-6) min f has been proven.

    Raises
    ------
    InputError, LicenseError, InfeasibleError

    Examples
    --------
    >>> from gobmd_cplex import random_problem
    >>> H, r, noise_var, sent = random_problem(antennas=32, users=4, snr_db=15, seed=1)
    >>> found = detect(H, r, noise_var=noise_var)
    >>> found.status, bool((found.x == sent).all())
    ('optimal', True)
    """
    solver, limits = solver_for(method), Limits.parse(time_limit, node_limit)
    problem = parse_problem(H, r, noise_var, modulation, unit_energy, quantizer)
    solver.prepare(problem)
    return solve_and_judge(solver, problem, limits)


def solve_and_judge(
    solver: Solver, problem: Problem, limits: Limits, log_ceiling: float = math.inf
) -> Detection:
    """Run a prepared solver. This is the only place that calls an answer optimal."""
    budget = Budget(limits)
    answer = solver.solve(problem, budget, log_ceiling)
    log_f, rounding = log_objective_and_error(problem.rows, answer.x)
    log_bound = min(answer.log_bound, log_f)
    if rounding > OPTIMALITY_GAP / 4:  # past about 90 dB, only a clear winner can be proven
        log_clear = log_f + 8 * rounding + 1
        is_clear = solver.is_exact and _stands_alone(solver, problem, budget, answer, log_clear)
        log_bound = log_f if is_clear else log_bound - 4 * rounding
    status: Status = answer.stop or "unproven"
    if not solver.is_exact:
        status = "heuristic"
    elif closes_gap(log_bound, min(log_f, log_ceiling)):
        status = "optimal"
    x, bits = problem.constellation.symbols(answer.x), problem.constellation.bits(answer.x)
    return Detection(
        x=x,
        bits=bits,
        objective=math.exp(log_f),
        log_objective=log_f,
        lower_bound=math.exp(log_bound),
        gap=abs(math.expm1(log_bound - log_f)),
        status=status,
        nodes=answer.nodes,
        cuts=answer.cuts,
        seconds=budget.elapsed(),
        method=solver.name,
        certificate=answer.certificate if status == "optimal" else None,
    )


def _stands_alone(
    solver: Solver, problem: Problem, budget: Budget, answer: Answer, log_ceiling: float
) -> bool:
    """Whether every other vector is proven to lie above the ceiling."""
    if answer.stop or (solver.cplex_options and solver.cplex_options.export is not None):
        return False  # further solves would pass the limit, or write over the file
    x = answer.x
    for j in range(len(x)):  # the vectors that first differ from x at j, below it and above it
        for low, high in ((problem.lower[j], x[j] - 2), (x[j] + 2, problem.upper[j])):
            if low <= high:
                lower = np.r_[x[:j], low, problem.lower[j + 1 :]]
                upper = np.r_[x[:j], high, problem.upper[j + 1 :]]
                with contextlib.suppress(InfeasibleError):
                    rest = solver.solve(problem.within(lower, upper), budget, log_ceiling)
                    if not rest.log_bound >= log_ceiling - 0.5:
                        return False
    return True


def neg_log_likelihood(
    H: ArrayLike,
    r: ArrayLike,
    x: ArrayLike,
    *,
    noise_var: ArrayLike,
    unit_energy: bool = False,
    modulation: str = "qpsk",
    quantizer: Quantizer | None = None,
) -> float | Floats:
    """The objective f(x) = -log P(r | x), in nats.

    `x` may have leading batch axes and need not be on a constellation: it is taken as it
    stands, so `unit_energy` and `modulation` do not change the value. The other arguments are
    those of `detect`.

    Examples
    --------
    >>> round(neg_log_likelihood([[1.0]], [1], [0.0], noise_var=1.0), 6)  # log 2
    0.693147
    """
    problem = parse_problem(H, r, noise_var, modulation, False, quantizer)
    is_complex, given = problem.constellation.is_complex, finite("x", x)
    users = problem.n_symbols // problem.constellation.parts
    vectors = as_vectors(given, users)
    if vectors is None:
        raise InputError(f"x has shape {given.shape}, but its last axis must hold {users} users")
    if not is_complex and vectors.imag.any():
        raise InputError("H is real but x is complex")
    points = stack_parts(vectors.astype(complex) if is_complex else vectors.real)
    values = np.exp(log_objectives(problem.rows, points))
    return values if values.ndim else float(values)
