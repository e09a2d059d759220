"""Running totals for one SNR point, taken in trial order so that scheduling cannot show."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...detectors.protocol import HEURISTIC, OPTIMAL, OPTIMALITY_GAP
from ...problem.arrays import Array, Flags, Floats
from ..draws.channels import GROUP
from ..draws.scenario import Scenario
from ..report.measures import as_counts
from ..report.study import Study
from .chunks import UNKNOWN
from .intervals import ber_interval, group_interval


class Tally:
    """A tally holds sums over the first `trials` trials, each as an array over the methods."""

    def __init__(
        self, defines_ml: Flags, wanted: int, target_errors: int | None, counts_groups: bool
    ) -> None:
        self._defines_ml, self._target_errors = defines_ml, target_errors
        self.wanted = wanted
        self.trials = 0
        self.waiting: dict[int, Array] = {}  # outcomes that came early, by first trial
        self.sums: dict[str, Array] = {}
        self._counts_groups = counts_groups  # the trials of one call of a channel function
        self._group_squares = np.zeros(len(defines_ml))
        self._last_group: Array = np.zeros((0, len(defines_ml)), np.int64)  # until it is whole

    def add(self, start: int, outcomes: Array) -> None:
        self.waiting[start] = outcomes
        while self.trials < self.wanted and self.trials in self.waiting:
            self._count(self.waiting.pop(self.trials))

    def _count(self, outcomes: Array) -> None:
        if self._target_errors is not None:
            wrong = self.sums.get("vector_errors", 0) + (outcomes["bit_errors"] > 0).cumsum(axis=0)
            (enough,) = np.nonzero((wrong >= self._target_errors).all(axis=1))
            if len(enough):
                outcomes = outcomes[: enough[0] + 1]
                self.wanted = self.trials + len(outcomes)
        errors, by_user = outcomes["bit_errors"], outcomes["user_errors"]
        log_f = outcomes["log_f"]
        status = outcomes["status"]
        is_proof = (status == OPTIMAL) & self._defines_ml
        log_ml = log_f.min(axis=1, where=is_proof, initial=np.inf, keepdims=True)
        is_known = np.broadcast_to(log_ml < np.inf, log_f.shape)
        counts = {
            "bit_errors": errors,
            "squared_errors": errors**2,
            "vector_errors": errors > 0,
            "user_errors": by_user,
            "symbol_errors": np.count_nonzero(by_user, axis=2),
            "users_unknown": by_user[..., 0] == UNKNOWN,
            "ml_known": is_known,
            "ml_matches": is_known & (log_f <= log_ml + OPTIMALITY_GAP),
            "unproven": (status != OPTIMAL) & (status != HEURISTIC),
            **{name: outcomes[name] for name in ("seconds", "nodes", "cuts")},
        }
        for name, values in counts.items():
            self.sums[name] = self.sums.get(name, 0) + values.sum(axis=0)
        if self._counts_groups:
            self._count_groups(errors)
        self.trials += len(outcomes)

    def _count_groups(self, errors: Array) -> None:
        joined = np.concatenate([self._last_group, errors])
        whole = len(joined) - len(joined) % GROUP
        by_group = joined[:whole].reshape(-1, GROUP, errors.shape[1]).sum(axis=1)
        self._group_squares += np.square(by_group).sum(axis=0)
        self._last_group = joined[whole:]

    def group_spread(self) -> Floats:
        """Sum over the groups the square of their bit errors less the expected number."""
        mean, last = self.sums["bit_errors"] / self.trials, self._last_group.sum(axis=0)
        in_whole_groups, expected = self.sums["bit_errors"] - last, GROUP * mean
        spread = self._group_squares - 2 * expected * in_whole_groups
        spread += self.trials // GROUP * expected**2 + (last - len(self._last_group) * mean) ** 2
        return np.asarray(spread)


def summarise(
    scenario: Scenario,
    points: list[float],
    labels: list[str],
    tallies: Mapping[float, Tally],
    stopping: Mapping[str, object],
) -> Study:
    """Add up the tallies. `stopping` holds the keywords that ended the points."""
    ordered, channels = [tallies[point] for point in points], scenario.channels
    trials = np.array([tally.trials for tally in ordered])
    sums = {name: np.stack([tally.sums[name] for tally in ordered], 1) for name in ordered[0].sums}
    user_bits = [one.bits.shape[1] for one in scenario.link.alphabets.of_users(channels.users)]
    bits, known = sum(user_bits), np.where(sums["users_unknown"], np.nan, 1)
    errors, squares = sums["bit_errors"], sums["squared_errors"]
    if channels.function is None:
        low, high = ber_interval(errors, squares, trials, bits)
    else:
        spread = np.array([tally.group_spread() for tally in ordered]).T
        repeats = channels.call_pattern.repeats_fades
        low, high = group_interval(errors, squares, spread, trials, bits, repeats)
    measures: dict[str, Any] = {
        "ber": errors / (trials * bits),
        "ber_low": low,
        "ber_high": high,
        "vector_error_rate": sums["vector_errors"] / trials,
        "ser": known * sums["symbol_errors"] / (trials * channels.users),
        "symbol_errors": map(as_counts, known * sums["symbol_errors"]),
        "user_ber": known[..., np.newaxis] * sums["user_errors"] / np.outer(trials, user_bits),
        "ml_rate": sums["ml_matches"] / np.where(sums["ml_known"], sums["ml_known"], np.nan),
        **{name: sums[name] for name in ("bit_errors", "vector_errors", "unproven")},
        **{name: sums[name] / trials for name in ("seconds", "nodes", "cuts")},
    }
    by_label = {name: dict(zip(labels, table, strict=True)) for name, table in measures.items()}
    channel_mse = np.array([scenario.channel_error(p, tallies[p].trials) for p in points])
    settings = {**scenario.settings(), **stopping}
    return Study(np.array(points), trials, settings, **by_label, channel_mse=channel_mse)
