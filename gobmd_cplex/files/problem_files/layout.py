"""Whether a file has its batch axes first (NumPy) or last (MATLAB), and moving between the two."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...problem.arrays import Array
from ...problem.batch import Shape
from ...problem.parsing import common_shape, fits_first_axes, is_vector, shapes_disagree
from ...text import Text


@dataclass(frozen=True)
class Layout:
    batches_last: bool
    channel_shape: Shape
    received_shape: Shape

    @property
    def antennas(self) -> int:
        return self.channel_shape[0 if self.batches_last else -2]

    @property
    def users(self) -> int:
        return self.channel_shape[1 if self.batches_last else -1]

    @property
    def batch_shape(self) -> Shape | None:
        """Return the shape of the batch, or None if H and r do not agree under this layout."""
        own = self.channel_shape[2:] if self.batches_last else self.channel_shape[:-2]
        received = self.batch_of(self.received_shape, self.antennas)
        return None if received is None else self.joined(own, received)

    def for_blocks(self) -> "Layout | None":
        """Return the layout in which each channel carries several vectors, if the shapes fit it.

        With batch axes last, H is antennas × users × blocks and r is antennas × symbols × blocks.
        With them first, H is blocks × antennas × users and r is blocks × symbols × antennas.
        """
        shape, batch = self.channel_shape, self.batch_of(self.received_shape, self.antennas)
        own = shape[2:] if self.batches_last else shape[:-2]
        if batch is None or math.prod(own) == 1 or len(batch) != len(own) + 1:
            return None
        if own != (batch[1:] if self.batches_last else batch[:-1]):
            return None
        padded = (*shape[:2], 1, *own) if self.batches_last else (*own, 1, *shape[-2:])
        return replace(self, channel_shape=padded)

    def joined(self, one: Shape, other: Shape) -> Shape | None:
        """Broadcast two batch shapes together. MATLAB lines axes up from the left."""
        if not self.batches_last:
            return common_shape(one, other)
        mirrored = common_shape(one[::-1], other[::-1])
        return None if mirrored is None else mirrored[::-1]

    def batch_of(self, shape: Shape, length: int) -> Shape | None:
        """Return the batch shape of vectors or columns of this length, or None if they are not."""
        if is_vector(shape, length):
            return ()
        if self.batches_last:
            return shape[2 if self._is_columns(shape) else 1 :] if shape[:1] == (length,) else None
        inner = shape[:-1] if self._is_columns(shape) and shape[-2] == length else shape
        return inner[:-1] if inner[-1:] == (length,) else None

    def channels_first(self, H: Array, axes: int) -> Array:
        """Give H `axes` batch axes, and put them first."""
        H = H.reshape(self.channel_shape)
        return self._padded(np.moveaxis(H, (0, 1), (-2, -1)) if self.batches_last else H, 2, axes)

    def vectors_first(self, array: Array, length: int, axes: int) -> Array:
        """Give vectors that `batch_of` accepts `axes` batch axes, and put them first."""
        batch = self.batch_of(array.shape, length) or ()
        if self.batches_last:
            return self._padded(np.moveaxis(array.reshape(length, *batch), 0, -1), 1, axes)
        return self._padded(array.reshape(*batch, length), 1, axes)

    def restored(self, values: Array, axes: int) -> Array:
        """Lay out a result that has `axes` batch axes first as the file lays out r."""
        own = values.ndim - axes
        if own == 1 and axes == 0 and len(self.received_shape) == 2:
            return values[:, np.newaxis] if self.received_shape[1] == 1 else values[np.newaxis]
        if own == 1 and self._is_columns(self.received_shape):
            values, own = values[..., np.newaxis], 2
        moved = range(own if self.batches_last else 0)
        return np.moveaxis(values, [axes + axis for axis in moved], moved)

    def _is_columns(self, shape: Shape) -> bool:
        return len(shape) > 2 and shape[1 if self.batches_last else -1] == 1

    def _padded(self, array: Array, own: int, axes: int) -> Array:
        batch, ones = array.shape[:-own], (1,) * (axes + own - array.ndim)
        padded = batch + ones if self.batches_last else ones + batch
        return array.reshape(padded + array.shape[-own:])


def other_block_reading(layout: Layout, channel: Shape) -> str | None:
    """Return a warning if H, whose own shape this is, could belong to another axis of r."""
    plain = replace(layout, channel_shape=channel)
    blocks, received = plain.for_blocks(), layout.received_shape
    if blocks is None or plain.batch_shape != blocks.batch_shape:
        return None
    if layout.batches_last:
        reading = (
            "taking the pages of H to run along the second axis of r. For block fading, where r is "
            "antennas by symbols by blocks, give H the shape {blocks}, as with permute(H, "
            "[1 2 4 3]). To confirm this reading, repeat H along the last axis of r with repmat"
        )
    else:
        reading = (
            "lining H up with the last batch axes of r. For several vectors through each channel, "
            "save H in the shape {blocks}; to confirm this reading, in the shape {taken}"
        )
    shapes = {"H": channel, "r": received, "blocks": blocks.channel_shape, "taken": (1, *channel)}
    return Text("H {H} and r {r} fit in two ways; " + reading, **shapes)


def other_answer_reading(layout: Layout, name: str, answers: Shape) -> str | None:
    """Return a warning if the answers' batch axes could belong to other axes of the problems."""
    batches = layout.batch_of(answers, layout.users) or (), layout.batch_shape or ()
    shorter, longer = sorted(
        (one[::-1] if layout.batches_last else one for one in batches), key=len
    )
    if not fits_first_axes(shorter, longer):
        return None
    side = "first" if layout.batches_last else "last"
    reading = f"lining up their {side} batch axes. To state it, give both the same number of axes"
    shapes = {"x": answers, "r": layout.received_shape}
    return Text("{name} {x} and r {r} fit in two ways; " + reading, name=name, **shapes)


def fitting_layouts(channel: Shape, received: Shape, batches_last: bool) -> list[Layout]:
    """Return the layouts under which H and r agree: the usual one first, and block fading last."""
    if len(channel) < 2:
        raise InputError("H must be antennas by users, but its shape is {H}", H=channel)
    both = [Layout(last, channel, received) for last in (batches_last, not batches_last)]
    fitting = [layout for layout in both if layout.batch_shape is not None]
    if both[0] not in fitting:
        fitting += [blocks for one in both if one not in fitting and (blocks := one.for_blocks())]
    if not fitting:
        usual = both[0]
        raise InputError(shapes_disagree(channel, received, usual.antennas, usual.users))
    is_single = len(channel) == 2 and (fitting[0].batch_shape == () or fitting[0].antennas == 1)
    return fitting[:1] if is_single else fitting
