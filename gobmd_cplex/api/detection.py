"""Detecting one symbol vector, and the likelihood of any."""

import numpy as np
from numpy.typing import ArrayLike

from ..detectors.protocol import Limits
from ..detectors.table import Method, detector_for
from ..errors import InputError
from ..kernels.likelihood.objective import log_objectives
from ..kernels.real_form import real_form
from ..problem.arrays import Floats, allows_underflow
from ..problem.checks import finite, flag
from ..problem.constellation import ON_GRID, stack_parts
from ..problem.link import Link
from ..problem.modulation import Modulation
from ..problem.parsing import as_vectors, parse_problem
from ..problem.quantizer import Quantizer
from .fields import detection_fields
from .misfit import warn_of_misfits
from .results import Detection


@allows_underflow
def detect(
    H: ArrayLike,
    r: ArrayLike,
    *,
    noise_var: ArrayLike,
    method: Method = "gobmd",
    unit_energy: bool = False,
    time_limit: float | None = None,
    node_limit: int | None = None,
    modulation: Modulation = "qpsk",
    quantizer: Quantizer | None = None,
) -> Detection:
    """Find the maximum-likelihood x behind r = sgn(Hx + v).

    Parameters
    ----------
    H : array_like
        The channel, antennas by users, complex or real.
    r : array_like
        One quantized sample for each antenna. It is complex if H is. It holds signs of any one
        magnitude, logical values (true means y >= 0), or the output of `quantizer`.
    noise_var : float or array_like
        E|v|² of one antenna's noise, or one value for each antenna.
    method : str, Gobmd or Native
        Exact: ``"gobmd"``, ``"gobmd-paper"``, ``"incremental"``, ``"exhaustive"``, ``"native"``.
        Approximate: ``"ep"``, ``"zf"``, ``"bmmse"``, ``"nml"``, ``"two-stage-nml"``,
        ``"hotml"``.
    unit_energy : bool
        Symbols have unit mean energy, instead of parts ±1, ±3, ….
    time_limit, node_limit : optional
        Stop an exact method after so many seconds or nodes, with the best vector so far.
    modulation : str, int or array_like
        ``"bpsk"``, ``"qpsk"``, ``"16qam"``, ``"64qam"`` or ``"256qam"``, or its number of points.
        For real H that means the matching PAM, and BPSK is real through a complex channel too.
        Or give the points themselves, in any order and at any scale or rotation, and for real H
        the PAM levels. The answer then consists of those very points.
    quantizer : Quantizer, optional
        The ADC that made r, if it is not the sign.

    Returns
    -------
    Detection
        Its `status` is ``"optimal"`` only if f(x) <= (1 + 1e-6) min f has been proven.

    Raises
    ------
    InputError
        If an argument cannot be used.
    LicenseError
        If the model is too large for the installed edition of CPLEX.
    InfeasibleError
        If no vector satisfies the constraints of a `Gobmd`.

    Warns
    -----
    FitWarning
        If the stated model cannot have produced the samples. Only exact methods test this.

    Examples
    --------
    >>> from gobmd_cplex import random_problem
    >>> H, r, noise_var, sent = random_problem(antennas=32, users=4, snr_db=15, seed=1)
    >>> found = detect(H, r, noise_var=noise_var)
    >>> found.status, bool((found.x == sent).all())
    ('optimal', True)
    """
    detector, limits = detector_for(method), Limits.parse(time_limit, node_limit)
    link = Link.parse(modulation, unit_energy, quantizer)
    problems = real_form(parse_problem(H, r, noise_var, link))
    detector.check(problems)
    fields = detection_fields(limits, detector, problems)
    only = {name: a[0] if a.ndim > 1 else a.item() for name, a in fields.items()}
    warn_of_misfits(only.pop("is_misfit"))
    return Detection(method=detector.name, **only)


@allows_underflow
def neg_log_likelihood(
    H: ArrayLike,
    r: ArrayLike,
    x: ArrayLike,
    *,
    noise_var: ArrayLike,
    unit_energy: bool = False,
    modulation: Modulation = "qpsk",
    quantizer: Quantizer | None = None,
) -> float | Floats:
    """Compute the objective f(x) = -log P(r | x), in nats.

    Parameters
    ----------
    H, r, noise_var : array_like
        One problem, as for `detect`.
    x : array_like, shape (..., users)
        One vector or several. They need not be on a constellation, and are taken as they stand.
    unit_energy, modulation
        As for `detect`. They are checked, but they do not change the value.
    quantizer : Quantizer, optional
        The ADC that made r, if it is not the sign.

    Returns
    -------
    float, or ndarray of shape (...)
        The value of f for each vector. A smaller value means a more likely vector.

    Examples
    --------
    >>> round(neg_log_likelihood([[1.0]], [1], [0.0], noise_var=1.0), 6)  # log 2
    0.693147
    """
    flag("unit_energy", unit_energy)
    batch = parse_problem(H, r, noise_var, Link.parse(modulation, False, quantizer))
    symbols, users, given = batch.link.constellation, batch.H.shape[1], finite("x", x)
    vectors = as_vectors(given, users)
    if vectors is None:
        raise InputError(f"x has shape {given.shape}, but its last axis must hold {users} users")
    if symbols.points:
        vectors = vectors / symbols.factor
    if not symbols.is_complex and (np.abs(vectors.imag) > (ON_GRID if symbols.points else 0)).any():
        raise InputError("the symbols are real, as for a real H or BPSK, but x is complex")
    points = stack_parts(vectors.astype(complex) if symbols.is_complex else vectors.real)
    values = np.exp(log_objectives(real_form(batch)[0].rows, points))
    return values if values.ndim else float(values)
