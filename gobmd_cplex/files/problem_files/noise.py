"""The noise variance of a problem file: which variable it is, and along which axes."""

import numpy as np

from ...errors import InputError, warn
from ...problem.arrays import Array
from ...problem.batch import Shape
from ...problem.checks import variances
from ...problem.parsing import is_vector, warn_of_noise_column
from ..reading import ArrayFile
from . import roles
from .layout import Layout
from .roles import candidates, find_variable


def read_noise(
    file: ArrayFile, chosen: str | None, given: float | None, is_complex: bool
) -> tuple[str, Array]:
    """Return the name of the variance's source, and the variance."""
    if given is not None:
        return "--noise-var", variances(given)
    has_deviation, snr = candidates(file, roles.DEVIATION), candidates(file, roles.SNR)
    if snr and not (chosen or has_deviation or candidates(file, roles.NOISE)):
        raise InputError(
            f"{file.path} has {snr[0]} but no noise variance, and SNR has many definitions. For "
            "ours, noise_var = users * Es * mean(|H|^2) / 10^(snr_db / 10), where Es is 2 for "
            "QPSK, or 1 with --unit-energy. Save that as noise_var, or give it with --noise-var"
        )
    if chosen is not None or not has_deviation:
        name = find_variable(file, roles.NOISE, chosen)
        return name, variances(file.read(name), name)
    sigma_name = find_variable(file, roles.DEVIATION)
    squared = np.square(variances(file.read(sigma_name), sigma_name))
    if not candidates(file, roles.NOISE):
        if is_complex:
            raise InputError(
                f"{sigma_name} may be the deviation of a complex sample or of each real part; give "
                "E|v|^2 with --noise-var (sigma^2 in the first case, 2 sigma^2 in the second)"
            )
        return f"{sigma_name}^2", squared
    name = find_variable(file, roles.NOISE)
    noise = variances(file.read(name))
    readings = (squared, 2 * squared) if is_complex else (squared,)
    if not any(s.shape == noise.shape and np.allclose(s, noise, 1e-5, 0) for s in readings):
        raise InputError(
            f"{name} and {sigma_name} in {file.path} disagree about the noise. Which is meant? "
            f"Keep only that one, or {roles.NOISE.remedy}"
        )
    return name, noise


def noise_first(noise: Array, layout: Layout, shape: Shape, is_matlab: bool) -> Array:
    """Return the noise variances with all the batch axes first and an antenna axis last."""
    axes, antennas = len(shape), layout.antennas
    if noise.size == 1:
        return noise.reshape(())
    has_rs_axes = layout.batches_last and noise.ndim == axes + 1 > 2 and len(noise) in (1, antennas)
    if has_rs_axes and layout.joined(shape, noise.shape[1:]) == shape:
        return np.moveaxis(noise, 0, -1)
    if layout.batches_last and noise.shape == (1, 1, *shape):  # one for each page of H
        return noise.reshape(*shape, 1)
    # MATLAB has no flat arrays, so there a row or a column says nothing about its meaning.
    is_flat = noise.ndim == 1 or (is_matlab and is_vector(noise.shape, noise.size))
    per_problem = noise.shape == shape or (is_flat and is_vector(shape, noise.size))
    if is_flat and per_problem and noise.size == antennas:
        raise InputError(
            "the noise variance of shape {shape} is ambiguous: it could be one for each problem or "
            "for each antenna. {Save} it in the full shape of r",
            shape=noise.shape,
        )
    if per_problem:
        return noise.reshape(*shape, 1)
    if noise.shape == ((1, *shape) if layout.batches_last else (*shape, 1)):
        if not layout.batches_last:
            warn_of_noise_column(noise.shape, shape, antennas, layout.received_shape[-1] == 1)
        return noise.reshape(*shape, 1)
    along = [k for k, length in enumerate(shape) if is_flat and length == noise.size]
    for length in (antennas, 1):
        own = layout.batch_of(noise.shape, length)
        if own is not None and layout.joined(shape, own) == shape:
            taken = layout.vectors_first(noise, length, axes)
            if len(along) > (0 if noise.size == antennas else 1):
                way = "for each antenna" if length > 1 else "along the batch as {batch}"
                doubt = "the noise variance of shape {shape} fits several axes, and is taken " + way
                cure = ". To state it, {save} it with as many axes as r has"
                warn(doubt + cure, shape=noise.shape, batch=taken.shape[:-1])
            return taken
    if len(along) == 1:  # as for a sweep, with one variance for each SNR
        return noise.reshape([noise.size if k in along else 1 for k in range(axes + 1)])
    raise InputError(
        "the noise variance has shape {shape}, which fits neither the batch {batch} nor the "
        "{antennas} antennas in one way. {Save} it with as many axes as r has",
        **{"shape": noise.shape, "batch": shape, "antennas": antennas},
    )
