"""The user's own constellation: a table of points, each with its label."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..arrays import Array, Integers
from ..checks import finite
from .square import fit_square

MAX_POINTS = 1024
NO_ORDER = "the points are a set, which has no order to label them by; give a list"
_LEAST_DISTANCE = 1e-6  # as a share of the largest point; CPLEX could not tell nearer points apart
_SIZES = 1e-100, 1e100  # of the largest point, so that its square stays within double precision


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Constellation:
    """A constellation is a table of points with their labels. Every `modulation=` takes one.

    Parameters
    ----------
    points : array_like
        From 2 to 1,024 different points, real or complex. They are used exactly as given.
    labels : array_like or "gray", optional
        Point k carries the bits of the integer ``labels[k]``, most significant first. By default
        that is k itself, as in Sionna and CommPy. A table with one row of bits for each point
        will do too. For square QAM and PAM, ``"gray"`` is the mapping of 3GPP TS 38.211.

    Attributes
    ----------
    points : ndarray
        The points, in the order given.
    labels : ndarray or None
        The integer label of each point. If the number of points is not a power of two, they
        carry no bits, and this is None.

    Examples
    --------
    >>> from gobmd_cplex import modulate
    >>> on_off = Constellation([0.0, 2.0], labels=[1, 0])
    >>> modulate([[0], [1]], on_off)
    array([2., 0.])
    """

    points: Array
    labels: Integers | None

    def __init__(self, points: ArrayLike, labels: ArrayLike | str | None = None) -> None:
        checked = _checked_points(points)
        for name, array in (("points", checked), ("labels", _checked_labels(labels, checked))):
            if array is not None:
                array.setflags(write=False)
            object.__setattr__(self, name, array)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Constellation) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return f"Constellation({len(self.points)} points)"

    def _key(self) -> tuple[str, bytes, bytes]:
        labels = b"" if self.labels is None else self.labels.tobytes()
        return self.points.dtype.kind, self.points.tobytes(), labels


def _checked_points(given: object) -> Array:
    if isinstance(given, set | frozenset):
        raise InputError(NO_ORDER)
    table = finite("points", given)
    if table.squeeze().ndim > 1:
        raise InputError(
            "the points must be a flat list, but their shape is {shape}. Write each point as one "
            "real or complex number",
            shape=table.shape,
        )
    points: Array = (table if table.imag.any() else table.real).ravel() + 0.0
    if not 2 <= len(points) <= MAX_POINTS:
        raise InputError(f"a constellation has from 2 to {MAX_POINTS} points, not {len(points)}")
    largest = np.abs(points).max()
    if largest and not _SIZES[0] <= largest <= _SIZES[1]:
        raise InputError(
            f"the largest point has the size {largest:.3g}, which must lie between {_SIZES[0]:g} "
            f"and {_SIZES[1]:g}. Move that factor from the points into H"
        )
    distances = distances_between(points)
    if (least := distances.min()) <= _LEAST_DISTANCE * largest:
        one, other = (points[k] for k in np.unravel_index(distances.argmin(), distances.shape))
        raise InputError(
            f"the points are not all different: {one:.6g} is given more than once"
            if least == 0
            else f"the points {one:.10g} and {other:.10g} are almost equal. Points must be more "
            f"than {_LEAST_DISTANCE:g} times the largest one apart; leave one of them out"
        )
    return points


def distances_between(points: Array) -> Array:
    """Return the distances of all pairs, with infinity for a point and itself."""
    distances: Array = np.abs(points[:, np.newaxis] - points)
    np.fill_diagonal(distances, np.inf)
    return distances


def _checked_labels(given: object, points: Array) -> Integers | None:
    count = len(points)
    width = count.bit_length() - 1
    if count != 1 << width:
        if given is not None:
            raise InputError(f"{count} points cannot carry labels: that takes a power of two")
        return None
    if given is None:
        return np.arange(count)
    if isinstance(given, str):
        return _gray_labels(given, points)
    table = finite("labels", given)
    if width > 1 and table.shape == (count, width) and np.isin(table, (0, 1)).all():
        table = table @ 2.0 ** np.arange(width)[::-1]
    if table.squeeze().shape != (count,):
        needed = f"{count} points need {count} integers, or {count} rows of {width} bits"
        raise InputError("the labels have shape {shape}, but " + needed, shape=table.shape)
    labels = table.ravel()
    if not (fits := np.isin(labels, np.arange(count))).all():
        raise InputError(
            f"the label {labels[fits.argmin()]:g} does not fit: {count} points have the labels 0 "
            f"to {count - 1}"
        )
    integers = labels.real.astype(np.int64)
    if (uses := np.bincount(integers)).max() > 1:
        raise InputError(f"the label {uses.argmax()} is repeated; each point needs its own")
    return integers


def _gray_labels(name: str, points: Array) -> Integers:
    if name.lower() != "gray":
        raise InputError(f'the labels must be integers or "gray", not {name!r}')
    if (fit := fit_square(points)) is None:
        raise InputError(
            'the labels "gray" are defined only for square QAM and PAM, and these points are '
            "neither. List the label of each point"
        )
    return np.asarray(fit.square.labels[np.argsort(fit.order)])
