"""Analogue-to-digital converters of any resolution."""

import itertools
import math
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, warn
from .arrays import Array, Floats
from .checks import finite, first, in_double, numeric, pieces, real_number, whole_number
from .signs import check_signs, from_parts, parts_of, signs_about

MAX_BITS = 16
# An outer threshold stands for infinity if it is this large, and dwarfs its neighbour by as much.
_HUGE = 1e15
_SINGLE_PRECISION = 1e-6  # r may have been stored with seven digits


@dataclass(frozen=True, init=False, repr=False)
class Quantizer:
    """A quantizer is an ADC that reports which cell [l, u) holds each real and imaginary part.

    Parameters
    ----------
    thresholds : array_like
        The cell edges, strictly increasing, in the units of y. All antennas share them; for a
        threshold of each antenna's own, see `offset`. An outer threshold that is infinite or
        huge, such as 1e100, only closes the list and is dropped.
    outputs : array_like, optional
        The value that the ADC reports for each cell, such as a centroid or a code. By default
        one threshold gives -1 and +1. More give each cell's midpoint, with an outer cell taken to
        be as wide as its neighbour.
    offset : array_like, optional
        One known number for each antenna that is added to its thresholds, such as dither or a DC
        error. It is complex where y is. The outputs do not include it.

    Examples
    --------
    >>> adc = Quantizer.uniform(bits=2, step=1.0)
    >>> adc.thresholds
    (-1.0, 0.0, 1.0)
    >>> adc([-7.0, -0.2, 0.0, 1.2])
    array([-1.5, -0.5,  0.5,  1.5])
    >>> Quantizer([0], outputs=[0, 1], offset=[-1, 1])([0.5, 0.5])
    array([1., 0.])
    """

    thresholds: tuple[float, ...]
    # An instance holds these only if they were given. Stores recognise it by what it holds.
    outputs: tuple[float, ...] | None = None
    offset: tuple[complex, ...] | None = None

    def __init__(
        self,
        thresholds: ArrayLike,
        *,
        outputs: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> None:
        edges = _checked_thresholds(thresholds)
        object.__setattr__(self, "thresholds", edges)
        if outputs is not None:
            object.__setattr__(self, "outputs", _checked_outputs(outputs, len(edges)))
        if offset is not None:
            given = finite("offset", offset)
            object.__setattr__(self, "offset", tuple(_flat("offset", given).tolist()))
            if given.size > 1 and given.shape[-1] == 1:
                object.__setattr__(self, "_is_offset_a_column", True)

    def __repr__(self) -> str:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        return f"Quantizer({', '.join(f'{k}={v}' for k, v in given.items() if v is not None)})"

    @classmethod
    def uniform(
        cls,
        bits: int,
        step: float,
        *,
        outputs: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> "Quantizer":
        """Make the mid-rise quantizer with 2**bits cells of width `step`, centred on zero.

        Parameters
        ----------
        bits : int
            The resolution, from 1 to 16.
        step : float
            The width of a cell, in the units of y.
        outputs, offset : array_like, optional
            As for `Quantizer`.

        Returns
        -------
        Quantizer
            The ADC.
        """
        bits, step = whole_number("bits", bits, least=1), real_number("step", step)
        if bits > MAX_BITS:
            raise InputError(f"bits must be at most {MAX_BITS}, not {bits}")
        if step <= 0:
            raise InputError(f"step must be positive, not {step!r}")
        half = 2 ** (bits - 1)
        return cls(np.arange(1 - half, half) * step, outputs=outputs, offset=offset)

    @classmethod
    def ideal(cls) -> "Quantizer":
        """Return no ADC at all: r is y itself, and f(x) = ‖y - Hx‖² / 2σ² in the real model.

        Returns
        -------
        Quantizer
            One without thresholds, which passes y on unchanged.
        """
        ideal = cls.__new__(cls)
        object.__setattr__(ideal, "thresholds", ())
        return ideal

    def __call__(self, y: ArrayLike) -> Array:
        """Quantize y, which has the antennas last. The result is the `r` for `quantizer=`.

        Parameters
        ----------
        y : array_like
            Real or complex samples.

        Returns
        -------
        ndarray, in the shape of y
            The ADC's output for each part.
        """
        if self._is_offset_a_column and numeric("y", y).shape[-2:] == (len(self.offset or ()),) * 2:
            warn(
                "the offset was given as a column, but it is added along the last axis of y, which "
                "stands for the antennas. If each column of y is one vector, pass y.T. To confirm "
                "that each row is one, give the offset as a flat list"
            )
        return self._quantize(y)

    def _quantize(self, y: ArrayLike) -> Array:
        if not self.thresholds:
            return finite("y", y).copy()
        if self.offset is not None:
            y = finite("y", y)
            check_offset(self, y.shape[-1] if y.ndim else 1, y.dtype.kind == "c")
            y = y - np.array(self.offset).reshape(-1 if y.ndim else ())
        if len(self.thresholds) == 1 and self.outputs is None:
            return signs_about(self.thresholds[0], y)
        cells = np.searchsorted(
            self._edges[1:-1], parts_of(np.asarray(finite("y", y))), side="right"
        )
        return from_parts(np.asarray(self.outputs or self._midpoints)[cells])

    @cached_property
    def _is_offset_a_column(self) -> bool:
        return False  # unless `__init__` has said so; a store does not compare a cached property

    @cached_property
    def _edges(self) -> Floats:
        return np.array([-np.inf, *self.thresholds, np.inf])

    @cached_property
    def _midpoints(self) -> Floats:
        edges = self._edges[1:-1]
        if len(edges) <= 1:
            return np.array([-1.0, 1.0])
        widths = np.diff(edges)
        return np.concatenate([edges[:1] - widths[0] / 2, edges + np.r_[widths, widths[-1]] / 2])


def _flat(name: str, array: Array) -> Array:
    if array.squeeze().ndim > 1:
        raise InputError(f"{name} must be a flat list of numbers, but its shape is {array.shape}")
    return array.ravel()


def _checked_thresholds(given: object) -> tuple[float, ...]:
    array = _flat("thresholds", in_double(numeric("thresholds", given)))
    if array.dtype.kind == "c":
        raise InputError("thresholds must be real. To give each antenna its own, use offset=")
    edges = array.tolist()
    if not all(low < high for low, high in itertools.pairwise(edges)) or np.isnan(array).any():
        raise InputError(
            f"thresholds must be strictly increasing, not {tuple(edges)}. To give each antenna "
            "its own, use offset="
        )
    if len(edges) > 1 and edges[0] <= -_HUGE * max(abs(edges[1]), 1) and edges[1] < math.inf:
        del edges[0]
    if len(edges) > 1 and edges[-1] >= _HUGE * max(abs(edges[-2]), 1) and edges[-2] > -math.inf:
        del edges[-1]
    if not np.isfinite(edges).all():
        raise InputError("thresholds must include a finite one; Quantizer.ideal() has none at all")
    return tuple(edges)


def _checked_outputs(given: object, n_thresholds: int) -> tuple[float, ...]:
    values = _flat("outputs", finite("outputs", given))
    if values.dtype.kind == "c":
        raise InputError("outputs must be real: they are the values of one real or imaginary part")
    if len(values) != n_thresholds + 1:
        raise InputError(
            f"{n_thresholds} thresholds make {n_thresholds + 1} cells, but there are {len(values)} "
            "outputs. If the outer thresholds only mark the ends of the range, leave them out"
        )
    if len(set(values.tolist())) < len(values):
        raise InputError("outputs must all differ, or r would not tell which cell holds a sample")
    return tuple(values.tolist())


ONE_BIT = Quantizer([0.0])


def as_quantizer(given: object) -> Quantizer:
    """Check the value of a `quantizer=` keyword."""
    if given is None:
        return ONE_BIT
    if not isinstance(given, Quantizer):
        raise InputError(f"quantizer must be a Quantizer, such as Quantizer([0.0]), not {given!r}")
    return given


def check_offset(quantizer: Quantizer, antennas: int, is_complex: bool) -> None:
    """Refuse an offset that does not suit these samples. A single number serves all antennas."""
    if quantizer.offset is None:
        return
    count, has_two_parts = len(quantizer.offset), isinstance(quantizer.offset[0], complex)
    if has_two_parts and not is_complex:
        raise InputError(
            "the offset is complex, but the samples are real. If they hold the real parts above "
            "the imaginary parts, stack the offset in the same way"
        )
    if count not in (1, antennas):
        raise InputError(f"the offset has {count} entries, but there are {antennas} antennas")
    if is_complex and not has_two_parts and any(quantizer.offset):
        raise InputError(
            "the samples are complex, but the offset is real. Give offset * (1 + 1j) if it shifts "
            "both parts, or offset + 0j if it shifts only the real part"
        )


def check_samples(quantizer: Quantizer, r: Array) -> None:
    """Refuse an `r` that `quantizer` cannot have put out."""
    if len(quantizer.thresholds) == 1 and quantizer.outputs is None:
        check_signs(r)
    elif r.dtype.kind == "b" and quantizer.outputs is None:
        raise InputError("r is logical, which only a quantizer with one threshold can produce")
    elif not quantizer.thresholds:
        if not all(np.isfinite(piece).all() for piece in pieces(r)):
            finite("r", r)
    elif any(
        not np.isfinite(piece).all() or _is_off(quantizer, piece).any() for piece in pieces(r)
    ):
        wrong = first("r", r, _is_off(quantizer, finite("r", r)))
        expected = "its outputs" if quantizer.outputs else "the midpoints of its cells"
        raise InputError(
            f"r is not an output of the quantizer: {wrong}, and it expects {expected}. If your ADC "
            "reports other values, such as centroids, codes or values after a gain, list the one "
            "of each cell as outputs= (--outputs)"
        )


def can_report_zero(quantizer: Quantizer) -> bool:
    return bool(quantizer.thresholds) and not _is_off(quantizer, np.zeros(1)).item()


def _is_off(quantizer: Quantizer, r: Array) -> Array:
    parts, values = parts_of(r), np.asarray(quantizer.outputs or quantizer._midpoints)
    slack = _SINGLE_PRECISION * (np.abs(parts) + np.diff(np.sort(values)).min())
    return np.asarray((np.abs(values[cells_of(quantizer, parts)] - parts) > slack).any(axis=-1))


def cells_of(quantizer: Quantizer, parts: Floats) -> Array:
    """Return the number of the cell behind each real, checked sample."""
    if quantizer.outputs is not None:
        order = np.argsort(quantizer.outputs)
        ascending = np.take(quantizer.outputs, order)
        return order[np.searchsorted((ascending[:-1] + ascending[1:]) / 2, parts)]
    if len(quantizer.thresholds) == 1:
        return (parts > 0).astype(np.intp)
    return quantizer._edges[1:-1].searchsorted(parts, "right")


def offset_of_rows(quantizer: Quantizer, antennas: int, is_complex: bool) -> Floats:
    """Return the offset of each real row, with those of the real parts first."""
    offset = np.broadcast_to(np.array(quantizer.offset or 0.0), antennas)
    return np.concatenate([offset.real, offset.imag]) if is_complex else offset.real


def with_midpoints(quantizer: Quantizer) -> Quantizer:
    """Return the same ADC with its default outputs, which a linear estimator needs."""
    if quantizer.outputs is None:
        return quantizer
    return Quantizer(quantizer.thresholds, offset=quantizer.offset)
