"""Putting trials to a detector of the user's."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import InputError
from ...parallel.fingerprint import GENERATOR, Fingerprint, differing, listed
from ...problem.arrays import Array, Floats
from ...problem.batch import Batch
from ...problem.checks import finite
from ...problem.parsing import as_vectors, is_vector
from ..draws.scenario import Scenario
from ..methods import Batched, takes_quantizer, takes_rng

# Where work is shared, one call in so many is made twice, counted through all points.
_REPEAT_EVERY = 32
# A point's first trials are all made twice, if one call takes at most so many seconds.
_FIRST_REPEATED, _CHEAP_SECONDS = 64, 1e-3


class UserDetector:
    """A user's detector, called on single trials or, if it is `Batched`, on fixed batches."""

    def __init__(
        self, label: str, detector: Callable[..., Any], scenario: Scenario, snr_db: float
    ) -> None:
        self._label = label
        self._scenario, self._snr_db = scenario, snr_db
        self._is_batched = isinstance(detector, Batched)
        self._function = detector.func if isinstance(detector, Batched) else detector
        self._size = detector.size if isinstance(detector, Batched) else 1
        self._takes_rng = takes_rng(self._function)
        self._takes_quantizer = takes_quantizer(self._function)

    def answers(
        self, batch: Batch, start: int, trials: int, point_number: int, is_shared: bool
    ) -> tuple[Floats, Floats]:
        """Return the levels decided on for the batch, which begins at this trial, and the seconds.

        The study has `trials` trials at each point. Workers take them in any order, so shared work
        must not depend on earlier calls.
        """
        size, stop = self._size, start + len(batch)
        first, last = start - start % size, stop + -stop % size
        if not self._takes_rng:  # draws follow a batch's shape, so with them no batch is cut short
            last = min(last, trials)
        if (first, last) != (start, stop):
            batch = self._scenario.trials(self._snr_db, first, last)[0]
        checks_generators = is_shared and start < _FIRST_REPEATED
        before = self._generators() if checks_generators else {}
        calls = [(batch.part(k, k + size), first + k) for k in range(0, len(batch), size)]
        answers = [self._call(part, trial) for part, trial in calls]
        vectors, seconds = zip(*answers, strict=True)
        levels = self._levels(batch, vectors)
        if checks_generators and (used := differing(before, self._generators())):
            raise self._refusal(f"draws from its own generator ({listed(used)})")
        if is_shared:
            earlier_calls = point_number * math.ceil(trials / size)
            self._repeat_some(calls, vectors, min(seconds), earlier_calls)
        wanted = slice(start - first, stop - first)
        return levels[wanted], np.repeat(seconds, size)[wanted]

    def _repeat_some(
        self, calls: list[tuple[Batch, int]], vectors: Any, seconds: float, earlier_calls: int
    ) -> None:
        """Refuse a detector that gives another answer when it is asked again, in reverse order."""
        for (part, trial), answer in zip(calls[::-1], vectors[::-1], strict=True):
            is_due = (earlier_calls + trial // self._size) % _REPEAT_EVERY == 0
            if is_due or (trial < _FIRST_REPEATED and seconds < _CHEAP_SECONDS):
                again = self._call(part, trial)[0]
                if (self._levels(part, [again]) != self._levels(part, [answer])).any():
                    raise self._refusal(
                        "gave two answers to one trial, so it is random or has state"
                    )

    def _call(self, part: Batch, trial: int) -> tuple[Array, float]:
        """Call the function with copies. Returns its vectors, and its time for each."""
        H = part.H.copy()
        r = part.r.copy()
        is_per_antenna = part.noise_var.shape[1] > 1  # as with an estimated channel
        noise_var = part.noise_var.copy() if is_per_antenna else part.noise_var[:, 0].copy()
        first = noise_var[0] if is_per_antenna else float(noise_var[0])
        given = (H, r, noise_var) if self._is_batched else (H[0], r[0], first)
        keywords: dict[str, object] = {}
        if self._takes_rng:
            keywords["rng"] = self._scenario.generator_for(trial)
        if self._takes_quantizer:
            keywords["quantizer"] = part.link.quantizer
        began = time.perf_counter()
        answer = self._function(*given, **keywords)
        seconds = time.perf_counter() - began
        return self._vectors_in(answer, part), seconds / len(H)

    def _vectors_in(self, answer: object, part: Batch) -> Array:
        count, users = len(part), part.sizes[1]
        try:
            x = finite("x", answer)
        except InputError as error:
            raise self._bad_answer(error) from None
        one = part.link.symbols_shape(users)[::-1]
        wanted = (count, *one) if self._is_batched else one
        if part.link.tones:
            has_the_shape = x.shape == wanted
        elif self._is_batched:
            vectors = as_vectors(x, users, 1)
            has_the_shape = vectors is not None and vectors.shape == wanted
        else:
            has_the_shape = is_vector(x.shape, users)
        if not has_the_shape:
            raise self._bad_answer(f"x has shape {x.shape}, not {wanted}")
        return part.for_user(x.reshape(count, *one)).copy()

    def _levels(self, batch: Batch, vectors: Any) -> Floats:
        try:
            return batch.link.alphabets.levels_of("x", np.concatenate(vectors))
        except InputError as error:
            raise self._bad_answer(error) from None

    def _generators(self) -> dict[str, str]:
        digests = Fingerprint(self._function).digests
        return {path: digest for path, digest in digests.items() if digest.startswith(GENERATOR)}

    def _bad_answer(self, cause: object) -> InputError:
        return InputError(f"the method {self._label!r} did not return a symbol vector: {cause}")

    def _refusal(self, cause: str) -> InputError:
        return unrepeatable(f"the method {self._label!r} {cause}")


def unrepeatable(cause: str) -> InputError:
    return InputError(
        f"{cause}. Its numbers would depend on how the trials are shared out; give it a parameter "
        "rng to draw from, or use one worker"
    )
