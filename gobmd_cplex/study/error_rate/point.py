"""One SNR: plain trials where errors are common, and else a pilot run and tilted trials."""

import contextlib
import functools
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ...errors import warn
from ...parallel.cancellation import OutOfTimeError, until
from ...parallel.workers import Workers
from ...problem.arrays import Floats
from ..draws.channels import GROUP
from .rivals import fitted_shares
from .sums import Rates, Sums, WeightedSums
from .trials import Proposal, Trials

Task = Callable[[], Any]

# These choose between two unbiased estimators and tune the second, so they affect only speed.
_FIRST_TRIALS, _COMMON_ERRORS = 256, 5  # with so many errors in so many trials, plain ones go on
_LARGEST_BOUND = 0.5  # tilting gains nothing once all pairs' Bhattacharyya bounds add up to this
_PILOT_ROUNDS, _PILOT_TRIALS = 3, 320  # for each round, and at least one for each component
_TILTED_CHUNK, _CANDIDATES_PER_CHUNK = 128, 2**19
_LEAST_CANDIDATES, _LEAST_IN_A_TRIAL, _MOST_CANDIDATES = 16, 256, 256  # for an antenna
_SOLVED_SHARE = 0.5  # of the mean weight; lighter trials are solved only now and then
_MOST_PLAIN_CHUNK = 2**18  # entries of H
_FEWEST_EFFECTIVE_ERRORS = 5  # with fewer, the weights do not show their own spread
_LOG_OF_UNDERFLOW = -800.0  # a bound this low is far below the smallest float
# A point gives up after so many trials, times the errors that its precision needs.
_MOST_TILTED, _MOST_PLAIN = 1e3, 1e5


class Point:
    """A point runs its chunks on any workers, and adds them up in their order."""

    def __init__(
        self,
        trials: Trials,
        pool: Workers[tuple[int, Task], tuple[int, Any]],
        precision: float,
        deadline: float,
        show_progress: Callable[[float], None],
    ) -> None:
        self._trials, self._pool, self._deadline = trials, pool, deadline
        self._precision, self._show_progress = precision, show_progress
        self._needed_errors = (1.96 / precision) ** 2
        self._plain, self._tilted = Sums(trials.n_bits), WeightedSums(trials.n_bits)
        self._log_unit = 0.0

    def estimate(self) -> Rates:
        with contextlib.suppress(OutOfTimeError), until(self._deadline):
            self._run()
        if self._log_unit < _LOG_OF_UNDERFLOW:
            return Rates(0.0, 0.0, sys.float_info.min, 0.0, self._plain.trials)
        if self._tilted.effective_errors < _FEWEST_EFFECTIVE_ERRORS:
            self._warn_of_unproven(self._plain)
            return self._plain.rates()
        self._warn_of_unproven(self._tilted)
        *rates, trials = self._tilted.rates()
        ber, low, high, vectors = (min(math.exp(self._log_unit) * rate, 1.0) for rate in rates)
        return Rates(ber, low, max(high, sys.float_info.min), vectors, trials)

    def _run(self) -> None:
        if self._add(self._plain, self._plain_chunks(_FIRST_TRIALS)):
            return
        proposal = self._pilot() if self._plain.vectors < _COMMON_ERRORS else None
        if proposal is None or proposal.log_unit >= math.log(_LARGEST_BOUND):
            chunks = self._plain_chunks(_MOST_PLAIN * self._needed_errors)
            if not self._add(self._plain, chunks):
                self._warn_of_giving_up(
                    self._plain, "too many pairs of vectors are easily confused"
                )
            return
        self._log_unit = proposal.log_unit
        if self._log_unit < _LOG_OF_UNDERFLOW:
            return
        if not self._add(self._tilted, self._tilted_chunks(proposal)):
            self._warn_of_giving_up(self._tilted, "a few of them dominate the sum")

    def _add(self, sums: Sums, chunks: Iterable[Task]) -> bool:
        """Add chunks to the sums until those are good enough. Returns whether they became so."""

        def add(errors: Any) -> bool:
            sums.add(errors)
            self._show_progress(progress := sums.progress(self._precision))
            return progress >= 1

        return self._in_order(chunks, add)

    def _plain_chunks(self, most_trials: float) -> Iterator[Task]:
        start, largest = self._plain.trials, _MOST_PLAIN_CHUNK // self._trials.channel_size
        while start < most_trials:
            size = GROUP * max(min(start // 8, largest) // GROUP, 1)
            yield functools.partial(self._trials.plain, start, start + size)
            start += size

    def _tilted_chunks(self, proposal: Proposal) -> Iterator[Task]:
        size = self._chunk_size(proposal)
        for chunk in range(math.ceil(_MOST_TILTED * self._needed_errors / size)):
            yield functools.partial(self._trials.tilted, proposal, size, (_PILOT_ROUNDS, chunk))

    def _chunk_size(self, proposal: Proposal) -> int:
        fitting = _CANDIDATES_PER_CHUNK // (proposal.candidates * self._trials.antennas)
        return max(min(fitting, _TILTED_CHUNK), 1)

    def _pilot(self) -> Proposal:
        """Fit the mixture of pairs to their Bhattacharyya bounds, with trials of its own."""
        count = len(self._trials.rivals)
        proposal = Proposal(np.full(count, 1 / count), self._candidates(0.0))
        drawn: list[tuple[Floats, Floats, Floats]] = []
        counts = np.zeros(count)
        for round_number in range(_PILOT_ROUNDS):
            size, total = self._chunk_size(proposal), max(_PILOT_TRIALS, count)
            components = np.cumsum(proposal.shares).searchsorted((np.arange(total) + 0.5) / total)
            counts += np.bincount(components, minlength=count)
            chunks = (
                functools.partial(
                    self._trials.unsolved, proposal, components[k : k + size], (round_number, k)
                )
                for k in range(0, total, size)
            )
            self._in_order(chunks, drawn.append)
            log_densities, log_integrals, half_gaps = map(np.concatenate, zip(*drawn, strict=True))
            log_weights = log_integrals - logsumexp(log_densities, 1, counts)
            log_bound = max(float(logsumexp(log_weights)), -1e300)
            mean_weight = float(np.exp(log_weights - half_gaps - log_bound).sum())
            shares = fitted_shares(log_densities, log_weights)
            proposal = Proposal(
                shares, self._candidates(log_bound), log_bound, _SOLVED_SHARE * mean_weight
            )
            if log_bound < 2 * _LOG_OF_UNDERFLOW:  # no further round could raise it so far
                break
        return proposal

    def _candidates(self, log_bound: float) -> int:
        """Take more candidates for rarer errors, so that the product over antennas stays steady."""
        wanted = max(_LEAST_CANDIDATES, _LEAST_IN_A_TRIAL / self._trials.antennas, -1.5 * log_bound)
        return 8 * math.ceil(min(wanted, _MOST_CANDIDATES) / 8)

    def _in_order(self, tasks: Iterable[Task], take: Callable[[Any], bool | None]) -> bool:
        """Pass on the results in order, until `take` returns True. Returns whether it has."""
        timed = (functools.partial(_unless_late, self._deadline, task) for task in tasks)
        numbered, waiting, place = enumerate(timed), {}, 0
        is_done = is_late = False

        def next_task() -> tuple[int, Task] | None:
            return None if is_done or is_late else next(numbered, None)

        for number, result in self._pool.results(next_task):
            waiting[number] = result
            while place in waiting and not (is_done or is_late):
                chunk, place = waiting.pop(place), place + 1
                is_late = chunk is None
                is_done = not is_late and bool(take(chunk))
        if is_late:
            raise OutOfTimeError
        return is_done

    def _warn_of_giving_up(self, sums: Sums, cause: str) -> None:
        warn(
            f"at {self._trials.snr_db:g} dB, {sums.trials} trials did not give the precision, "
            f"since {cause}. The error rate there may be too low, and its interval too narrow"
        )

    def _warn_of_unproven(self, sums: Sums) -> None:
        if sums.unproven:
            warn(
                f"at {self._trials.snr_db:g} dB, {sums.unproven} solves are unproven. They count "
                "as errors, so the error rate there may be too high"
            )


def _unless_late(deadline: float, task: Task) -> Any:
    """Run a chunk. Its result is None if the time ran out."""
    with contextlib.suppress(OutOfTimeError), until(deadline):
        return task()
    return None


def run_task(numbered: tuple[int, Task]) -> tuple[int, Any]:
    number, task = numbered
    return number, task()
