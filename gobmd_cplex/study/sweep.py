"""Handing out the trials that are still missing, and booking those that come back."""

import contextlib
import functools
import os
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from ..detectors.table import detector_for
from ..parallel.progress import TaskSizer
from ..parallel.workers import Workers
from ..solving.pipeline import prepare
from ..solving.waveforms import problems_of
from .draws.channels import GROUP
from .draws.scenario import Known, Scenario
from .methods import StudyMethod, batch_size, defines_ml, is_detector, is_genie, user_code_in
from .report.study import Study
from .run.chunks import Chunk, blank_outcomes, run_chunk
from .run.tally import Tally, summarise
from .run.user_detector import unrepeatable
from .store.store import Store, open_store

_SINGLE_PRECISION = 1e-5  # a network may round in another way in each call
_MOST_WAITING = 1024  # chunks of one point that may run ahead of a slow one


class Sweep:
    """One study, ready to run. A method that cannot take its problems is refused at once."""

    def __init__(
        self,
        scenario: Scenario,
        methods: Mapping[str, StudyMethod],
        points: list[float],
        trials: int,
        target_errors: int | None,
        n_workers: int,
    ) -> None:
        self._scenario, self._methods, self._points = scenario, methods, points
        self._trials, self._target_errors, self._n_workers = trials, target_errors, n_workers
        self._store: Store | None = None
        is_reference = np.array([defines_ml(method) for method in methods.values()])
        self._tallies = {p: Tally(scenario, is_reference, trials, target_errors) for p in points}
        self._issued = dict.fromkeys(points, 0)
        first = {0: scenario.known_in_batch(points[0], 0)}
        self._last_estimates = {points[0]: first}
        sample = replace(scenario, at_hand=first).trials(points[0], 0, 1)[0]
        self._sizers = {point: TaskSizer(max(sample.problems_per_part, GROUP)) for point in points}
        problems = problems_of(sample)
        self._detectors = [detector_for(m) for m in methods.values() if is_detector(m)]
        for detector in self._detectors:
            prepare(detector, problems, scenario.limits, compile_now=n_workers > 1)

    def run(
        self,
        path: str | os.PathLike[str] | None,
        assumed: Collection[str],
        executor: Executor | None,
        bar: Any,
    ) -> Study:
        """Run the trials that the store at `path` lacks, or all if there is none."""
        if self._scenario.knowledge.function and (self._n_workers > 1 or executor is not None):
            self._check_estimator()
        with contextlib.ExitStack() as stack:
            if path is not None:
                opening = open_store(path, self._scenario, self._methods, assumed, self._trials)
                self._store = stack.enter_context(opening)
                self._scenario = self._store.scenario
            pool = stack.enter_context(self._workers(self._n_workers, executor))
            if self._store is not None:
                self._recognise(self._store, pool if executor is not None else None)
            for chunk in pool.results(functools.partial(self._next_chunk, bar)):
                if self._store is not None:
                    self._store.save(chunk)
                self._sizers[chunk.snr_db].observe(len(chunk.outcomes), chunk.seconds)
                self._add_to_tally(chunk, bar)
        stopping: dict[str, object] = {"trials": self._trials, "target_errors": self._target_errors}
        if bounds := [label for label, method in self._methods.items() if is_genie(method)]:
            stopping["lower_bounds"] = bounds
        return summarise(self._scenario, self._points, list(self._methods), self._tallies, stopping)

    def _check_estimator(self) -> None:
        """Refuse an estimator that gives another answer when it is asked again."""
        first, _, again = (self._scenario.known_in_batch(self._points[0], k).H for k in (0, 1, 0))
        if np.abs(again - first).max() > _SINGLE_PRECISION * np.abs(first).max():
            raise unrepeatable(
                "the estimator gave two answers for one block, so it is random or has state"
            )

    def _workers(self, count: int, executor: Executor | None) -> Workers[Chunk, Chunk]:
        methods = self._methods
        user_code = {repr(label): f for label, m in methods.items() if (f := user_code_in(m))}
        if (channel := self._scenario.channels.function) is not None:
            user_code["the channel"] = channel
        if (estimator := self._scenario.knowledge.function) is not None:
            user_code["the estimator"] = user_code_in(estimator)
        releases_gil = not user_code and all(detector.releases_gil for detector in self._detectors)
        releases_gil &= self._scenario.link.tones is None  # OFDM makes many short calls of NumPy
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

        store.recognise(list(self._tallies), run)

    def _next_chunk(self, bar: Any) -> Chunk | None:
        while open_points := [
            point
            for point, tally in self._tallies.items()
            if self._issued[point] < tally.wanted and len(tally.waiting) < _MOST_WAITING
        ]:
            point = min(open_points, key=self._issued.__getitem__)
            start = self._issued[point]
            size = self._aligned(start, self._sizers[point].size)
            count = min(max(size, 256), self._tallies[point].wanted - start)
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
                chunk.point_number = list(self._tallies).index(point)
                chunk.estimates = self._estimates_at_the_ends(chunk)
                return chunk
            self._add_to_tally(chunk, bar)
        return None

    def _aligned(self, start: int, size: int) -> int:
        """Adjust the size of a chunk, so that few draws and no batches are made twice."""
        length = self._scenario.block_length * self._scenario.knowledge.batch_size
        unit = next(unit for unit in (GROUP * length, length, GROUP, 1) if unit <= size)
        size -= (start + size) % unit
        return size + -(start + size) % max(map(batch_size, self._methods.values()))

    def _estimates_at_the_ends(self, chunk: Chunk) -> dict[int, Known]:
        """Estimate here, and only once, the channels that several chunks share."""
        scenario, point = self._scenario, chunk.snr_db
        length = scenario.block_length * scenario.knowledge.batch_size
        ends = (chunk.start, chunk.start + len(chunk.outcomes)) if scenario.knowledge.pilots else ()
        last = self._last_estimates.get(point, {})
        self._last_estimates[point] = {
            batch: last.get(batch) or scenario.known_in_batch(point, batch)
            for batch in {end // length for end in ends if end % length}
        }
        return self._last_estimates[point]

    def _add_to_tally(self, chunk: Chunk, bar: Any) -> None:
        tally = self._tallies[chunk.snr_db]
        left = tally.wanted - tally.trials
        tally.add(chunk)
        bar.update(left - (tally.wanted - tally.trials))
