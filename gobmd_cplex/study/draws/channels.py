"""Where a study's channels come from. All but a function's have entries of unit mean power."""

import hashlib
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...files.atomic import as_path
from ...files.problem_files.roles import split_name
from ...parallel.cancellation import seconds_left
from ...problem.arrays import Array
from ...problem.checks import finite, flag, real_number
from ...problem.draws import complex_normal
from ..methods import function_identity
from .channel_statistics import CallPattern, call_pattern_of, mean_power
from .datasets import name_of, read_dataset

BLOCK = 16  # trials that share one generator; stores depend on this
_LARGE = 2**18  # entries of a channel, from which a block takes long to draw

ChannelFunction = Callable[[np.random.Generator, int], ArrayLike]


@dataclass(frozen=True)
class Channels:
    antennas: int
    users: int
    correlation: float
    power_control: bool
    is_complex: bool = True
    dataset: Array | None = None  # the user's channels: draws by antennas by positions
    function: ChannelFunction | None = None
    call_pattern: CallPattern = field(default_factory=CallPattern)  # of that function

    def name(self) -> str:
        """Return the name by which a store knows this source."""
        if self.function is None:
            return "rayleigh" if self.dataset is None else name_of(self.dataset)
        # What it draws shows what it holds. Few digits, since the last depend on the processor.
        drawn = np.array([self._called(np.random.default_rng(seed)) for seed in range(4)])
        mantissas, exponents = np.frexp(np.array([drawn.real, drawn.imag]) + 1e-9 * np.abs(drawn))
        digest = hashlib.sha256(np.ldexp(mantissas.round(4), exponents).tobytes()).hexdigest()[:16]
        return f"{function_identity(self.function)}, draws {digest}"

    def describe(self) -> dict[str, object]:
        return {
            "antennas": self.antennas,
            "users": self.users,
            "channel": self.name(),
            "correlation": self.correlation,
            "power_control": self.power_control,
        }

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw a block of channels, batch first."""
        if self.function is not None:
            H = self._called(rng).astype(complex if self.is_complex else float)
        elif self.dataset is not None:
            draws, _, positions = self.dataset.shape
            H = np.array(
                [
                    self.dataset[rng.integers(draws)][:, rng.choice(positions, self.users, False)]
                    for _ in range(BLOCK)
                ]
            )
            H /= self._peak  # so that the squares below neither overflow nor underflow
        else:
            H = _rayleigh(rng, self.antennas, self.users)
            for i in range(1, self.antennas if self.correlation else 0):
                H[:, i] = (
                    self.correlation * H[:, i - 1] + np.sqrt(1 - self.correlation**2) * H[:, i]
                )
        if self.power_control or self.dataset is not None:
            power = np.mean(np.abs(H) ** 2, 1 if self.power_control else (1, 2), keepdims=True)
            H /= np.sqrt(np.where(power > 0, power, 1))
        return H

    @cached_property
    def power(self) -> float:
        """Return E|h|² of an entry. A function's is measured, which takes many draws."""
        power = 1.0 if self.function is None else mean_power(self.draw)
        if power == math.inf:
            raise InputError("the power of channel(rng, count) is too large for double precision")
        return power

    @cached_property
    def _peak(self) -> float:
        return 1.0 if self.dataset is None else float(np.abs(self.dataset).max())

    def _called(self, rng: np.random.Generator) -> Array:
        assert self.function is not None
        H = finite("the result of channel(rng, count)", self.function(rng, BLOCK))
        if H.shape != (wanted := (BLOCK, self.antennas, self.users)):
            raise InputError(
                f"channel(rng, {BLOCK}) must return the shape {wanted}, "
                f"which is count by antennas by users, not {H.shape}"
            )
        if H.dtype.kind == "c" and not self.is_complex:
            raise InputError(
                "channel(rng, count) returned real channels first, and then complex ones"
            )
        return H


def _rayleigh(rng: np.random.Generator, antennas: int, users: int) -> Array:
    if antennas * users < _LARGE:
        return complex_normal(rng, (BLOCK, antennas, users))
    H = np.empty((BLOCK, antennas, users), complex)
    for one in H:  # the same draws, with a look at the clock between them
        seconds_left()
        one[:] = complex_normal(rng, (antennas, users))
    return H


def channels_for(
    antennas: int,
    users: int,
    channel: object,
    axes: object,
    correlation: object,
    power_control: object,
) -> Channels:
    """Return the source that the keywords of `simulate` name."""
    rho = real_number("correlation", correlation)
    if not 0 <= rho < 1:
        raise InputError(f"correlation must be at least 0 and below 1, not {correlation!r}")
    plain = Channels(antennas, users, rho, flag("power_control", power_control))
    is_rayleigh = isinstance(channel, str) and channel.lower() == "rayleigh"
    if axes is not None and (is_rayleigh or callable(channel)):
        raise InputError("channel_axes applies to given channels, in an array or a file")
    if is_rayleigh:
        return plain
    if rho:
        raise InputError("correlation applies to Rayleigh channels, not to given ones")
    if callable(channel):
        return _from_function(replace(plain, function=channel))
    if isinstance(channel, str) and _is_a_name(split_name(channel)[0]):
        raise InputError(
            f'the only channel with a name is "rayleigh", not {channel!r}. For Rician fading or '
            "any other, pass a function f(rng, count), as under Channels in docs/simulation.md; "
            "or give an array, or a .mat, .npz, .npy, .h5, .csv or .txt file"
        )
    dataset = read_dataset(channel, axes, antennas, users)
    return replace(plain, dataset=dataset, is_complex=dataset.dtype.kind == "c")


def _is_a_name(text: str) -> bool:
    return not Path(text).suffix and not os.path.lexists(as_path(text))


def _from_function(channels: Channels) -> Channels:
    first, again = (channels._called(np.random.default_rng(0)).copy() for _ in range(2))
    if not np.array_equal(first, again):
        raise InputError(
            "channel(rng, count) must draw from rng alone, or the results would not follow the seed"
        )
    channels = replace(channels, is_complex=first.dtype.kind == "c")
    return replace(channels, call_pattern=call_pattern_of(channels.draw))
