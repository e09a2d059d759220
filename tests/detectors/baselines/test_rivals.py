"""ZF, BMMSE and EP behind any ADC: against their definitions and their published error rates."""

import itertools
import math

import numpy as np
import pytest
from reference import KINDS, TOPS, Case, draw, real_form
from scipy.stats import norm, truncnorm
from support import FOR_ANY_LINK, arguments, solve

import gobmd_cplex as gobmd

LINKS = [("16qam", 1), ("16qam", 2), ("64qam", 3), ("qpsk", 2), ("256qam", math.inf)]


def real_model(case):
    """H, r, the cells' edges and outputs, σ² and the levels."""
    (H, r), keywords = arguments(case)
    edges = np.array([-np.inf, *case.thresholds, np.inf])
    outputs = keywords["quantizer"](np.r_[-1e9, case.thresholds])
    levels = np.arange(-TOPS[case.modulation], TOPS[case.modulation] + 1, 2.0)
    H = np.block([[H.real, -H.imag], [H.imag, H.real]])
    return H, real_form(r), edges, outputs, case.noise_var / 2, levels


def linear(case, method):
    H, r, edges, outputs, variance, levels = real_model(case)
    covariance = np.mean(levels**2) * H @ H.T + variance * np.eye(len(H))
    deviation = np.sqrt(np.diag(covariance))
    gain, power = np.ones(len(H)), deviation**2
    if case.thresholds:
        gain = -np.diff(norm.pdf(edges / deviation[:, None])) @ outputs / deviation
        power = np.diff(norm.cdf(edges / deviation[:, None])) @ outputs**2
    if method == "zf":
        estimate = np.linalg.pinv(H) @ r / np.average(gain, weights=np.sum(H**2, axis=1))
    else:
        of_r = gain * covariance * gain[:, None]
        if len(case.thresholds) == 1:
            of_r = (
                2 / np.pi * np.arcsin(np.clip(covariance / np.outer(deviation, deviation), -1, 1))
            )
        np.fill_diagonal(of_r, power)
        filters = np.linalg.solve(of_r, gain[:, None] * H).T
        estimate = filters @ r / np.diag(filters @ (gain[:, None] * H))
    return levels[abs(estimate[:, None] - levels).argmin(axis=1)]


def expectation_propagation(case):
    H, r, edges, _, variance, levels = real_model(case)
    scale = np.sqrt(2 * np.mean(H**2))
    cell = np.searchsorted(edges, r) - 1
    H, low, high, variance = (
        H / scale,
        edges[cell] / scale,
        edges[cell + 1] / scale,
        variance / scale**2,
    )
    samples, symbols = (np.array([[1e-4], [0.0]]) * np.ones(n) for n in H.shape)

    def posterior():
        d = 1 / (1 + variance * samples[0])
        spread = np.linalg.inv(H.T * (samples[0] * d) @ H + np.diag(symbols[0]))
        mean = spread @ (H.T @ (d * samples[1]) + symbols[1])
        of_samples = (
            d * (H @ mean + variance * samples[1]),
            variance * d + d**2 * np.diag(H @ spread @ H.T),
        )
        return (mean, np.diag(spread)), of_samples

    def update(sites, marginal, floor, restricted):
        v = np.maximum(marginal[1] / (1 - marginal[1] * sites[0]), floor)
        m = v * (marginal[0] / marginal[1] - sites[1])
        mean, spread = restricted(m, v)
        spread = np.maximum(spread, 5e-7)
        proposed = np.array([1 / spread - 1 / v, mean / spread - m / v])
        sites[:] = np.where(proposed[0] > 5e-7, (sites + proposed) / 2, sites)

    def in_cell(m, v):
        return truncnorm.stats((low - m) / v**0.5, (high - m) / v**0.5, m, v**0.5)

    def on_levels(m, v):
        costs = (levels - m[:, None]) ** 2 / (2 * v[:, None])
        weights = np.exp(costs.min(axis=1, keepdims=True) - costs)
        weights /= weights.sum(axis=1, keepdims=True)
        return weights @ levels, weights @ levels**2 - (weights @ levels) ** 2

    for _ in range(5):
        update(samples, posterior()[1], 5e-7, in_cell)
        update(symbols, posterior()[0], 1e-12, on_levels)
    return levels[abs(posterior()[0][0][:, None] - levels).argmin(axis=1)]


@pytest.mark.parametrize(("modulation", "bits"), LINKS)
def test_against_the_definitions(modulation, bits):
    for seed in range(8):
        case = draw(seed, 8, 3, seed * 3, ("rayleigh", "twins")[seed == 7], modulation, bits)
        for method in ("zf", "bmmse"):
            np.testing.assert_array_equal(real_form(solve(case, method).x), linear(case, method))
        if case.thresholds and seed < 5:
            np.testing.assert_array_equal(
                real_form(solve(case, "ep").x), expectation_propagation(case)
            )


@pytest.mark.parametrize(
    ("antennas", "users", "modulation", "bits", "trials"),
    [(1024, 64, "64qam", 1, 3), (1024, 16, "256qam", 2, 8), (256, 8, "32qam", 1, 100)],
)
def test_ep_finds_the_scale_of_x_behind_a_coarse_adc(antennas, users, modulation, bits, trials):
    """With too narrow a start, it had more errors than the linear detector."""
    link = {"antennas": antennas, "users": users, "modulation": modulation, "adc_bits": bits}
    ber = gobmd.simulate(**link, snr_db=20, methods=["ep", "bmmse"], trials=trials).ber
    assert ber["ep"] < 0.6 * ber["bmmse"]


def test_without_quantization_ep_is_nearly_ml():
    study = gobmd.simulate(
        antennas=8,
        users=6,
        snr_db=16,
        methods=["native", "ep", "bmmse"],
        trials=2000,
        modulation="16qam",
        adc_bits=math.inf,
    )
    assert study.ber["ep"] < 1.6 * study.ber["native"] < study.ber["bmmse"]


@pytest.mark.parametrize(
    ("method", "sizes", "published"),
    [
        ("ep", (32, 8, "qpsk", 1), {0: 9.16e-2, 5: 3.07e-2, 15: 5.77e-4}),
        ("ep", (32, 8, "16qam", 2), {0: 1.97e-1, 10: 2.96e-2, 15: 7.43e-3}),
        ("ep", (64, 8, "64qam", 3), {5: 9.46e-2, 15: 5.01e-3}),
        ("ep", (128, 32, "64qam", 3), {10: 8.79e-2, 20: 1.25e-2}),
        ("bmmse", (64, 8, "64qam", 3), {0: 1.98e-1, 10: 4.31e-2, 20: 3.89e-3, 30: 2.16e-3}),
    ],
)
def test_published_error_rates(method, sizes, published):
    """From results.m of hhhlu1125-dot/SEEP-Fewbit-MIMO."""
    link = dict(zip(("antennas", "users", "modulation", "adc_bits"), sizes, strict=True))
    study = gobmd.simulate(
        **link, snr_db=list(published), methods=[method], trials=10**5, target_errors=200
    )
    np.testing.assert_allclose(study.ber[method], list(published.values()), rtol=0.3)


@pytest.mark.parametrize("method", FOR_ANY_LINK)
def test_any_snr_channel_and_scale_gives_symbols(method):
    for seed, (kind, snr_db) in enumerate(itertools.product(KINDS, (-300, -20, 60, 200, 900))):
        case = draw(seed, 6, 3, snr_db, kind, *LINKS[seed % 7 % 5])
        top = TOPS[case.modulation]
        x = solve(case, method).x
        assert np.isin(real_form(x) if case.is_complex else x, range(-top, top + 1, 2)).all()
    case, factor = draw(0, 12, 3, 15, "rayleigh", "16qam", 3), 2.0**-300
    thresholds = tuple(factor * np.array(case.thresholds))
    faint = Case(case.H * factor, case.y * factor, case.noise_var * factor**2, "16qam", thresholds)
    np.testing.assert_array_equal(solve(faint, method).x, solve(case, method).x)
