"""Any points and mixed ADCs in every exact method, against enumeration."""

import math

import numpy as np
import pytest
from any_link import APSK16, FOR_EACH_USER, MIXED, PSK8, SETS, AnyLink, any_link, links_with
from reference import soft_minimum
from support import CPLEX_METHODS, FORCED, assert_optimal, assert_valid_result, forcing

import gobmd_cplex as gobmd

NAMES = [*SETS, FOR_EACH_USER]
COMPILED = ("native", *FORCED, "exhaustive")


def assert_solved(link, method):
    with forcing(method) as method:
        found = gobmd.detect(*link.given, method=method, **link.keywords)
    (number,) = np.flatnonzero((link.vectors() == found.x).all(axis=1))  # the very points
    np.testing.assert_array_equal(found.bits, link.every_bits[number])
    assert_optimal(link, found)
    return found


def assert_ratios(link, method, seed):
    rng, shape = np.random.default_rng(seed), link.every_bits.shape[1:]
    prior = rng.normal(size=shape) * rng.choice([0, 1, 8, 300])
    prior[rng.random(shape) < 0.15 * (seed % 2)] = -np.inf
    prior[link.every_bits[0] < 0] = np.nan
    is_sum, clip = method == "app", (None, 3, None)[seed % 3]
    with forcing(method) as method:
        options = {"demapping": "app"} if is_sum else {"method": method}
        found = gobmd.llr(*link.given, prior=prior, clip=clip, **options, **link.keywords)
    expected, larger = link.ratios(prior, soft_minimum if is_sum else np.min)
    is_free = np.isfinite(prior)
    np.testing.assert_array_equal(found[~is_free], prior[~is_free])
    found, expected, larger, prior = (a[is_free] for a in (found, expected, larger, prior))
    expected = np.clip(expected, prior - clip, prior + clip) if clip else expected
    allowed = 1e-9 * (1 + np.abs(larger)) if is_sum else 2e-6 * larger + 1e-300
    assert (np.abs(found - expected) <= allowed).all()


def assert_certified(link):
    found = assert_solved(link, gobmd.Native(certificate=True))
    assert gobmd.verify(*link.given, found.x, found.certificate, **link.keywords)
    worse = np.where(link.every_log_f > link.least_log_f() + 2e-6, link.every_log_f, np.inf)
    if worse.min() < np.inf:
        runner_up = link.vectors()[worse.argmin()]
        assert not gobmd.verify(*link.given, runner_up, found.certificate, **link.keywords)


@pytest.mark.parametrize("name", NAMES)
def test_every_exact_method(name):
    for number, link in enumerate(links_with(name, range(9))):
        for method in (*COMPILED, "gobmd", CPLEX_METHODS[1 + number % 2])[: 6 if number < 4 else 5]:
            assert_solved(link, method)
        assert_certified(link)


@pytest.mark.parametrize("name", [name for name in NAMES if name != "five points"])
def test_ratios_with_priors(name):
    for seed, link in enumerate(links_with(name, range(9))):
        if link.every_bits.shape[-1]:
            for method in (*COMPILED, "app", *(["gobmd"] if seed % 4 == 0 else [])):
                assert_ratios(link, method, seed)


@pytest.mark.parametrize("name", ["8-PSK", "with 0", "an uneven grid"])
def test_the_papers_model_takes_priors_on_any_points(name):
    assert_ratios(any_link(4, name, 8, vectors=64), "gobmd-paper", seed=3)


@pytest.mark.parametrize("name", ["8-PSK", "16-APSK", "with 0", FOR_EACH_USER])
def test_the_quadratic_bound_where_trees_are_deep(name):
    for seed, bits in enumerate((1, 2, MIXED, math.inf)):
        link = any_link(seed, name, 3 * seed - 4, bits, antennas=7, vectors=5000)
        for method in (*FORCED, "gobmd"):
            assert_solved(link, method)


@pytest.mark.parametrize("points", [PSK8, APSK16], ids=["8-PSK", "16-APSK"])
def test_past_enumeration_against_certified_answers(points):
    modulation = gobmd.Constellation(points)
    for seed, adc in enumerate([gobmd.Quantizer([0]), gobmd.Quantizer.uniform(2, 3.0)]):
        H, r, noise_var, _ = gobmd.random_problem(
            32, 9, 4, seed, modulation=modulation, quantizer=adc
        )
        model = {"noise_var": noise_var, "modulation": modulation, "quantizer": adc}
        proven = gobmd.detect(H, r, method=gobmd.Native(certificate=True), **model)
        assert gobmd.verify(H, r, proven.x, proven.certificate, **model)
        for method in ("native", *FORCED, "gobmd"):
            with forcing(method) as method:
                found = gobmd.detect(H, r, method=method, **model)
            assert (found.status, found.x.tolist()) == ("optimal", proven.x.tolist())


def test_the_most_points_that_are_allowed():
    rng = np.random.default_rng(0)
    points, H = rng.normal(size=(1024, 2)) @ [1, 1j], rng.normal(size=(5, 2, 2)) @ [1, 1j]
    sent, each = np.array([points[7], 1]), [points, np.array([1.0, -1.0])]
    y, labels = H @ sent + 0.1 * H[::-1, 0], [rng.permutation(1024), np.arange(2)]
    for thresholds in ((), (-2.0, 0.0, 2.0)):
        link = AnyLink(H, y, 0.5, each, labels, [thresholds] * 5, sent)
        for method in COMPILED:
            assert_solved(link, method)
        assert_certified(link)
    assert_ratios(link, "native", seed=1)


def test_noiseless_samples_behind_mixed_adcs():
    """The unquantized terms are 0, and the others underflow. The twins differ only in those."""
    H = np.array([[1, 1], [2j, 2j], [1, -0.5 + 0.1j], [0.3j, 1]])
    sent, thresholds = np.array([PSK8[1], PSK8[4]]), [(), (), (0.0,), (0.0,)]
    link = AnyLink(H, H @ sent, 1e-5, [PSK8] * 2, [np.arange(8)] * 2, thresholds, sent)
    for method in ("gobmd", *COMPILED):
        with forcing(method) as method:
            found = gobmd.detect(*link.given, method=method, **link.keywords)
        assert (found.status, found.x.tolist()) == ("optimal", sent.tolist())


def test_a_search_that_is_cut_short_keeps_points_and_a_true_bound():
    link = any_link(1, "16-APSK", 0, antennas=7, vectors=5000)
    for method in ("native", "exhaustive", *CPLEX_METHODS):
        for limit in ({"node_limit": 2}, {"time_limit": 0}):
            found = gobmd.detect(*link.given, method=method, **limit, **link.keywords)
            assert np.isin(found.x, APSK16).all()
            assert_valid_result(link, found, link.least_log_f())
