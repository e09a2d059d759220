"""Running a sample of a store's trials again, before any of them is reused.

That shows what no inspection of a function can: its state, the files that it reads, and the
libraries that it calls. Trials with errors are the closest calls, so they change first.

A heuristic's ties are not compared. A channel that is estimated from quantized pilots has few
distinct values, so a detector's statistic can be zero exactly. Its sign then depends on how the
processor rounds.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ...detectors.protocol import HEURISTIC, OPTIMAL, OPTIMALITY_GAP
from ...parallel.fingerprint import listed
from ...problem.arrays import Array, Flags
from ..methods import batch_size
from ..run.chunks import Chunk
from .database import Database
from .recognition import StoredMethod

# For each method and point: so many trials with errors, and so many that are evenly spread.
_MOST_TRIALS, _FEWEST_CALLS = 16, 2
# An old store of a corrected method also runs so many of its trials with the largest f. An earlier
# release's fault shows in those, however rare it is.
_WORST_TRIALS = 256
# Each of the first two samples stops at this share of the time that the point took, or at so many
# seconds if that is more. A replay then costs little beside the work that it saves.
_SHARE_OF_TIME, _LEAST_SECONDS = 0.02, 0.25
_COMPARABLE = (OPTIMAL, HEURISTIC)  # a search that a limit stops may end anywhere
_OF_THE_POINT = (
    "FROM outcomes WHERE snr_db = ? AND method = ? AND trial < ? "
    "AND status IN ('optimal', 'heuristic')"
)


Runner = Callable[[Iterator[Chunk]], Iterable[Chunk]]


def replay(
    database: Database, methods: list[StoredMethod], points: list[float], trials: int, run: Runner
) -> Iterator[tuple[StoredMethod, str]]:
    """Give each method for which a sampled trial comes out differently, with a likely cause."""
    for column, method in enumerate(methods):
        if method.is_assumed or not method.has_trials():
            continue
        fresh = np.arange(len(methods)) == column
        samples = {
            (point, chunk.start): chunk
            for point in points
            for chunk in _samples(database, method, fresh, point, trials)
        }
        for again in list(run(iter(samples.values()))):
            sample = samples[again.snr_db, again.start]
            stored = sample.outcomes[:, column]
            differs = _differs(stored, again.outcomes[:, column])
            if (differs & (stored["status"] == HEURISTIC)).any():
                (marked,) = run(iter([replace(sample, marks_ties=True)]))
                differs &= np.isin(marked.outcomes["status"][:, column], _COMPARABLE)
            if differs.any():
                trial = again.start + differs.argmax()
                yield method, _cause(method, f"trial {trial} at {again.snr_db:g} dB")
                break


def _samples(
    database: Database, method: StoredMethod, fresh: Flags, snr_db: float, trials: int
) -> Iterator[Chunk]:
    """Make a chunk for each sampled call, with the stored outcomes in the column that is fresh."""
    size = batch_size(method.method)
    sampled = _sampled_trials(database, method, snr_db, trials)
    for start in sorted({trial - trial % size for trial in sampled}):
        count = min(size, trials - start)
        stored, missing = method.load(snr_db, start, count, trials)
        if not missing.all():
            outcomes = np.zeros((count, len(fresh)), stored.dtype)
            outcomes[~missing, fresh.argmax()] = stored[~missing]  # the others count as unproven
            yield Chunk(snr_db, start, outcomes, fresh)


def _sampled_trials(
    database: Database, method: StoredMethod, snr_db: float, trials: int
) -> Iterator[int]:
    size, point = batch_size(method.method), (snr_db, method.id, trials)
    ((last, seconds),) = database.rows(f"SELECT max(trial), sum(seconds) {_OF_THE_POINT}", *point)
    if last is None:
        return
    if method.fault_of_old_trials:
        query = f"SELECT trial {_OF_THE_POINT} ORDER BY log_objective DESC LIMIT ?"
        yield from (trial for (trial,) in database.rows(query, *point, _WORST_TRIALS))
    most = max(_MOST_TRIALS // size, _FEWEST_CALLS)
    spread = ", ".join(f"{trial:.0f}" for trial in np.linspace(0, last, most))
    for condition in ("bit_errors > 0", f"trial IN ({spread})"):
        query = (
            f"SELECT min(seconds), trial {_OF_THE_POINT} AND {condition} GROUP BY trial / ? LIMIT ?"
        )
        budget = max(_SHARE_OF_TIME * seconds, _LEAST_SECONDS)
        cheapest_first = sorted(database.rows(query, *point, size, most))
        for rank, (cost, trial) in enumerate(cheapest_first):
            budget -= cost * size
            if budget >= 0 or rank < _FEWEST_CALLS:
                yield trial


def _differs(stored: Array, again: Array) -> Flags:
    """Flag the trials whose results differ. Exact methods may break a tie in f either way."""
    is_comparable = np.isin(stored["status"], _COMPARABLE) & np.isin(again["status"], _COMPARABLE)
    has_other_f = ~np.isclose(stored["log_f"], again["log_f"], rtol=1e-9, atol=2 * OPTIMALITY_GAP)
    has_other_bits = (stored["bit_errors"] != again["bit_errors"]) & (stored["status"] == HEURISTIC)
    return np.asarray(is_comparable & (has_other_f | has_other_bits))


def _cause(method: StoredMethod, trial: str) -> str:
    if paths := method.differences():
        return f"{trial} now has another result, and they differ in {listed(paths)}"
    return (
        f"{trial} now has another result. The method, the channel or the estimator has a state, "
        "reads a file or calls a library that has changed, or it is random without a parameter rng"
    )
