"""Detecting one symbol vector, and the likelihood of any."""

import numpy as np
from numpy.typing import ArrayLike

from ..detectors.declared import names_of
from ..detectors.ofdm.symbol import OfdmSymbol
from ..detectors.protocol import STATUSES, Limits
from ..detectors.table import Method, detector_for
from ..errors import InputError
from ..kernels.likelihood.objective import log_objectives
from ..kernels.real_form import real_form
from ..problem.arrays import Floats, public_function, stack_parts
from ..problem.checks import finite, flag
from ..problem.constellations.modulation import Modulation
from ..problem.constellations.square import ON_GRID
from ..problem.link import Link
from ..problem.ofdm import Ofdm
from ..problem.parsing import as_vectors, on_tones, parse_problem
from ..problem.quantizer import Quantizer
from ..solving.waveforms import check, problems_of
from .fields import detect_each
from .misfit import warn_of_misfits
from .results import Detection, with_doubtful_bits


@public_function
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
    ofdm: Ofdm | None = None,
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
        Exact: {}.
        Approximate: {}.
    unit_energy : bool
        Symbols have unit mean energy, instead of parts ±1, ±3, ….
    time_limit, node_limit : optional
        Stop an exact method after so many seconds or nodes, with the best vector so far.
    modulation : str, int, Constellation or list
        ``"bpsk"``, ``"qpsk"``, ``"8psk"``, ``"16psk"``, ``"16qam"``, ``"32qam"``, ``"64qam"``,
        ``"256qam"`` or ``"1024qam"``, or the number of points of QAM. For real H, square QAM means
        the matching PAM. Or give a `Constellation`, or a list with one of these for each user.
        Bare points count as ``Constellation(points)``, but square QAM and PAM keep the Gray labels.
    quantizer : Quantizer, optional
        The ADC that made r, if it is not the sign. `Quantizer.mixed` has one for each antenna.
    ofdm : Ofdm, optional
        The waveform, if the channel is not flat. H, r and x then have the tones as a last axis.
        Exact methods prove only small links behind an ADC, and ``"ep"`` serves the others.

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
        If the stated model cannot have produced the samples. Exact methods test this, and so does
        ``"ep"`` for OFDM.

    Examples
    --------
    >>> from gobmd_cplex import random_problem
    >>> H, r, noise_var, sent = random_problem(antennas=32, users=4, snr_db=15, seed=1)
    >>> found = detect(H, r, noise_var=noise_var)
    >>> found.status, bool((found.x == sent).all())
    ('optimal', True)
    """
    detector, limits = detector_for(method), Limits.parse(time_limit, node_limit)
    link = Link.parse(modulation, unit_energy, quantizer, ofdm=ofdm)
    problems = problems_of(parse_problem(H, r, noise_var, link))
    check(detector, problems, limits)
    x, bits, scalars, certificates, is_misfit = detect_each(limits, detector, problems)
    warn_of_misfits(is_misfit.item(), link)
    f, log_f, bound, gap, status, nodes, cuts, seconds = scalars.item()
    found = Detection(
        x[0],
        bits[0],
        f,
        log_f,
        bound,
        gap,
        STATUSES.item(status),
        nodes,
        cuts,
        seconds,
        detector.name,
        certificates[0],
    )
    return with_doubtful_bits(found, problems.link.alphabets.ignores_order)


_NAMES = (", ".join(f'``"{name}"``' for name in names_of(is_exact)) for is_exact in (True, False))
detect.__doc__ = (detect.__doc__ or "").format(*_NAMES)


@public_function
def neg_log_likelihood(
    H: ArrayLike,
    r: ArrayLike,
    x: ArrayLike,
    *,
    noise_var: ArrayLike,
    unit_energy: bool = False,
    modulation: Modulation = "qpsk",
    quantizer: Quantizer | None = None,
    ofdm: Ofdm | None = None,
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
    quantizer, ofdm
        As for `detect`. With OFDM, x ends in users by used tones.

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
    batch = parse_problem(H, r, noise_var, Link.parse(modulation, False, quantizer, ofdm=ofdm))
    alphabets, users, given = batch.link.alphabets, batch.H.shape[1], finite("x", x)
    if batch.link.tones:
        symbol, on_each = OfdmSymbol(batch.part(0, 1), 0), on_tones(batch, given)
        each = on_each.reshape(-1, *on_each.shape[-2:])
        values = np.exp([symbol.samples.log_f(symbol.signal(one)) for one in each])
        return values.reshape(given.shape[:-2]) if given.ndim > 2 else float(values[0])
    vectors = as_vectors(given, users)
    if vectors is None:
        raise InputError(f"x has shape {given.shape}, but its last axis must hold {users} users")
    vectors = vectors / [one.factor for one in alphabets.each]
    residue = [0 if one.is_named else ON_GRID for one in alphabets.each]
    if alphabets.parts == 1 and (np.abs(vectors.imag) > residue).any():
        raise InputError("the symbols are real, as for a real H or BPSK, but x is complex")
    points = stack_parts(vectors.astype(complex) if alphabets.parts == 2 else vectors.real)
    values = np.exp(log_objectives(real_form(batch)[0].rows, points))
    return values if values.ndim else float(values)
