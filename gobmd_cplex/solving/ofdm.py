"""Solving OFDM symbols with the detectors of flat links."""

import functools
import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..detectors.declared import BY_ESTIMATES
from ..detectors.ofdm.ep import propagate, tone_problems
from ..detectors.ofdm.moves import descend
from ..detectors.ofdm.symbol import OfdmSymbol
from ..detectors.protocol import HEURISTIC, NO_LIMITS, OPTIMAL, Answers, Detector, Limits
from ..errors import InputError
from ..problem.arrays import Array, Floats
from ..problem.batch import Batch
from ..problem.checks import MAX_ROWS, MAX_SYMBOLS
from ..problem.constellations.table import SymbolTable
from ..problem.link import Link
from ..problem.ofdm import Ofdm
from ..text import Text
from .optimality import check_answers, solve_and_check

# The most bits that a search is expected to prove. Many antennas for each user double that, and
# so do ADCs of three bits or more.
_MOST_BITS, _MANY_ANTENNAS, _FINE_ADC = 64, 8, 7


@dataclass
class OfdmProblems:
    """A stack of OFDM symbols. An answer's levels are used tones by K."""

    batch: Batch  # with one batch axis
    has_costs = False  # priors go to the flat problems that a symbol is turned into

    @property
    def link(self) -> Link:
        return self.batch.link

    @property
    def table(self) -> SymbolTable:
        return self.link.alphabets.table(self.batch.sizes[1])

    def __len__(self) -> int:
        return len(self.batch)

    def __getitem__(self, position: int) -> OfdmSymbol:
        return OfdmSymbol(self.batch, position)

    def blank_answers(self) -> Answers:
        shape = self.link.symbols_shape(len(self.table.entries))
        return Answers.of_shape((len(self), *shape))


def is_dense(detector: Detector, symbol: OfdmSymbol) -> bool:
    """Tell whether this detector takes the symbol as one flat problem."""
    return symbol.tones.count == 1 or (detector.is_exact and not symbol.link.is_unquantized)


def check_ofdm(detector: Detector, symbol: OfdmSymbol, limits: Limits) -> None:
    """Refuse a detector that cannot take this link, or that would not end."""
    others = Text('Use {method="ep"}, and in simulate "genie" for a bound on the error rates')
    if (
        detector.constraints is not None
        or detector.gives_certificates
        or not detector.is_repeatable
    ):
        raise InputError("constraints, certificates and the export of a model do not cover OFDM")
    if not (detector.is_exact or detector.declared.soft_output == BY_ESTIMATES):
        raise InputError("{name} does not take OFDM. {others}", name=detector.name, others=others)
    symbols, samples = symbol.H[:, 0].size, symbol.r.size
    if is_dense(detector, symbol) and symbol.tones.count > 1:
        cause = f"the ADC couples all tones, so this is one problem of {symbols} symbols"
        if 2 * symbols > MAX_SYMBOLS or 2 * samples > MAX_ROWS:
            cure = ", which is too large for an exact method. {others}"
            raise InputError(cause + cure, others=others)
        is_fine = all(not 0 < count < _FINE_ADC for count in symbol.link.adcs.threshold_counts)
        most = _MOST_BITS * (1 + (samples >= _MANY_ANTENNAS * symbols)) * (1 + is_fine)
        if len(symbol.H) * symbol.table.n_bits > most and limits == NO_LIMITS:
            cure = ", whose search may never end. {others}. Or set a time_limit"
            raise InputError(cause + cure, others=others)
    if detector.is_exact:  # an approximate one sees only unquantized tones, and takes them all
        flat = symbol.dense() if is_dense(detector, symbol) else symbol.linearised()
        detector.check(flat)
        detector.check_effort(flat, limits)


def solve_ofdm(detector: Detector, problems: OfdmProblems, limits: Limits) -> Answers:
    compile_ofdm()
    answers = problems.blank_answers()
    for k in range(len(problems)):
        answers.x[k], answers.outcomes[k] = _solve(detector, problems[k], limits)
    return answers


def _solve(detector: Detector, symbol: OfdmSymbol, limits: Limits) -> tuple[Floats, Any]:
    """Return the levels and the outcome. A flat detector counts its own time."""
    if symbol.tones.count == 1:
        x, (outcome,), _ = solve_and_check(detector, symbol.dense(), limits)
        return x, outcome
    began, (outcome,) = time.perf_counter(), Answers.of_shape((1,)).outcomes
    if is_dense(detector, symbol) or detector.name == "ep":
        x, outcome["log_f"], z = _by_ep(symbol)
        outcome["status"], outcome["seconds"] = HEURISTIC, time.perf_counter() - began
        if detector.is_exact:
            x, outcome = _as_one_problem(detector, symbol, limits, x, began)
            z = symbol.signal_at(x)
    else:
        flat = symbol.linearised()
        outcome["seconds"] = time.perf_counter() - began
        shared = Limits(limits.seconds / len(flat), limits.nodes // len(flat))
        x, by_tone, _ = solve_and_check(detector, flat, shared)
        outcome["log_f"] = symbol.samples.log_f(z := symbol.signal_at(x))
        _add_up(by_tone, outcome, detector.is_exact)
    outcome["is_misfit"] |= (detector.is_exact or detector.name == "ep") and symbol.is_misfit(z)
    return x, outcome


def _by_ep(symbol: OfdmSymbol) -> tuple[Floats, float, Array]:
    """Return the levels, their log f and their noiseless samples."""
    alphabets = symbol.link.alphabets
    numbers = alphabets.numbers_at(propagate(symbol, tone_problems(symbol))[0])
    log_f, z = descend(symbol, numbers)
    return alphabets.levels(numbers), log_f, z


def _as_one_problem(
    detector: Detector, symbol: OfdmSymbol, limits: Limits, first: Floats, began: float
) -> tuple[Floats, Any]:
    """Search the dense problem for something better than a first answer."""
    dense = symbol.dense()
    known = Answers.blank(dense)
    known.x[0] = dense.box.start[0] = symbol.to_dense(first)
    check_answers(dense, known, has_bounds=False)
    log_f = dense.box.log_ceiling[0, 0] = known.outcomes["log_f"][0]
    dense.seconds = time.perf_counter() - began
    (x,), (outcome,), _ = solve_and_check(detector, dense, limits)
    if outcome["log_f"] < log_f:
        return symbol.from_dense(x), outcome
    outcome["log_f"], outcome["log_bound"] = log_f, min(outcome["log_bound"], log_f)
    return first, outcome


def _add_up(by_tone: Array, outcome: Any, is_exact: bool) -> None:
    """Join the outcomes of the tones. Without an ADC, f is their sum plus a constant."""
    for name in ("nodes", "cuts", "seconds"):
        outcome[name] += by_tone[name].sum()
    statuses = by_tone["status"]
    outcome["status"] = statuses[np.argmax(statuses != OPTIMAL)]
    f, gaps = math.exp(outcome["log_f"]), np.exp(by_tone["log_f"]) - np.exp(by_tone["log_bound"])
    if is_exact and f > gaps.sum():
        outcome["log_bound"] = math.log(f - gaps.sum())


@functools.cache
def compile_ofdm() -> None:
    """Run EP once, so that no answer's time includes compiling it."""
    ones = np.full((1, 1, 2), 1 + 1j)
    _by_ep(OfdmSymbol(Batch(ones[np.newaxis], ones, np.ones((1, 1)), Link.parse(ofdm=Ofdm(2))), 0))
