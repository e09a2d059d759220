"""Running totals for one SNR point, taken in trial order so that scheduling cannot show."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...detectors.protocol import HEURISTIC, OPTIMAL, OPTIMALITY_GAP
from ...problem.arrays import Array, Flags, Floats
from ..draws.channels import GROUP
from ..draws.scenario import Scenario
from ..report.measures import as_counts
from ..report.study import Study
from .chunks import UNKNOWN, Chunk
from .intervals import ber_interval, block_interval, widened_for_groups


class _Runs:
    """Sums over runs of a fixed length, of values that come in pieces of any length."""

    def __init__(self, length: int) -> None:
        self._length = length
        self.count = 0  # how many values the unfinished run has
        self.rest: Any = 0  # their sum

    def add(self, values: Array) -> Array:
        """Return the sums of the runs that these values finish."""
        if self._length == 1:
            return values
        ends = self.rest + values.cumsum(axis=0)[self._length - self.count - 1 :: self._length]
        runs = np.diff(ends, axis=0, prepend=0)
        self.rest = self.rest + values.sum(axis=0) - runs.sum(axis=0)
        self.count = (self.count + len(values)) % self._length
        return np.asarray(runs)


class Tally:
    """A tally holds sums over the first `trials` trials, each as an array over the methods."""

    def __init__(
        self, scenario: Scenario, defines_ml: Flags, wanted: int, target_errors: int | None
    ) -> None:
        self._defines_ml, self._target_errors = defines_ml, target_errors
        self._length = scenario.block_length
        self._has_groups = scenario.channels.function is not None
        self._blocks, self._wrong, self._groups = map(_Runs, (self._length, self._length, GROUP))
        self._channel_errors = np.full(min(scenario.measured_blocks, wanted), np.nan)  # by block
        self.wanted = wanted
        self.trials = 0
        self.waiting: dict[int, Array] = {}  # outcomes that came early, by first trial
        self.sums: dict[str, Array] = {}

    def add(self, chunk: Chunk) -> None:
        measured = self._channel_errors[chunk.start // self._length :][: len(chunk.channel_errors)]
        measured[:] = chunk.channel_errors[: len(measured)]
        self.waiting[chunk.start] = chunk.outcomes
        while self.trials < self.wanted and self.trials in self.waiting:
            self._count(self.waiting.pop(self.trials))

    def _count(self, outcomes: Array) -> None:
        # Symbols decide, since the genie may get a symbol wrong and its bits right. An old store
        # has UNKNOWN only for trials with errors.
        is_wrong = outcomes["symbol_errors"] != 0
        by_block = self._blocks.add(outcomes["bit_errors"])
        wrong_blocks = self._wrong.add(is_wrong) > 0
        if self._target_errors is not None:
            wrong = self.sums.get("block_errors", 0) + wrong_blocks.cumsum(axis=0)
            (enough,) = np.nonzero((wrong >= self._target_errors).all(axis=1))
            if len(enough):
                by_block, wrong_blocks = by_block[: enough[0] + 1], wrong_blocks[: enough[0] + 1]
                outcomes = outcomes[: len(by_block) * self._length - self.trials % self._length]
                self.wanted = self.trials + len(outcomes)
        errors, by_user = outcomes["bit_errors"], outcomes["user_errors"]
        log_f = outcomes["log_f"]
        status = outcomes["status"]
        is_proof = (status == OPTIMAL) & self._defines_ml
        log_ml = log_f.min(axis=1, where=is_proof, initial=np.inf, keepdims=True)
        is_known = np.broadcast_to(log_ml < np.inf, log_f.shape)
        counts = {
            "bit_errors": errors,
            "block_errors": wrong_blocks,
            "block_squares": np.square(by_block, dtype=float),
            "vector_errors": is_wrong[: len(outcomes)],
            "user_errors": by_user,
            "symbol_errors": outcomes["symbol_errors"],
            "users_unknown": outcomes["symbol_errors"] == UNKNOWN,
            "ml_known": is_known,
            "ml_matches": is_known & (log_f <= log_ml + OPTIMALITY_GAP),
            "unproven": (status != OPTIMAL) & (status != HEURISTIC),
            **{name: outcomes[name] for name in ("seconds", "nodes", "cuts")},
        }
        if self._has_groups:  # the blocks of one call of a channel function
            counts["group_squares"] = np.square(self._groups.add(by_block), dtype=float)
        for name, values in counts.items():
            self.sums[name] = self.sums.get(name, 0) + values.sum(axis=0)
        self.trials += len(outcomes)

    def group_spread(self) -> Floats:
        """Sum over the groups the square of their bit errors less the expected number."""
        blocks, errors = self.trials // self._length, self.sums["bit_errors"]
        mean, last = errors / blocks, self._groups.rest
        spread = self.sums["group_squares"] - 2 * GROUP * mean * (errors - last)
        spread += blocks // GROUP * (GROUP * mean) ** 2 + (last - self._groups.count * mean) ** 2
        return np.asarray(spread)

    def channel_mse(self, scenario: Scenario, snr_db: float) -> float:
        """Return the mean of |h - ĥ|² in the first blocks. A store does not keep it."""
        errors = self._channel_errors[: self.trials // self._length]
        if len(missing := np.flatnonzero(np.isnan(errors))):
            blocks = range(missing[0], missing[-1] + 1)
            errors[blocks] = scenario.known_in(snr_db, blocks).squared_error
        return float(errors.mean()) if len(errors) else 0.0


def summarise(
    scenario: Scenario,
    points: list[float],
    labels: list[str],
    tallies: Mapping[float, Tally],
    stopping: Mapping[str, Any],
) -> Study:
    """Add up the tallies. `stopping` has what ended the points, and the genie's labels."""
    ordered, channels = [tallies[point] for point in points], scenario.channels
    trials = np.array([tally.trials for tally in ordered])
    sums = {name: np.stack([tally.sums[name] for tally in ordered], 1) for name in ordered[0].sums}
    tones = math.prod(scenario.link.symbols_shape(1))
    user_bits = [
        tones * one.bits.shape[1] for one in scenario.link.alphabets.of_users(channels.users)
    ]
    bits, known = sum(user_bits), np.where(sums["users_unknown"], np.nan, 1)
    length = scenario.block_length
    errors, squares, blocks = sums["bit_errors"], sums["block_squares"], trials // length
    interval = block_interval if length > 1 else ber_interval
    low, high = interval(errors, squares, blocks, length * bits)
    if channels.function is not None:
        spread = np.array([tally.group_spread() for tally in ordered]).T
        repeats = channels.call_pattern.repeats_fades
        low, high = widened_for_groups(
            (low, high), errors, squares, spread, blocks, length * bits, repeats
        )
    measures: dict[str, Any] = {
        "ber": errors / (trials * bits),
        "ber_low": low,
        "ber_high": high,
        "vector_error_rate": sums["vector_errors"] / trials,
        "block_error_rate": sums["block_errors"] / blocks,
        "ser": known * sums["symbol_errors"] / (trials * tones * channels.users),
        "symbol_errors": map(as_counts, known * sums["symbol_errors"]),
        "user_ber": known[..., np.newaxis] * sums["user_errors"] / np.outer(trials, user_bits),
        "ml_rate": sums["ml_matches"] / np.where(sums["ml_known"], sums["ml_known"], np.nan),
        **{name: sums[name] for name in ("bit_errors", "vector_errors", "unproven")},
        **{name: sums[name] / trials for name in ("seconds", "nodes", "cuts")},
    }
    measures["ml_rate"][np.isin(labels, stopping.get("lower_bounds", []))] = np.nan
    by_label = {name: dict(zip(labels, table, strict=True)) for name, table in measures.items()}
    channel_mse = np.array([tallies[p].channel_mse(scenario, p) for p in points])
    settings = {**scenario.settings(), **stopping}
    return Study(np.array(points), trials, settings, **by_label, channel_mse=channel_mse)
