"""Detecting many vectors, and scoring another detector's answers."""

import functools

from numpy.typing import ArrayLike

from ..detectors.protocol import Limits
from ..detectors.table import Method, detector_for, exact_detector_for
from ..problem.arrays import public_function
from ..problem.constellations.modulation import Modulation
from ..problem.link import Link
from ..problem.ofdm import Ofdm
from ..problem.parsing import parse_answers, parse_batch
from ..problem.quantizer import Quantizer
from ..problem.transposition import warn_if_answers_transposed
from ..solving.pipeline import solve_batch
from .fields import audit_fields, detection_fields
from .misfit import warn_of_misfits
from .results import Audit, Detections, with_doubtful_bits


@public_function
def detect_batch(
    H: ArrayLike,
    r: ArrayLike,
    *,
    noise_var: ArrayLike,
    workers: int = 1,
    method: Method = "gobmd",
    unit_energy: bool = False,
    time_limit: float | None = None,
    node_limit: int | None = None,
    modulation: Modulation = "qpsk",
    quantizer: Quantizer | None = None,
    ofdm: Ofdm | None = None,
    progress: bool | None = None,
) -> Detections:
    """Run `detect` on many problems, with batch axes first and broadcast as in NumPy.

    Parameters
    ----------
    H : array_like, shape (..., antennas, users)
        The channels.
    r : array_like, shape (..., antennas)
        The quantized samples.
    noise_var : float or array_like
        One value, one for each problem, or an array that broadcasts against `r`. A shape that
        could be read both ways is refused.
    workers : int
        How many cores share the work; -1 for all. Results do not depend on it.
    method : str, Gobmd or Native
        The detector, as for `detect`.
    unit_energy, modulation, quantizer, ofdm
        The link, as for `detect`.
    time_limit, node_limit : optional
        The most seconds and nodes that an exact method may use for each problem.
    progress : bool, optional
        Whether to show a progress bar. By default long batches show one on a terminal.

    Returns
    -------
    Detections
        The results, as arrays with the batch axes first.

    Examples
    --------
    >>> found = detect_batch([[1.0], [2.0]], [[1, 1], [-1, -1], [-1, 1]], noise_var=1.0)
    >>> found.x.ravel()
    array([ 1., -1.,  1.])
    """
    detector = detector_for(method)
    batch = parse_batch(H, r, noise_var, Link.parse(modulation, unit_energy, quantizer, ofdm=ofdm))
    limits = Limits.parse(time_limit, node_limit)
    work = functools.partial(detection_fields, limits)
    fields = solve_batch(work, detector, limits, batch, workers=workers, progress=progress)
    warn_of_misfits(fields.pop("is_misfit"), batch.link)
    found = Detections(method=detector.name, **fields)
    return with_doubtful_bits(found, batch.link.alphabets.ignores_order)


@public_function
def audit(
    H: ArrayLike,
    r: ArrayLike,
    x: ArrayLike,
    *,
    noise_var: ArrayLike,
    workers: int = 1,
    method: Method = "gobmd",
    unit_energy: bool = False,
    time_limit: float | None = None,
    node_limit: int | None = None,
    modulation: Modulation = "qpsk",
    quantizer: Quantizer | None = None,
    ofdm: Ofdm | None = None,
    progress: bool | None = None,
) -> Audit:
    """Compare the answers of another detector with those of ML.

    Parameters
    ----------
    H, r, noise_var : array_like
        One problem or a batch, as for `detect_batch`.
    x : array_like, shape (..., users)
        The answers to check. They must be points of the constellation.
    method : str, Gobmd or Native
        The exact method that finds the ML vectors.
    unit_energy, modulation, quantizer, ofdm
        The link, as for `detect`.
    workers, time_limit, node_limit, progress
        As for `detect_batch`.

    Returns
    -------
    Audit
        It says which answers are ML, and how much worse the others are.

    Examples
    --------
    >>> audit([[1.0], [2.0]], [[1, 1], [-1, -1]], [[1], [1]], noise_var=1.0)
    Audit(1 of 2 are ML, 0 undecided, ml_rate=0.5)
    """
    detector = exact_detector_for(method, "audit")
    batch = parse_batch(H, r, noise_var, Link.parse(modulation, unit_energy, quantizer, ofdm=ofdm))
    limits = Limits.parse(time_limit, node_limit)
    work = functools.partial(audit_fields, limits)
    batch, levels = parse_answers(batch, x)
    fields = solve_batch(work, detector, limits, batch, levels, workers=workers, progress=progress)
    warn_of_misfits(fields.pop("is_misfit"), batch.link)
    alphabets = batch.link.alphabets
    given = alphabets.symbols(alphabets.numbers_at(levels))
    warn_if_answers_transposed(
        given, fields["x_ml"], min(len(one.points) for one in alphabets.each)
    )
    fields["x_ml"] = batch.for_user(fields["x_ml"])
    return Audit(**fields)
