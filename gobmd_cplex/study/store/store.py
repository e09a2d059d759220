"""Finished trials in an SQLite file, so that a study can be resumed and extended."""

import contextlib
import os
import time
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from ...errors import InputError, warn
from ...problem.arrays import Array
from ..draws.scenario import Scenario
from ..methods import CHANNEL, ESTIMATOR, StudyMethod, cut_batch_size, user_code_in
from ..run.chunks import Chunk
from .database import SHORT_WAIT, Database, LockedError
from .legacy import UncorrectedScenario, warn_of_fault
from .outcomes import write_outcomes
from .recognition import StoredFunction, StoredMethod, StoredSetting
from .replay import Runner, replay
from .schema import stored_scenario

_COMMIT_SECONDS = 0.5  # the least time between two commits, each of which waits for the disk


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

    No trial is reused or written until `recognise` has passed.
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
        self.methods = [
            StoredMethod(database, label, method, label in assumed, scenario)
            for label, method in methods.items()
        ]
        self._functions: list[StoredFunction] = [*self.methods]
        channels, knowledge = scenario.channels, scenario.knowledge
        if knowledge.function is not None:
            own = ESTIMATOR, user_code_in(knowledge.function), str(knowledge.estimator)
            self._functions.insert(0, StoredSetting(database, *own, ESTIMATOR in assumed))
        if channels.function is not None:
            own = CHANNEL, channels.function, channels.name()
            self._functions.insert(0, StoredSetting(database, *own, CHANNEL in assumed))
        self.scenario = stored_scenario(database, scenario)
        self._is_uncorrected = isinstance(self.scenario, UncorrectedScenario)
        self._is_source_recorded = self._is_logging = False
        self._unwritten: list[Chunk] = []
        self._next_commit = 0.0

    @property
    def _takes_trials(self) -> bool:
        return self.database.is_writable and not self._is_uncorrected

    def recognise(self, points: list[float], run: Runner) -> None:
        """Refuse stored trials of other functions, and then record these as the trials' source.

        There are two checks, since each finds changes that the other misses. A fingerprint shows a
        changed weight that alters few trials. A replay shows a changed file or library.
        """
        for function in self._functions:
            function.compare_with_stored()
        for method, cause in replay(self.database, self.methods, points, self.trials, run):
            if not method.fault_of_old_trials:
                raise method.refusal(cause)
            warn_of_fault(self.database.path, method.fault_of_old_trials)
            self._is_uncorrected = True
        if self._takes_trials and not all(function.is_recorded for function in self._functions):
            with self.database.transaction():
                for function in self._functions:
                    function.record_as_source()
        self._is_source_recorded = self._takes_trials

    def load(self, snr_db: float, start: int, count: int) -> Chunk:
        """Load up to `count` trials, for as long as the same methods are missing."""
        columns = [method.load(snr_db, start, count, self.trials) for method in self.methods]
        outcomes = np.column_stack([stored for stored, _ in columns])
        missing = np.column_stack([flags for _, flags in columns])
        for method, flags in zip(self.methods, missing.T, strict=True):
            if self._is_source_recorded and not flags.all():
                method.refuse_if_replaced()
        count = int((missing != missing[0]).any(axis=1).argmax()) or count
        return Chunk(snr_db, start, outcomes[:count], missing[0])

    def prepare_to_save(self) -> None:
        """Refuse before a trial is run if its outcome could not be kept."""
        if not self._takes_trials:
            why = "holds uncorrected trials" if self._is_uncorrected else "is read-only"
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
        if not self._is_source_recorded:
            return
        changes = [function.new_changes() for function in self._functions]
        try:
            if self._unwritten:
                self._commit(wait=None)
            if any(changes):
                with self.database.transaction():
                    for function, paths in zip(self._functions, changes, strict=True):
                        function.refuse_if_replaced()
                        function.record_changes(paths)
        except LockedError:
            if trials := sum(len(chunk.outcomes) for chunk in self._unwritten):
                warn(f"another program keeps the store locked, so {trials} trials are not in it")

    def _commit(self, wait: float | None) -> None:
        with self.database.transaction(wait):
            for function in self._functions:
                function.refuse_if_replaced()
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
        key = chunk.snr_db, method.id
        write_outcomes(self.database, key, chunk.start, outcomes, replaces=size > 1)
