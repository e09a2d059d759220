"""Where a study's channels come from. All but a function's have entries of unit mean power."""

import hashlib
import math
import os
from abc import ABC, abstractmethod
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

GROUP = 16  # channels or trials that one generator draws; stores depend on this
_LARGE = 2**18  # entries of a channel, from which a group takes long to draw

ChannelFunction = Callable[[np.random.Generator, int], ArrayLike]


@dataclass(frozen=True)
class Channels(ABC):
    """A source of channels. A new one gives its name and draws a group."""

    antennas: int
    users: int
    correlation: float = 0.0
    power_control: bool = False
    is_complex: bool = True
    function: ChannelFunction | None = None  # the user's code, if the source runs any
    call_pattern: CallPattern = field(default_factory=CallPattern)  # of that function
    taps: tuple[float, ...] = ()  # for OFDM, their powers; they are then a last axis of H

    @abstractmethod
    def name(self) -> str:
        """Return the name by which a store knows this source."""

    @abstractmethod
    def _group(self, rng: np.random.Generator) -> Array: ...

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw a group of channels, batch first."""
        H = self._group(rng)
        if self.power_control and self.taps:
            return np.asarray(_to_unit_power(H, (1, 3)) / math.sqrt(H.shape[3]))
        return _to_unit_power(H, 1) if self.power_control else H

    @property
    def power(self) -> float:
        """Return E|h|² of an entry."""
        return 1.0

    def settings(self) -> dict[str, object]:
        sizes = {"antennas": self.antennas, "users": self.users, "channel": self.name()}
        return sizes | {"correlation": self.correlation, "power_control": self.power_control}

    def words(self) -> dict[str, str]:
        kind, _, rest = self.name().partition(" ")
        source = {"function": rest.partition(" ")[0], "given": "given channels"}.get(kind)
        return {
            "antennas": f"{self.antennas} antenna{'s' * (self.antennas != 1)}",
            "users": f"{self.users} user{'s' * (self.users != 1)}",
            "channel": source or "Rayleigh",
            "correlation": f"ρ = {self.correlation:.12g}",
            "power_control": "power control" if self.power_control else "no power control",
        }


class Rayleigh(Channels):
    def name(self) -> str:
        return "rayleigh"

    def _group(self, rng: np.random.Generator) -> Array:
        shape = (GROUP, self.antennas, self.users, *[len(self.taps)] * bool(self.taps))
        rho = self.correlation
        is_large = self.antennas * self.users >= _LARGE
        H = np.empty(shape, complex) if is_large else complex_normal(rng, shape)
        for one in H if is_large else ():  # the same draws, with a look at the clock between them
            seconds_left()
            one[:] = complex_normal(rng, shape[1:])
        for i in range(1, self.antennas if rho else 0):
            H[:, i] = rho * H[:, i - 1] + np.sqrt(1 - rho**2) * H[:, i]
        return H * np.sqrt(self.taps) if self.taps else H


@dataclass(frozen=True, kw_only=True)
class GivenChannels(Channels):
    dataset: Array  # draws by antennas by user positions

    def name(self) -> str:
        return name_of(self.dataset)

    def _group(self, rng: np.random.Generator) -> Array:
        draws, _, positions = self.dataset.shape
        matrices = (self.dataset[rng.integers(draws)] for _ in range(GROUP))
        H = np.array([one[:, rng.choice(positions, self.users, False)] for one in matrices])
        H /= self._peak  # so that its squares neither overflow nor underflow
        return H if self.power_control else _to_unit_power(H, (1, 2))

    @cached_property
    def _peak(self) -> float:
        return float(np.abs(self.dataset).max())


class FunctionChannels(Channels):
    def name(self) -> str:
        # Its first draws identify it. They are rounded, since last digits depend on the processor.
        drawn = np.array([self._called(np.random.default_rng(seed)) for seed in range(4)])
        mantissas, exponents = np.frexp(np.array([drawn.real, drawn.imag]) + 1e-9 * np.abs(drawn))
        digest = hashlib.sha256(np.ldexp(mantissas.round(4), exponents).tobytes()).hexdigest()[:16]
        return f"{function_identity(self.function)}, draws {digest}"

    def _group(self, rng: np.random.Generator) -> Array:
        return self._called(rng).astype(complex if self.is_complex else float)

    @cached_property
    def power(self) -> float:
        """Measure E|h|² of an entry, which takes many draws."""
        if (power := mean_power(self._draw_tone)) == math.inf:
            raise InputError("the power of channel(rng, count) is too large for double precision")
        return power

    def checked(self) -> "Channels":
        """Call the function with fixed seeds, and return the source with what that has shown."""
        first, again = (self._called(np.random.default_rng(0)).copy() for _ in range(2))
        if not np.array_equal(first, again):
            raise InputError(
                "channel(rng, count) must draw from rng alone, or the results would not follow "
                "the seed"
            )
        channels = replace(self, is_complex=first.dtype.kind == "c" or bool(self.taps))
        return replace(channels, call_pattern=call_pattern_of(channels._draw_tone))

    def _draw_tone(self, rng: np.random.Generator) -> Array:
        """Draw flat channels. Those of OFDM get the root of the power of all their taps."""
        H = self.draw(rng)
        return np.asarray(np.linalg.norm(H, axis=3)) if self.taps else H

    def _called(self, rng: np.random.Generator) -> Array:
        assert self.function is not None
        H = finite("the result of channel(rng, count)", self.function(rng, GROUP))
        wanted = GROUP, self.antennas, self.users, *[len(self.taps)] * bool(self.taps)
        if H.shape != wanted:
            of_ofdm = " by the taps that Ofdm states" * bool(self.taps)
            raise InputError(
                f"channel(rng, {GROUP}) must return the shape {wanted}, "
                f"which is count by antennas by users{of_ofdm}, not {H.shape}"
            )
        if H.dtype.kind == "c" and not self.is_complex:
            raise InputError(
                "channel(rng, count) returned real channels first, and then complex ones"
            )
        return H


def _to_unit_power(H: Array, axes: int | tuple[int, int]) -> Array:
    power = np.mean(np.abs(H) ** 2, axes, keepdims=True)
    H /= np.sqrt(np.where(power > 0, power, 1))
    return H


def channels_for(
    antennas: int,
    users: int,
    channel: object,
    axes: object,
    correlation: object,
    power_control: object,
    taps: tuple[float, ...] = (),
) -> Channels:
    """Return the source that the keywords of `simulate` name."""
    rho = real_number("correlation", correlation)
    if not 0 <= rho < 1:
        raise InputError(f"correlation must be at least 0 and below 1, not {correlation!r}")
    shared = antennas, users, rho, flag("power_control", power_control)
    is_rayleigh = isinstance(channel, str) and channel.lower() == "rayleigh"
    if axes is not None and (is_rayleigh or callable(channel)):
        raise InputError("channel_axes applies to given channels, in an array or a file")
    if is_rayleigh:
        return Rayleigh(*shared, taps=taps)
    if rho:
        raise InputError("correlation applies to Rayleigh channels, not to given ones")
    if callable(channel):
        return FunctionChannels(*shared, function=channel, taps=taps).checked()
    if taps:
        raise InputError("with OFDM, give your channels as a function f(rng, count) of their taps")
    if isinstance(channel, str) and _is_a_name(split_name(channel)[0]):
        raise InputError(
            f'the only channel with a name is "rayleigh", not {channel!r}. For Rician fading or '
            "any other, pass a function f(rng, count), as under Channels in docs/simulation.md; "
            "or give an array, or a .mat, .npz, .npy, .h5, .csv or .txt file"
        )
    dataset = read_dataset(channel, axes, antennas, users)
    return GivenChannels(*shared, dataset=dataset, is_complex=dataset.dtype.kind == "c")


def _is_a_name(text: str) -> bool:
    return not Path(text).suffix and not os.path.lexists(as_path(text))
