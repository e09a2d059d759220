"""Running the methods on a range of trials; this is what a worker does."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...detectors.protocol import UNPROVEN, Answers
from ...detectors.table import detector_for
from ...problem.arrays import Array, Flags, Floats, Integers
from ...solving.waveforms import problems_of, scored, solve
from ..draws.scenario import Known, Scenario
from ..methods import StudyMethod, is_genie
from .genie import ask_genie
from .user_detector import UserDetector

_PERTURBATION = 1e-5  # about a hundred times the rounding error of single precision

# A method's outcome in a trial has these numbers, its wrong symbols, and each user's wrong bits.
OUTCOME = {
    "status": "i8",
    "bit_errors": "i8",
    "log_f": "f8",
    "seconds": "f8",
    "nodes": "i8",
    "cuts": "i8",
}
UNKNOWN = -1  # stands for the last two where an old store lacks them


def blank_outcomes(shape: tuple[int, ...], users: int) -> Array:
    return np.zeros(
        shape, [*OUTCOME.items(), ("symbol_errors", "i8"), ("user_errors", "<i4", (users,))]
    )


@dataclass
class Chunk:
    """A chunk is a run of consecutive trials at one SNR."""

    snr_db: float
    start: int
    outcomes: Array  # trials by methods, as from `blank_outcomes`
    fresh: Flags  # the methods whose outcomes no store held
    seconds: float = 0.0
    marks_ties: bool = False  # whether to report a trial that rounding decides as unproven
    point_number: int = 0  # the place of its SNR in the sweep
    # The estimates of the blocks that it shares with other chunks, as `Scenario.at_hand`.
    estimates: Mapping[int, Known] = field(default_factory=dict)
    channel_errors: Floats = field(default_factory=lambda: np.zeros(0))  # by block, once it has run


def run_chunk(
    scenario: Scenario,
    methods: Mapping[str, StudyMethod],
    trials: int,
    is_shared: bool,
    chunk: Chunk,
) -> Chunk:
    """Return a copy of the chunk with its missing outcomes filled in."""
    began, outcomes = time.perf_counter(), chunk.outcomes.copy()
    drawn = _DrawnTrials(replace(scenario, at_hand=chunk.estimates), chunk, trials, is_shared)
    for column, (label, method) in enumerate(methods.items()):
        if not chunk.fresh[column]:
            continue
        answers, is_wrong, errors = drawn.decide(label, method)
        by_user = errors.sum(axis=1) if errors.ndim > 2 else errors  # over the tones of OFDM
        outcomes["user_errors"][:, column] = by_user
        outcomes["bit_errors"][:, column] = by_user.sum(axis=1)
        outcomes["symbol_errors"][:, column] = is_wrong.reshape(len(errors), -1).sum(axis=1)
        for name in ("status", "log_f", "seconds", "nodes", "cuts"):
            outcomes[name][:, column] = answers.outcomes[name]
        if chunk.marks_ties:
            outcomes["status"][drawn.ties(label, method), column] = UNPROVEN
    seconds = time.perf_counter() - began
    return replace(
        chunk, outcomes=outcomes, seconds=seconds, estimates={}, channel_errors=drawn.channel_errors
    )


class _DrawnTrials:
    """The trials of a chunk, drawn once for all the methods."""

    def __init__(self, scenario: Scenario, chunk: Chunk, trials: int, is_shared: bool) -> None:
        self._scenario, self._chunk = scenario, chunk
        self._trials, self._is_shared = trials, is_shared
        received = scenario.receive(chunk.snr_db, chunk.start, chunk.start + len(chunk.outcomes))
        self._batch, self.sent, self.channel_errors, self._true = received
        self._problems = problems_of(self._batch)

    def decide(self, label: str, method: StudyMethod) -> tuple[Answers, Flags, Integers]:
        """Return the answers, which symbols are wrong, and the number of wrong bits in each."""
        if is_genie(method):
            return ask_genie(self._true, self.sent)
        if callable(method):
            detector = UserDetector(label, method, self._scenario, self._chunk.snr_db)
            levels, seconds = detector.answers(
                self._batch,
                self._chunk.start,
                self._trials,
                self._chunk.point_number,
                self._is_shared,
            )
            answers = scored(self._problems, levels)
            answers.outcomes["seconds"] = seconds
        else:
            answers = solve(detector_for(method), self._problems, self._scenario.limits)
        alphabets = self._scenario.link.alphabets
        found = alphabets.numbers_at(answers.x)
        return answers, found != self.sent, alphabets.bits_between(found, self.sent)

    def ties(self, label: str, method: StudyMethod) -> Flags:
        """Flag the trials whose answer follows the sign of a tiny change of the channel.

        Rounding decides these. Each change is tried twice, so that a random answer is not a tie.
        """
        up, down = self._perturbed(_PERTURBATION), self._perturbed(-_PERTURBATION)
        x_up, x_down, x_down_again, x_up_again = (
            trials.decide(label, method)[0].x for trials in (up, down, down, up)
        )
        is_repeatable = np.array_equal(x_up, x_up_again) and np.array_equal(x_down, x_down_again)
        return np.asarray((x_up != x_down).reshape(len(x_up), -1).any(axis=1) & is_repeatable)

    def _perturbed(self, perturbation: float) -> "_DrawnTrials":
        scenario = replace(self._scenario, perturbation=perturbation)
        return _DrawnTrials(scenario, self._chunk, self._trials, self._is_shared)
