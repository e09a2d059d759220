"""`Quantizer`, with which a user states the ADCs, and the checks of its arguments."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, warn
from ..text import Text
from .adcs import (
    Adc,
    Adcs,
    Cells as Cells,  # a quantizer that 1.3.0 pickled names it in this module
)
from .arrays import Array
from .checks import finite, flat, in_double, numeric, real_number, whole_number

MAX_BITS = 16
# An outer threshold stands for infinity if it is this many times as large as its neighbour and 1.
_HUGE = 1e15
# A pickle keeps only these. Those of earlier releases also have cached values, which are dropped.
_STATE = ("thresholds", "outputs", "offset", "quantizers", "_is_offset_a_column")
_USE_OFFSET = "To give each antenna its own, use {offset=}"


@dataclass(frozen=True, init=False, repr=False)
class Quantizer:
    """A quantizer is an ADC that reports which cell [l, u) holds each real and imaginary part.

    Parameters
    ----------
    thresholds : array_like
        The cell edges, strictly increasing, in the units of y. All antennas share them; see
        `offset` and `mixed` for antennas that differ. An outer threshold that is infinite or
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
    # An instance has these two only if they were given, so that old stores still recognise it.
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
            object.__setattr__(self, "offset", tuple(flat("offset", given).tolist()))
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

    @classmethod
    def mixed(cls, quantizers: Iterable["Quantizer"]) -> "Quantizer":
        """Give each antenna its own ADC.

        Parameters
        ----------
        quantizers : list of Quantizer
            One for each antenna. With `Quantizer.ideal()`, that antenna is not quantized.

        Returns
        -------
        Quantizer
            It has the attribute `quantizers` in the place of thresholds.

        Examples
        --------
        >>> adc = Quantizer.mixed([Quantizer([0]), Quantizer.uniform(2, 1.0), Quantizer.ideal()])
        >>> adc([0.3, 0.3, 0.3])
        array([1. , 0.5, 0.3])
        """
        return _Mixed(quantizers)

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
        return self._adcs.quantize(y)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name in _STATE}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: state[name] for name in _STATE if name in state})

    @cached_property
    def _is_offset_a_column(self) -> bool:
        """Tell whether the offset was given as a column, in which case `__init__` has set this.

        It is a cached property so that a store does not count it as a part of the ADC.
        """
        return False

    @cached_property
    def _adcs(self) -> Adcs:
        return Adcs([Adc(self.thresholds, self.outputs, self.offset)])


class _Mixed(Quantizer):
    def __init__(self, quantizers: Iterable[Quantizer]) -> None:
        each = tuple(quantizers) if isinstance(quantizers, Iterable) else ()
        if not each or any(type(one) is not Quantizer for one in each):
            raise InputError(
                "Quantizer.mixed takes a list with one Quantizer for each antenna, none of which "
                "is mixed itself"
            )
        if any(len(one.offset or ()) > 1 for one in each):
            raise InputError("in Quantizer.mixed, an ADC serves one antenna, so it has one offset")
        self.quantizers = each

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Mixed) and self.quantizers == other.quantizers

    def __hash__(self) -> int:
        return hash(self.quantizers)

    def __repr__(self) -> str:
        kinds = len(self._adcs.kinds)
        return f"Quantizer.mixed({len(self.quantizers)} antennas, {kinds} kinds of ADC)"

    @cached_property
    def _adcs(self) -> Adcs:
        numbers = {one: number for number, one in enumerate(dict.fromkeys(self.quantizers))}
        kinds = [Adc(one.thresholds, one.outputs, one.offset) for one in numbers]
        return Adcs(kinds, [numbers[one] for one in self.quantizers])


def adcs_of(quantizer: Quantizer) -> Adcs:
    return quantizer._adcs


def quantizer_of(adc: Adc) -> Quantizer:
    if not adc.thresholds:
        return Quantizer.ideal()
    return Quantizer(adc.thresholds, outputs=adc.outputs, offset=adc.offset)


def _checked_thresholds(given: object) -> tuple[float, ...]:
    array = flat("thresholds", in_double(numeric("thresholds", given)))
    if array.dtype.kind == "c":
        raise InputError(Text(f"thresholds must be real. {_USE_OFFSET}"))
    edges = array.tolist()
    if not all(low < high for low, high in itertools.pairwise(edges)) or np.isnan(array).any():
        cause = f"thresholds must be strictly increasing, not {tuple(edges)}"
        raise InputError(Text(f"{cause}. {_USE_OFFSET}"))
    if len(edges) > 1 and edges[0] <= -_HUGE * max(abs(edges[1]), 1) and edges[1] < math.inf:
        del edges[0]
    if len(edges) > 1 and edges[-1] >= _HUGE * max(abs(edges[-2]), 1) and edges[-2] > -math.inf:
        del edges[-1]
    if not np.isfinite(edges).all():
        cause = "thresholds must include a finite one; {Quantizer.ideal()} has none at all"
        raise InputError(Text(cause))
    return tuple(edges)


def _checked_outputs(given: object, n_thresholds: int) -> tuple[float, ...]:
    values = flat("outputs", finite("outputs", given))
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
        is_list = isinstance(given, list | tuple) and any(isinstance(q, Quantizer) for q in given)
        instead = "Quantizer.mixed(your list)" if is_list else f"Quantizer([0.0]), not {given!r}"
        raise InputError(f"quantizer must be a Quantizer, such as {instead}")
    return given
