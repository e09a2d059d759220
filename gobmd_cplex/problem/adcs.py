"""What the package asks of the antennas' ADCs. `Quantizer` is how a user states them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..text import Text
from .arrays import Array, Floats, Integers
from .checks import finite
from .signs import from_parts, parts_of, signs_about


class Cells(NamedTuple):
    """The cells of all the ADCs in one list, as kernels read them."""

    edges: Floats  # each ADC's run from -inf to inf
    midpoints: Floats  # of the cell above each edge
    spans: Integers  # where each antenna's edges start and stop; a single row serves all antennas


@dataclass(frozen=True)
class Adc:
    """One kind of ADC, with the checked fields of a `Quantizer`."""

    thresholds: tuple[float, ...]
    outputs: tuple[float, ...] | None = None
    offset: tuple[complex, ...] | None = None

    @property
    def reports_signs(self) -> bool:
        return len(self.thresholds) == 1 and self.outputs is None

    @cached_property
    def edges(self) -> Floats:
        return np.array([-np.inf, *self.thresholds, np.inf])

    @cached_property
    def midpoints(self) -> Floats:
        """Return the default outputs. An outer cell counts as wide as its neighbour."""
        inner = self.edges[1:-1]
        if len(inner) <= 1:
            return np.array([-1.0, 1.0])
        widths = np.diff(inner)
        return np.concatenate([inner[:1] - widths[0] / 2, inner + np.r_[widths, widths[-1]] / 2])

    def quantize(self, y: ArrayLike) -> Array:
        if not self.thresholds:
            return finite("y", y).copy()
        if self.offset is not None:
            y = finite("y", y)
            self.check_offset(y.shape[-1] if y.ndim else 1, y.dtype.kind == "c")
            y = y - np.array(self.offset).reshape(-1 if y.ndim else ())
        if self.reports_signs:
            return signs_about(self.thresholds[0], y)
        cells = self.edges[1:-1].searchsorted(parts_of(np.asarray(finite("y", y))), "right")
        return from_parts(np.asarray(self.outputs or self.midpoints)[cells])

    def cells_of(self, parts: Floats) -> Array:
        """Return the number of the cell behind each real sample, which must have been checked."""
        if self.outputs is not None:
            order = np.argsort(self.outputs)
            ascending = np.take(self.outputs, order)
            return order[np.searchsorted((ascending[:-1] + ascending[1:]) / 2, parts)]
        if self.reports_signs:
            return (parts > 0).astype(np.intp)
        return self.edges[1:-1].searchsorted(parts, "right")

    def check_offset(self, antennas: int, is_complex: bool) -> None:
        """Refuse an offset that does not suit these samples. One number serves all antennas."""
        if self.offset is None:
            return
        count, has_two_parts = len(self.offset), isinstance(self.offset[0], complex)
        if has_two_parts and not is_complex:
            raise InputError(
                "the offset is complex, but the samples are real. If they hold the real parts "
                "above the imaginary parts, stack the offset in the same way"
            )
        if count not in (1, antennas):
            raise InputError(f"the offset has {count} entries, but there are {antennas} antennas")
        if is_complex and not has_two_parts and any(self.offset):
            cause = "the samples are complex, but the offset is real. Give offset * (1 + 1j) if it"
            cure = "shifts both parts, or {offset + 0j} if it shifts only the real part"
            raise InputError(Text(f"{cause} {cure}"))


class Adcs:
    """The ADCs of all antennas. Unless they are mixed, one kind serves any number of antennas."""

    def __init__(self, kinds: list[Adc], kind_of_antenna: list[int] | None = None) -> None:
        self.kinds, self.kind_of_antenna = kinds, kind_of_antenna
        self.is_mixed = kind_of_antenna is not None
        self.threshold_counts = {len(adc.thresholds) for adc in kinds}
        self.has_offset = any(any(adc.offset or ()) for adc in kinds)
        self.has_outputs = any(adc.outputs is not None for adc in kinds)

    @cached_property
    def groups(self) -> list[tuple[Adc, Any]]:
        """Return each kind of ADC, with an index of the antennas that have it."""
        if not self.is_mixed:
            return [(self.kinds[0], slice(None))]
        numbers = np.array(self.kind_of_antenna)
        return [(adc, np.flatnonzero(numbers == k)) for k, adc in enumerate(self.kinds)]

    @cached_property
    def reach(self) -> float:
        """Return the largest magnitude of a threshold with its offset."""
        ends = [abs(t) for adc in self.kinds for t in adc.thresholds[:1] + adc.thresholds[-1:]]
        offsets = [abs(offset) for adc in self.kinds for offset in adc.offset or ()]
        return max(ends, default=0) + max(offsets, default=0)

    @cached_property
    def cells(self) -> Cells:
        edges = [adc.edges for adc in self.kinds]
        if not self.is_mixed:  # which a user's loop may build anew for every call
            return Cells(edges[0], self.kinds[0].midpoints, np.array([[0, len(edges[0])]]))
        midpoints = [np.resize(adc.midpoints, len(adc.edges)) for adc in self.kinds]
        ends = np.cumsum([0, *map(len, edges)])
        spans = np.column_stack([ends[:-1], ends[1:]])[self.kind_of_antenna]
        return Cells(np.concatenate(edges), np.concatenate(midpoints), spans)

    def quantize(self, y: ArrayLike) -> Array:
        """Return the outputs for y, which has the antennas last."""
        if not self.is_mixed:
            return self.kinds[0].quantize(y)
        given = finite("y", y)
        samples = np.atleast_1d(given).copy()
        self.check_antennas(samples.shape[-1], samples.dtype.kind == "c")
        for adc, antennas in self.groups:
            samples[..., antennas] = adc.quantize(samples[..., antennas])
        return samples.reshape(given.shape)

    def check_antennas(self, antennas: int, is_complex: bool) -> None:
        """Refuse a list of ADCs or an offset that does not suit these samples."""
        if self.kind_of_antenna and len(self.kind_of_antenna) != antennas:
            raise InputError(
                f"the list of ADCs has {len(self.kind_of_antenna)} entries, but there are "
                f"{antennas} antennas. Give one for each antenna"
            )
        for adc in self.kinds:
            adc.check_offset(1 if self.is_mixed else antennas, is_complex)

    def offset_of_rows(self, antennas: int, is_complex: bool) -> Floats:
        """Return the offset of each real row, with those of the real parts first."""
        offset = np.zeros(antennas, complex)
        for adc, own in self.groups:
            offset[own] = adc.offset or 0.0
        return np.concatenate([offset.real, offset.imag]) if is_complex else offset.real

    def at_midpoints(self, parts: Floats) -> Floats:
        """Replace the user's own outputs by their cells' midpoints. The parts are the last axis."""
        if not self.has_outputs:
            return parts
        midpoints = parts.copy()
        for adc, own in self.groups:
            if adc.outputs is not None:
                midpoints[..., own, :] = adc.midpoints[adc.cells_of(parts[..., own, :])]
        midpoints.setflags(write=parts.flags.writeable)  # which Numba counts as part of the type
        return midpoints
