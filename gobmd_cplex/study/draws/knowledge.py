"""What the receiver knows of the channel: H itself, or an estimate from quantized pilots."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...estimation.channel import real_mixing
from ...estimation.linear import MOST_PILOTS, LinearEstimator, linear_estimator
from ...problem.adcs import Adc
from ...problem.arrays import Array, Floats, stack_parts
from ...problem.checks import whole_number
from ...problem.link import Link
from ..methods import batch_size

_ESTIMATORS = {"ep": "EP estimate", "linear": "linear estimate"}


class Streams(NamedTuple):
    """The random numbers that the estimates of some channels may use."""

    noise: Callable[[int], Array]  # draws so many noise samples for each channel and antenna
    generator: Callable[[int], np.random.Generator]  # of an estimator, by its first channel


@dataclass(frozen=True)
class Knowledge:
    """The receiver knows H itself. A subclass spends some pilots on an estimate."""

    pilots: int = 0
    sequences: str | None = None  # with `Pilots`, the name by which a store knows them
    estimator: str | None = None  # and that of their estimator

    @property
    def function(self) -> Callable[..., Any] | None:
        """Return the user's estimator, if there is one."""
        return None

    @property
    def batch_size(self) -> int:
        """Return how many channels must be estimated together."""
        return batch_size(self.function) if self.function else 1

    def acquire(
        self, H: Array, link: Link, noise_var: float, power: float, streams: Streams
    ) -> tuple[Array, Floats]:
        """Return the known channels, and E|h - ĥ|² in a shape that broadcasts to theirs.

        `power` is E|h|², and the noise has the variance `noise_var`.
        """
        return H, np.zeros((1, 1))

    def settings(self) -> dict[str, object]:
        own = {"pilot_sequences": self.sequences, "estimator": self.estimator}
        return {"pilots": self.pilots or None, **(own if self.estimator else {})}

    def words(self) -> dict[str, str]:
        if not self.pilots:
            return {"pilots": "known channel"}
        name = self.estimator or "linear"
        return {
            "pilots": f"{self.pilots} pilots",
            "sequences": (self.sequences or "DFT rows").partition(",")[0],
            "estimator": _ESTIMATORS.get(name) or name.split()[1],
        }


class DftPilots(Knowledge):
    """The users send the first rows of a DFT matrix, and each antenna estimates linearly."""

    def acquire(
        self, H: Array, link: Link, noise_var: float, power: float, streams: Streams
    ) -> tuple[Array, Floats]:
        known, errors = np.empty(H.shape, complex), np.empty(len(link.adcs.cells.spans))
        users, samples = H.shape[-1], streams.noise(self.pilots)
        signal = users, self.pilots, link.alphabets.energy(users), power, noise_var
        for adc, antennas in link.adcs.groups:
            plain = replace(adc, outputs=None)  # the estimator needs midpoints
            pilots, estimator = _estimator_for(*signal, plain)
            r = stack_parts(plain.quantize(H[:, antennas] @ pilots + samples[:, antennas]))
            real, imaginary = np.split((r - estimator.mean) @ estimator.weights, 2, axis=-1)
            known[:, antennas] = real + 1j * imaginary
            errors[antennas] = estimator.errors.sum() / users
        return known, errors[:, np.newaxis]


def dft_pilots(pilots: object, users: int, link: Link) -> DftPilots:
    """Check a number as the keyword `pilots` of `simulate`."""
    cure = "Use Pilots(length) (--estimator ep), which takes every link"
    if link.tones:
        raise InputError(f"a number as pilots is not modelled for OFDM. {cure}")
    if any(adc.offset is not None for adc in link.adcs.kinds):
        raise InputError(f"a number as pilots is not modelled for an ADC with an offset. {cure}")
    if not link.is_complex:
        raise InputError(f"pilots are rows of a DFT, so they need a complex channel. {cure}")
    length = whole_number("pilots, in all and not for each user,", pilots, users)
    if length > MOST_PILOTS:
        raise InputError(f"pilots must be at most {MOST_PILOTS}, not {pilots!r}")
    return DftPilots(length)


@functools.lru_cache(maxsize=64)
def _estimator_for(
    users: int, length: int, energy: float, power: float, noise_var: float, adc: Adc
) -> tuple[Array, LinearEstimator]:
    """Make rows of a DFT with this energy, and their estimator. `power` is E|h|²."""
    turns = np.outer(np.arange(users), np.arange(length)) / length
    pilots = math.sqrt(energy) * np.exp(-2j * np.pi * turns)
    variance = np.full(2 * length, (users * energy * power + noise_var) / 2)
    return pilots, linear_estimator(real_mixing(pilots), power / 2, variance, adc, 0 * variance)
