"""Checked problems, still in the user's arrays."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array, Floats
from .link import Link

Shape = tuple[int, ...]

_PART_BYTES = 2**22  # of real form at a time: enough to hide Python, and still in the cache


@dataclass
class Batch:
    """A batch holds views with the same batch axes first. `noise_var` may end in length 1.

    With OFDM, H and r have the tones as one more axis at the end.
    """

    H: Array
    r: Array
    noise_var: Floats
    link: Link

    @property
    def shape(self) -> Shape:
        return self.r.shape[: -1 - self.link.tone_axes]

    @property
    def sizes(self) -> Shape:
        """Return the antennas and the users."""
        return self.H.shape[-3:-1] if self.link.tone_axes else self.H.shape[-2:]

    def __len__(self) -> int:
        return math.prod(self.shape)

    @property
    def problems_per_part(self) -> int:
        """Return how many problems to put in real form at once."""
        (antennas, users), tones = self.sizes, self.link.tones.count if self.link.tones else 1
        return max(_PART_BYTES // (8 * self.link.parts**2 * antennas * tones * (users + 4)), 1)

    def part(self, start: int, stop: int) -> "Batch":
        """Return the problems at some positions in row-major order, with one batch axis."""
        at = self.positions(start, stop)
        return Batch(self.H[at], self.r[at], self.noise_var[at], self.link)

    def positions(self, start: int, stop: int) -> Any:
        """Return the index of that part, in any array with these batch axes."""
        if len(self.shape) < 2:
            return slice(start, stop) if self.shape else np.newaxis
        return np.unravel_index(np.arange(start, stop), self.shape)

    def for_user(self, array: Array, own_axes: int = 0) -> Array:
        """Put the users of a result before its tones, or undo that. More axes may follow them."""
        return array.swapaxes(-1 - own_axes, -2 - own_axes) if self.link.tone_axes else array

    def widened(self, shape: Shape) -> "Batch":
        """Return the same problems, broadcast to a batch of this shape."""
        more = self.link.tone_axes
        return Batch(
            np.broadcast_to(self.H, shape + self.H.shape[-2 - more :]),
            np.broadcast_to(self.r, shape + self.r.shape[-1 - more :]),
            np.broadcast_to(self.noise_var, shape + self.noise_var.shape[-1:]),
            self.link,
        )
