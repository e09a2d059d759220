"""`Pilots`, and the receiver that estimates the channel from them."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...estimation.channel import check_length, checked_estimator, estimate
from ...estimation.sequences import ofdm_pilots, spread_pilots
from ...problem.arrays import Array, Floats
from ...problem.checks import MAX_ROWS, finite, whole_number
from ...problem.link import Link
from ...problem.parsing import common_shape
from ..methods import Batched, batch_size, identity, takes_quantizer, takes_rng
from .knowledge import Knowledge, Streams, dft_pilots

_SPREAD = "spread"


class Pilots:
    """The pilots and the estimator of a study, for ``simulate(pilots=...)``.

    Parameters
    ----------
    sequences : int or array_like
        A length, for our orthogonal pilots that suit a coarse ADC. Or your own matrix of users by
        length, which is scaled as a whole to the power of the data. With OFDM, the length counts
        OFDM symbols, and a matrix has the used tones as a third axis.
    estimator : {"ep", "linear"} or callable
        As for `estimate_channel`, or a function ``f(R, pilots, noise_var)``. That returns H, or H
        and the variance of its errors, which the detectors then count as noise. Like a detector,
        it may be `Batched`, and may have the parameters `rng` and `quantizer`.

    Examples
    --------
    >>> from gobmd_cplex import simulate
    >>> link = {"antennas": 16, "users": 2, "snr_db": 20, "methods": ["ep"], "trials": 100}
    >>> old, new = simulate(**link, pilots=[20, Pilots(20)])
    >>> bool(new.channel_mse < old.channel_mse)
    True
    """

    def __init__(self, sequences: ArrayLike, estimator: str | Callable[..., Any] = "ep") -> None:
        given = finite("the sequences of Pilots", sequences)
        self.sequences: int | Array
        if given.ndim == 0:
            length = self.sequences = whole_number("the length of Pilots", sequences, 1)
        elif given.ndim in (2, 3) and given.any():
            self.sequences, length = given.copy(), given.shape[1]
        else:
            raise InputError(
                "Pilots takes a length, or a matrix of users by length that is not all zero. For "
                "several lengths, give simulate a list such as [Pilots(16), Pilots(40)]"
            )
        if 2 * length > MAX_ROWS:
            raise InputError(f"Pilots takes a length of at most {MAX_ROWS // 2}, not {length}")
        self.estimator = estimator if callable(estimator) else checked_estimator(estimator, length)

    def __repr__(self) -> str:
        return f"Pilots({self.sequences!r}, estimator={self.estimator!r})"


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimating(Knowledge):
    """The users send a matrix of pilots, and one of our estimators or the user's gets them."""

    matrix: Array
    method: str | Callable[..., Any]

    @property
    def function(self) -> Callable[..., Any] | None:
        return self.method if callable(self.method) else None

    def acquire(
        self, H: Array, link: Link, noise_var: float, power: float, streams: Streams
    ) -> tuple[Array, Floats]:
        if link.tones:
            y = link.tones.signal(H[:, np.newaxis], self.matrix.transpose(1, 2, 0)).swapaxes(1, 2)
        R = link.quantize((y if link.tones else H @ self.matrix) + streams.noise(self.pilots), 1)
        if not callable(self.method):
            channel_var = np.full(len(self.matrix), power or 1.0)
            return estimate(R, self.matrix, np.array(noise_var), link, self.method, channel_var)[:2]
        size = batch_size(self.method)
        found = [
            self._call(self.method, R[k : k + size], link, noise_var, streams, k)
            for k in range(0, len(R), size)
        ]
        known, errors = map(np.concatenate, zip(*found, strict=True))
        return known, errors

    def _call(
        self, method: Any, R: Array, link: Link, noise_var: float, streams: Streams, first: int
    ) -> tuple[Array, Floats]:
        """Call the user's estimator with copies, and check what it returns."""
        is_batched = isinstance(method, Batched)
        shape = *R.shape[:2], len(self.matrix), *R.shape[3:]
        function = method.func if is_batched else method
        given = R, np.stack([self.matrix] * len(R)), np.full(len(R), noise_var)
        keywords: dict[str, object] = {}
        if takes_rng(function):
            keywords["rng"] = streams.generator(first)
        if takes_quantizer(function):
            keywords["quantizer"] = link.quantizer
        answer = function(*(given if is_batched else (one[0] for one in given)), **keywords)
        if hasattr(answer, "noise_var"):  # a `ChannelEstimate`
            energy = link.tone_share * len(self.matrix) * np.mean(np.abs(self.matrix) ** 2)
            added = np.maximum(np.asarray(answer.noise_var) - noise_var, 0) / energy
            answer = answer.H, added.reshape(added.shape + (1,) * (R.ndim - 2))
        H, errors = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, 0.0)
        H, errors = finite("the estimator's H", H), finite("the estimator's variance", errors)
        if H.shape != (wanted := shape if is_batched else shape[1:]):
            raise InputError(f"the estimator must return H in the shape {wanted}, not {H.shape}")
        if H.dtype.kind != "c" if link.is_complex else H.imag.any():
            kind = "complex" if link.is_complex else "real"
            raise InputError(f"the channel is {kind}, but the estimator's H is not")
        ones = (1,) * (R.ndim - 1)
        if is_batched and errors.shape == shape[:1]:
            errors = errors.reshape(-1, *ones)
        is_clear = errors.ndim in (0, len(wanted)) or wanted.count(len(errors)) == 1
        fits = is_clear and common_shape(errors.shape, wanted) == wanted
        if not fits or (errors != np.abs(errors)).any():
            raise InputError(
                f"the estimator's variance must not be negative, and must be one number or an "
                f"array that has the axes of H, {wanted}. Its shape is {errors.shape}"
            )
        known = H.astype(complex) if link.is_complex else H.real.copy()
        # One variance for all antennas gives the detectors one number as noise_var.
        return known.reshape(shape), errors.real + np.zeros((len(R), *ones))


def knowledge_for(pilots: object, users: int, link: Link) -> Knowledge:
    """Return what the keyword `pilots` of `simulate` names."""
    if not isinstance(pilots, Pilots):
        return Knowledge() if pilots is None else dft_pilots(pilots, users, link)
    given, energies = pilots.sequences, [one.energy for one in link.alphabets.of_users(users)]
    used = link.symbols_shape(users)[:-1]
    rows, length, *more = (users, given, *used) if isinstance(given, int) else given.shape
    if tuple(more) != used:
        last = f" by {used[0]} used tones" if used else ""
        raise InputError(f"the matrix of Pilots must be users by length{last}")
    if rows != users:
        cure = "; transpose it without conjugating" * (length == users)
        raise InputError(f"the matrix of Pilots has {rows} rows, but there are {users} users{cure}")
    check_length(length, users, link)
    if isinstance(given, int) and used:
        matrix = (ofdm_pilots(users, length, *used).T * np.sqrt(energies)).T
    elif isinstance(given, int):
        matrix = (spread_pilots(users, length, link.is_complex).T * np.sqrt(energies)).T
    elif given.imag.any() and not link.is_complex:
        raise InputError("the matrix of Pilots is complex, but the channel is real")
    else:
        matrix = given.astype(complex) if link.is_complex else given.real
        matrix = matrix / np.abs(matrix).max()  # so that no square overflows
        matrix *= math.sqrt(np.mean(energies) / np.mean(np.abs(matrix) ** 2))
    method = pilots.estimator
    estimator = identity(method) if callable(method) else method
    name = _SPREAD if isinstance(given, int) else f"given, sha256 {_digest(matrix)}"
    return Estimating(length, name, estimator, matrix=matrix, method=method)


def _digest(matrix: Array) -> str:
    """Hash rounded entries, since the last digits of computed pilots depend on the processor."""
    rounded = np.round(matrix + (1 + 1j) * math.pi * 1e-7, 6) + 0.0
    return hashlib.sha256(rounded.tobytes()).hexdigest()[:16]
