"""Finished trials in an SQLite file, so that a study can be resumed and extended."""

import contextlib
import itertools
import os
import time
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from ...detectors.protocol import STATUSES
from ...errors import InputError, warn
from ...problem.arrays import Array, Flags
from ..draws.scenario import Scenario
from ..methods import CHANNEL, StudyMethod, cut_batch_size
from ..run.chunks import TRIAL, Chunk
from .database import SHORT_WAIT, Database, LockedError
from .recognition import StoredChannel, StoredFunction, StoredMethod
from .schema import stored_scenario

_COMMIT_SECONDS = 0.5  # each commit waits for the disk
_CODES = {status: code for code, status in enumerate(STATUSES.tolist())}


@contextlib.contextmanager
def open_store(
    path: str | os.PathLike[str],
    scenario: Scenario,
    methods: Mapping[str, StudyMethod],
    assumed: Collection[str],
    trials: int,
) -> Iterator["Store"]:
    """Open or create a store. One that does not match is refused, and left as it was."""
    with contextlib.closing(Database(path)) as database:
        store = Store(database, scenario, methods, assumed, trials)
        try:
            yield store
        finally:
            store.finish()


class Store:
    """A store keeps the outcomes of some methods, for a study with so many trials at each point.

    Nothing is written until `accept` is called, which follows the replay of stored trials.
    """

    def __init__(
        self,
        database: Database,
        scenario: Scenario,
        methods: Mapping[str, StudyMethod],
        assumed: Collection[str],
        trials: int,
    ) -> None:
        self.database, self.trials = database, trials
        self.methods = [StoredMethod(database, k, m, k in assumed) for k, m in methods.items()]
        self._functions: list[StoredFunction] = [*self.methods]
        if scenario.channels.function is not None:
            channel = StoredChannel(database, scenario.channels.function, CHANNEL in assumed)
            channel.description = next(scenario.channels.names())
            self._functions.insert(0, channel)
        self.scenario = stored_scenario(database, scenario)
        for function in self._functions:
            function.check()
        self._is_accepted = self._is_logging = False
        self._unwritten: list[Chunk] = []
        self._next_commit = 0.0

    @property
    def _takes_trials(self) -> bool:
        return self.database.is_writable and self.scenario.is_corrected

    def accept(self) -> None:
        """Record this run's functions as the source of the stored trials."""
        if self._takes_trials and not all(function.is_recorded for function in self._functions):
            with self.database.transaction():
                for function in self._functions:
                    function.claim()
        self._is_accepted = self._takes_trials

    def load(self, snr_db: float, start: int, count: int) -> Chunk:
        """Load up to `count` trials, for as long as the same methods are missing."""
        columns = [self.load_method(method, snr_db, start, count) for method in self.methods]
        outcomes, missing = (np.column_stack(part) for part in zip(*columns, strict=True))
        count = int((missing != missing[0]).any(axis=1).argmax()) or count
        return Chunk(snr_db, start, outcomes[:count], missing[0])

    def load_method(
        self, method: StoredMethod, snr_db: float, start: int, count: int
    ) -> tuple[Array, Flags]:
        """Return the outcomes of one method, and which of them are missing.

        A batch counts as missing unless it is stored at just the length that this study gives it.
        """
        size = cut_batch_size(method.method)
        first, last = start - start % size, start + count + -(start + count) % size
        rows = self.database.rows(
            "SELECT trial, status, bit_errors, log_objective, seconds, nodes, cuts "
            "FROM outcomes WHERE snr_db = ? AND method = ? AND trial >= ? AND trial < ?",
            *(snr_db, method.id, first, last),
        )
        outcomes, is_stored = np.zeros(last - first, TRIAL), np.zeros(last - first, bool)
        if rows:
            if self._is_accepted:
                method.confirm()
            at = [row[0] - first for row in rows]
            outcomes[at], is_stored[at] = [(_CODES[row[1]], *row[2:]) for row in rows], True
        is_as_wanted = is_stored == (np.arange(first, last) < self.trials)
        missing = ~is_as_wanted.reshape(-1, size).all(axis=1).repeat(size)
        wanted = slice(start - first, start - first + count)
        return outcomes[wanted], missing[wanted]

    def prepare_to_save(self) -> None:
        """Refuse before a trial is run if its outcome could not be kept."""
        if not self._takes_trials:
            why = "is read-only" if self.scenario.is_corrected else "holds uncorrected trials"
            raise InputError(
                f"the store {self.database.path} lacks some of these trials, and none can be "
                f"added because it {why}. Ask for the trials that it has, or use another path"
            )
        if not self._is_logging:
            self.database.start_log()
            self._is_logging = True

    def save(self, chunk: Chunk) -> None:
        """Keep a chunk's fresh outcomes; while another program writes, they wait in memory."""
        self._unwritten.append(chunk)
        if time.monotonic() >= self._next_commit:
            with contextlib.suppress(LockedError):
                self._commit(SHORT_WAIT)
            self._next_commit = time.monotonic() + _COMMIT_SECONDS

    def finish(self) -> None:
        if not self._is_accepted:
            return
        changes = [function.new_changes() for function in self._functions]
        try:
            if self._unwritten:
                self._commit(wait=None)
            if any(changes):
                with self.database.transaction():
                    for function, paths in zip(self._functions, changes, strict=True):
                        function.confirm()
                        function.record_changes(paths)
        except LockedError:
            if trials := sum(len(chunk.outcomes) for chunk in self._unwritten):
                warn(f"another program keeps the store locked, so {trials} trials are not in it")

    def _commit(self, wait: float | None) -> None:
        with self.database.transaction(wait):
            for function in self._functions:
                function.confirm()
            for chunk in self._unwritten:
                for column in np.flatnonzero(chunk.fresh).tolist():
                    self._insert(self.methods[column], chunk, chunk.outcomes[:, column])
        self._unwritten = []

    def _insert(self, method: StoredMethod, chunk: Chunk, outcomes: Array) -> None:
        """Write outcomes. A batch replaces a shorter stored one, and leaves a longer one alone."""
        size = cut_batch_size(method.method)
        query = "SELECT 1 FROM outcomes WHERE snr_db = ? AND method = ? AND trial = ?"
        if self.trials % size and self.database.value(query, chunk.snr_db, method.id, self.trials):
            outcomes = outcomes[: max(self.trials - self.trials % size - chunk.start, 0)]
        measures = ("bit_errors", "log_f", "seconds", "nodes", "cuts")
        self.database.write_rows(
            f"INSERT OR {'REPLACE' if size > 1 else 'IGNORE'} INTO outcomes "
            "VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            zip(
                itertools.repeat(chunk.snr_db),
                itertools.repeat(method.id),
                itertools.count(chunk.start),
                STATUSES[outcomes["status"]].tolist(),
                *(outcomes[name].tolist() for name in measures),
            ),
        )
