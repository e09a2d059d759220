"""The approximate detectors against their definitions, written plainly."""

import itertools

import numpy as np
import pytest
from reference import KINDS, Case, draw, real_form
from scipy.special import logsumexp
from scipy.stats import norm
from support import FOR_ANY_LINK, HEURISTICS, SHARED, needs_shared, solve

import gobmd_cplex as gobmd

CASES = [draw(seed, antennas=10, users=4, snr_db=seed % 3 * 5) for seed in range(30)]
CASES += [draw(seed, antennas=10, users=4, snr_db=seed % 3 * 10 + 30) for seed in range(30, 45)]


def real_model(case):
    """The real H, r and σ, scaled to complex entries of unit variance."""
    scale = np.sqrt(np.mean(abs(case.H) ** 2))
    H = np.block([[case.H.real, -case.H.imag], [case.H.imag, case.H.real]])
    return H / scale, real_form(case.r), np.sqrt(case.noise_var / 2) / scale


def zero_forcing(case):
    H, r, _ = real_model(case)
    return np.sign(np.linalg.pinv(H) @ r)


def bussgang(case):
    H, r, sigma = real_model(case)
    covariance = H @ H.T + sigma**2 * np.eye(len(H))
    whiten = np.diag(np.diag(covariance) ** -0.5)
    signs = 2 / np.pi * np.arcsin(np.clip(whiten @ covariance @ whiten, -1, 1))
    return np.sign(H.T @ whiten @ np.linalg.solve(signs, r))


def first_stage(case):
    H, r, sigma = real_model(case)
    G, radius = r[:, None] * H, np.sqrt(H.shape[1] / 2)
    u = radius * G.sum(axis=0) / np.linalg.norm(G.sum(axis=0))

    def log_f(u):  # f itself would underflow
        z = np.sqrt(2) * G @ u / sigma
        return logsumexp(np.where(z > 8, norm.logcdf(-z), np.log(-norm.logcdf(np.minimum(z, 8)))))

    step = 0.01
    for _ in range(1000):
        z = np.sqrt(2) * G @ u / sigma
        last, u = u, u + step * G.T @ np.exp(norm.logpdf(z) - norm.logcdf(z))
        u *= min(1, radius / np.linalg.norm(u))
        if log_f(u) > log_f(last):
            u, step = last, step / 2
        elif np.linalg.norm(u - last) < 1e-3 * np.linalg.norm(last):
            break
    return u * radius / np.linalg.norm(u)


def second_stage(case):
    real, imaginary = np.split(first_stage(case), 2)
    symbols = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])
    distances = abs((real + 1j * imaginary)[:, None] - symbols / np.sqrt(2))
    product = np.array(list(itertools.product(*(symbols[d < 1.3 * d.min()] for d in distances))))
    return real_form(product[case.log_f(product).argmin()])


@pytest.mark.parametrize(
    ("method", "definition"),
    [
        ("zf", zero_forcing),
        ("bmmse", bussgang),
        ("nml", lambda case: np.sign(first_stage(case))),
        ("two-stage-nml", second_stage),
    ],
)
def test_against_the_definition(method, definition):
    for case in CASES:
        np.testing.assert_array_equal(real_form(solve(case, method).x), definition(case))


@pytest.mark.parametrize(
    ("antennas", "users", "modulation", "adc_bits", "methods"),
    [
        (32, 8, "qpsk", 1, HEURISTICS),
        (256, 2, "qpsk", 1, ["nml", "two-stage-nml", "ep"]),
        (256, 2, "16qam", 1, ["ep"]),
        (32, 4, "8psk", 2, FOR_ANY_LINK),
    ],
)
def test_no_method_breaks_down_at_any_snr(antennas, users, modulation, adc_bits, methods):
    """Zero forcing, whose definition is tested above, has no step or scale that could fail."""
    link = {"antennas": antennas, "users": users, "modulation": modulation, "adc_bits": adc_bits}
    study = gobmd.simulate(**link, snr_db=range(-20, 61, 10), methods={*methods, "zf"}, trials=100)
    for method in methods:
        assert (study.ber[method] <= 1.5 * study.ber["zf"] + 0.005).all(), method


def test_hotml_mostly_finds_the_ml_vector():
    cases = [draw(seed, antennas=18, users=4, snr_db=10) for seed in range(60)]
    assert sum(solve(c, "hotml").log_objective < c.least_log_f() + 1e-6 for c in cases) > 45


@needs_shared
def test_hotml_agrees_with_its_authors():
    with np.load(SHARED / "cases" / "hotml_reference.npz") as data:
        found = gobmd.detect_batch(
            data["H"], data["r"], noise_var=data["noise_var"], method="hotml"
        )
        assert (found.x == data["x_hotml"]).all(axis=1).mean() >= 0.98


@pytest.mark.parametrize("method", HEURISTICS)
def test_any_channel_gives_symbols_and_scale_does_not_matter(method):
    for kind, snr_db in itertools.product(KINDS, (-20, 60)):
        assert set(abs(real_form(solve(draw(0, snr_db=snr_db, kind=kind), method).x))) == {1}
    assert solve(Case(np.zeros((2, 2)), np.ones(2), 1.0), method).status == "heuristic"
    case = CASES[0]
    faint = Case(case.H * 2.0**-20, case.y, case.noise_var * 2.0**-40)
    np.testing.assert_array_equal(solve(faint, method).x, solve(case, method).x)


def test_the_second_stage_is_capped():
    silent = Case(np.zeros((4, 40), complex), np.ones(4, complex), 1.0)  # all 4^40 vectors tie
    assert solve(silent, "two-stage-nml").x.shape == (40,)
