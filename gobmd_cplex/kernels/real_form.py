"""From a checked batch to the paper's real model."""

import math

import numpy as np

from ..problem.arrays import Array, Floats, Integers, aligned_empty
from ..problem.batch import Batch
from ..problem.checks import in_double
from ..problem.link import Link
from ..problem.real import Box, Problem, Problems, Rows, Samples
from .jit.clock import nanoseconds
from .jit.compiled import inlined, kernel

_ROUNDING = 2.0**-50  # of a sum's parts: what the user's y = Hx and our own may differ by


def real_form(batch: Batch) -> Problems:
    """Build the real problems of a batch, in row-major order."""
    link = batch.link
    flat = batch if batch.H.ndim <= 3 else batch.part(0, len(batch))
    count, antennas, users = (1, *flat.H.shape)[-3:]
    alphabets, adcs, parts = link.alphabets, link.adcs, link.parts
    table = alphabets.table(users)
    n_rows, n_symbols = parts * antennas, alphabets.parts * users
    by_row, by_symbol = np.empty((4, count, n_rows)), np.empty((3, count, n_symbols))
    columns, log_ceiling = aligned_empty((count, n_symbols, n_rows)), np.empty((count, 1))
    H = flat.H if alphabets.rotations is None else in_double(flat.H) * alphabets.rotations
    seconds = _fill(
        _parts(H, (count, antennas, users, parts)),
        adcs.at_midpoints(_parts(flat.r, (count, antennas, parts))),
        _parts(flat.noise_var, (count, flat.noise_var.shape[-1], 1)),
        *adcs.cells,
        table.ranges,
        table.displacement,
        *(columns, by_row, by_symbol, log_ceiling),
    )
    rows = Rows(columns, by_row[0], by_row[1], table.entries, np.empty((count, 0, 0)))
    samples = Samples(by_row[2], by_row[3])
    box = Box(by_symbol[0], by_symbol[1], by_symbol[2], log_ceiling)
    if adcs.has_offset:
        rows.offset[:] -= samples.gain * adcs.offset_of_rows(antennas, link.is_complex)
    return Problems(rows, samples, box, link, seconds / count)


def cells_of(r: Array, noise_var: Floats, link: Link) -> Floats:
    """Return the offsets, the widths and the gains of samples that are antennas by time.

    Each is time by parts by antennas.
    """
    (antennas, length), plain = r.shape, Link.parse("bpsk", quantizer=link.quantizer)
    H = np.zeros((length, antennas, 1), complex if link.is_complex else float)
    noise = np.broadcast_to(noise_var, (length, len(noise_var)))
    flat = real_form(Batch(H, r.T, noise, plain if link.is_complex else plain.real()))
    cells = np.array([flat.rows.offset, flat.rows.width, flat.samples.gain])
    return cells.reshape(3, length, link.parts, antennas)


def tiny_problem() -> Problem:
    """Return a problem to compile kernels on."""
    H = np.array([[1.0, 0.5], [0.5, -1.0]])
    return real_form(Batch(H, np.ones(2), np.ones(1), Link.parse().real()))[0]


def _parts(array: Array, shape: tuple[int, ...]) -> Floats:
    """Give the parts the last axis. The type is always the same, so Numba compiles once."""
    whole = np.ascontiguousarray(array, complex if shape[-1] == 2 else float)
    parts: Floats = np.ndarray(shape, float, whole)
    parts.flags.writeable = False
    return parts


@kernel
def _fill(
    H: Floats,
    r: Floats,
    noise_var: Floats,
    all_edges: Floats,
    midpoints: Floats,
    spans: Integers,
    ranges: Floats,
    displacement: float,
    A_T: Floats,
    by_row: Floats,
    by_symbol: Floats,
    log_ceiling: Floats,
) -> float:
    """Set A = diag(gain) [[Re H, -Im H], [Im H, Re H]] or diag(gain) H. Returns the time.

    The last four arguments are filled in, as `real_form` takes them apart.
    """
    began = nanoseconds()
    count, antennas, users, parts = H.shape
    for k in range(count):
        offset, width, columns = by_row[0, k], by_row[1, k], A_T[k]
        received, gain = by_row[2, k], by_row[3, k]
        inverse_sigma = math.sqrt(parts) / math.sqrt(noise_var[k, 0, 0])
        first, edges, has_squares = 0, all_edges, False
        for a in range(antennas):
            if len(spans) > 1:
                first, edges = spans[a, 0], all_edges[spans[a, 0] : spans[a, 1]]
            if noise_var.shape[1] > 1:
                inverse_sigma = math.sqrt(parts) / math.sqrt(noise_var[k, a, 0])
            for part in range(parts):
                i, cell = part * antennas + a, _cell_of(edges, r[k, a, part])
                if len(edges) == 2:  # no thresholds
                    received[i], gain[i] = r[k, a, part], inverse_sigma
                    offset[i] = -inverse_sigma * r[k, a, part]
                    width[i] = -_ROUNDING * abs(offset[i])
                    has_squares = True
                    continue
                low, high = edges[cell], edges[cell + 1]
                received[i] = midpoints[first + cell]
                # Measuring from the edge nearer to zero keeps the most digits of both margins.
                from_low = abs(low) <= abs(high)
                gain[i] = inverse_sigma if from_low else -inverse_sigma
                offset[i] = -gain[i] * (low if from_low else high)
                width[i] = max((high - low) * inverse_sigma, 1e-300)
        for j in range(len(columns)):
            symbol_part, user = divmod(j, users)  # the imaginary part of x is multiplied by jH
            lowest, highest, unit = ranges[0, j], ranges[1, j], ranges[2, j]
            for part in range(parts):
                factor = -unit if symbol_part > part else unit
                entries = H[k, :, user, part ^ symbol_part]
                half, gains = columns[j, part * antennas :], gain[part * antennas :]
                for a in range(antennas):
                    half[a] = entries[a] * (gains[a] * factor)
            rounding = _ROUNDING * max(-lowest, highest) + displacement
            for i in range(len(gain) if has_squares else 0):
                width[i] -= rounding * abs(columns[j, i]) if width[i] <= 0 else 0.0
            by_symbol[0, k, j], by_symbol[1, k, j], by_symbol[2, k, j] = lowest, highest, 0.0
        log_ceiling[k, 0] = math.inf
    return float(1e-9 * (nanoseconds() - began))


@inlined
def _cell_of(edges: Floats, sample: float) -> int:
    if len(edges) == 3:  # one threshold, whose samples are signs or logicals
        return int(sample > 0)
    low, high = 0, len(edges) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= sample else (low, middle)
    return low
