"""The bounds on ML's error rate, against textbook formulas, direct draws and simulation."""

import csv
import itertools
import math

import numpy as np
import pytest
import scipy.io
from scipy import integrate, stats
from scipy.special import comb, expit, log_ndtr, ndtr
from support import assert_refused, command, output_of

import gobmd_cplex as gobmd
from gobmd_cplex import InputError, Quantizer, antennas_needed, error_bounds

QUADRATURE = 2e-3  # relative; the docs state 0.3%, which one user at one antenna nearly reaches


def diversity(antennas, snr):
    """The textbook error probability of two signals behind maximum-ratio combining."""
    wrong = 0.5 / (1 + snr) / (1 + np.sqrt(snr / (1 + snr)))
    return stats.binom.sf(antennas - 1, 2 * antennas - 1, wrong)


@pytest.mark.parametrize(("modulation", "parts"), [("bpsk", 1), ("qpsk", 2)])
@pytest.mark.parametrize(("antennas", "users"), [(1, 1), (3, 2), (40, 16), (4096, 64), (10**6, 9)])
def test_without_quantization_they_are_the_textbook_sums(antennas, users, modulation, parts):
    points, n = np.arange(-40, 81, 10), parts * users
    bounds = error_bounds(antennas, users, points, modulation=modulation, adc_bits=math.inf)
    d = np.arange(1, n + 1)
    pairs = diversity(antennas, np.outer(10.0 ** (points / 10), d / n))
    expected = pairs[:, 0], pairs @ (comb(n, d) * d / n), pairs @ comb(n, d)
    found = bounds.ber_lower, bounds.ber_upper, bounds.vector_error_upper
    np.testing.assert_allclose(found, np.minimum(expected, 1), rtol=QUADRATURE, atol=1e-280)
    assert bounds.ber_upper.min() > 0


@pytest.mark.parametrize("users", [1, 3])
def test_a_fine_adc_is_almost_no_adc(users):
    fine, none = (error_bounds(6, users, [-20, 0], adc_bits=bits) for bits in (7, math.inf))
    for name in ("ber_lower", "ber_upper", "vector_error_upper"):
        np.testing.assert_allclose(getattr(fine, name), getattr(none, name), rtol=QUADRATURE)


@pytest.mark.parametrize(("antennas", "users"), [(1, 4), (9, 2), (30, 16), (4096, 1024)])
def test_the_error_floor_is_the_chance_that_no_sign_differs(antennas, users):
    """Without noise, ML ties unless one of 2m random planes separates the two vectors."""
    bounds = error_bounds(antennas, users, 80, modulation="bpsk", snr_per="user")
    d = np.arange(1, users + 1)
    with np.errstate(divide="ignore"):
        log_ties = 2 * antennas * np.log(1 - np.arccos(1 - 2 * d / users) / np.pi)
    union = np.exp(stats.binom.logpmf(d, users, 0.5) + users * math.log(2) + log_ties).sum() / 2
    assert bounds.ber_lower[0] == pytest.approx(math.exp(log_ties[0]) / 2, rel=QUADRATURE, abs=0)
    assert bounds.vector_error_upper[0] == pytest.approx(min(union, 1), rel=QUADRATURE, abs=0)


@pytest.mark.parametrize("snr_db", [-20, 10, 60])
def test_one_user_at_one_antenna_is_a_plain_integral(snr_db):
    """ML errs with the smaller of the two likelihoods, whose mean over the channel is taken."""
    gain = math.sqrt(10 ** (snr_db / 10))

    def smaller(b, a):  # for a > b > 0, in σ
        agree, split = ndtr(-a) * ndtr(-b), ndtr(-a) * ndtr(b)
        return (
            8 * (agree + split) * math.exp(-(a * a + b * b) / gain**2 / 2) / (2 * np.pi * gain**2)
        )

    exact = integrate.dblquad(smaller, 0, 9 * min(gain, 1), 0, lambda a: a, epsabs=0)[0]
    found = error_bounds(1, 1, snr_db, modulation="bpsk").ber_lower[0]
    assert found == pytest.approx(exact, rel=QUADRATURE, abs=0)


def drawn_pairs(antennas, users, noise_var, thresholds, points, draws):
    """For each rival of the vector of first points, give the bits wrong and draws of P."""
    rng, edges = np.random.default_rng(0), np.r_[-np.inf, thresholds, np.inf]
    H = rng.normal(size=(draws, antennas, users, 2)) @ [1, 1j] / math.sqrt(2)
    sigma = math.sqrt(noise_var / 2)

    def parts(x):
        return (H @ x).view(float)

    sent = parts(np.full(users, points[0], complex))
    cells = np.digitize(sent + sigma * rng.normal(size=sent.shape), thresholds)

    def log_likelihood(mean):
        low, high = (edges[cells] - mean) / sigma, (edges[cells + 1] - mean) / sigma
        with np.errstate(divide="ignore"):  # a rival that is so unlikely is never preferred
            return np.log(ndtr(np.minimum(high, -low)) - ndtr(np.minimum(low, -high))).sum(axis=1)

    own = log_likelihood(sent)
    for rival in list(itertools.product(points, repeat=users))[1:]:
        # The smaller posterior has the same mean as the error itself, and less variance.
        wrong = expit(-np.abs(own - log_likelihood(parts(np.array(rival, complex)))))
        moved = np.array(rival) - points[0]
        yield np.count_nonzero([moved.real, moved.imag]), wrong


@pytest.mark.parametrize(
    ("antennas", "users", "snr_db", "thresholds", "modulation"),
    [
        (3, 1, 3, [0.0], "qpsk"),
        (2, 1, 40, [0.9], "qpsk"),
        (2, 1, 8, [-1.0, 0.2, 0.5], "qpsk"),
        (7, 2, 10, [0.0], "qpsk"),
        (6, 2, 60, [1.0], "qpsk"),
        (3, 2, 30, [-1.5, 0.0, 1.5], "qpsk"),
        (6, 3, 12, [-0.5], "bpsk"),
    ],
)
def test_direct_draws_of_every_pair(antennas, users, snr_db, thresholds, modulation):
    points = [1, -1] if modulation == "bpsk" else [1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]
    n_bits, draws = (
        users * len(points) // 2,
        1_200_000 // antennas if len(thresholds) > 1 else 90_000,
    )
    noise_var = n_bits / 10 ** (snr_db / 10)
    pairs = drawn_pairs(antennas, users, noise_var, thresholds, points, draws)
    d, wrong = map(np.array, zip(*pairs, strict=True))
    bounds = error_bounds(
        antennas, users, snr_db, modulation=modulation, quantizer=Quantizer(thresholds)
    )
    found = bounds.ber_lower, bounds.ber_upper, bounds.vector_error_upper
    for bound, weights in zip(found, ((d == 1) / n_bits, d / n_bits, d > 0), strict=True):
        each = weights @ wrong
        assert abs(bound[0] - each.mean()) < 4 * each.std() / math.sqrt(draws) < 0.05 * bound[0]


@pytest.mark.parametrize(
    "link",
    [
        {"snr_db": [0, 10, 60]},
        {"snr_db": [-8, -3], "snr_per": "bit", "adc_bits": 2},
        {"snr_db": [-4, 40], "snr_per": "user", "modulation": "bpsk"},
        {"snr_db": [8, 50], "unit_energy": True, "quantizer": Quantizer([0.8], outputs=[0, 1])},
        {"snr_db": [8], "modulation": [0.5, 0.5j, -0.5j, -0.5], "quantizer": Quantizer([-0.5])},
        {"snr_db": [-2, 2], "modulation": [2j, -2j], "quantizer": Quantizer([-4, 1])},
        {"snr_db": [3], "adc_bits": math.inf},
    ],
)
def test_simulated_ml_lies_in_the_band_that_its_plot_shows(link):
    study = gobmd.simulate(antennas=10, users=3, methods=["native"], trials=20_000, **link)
    bounds = error_bounds(10, 3, **link)
    assert (bounds.ber_lower <= study.ber_high["native"]).all()
    assert (bounds.ber_upper >= study.ber_low["native"]).all()
    counted = stats.binom.sf(study.vector_errors["native"] - 1, 20_000, bounds.vector_error_upper)
    assert (counted > 0.01).all()
    ax = study.plot(theory=True)
    drawn = np.unique(ax.collections[0].get_paths()[0].vertices[:, 1])
    np.testing.assert_allclose(drawn, np.unique([bounds.ber_lower, bounds.ber_upper]), rtol=1e-6)
    assert "Bounds on ML" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_law_for_large_systems():
    snr = 10.0
    fisher = stats.norm(scale=math.sqrt(snr)).expect(
        lambda z: math.exp(2 * stats.norm.logpdf(z) - log_ndtr(z) - log_ndtr(-z))
    )
    law = ndtr(-math.sqrt(8 * snr * fisher))
    errors = [error_bounds(8 * n, n, 10).ber_lower[0] / law - 1 for n in (128, 1024)]
    assert errors == pytest.approx([0.1, 0.012], rel=0.1)


@pytest.mark.parametrize("name", ["ber", "vector_error_rate"])
def test_antennas_needed_are_the_first_counts_that_reach_the_target(name):
    counts = antennas_needed(8, [-20, 5, 60], **{name: 1e-3})
    for snr_db, necessary, sufficient in zip([-20, 5, 60], *counts, strict=True):
        lower = [error_bounds(m, 8, snr_db).ber_lower[0] for m in (necessary, necessary - 1)]
        bounds = [error_bounds(m, 8, snr_db) for m in (sufficient, sufficient - 1)]
        upper = [(b.ber_upper if name == "ber" else b.vector_error_upper)[0] for b in bounds]
        assert max(lower[0], upper[0]) <= 1e-3 < min(lower[1], upper[1])
    assert antennas_needed(1, 30, **{name: 0.4}) == (1, 1)


@pytest.mark.parametrize(
    ("link", "name"),
    [
        ({"modulation": 16}, "16qam"),
        ({"correlation": 0.5}, "correlation"),
        ({"pilots": 4}, "pilots"),
        ({"power_control": True}, "power_control"),
        ({"channel": lambda rng, count: rng.normal(size=(count, 4, 2))}, "channel of your own"),
        ({"channel": np.arange(1, 13).reshape(4, 3) * 1j}, "channel of your own"),
        ({"quantizer": Quantizer([0], offset=[1j, 0, 0, 0])}, "offset"),
    ],
)
def test_other_links_are_refused_by_name(link, name):
    study = gobmd.simulate(antennas=4, users=2, snr_db=0, methods=["ep"], trials=2, **link)
    for call in (
        lambda: error_bounds(4, 2, 0, **link),
        lambda: antennas_needed(2, 0, ber=0.1, **link),
        lambda: study.plot(theory=True),
    ):
        with pytest.raises(InputError, match=f"do not cover .*{name}"):
            call()


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({}, "one target"),
        ({"ber": 0.1, "vector_error_rate": 0.1}, "one target"),
        ({"ber": 0}, "at least"),
        ({"ber": 0.1, "snr_db": 90}, "not at 90 dB"),
        ({"ber": 0.1, "users": 5000}, "at most 4096 users"),
        ({"ber": 0.1, "adc_bit": 2}, "no keyword 'adc_bit'"),
        ({"ber": 0.1, "quantizer": Quantizer([100])}, "thresholds suit"),
    ],
)
def test_bad_input(keywords, cause):
    with pytest.raises(InputError, match=cause):
        antennas_needed(**{"users": 2, "snr_db": 0} | keywords)


def test_they_need_neither_cplex_nor_numba_and_show_progress(capsys):
    code = """
        import sys
        sys.modules.update(cplex=None, docplex=None, numba=None)
        import gobmd_cplex as gobmd
        print(gobmd.antennas_needed(1, 30, ber=0.4))
    """
    assert output_of(code) == "(1, 1)\n"
    error_bounds(4, 2, 0, progress=True)
    assert "cells" in capsys.readouterr().err


def test_the_command(tmp_path):
    link, expected = (
        ("--users", 4, "--snr", "0:10:20", "--adc-bits", 2),
        error_bounds(18, 4, [0, 10, 20], adc_bits=2),
    )
    files = ("--plot", tmp_path / "band.png", "--out", tmp_path / "band.mat")
    assert command("bounds", "--antennas", 18, *link, *files).out == f"{expected}\n"
    np.testing.assert_array_equal(scipy.io.loadmat(files[3])["ber_upper"][0], expected.ber_upper)
    assert files[1].read_bytes().startswith(b"\x89PNG")
    assert command("bounds", "--ber", 1e-4, *link, "--out", tmp_path / "m.csv").status == 0
    rows = csv.DictReader((tmp_path / "m.csv").read_text().splitlines())
    sufficient = antennas_needed(4, [0, 10, 20], ber=1e-4, adc_bits=2)[1]
    assert [int(row["sufficient"]) for row in rows] == sufficient.tolist()
    study = ("simulate", "--antennas", 18, *link, "--methods", "zf", "--theory", *files[:2])
    assert command(*study, "--trials", 9).status == 0
    assert_refused(command(*study, "--trials", 1e12, "--pilots", 8), "do not cover pilots")
