"""Handing out the trials that are still missing, and booking those that come back."""

import functools
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ..detectors.table import detector_for
from ..kernels.real_form import real_form
from ..parallel.progress import TaskSizer, progress_bar
from ..parallel.workers import Workers
from ..solving.pipeline import prepare
from .draws.channels import GROUP
from .draws.scenario import Scenario
from .methods import StudyMethod, batch_size, defines_ml, user_code_in
from .run.chunks import Chunk, blank_outcomes, run_chunk
from .run.tally import Tally
from .store.store import Store

_MOST_WAITING = 1024  # chunks of one point that may run ahead of a slow one


def prepare_methods(
    scenario: Scenario, methods: Mapping[str, StudyMethod], snr_db: float, n_workers: int
) -> None:
    """Refuse a method that cannot take the scenario's problems, before a store is touched."""
    sample = real_form(scenario.trials(snr_db, 0, 1)[0])
    for method in methods.values():
        if not callable(method):
            prepare(detector_for(method), sample, compile_now=n_workers > 1)


class Sweep:
    def __init__(
        self,
        scenario: Scenario,
        methods: Mapping[str, StudyMethod],
        points: list[float],
        trials: int,
        target_errors: int | None,
        store: Store | None,
    ) -> None:
        self._scenario, self._methods, self._trials, self._store = scenario, methods, trials, store
        is_reference = np.array([defines_ml(method) for method in methods.values()])
        has_groups = scenario.channels.function is not None
        self.tallies = {p: Tally(is_reference, trials, target_errors, has_groups) for p in points}
        self._batch_size = max(map(batch_size, methods.values()))
        self._issued = dict.fromkeys(points, 0)
        largest = max(scenario.trials(points[0], 0, 1)[0].problems_per_part, GROUP)
        self._sizers = {point: TaskSizer(largest) for point in points}

    def run(self, n_workers: int, executor: Executor | None, progress: object) -> None:
        total = self._trials * len(self.tallies)
        with self._workers(n_workers, executor) as pool:
            if self._store is not None:
                self._recognise(self._store, pool if executor is not None else None)
            with progress_bar(total, " trials", progress) as bar:
                for chunk in pool.results(functools.partial(self._next_chunk, bar)):
                    if self._store is not None:
                        self._store.save(chunk)
                    self._sizers[chunk.snr_db].observe(len(chunk.outcomes), chunk.seconds)
                    self._add_to_tally(chunk, bar)

    def _workers(self, count: int, executor: Executor | None) -> Workers[Chunk, Chunk]:
        methods = self._methods
        user_code = {repr(label): f for label, m in methods.items() if (f := user_code_in(m))}
        if (channel := self._scenario.channels.function) is not None:
            user_code["the channel"] = channel
        releases_gil = not user_code and all(detector_for(m).releases_gil for m in methods.values())
        is_shared = count > 1 or executor is not None
        run = functools.partial(run_chunk, self._scenario, methods, self._trials, is_shared)
        return Workers(run, user_code, count, releases_gil, executor)

    def _recognise(self, store: Store, remote: Workers[Chunk, Chunk] | None) -> None:
        """Replay stored trials here, or on the executor, whose machines a detector may need."""

        def run(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
            if remote is not None:
                return remote.results(lambda: next(chunks, None))
            scenario, methods = self._scenario, self._methods
            return (run_chunk(scenario, methods, self._trials, False, chunk) for chunk in chunks)

        store.recognise(list(self.tallies), run)

    def _next_chunk(self, bar: Any) -> Chunk | None:
        while open_points := [
            point
            for point, tally in self.tallies.items()
            if self._issued[point] < tally.wanted and len(tally.waiting) < _MOST_WAITING
        ]:
            point = min(open_points, key=self._issued.__getitem__)
            start, size = self._issued[point], self._sizers[point].size
            if size >= GROUP:  # end on a whole group of draws, so that none is made twice
                size -= (start + size) % GROUP
            size += -(start + size) % self._batch_size
            count = min(max(size, 256), self.tallies[point].wanted - start)
            if self._store is not None:
                chunk = self._store.load(point, start, count)
                if chunk.fresh.any():
                    self._store.prepare_to_save()
            else:
                blank = blank_outcomes((count, len(self._methods)), self._scenario.channels.users)
                chunk = Chunk(point, start, blank, np.ones(len(self._methods), bool))
            if chunk.fresh.any():
                chunk.outcomes = chunk.outcomes[:size]
            self._issued[point] += len(chunk.outcomes)
            if chunk.fresh.any():
                chunk.point_number = list(self.tallies).index(point)
                return chunk
            self._add_to_tally(chunk, bar)
        return None

    def _add_to_tally(self, chunk: Chunk, bar: Any) -> None:
        tally = self.tallies[chunk.snr_db]
        left = tally.wanted - tally.trials
        tally.add(chunk.start, chunk.outcomes)
        bar.update(left - (tally.wanted - tally.trials))
