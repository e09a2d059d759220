"""`llr` against enumeration: max-log and exact, with and without a decoder's priors."""

import numpy as np
import pytest
from reference import KINDS, bits_of, draw, enumerated_ratios, soft_minimum
from scipy.special import log_ndtr
from support import (
    EXACT_METHODS,
    FORCED,
    arguments,
    command,
    expecting_misfit,
    forcing,
    python,
    reply_to_ctrl_c,
)

import gobmd_cplex as gobmd

PRIORS = ("weak", "strong", "infinite", "contrary", "huge")
LINKS = [
    ("qpsk", 1, 3, "rayleigh"),
    ("16qam", 2, 2, "twins"),
    ("64qam", 3, 2, "real"),
    ("bpsk", 1, 4, "zero_column"),
    ("256qam", 4, 1, "rayleigh"),
    ("16qam", np.inf, 2, "rayleigh"),
    ("16qam", 1, 2, "zero_column"),
    ("bpsk", 1, 4, "rayleigh"),
]


def prior_for(case, kind, seed=0):
    rng, signs = np.random.default_rng(seed), 2.0 * bits_of(case.sent, case.modulation) - 1
    noise = rng.normal(size=signs.shape)
    return {
        "weak": noise,
        "strong": 12 * signs + 5 * noise,
        "infinite": np.where(rng.random(signs.shape) < 0.5, np.copysign(np.inf, noise), noise),
        "contrary": -6 * signs + noise,
        "huge": np.copysign(10 ** (4 * noise), noise),
    }[kind]


def assert_ratios(case, prior, method="native", clip=None, demapping="maxlog"):
    (given, keywords), is_sum = arguments(case), demapping == "app"
    combine = soft_minimum if is_sum else np.min
    expected, larger = enumerated_ratios(case, 0.0 if prior is None else prior, combine)
    with forcing(method) as method, expecting_misfit(case):
        options = {"method": method, "clip": clip, "demapping": demapping}
        found = gobmd.llr(*given, prior=prior, **options, **keywords)
    assert found.shape == expected.shape
    prior = np.zeros(found.shape) if prior is None else prior
    is_fixed = np.isinf(prior)
    np.testing.assert_array_equal(found[is_fixed], prior[is_fixed])
    found, expected, larger, prior = (a[~is_fixed] for a in (found, expected, larger, prior))
    if clip:
        expected = np.clip(expected, prior - clip, prior + clip)
    allowed = 1e-9 * (1 + np.abs(larger)) if is_sum else 2e-6 * larger + 1e-300
    assert (np.abs(found - expected) <= allowed).all()


@pytest.mark.parametrize("method", EXACT_METHODS)
@pytest.mark.parametrize(("modulation", "bits", "users", "kind"), LINKS)
def test_every_exact_method(method, modulation, bits, users, kind):
    first = LINKS.index((modulation, bits, users, kind))
    for seed, prior in enumerate(PRIORS, start=first):
        snr_db, clip = (-20, 5, 15, 60)[seed % 4], (None, 2, 8)[seed % 3]
        case = draw(seed, 4, users, snr_db, kind, modulation, bits)
        assert_ratios(case, prior_for(case, prior, seed), method, clip)
    for snr_db, clip in ((-10, None), (10, 3), (25, None), (50, 8)):
        assert_ratios(
            draw(snr_db + 10, 5, users, snr_db, kind, modulation, bits), None, method, clip
        )


@pytest.mark.parametrize(
    ("method", "count"), [("gobmd", 6), ("native", 65), *zip(FORCED, (20, 9), strict=True)]
)
@pytest.mark.parametrize(("modulation", "users"), [("qpsk", 7), ("16qam", 3), ("64qam", 2)])
def test_the_bounds_lose_nothing(method, count, modulation, users):
    for seed in range(count):
        kind, bits = KINDS[seed % len(KINDS)], (1, 2, 3, np.inf)[seed % 4]
        case = draw(seed, 8, users, 7 * seed % 45 - 10, kind, modulation, bits)
        assert_ratios(case, prior_for(case, PRIORS[seed % 5], seed), method, (None, 1, 8)[seed % 3])
    for seed in range(16):
        case = draw(seed, 8, min(users, 6), seed * 2, "rayleigh", modulation, bits=1 + seed % 4)
        assert_ratios(case, None, method, clip=(None, 0.5, 8)[seed % 3])


def test_a_confident_decoder_shortens_the_search():
    """Without priors this problem takes far more than the time that is allowed here."""
    case = draw(0, antennas=96, users=64, snr_db=0)
    signs = 2.0 * bits_of(case.sent, "qpsk") - 1
    given, keywords = arguments(case)
    found = gobmd.llr(*given, prior=30 * signs, clip=1, method="native", time_limit=60, **keywords)
    flips = case.sent - 2 * np.concatenate([np.diag(case.sent.real), 1j * np.diag(case.sent.imag)])
    rise = (np.exp(case.log_f(flips)) - np.exp(case.log_f(case.sent))).reshape(2, -1).T
    np.testing.assert_allclose(found, signs * (30 + np.clip(rise, -1, 1)), atol=1e-3)


@pytest.mark.parametrize(("modulation", "bits", "users", "kind"), LINKS)
def test_exact_posteriors(modulation, bits, users, kind):
    for seed, snr_db in enumerate(range(-20, 61, 10)):
        case = draw(seed, 5, users, snr_db, kind, modulation, bits)
        prior = prior_for(case, PRIORS[seed % 5], seed)
        for given in (prior, np.zeros(prior.shape)):
            assert_ratios(case, given, clip=(None, None, 3)[seed % 3], demapping="app")


def test_a_forbidden_vector_has_no_weight_however_weak_the_samples():
    found = gobmd.llr([[0.1, 0.3]], [1], noise_var=1, prior=[[0], [-np.inf]], demapping="app")
    assert found[0, 0] == pytest.approx(log_ndtr(0.2) - log_ndtr(0.4), abs=1e-13)


def test_exact_posteriors_of_two_million_vectors():
    """Users on antennas of their own are independent, so each has the ratio that it has alone."""
    gains, r = np.linspace(0.1, 40, 21), np.resize([1, -1, -1], 21)
    found = gobmd.llr(np.diag(gains), r, noise_var=1, demapping="app")
    np.testing.assert_allclose(found[:, 0], r * (log_ndtr(-gains) - log_ndtr(gains)), rtol=1e-10)


def test_constraints_shape_the_ratios():
    case = draw(0)
    method = gobmd.Gobmd(constraints=lambda m, x: m.add([x[0] == -1, x[1] == x[2]]))
    expected, _ = enumerated_ratios(
        case, allowed=lambda x: (x[:, 0].real == -1) & (x[:, 1].real == x[:, 2].real)
    )
    for clip in (None, 2):
        found = gobmd.llr(case.H, case.r, noise_var=case.noise_var, method=method, clip=clip)
        np.testing.assert_allclose(found, np.clip(expected, -(clip or np.inf), clip), atol=1e-4)


def test_priors_beside_constraints():
    case = draw(0, 5, 2, 5, modulation="16qam", bits=2)
    (given, keywords), prior = arguments(case), prior_for(case, "weak")
    keywords["method"] = gobmd.Gobmd(constraints=lambda m, x: m.add([x[0] <= -1, x[1] == x[2]]))
    prior[0, 1] = np.inf  # so x[2] is negative, and the constraint passes that on to x[1]
    expected, _ = enumerated_ratios(
        case, prior, allowed=lambda x: (x[:, 0].real < 0) & (x[:, 1].real == x[:, 0].imag)
    )
    assert np.isinf(expected).sum() == 3
    np.testing.assert_allclose(gobmd.llr(*given, prior=prior, **keywords), expected, atol=1e-4)
    prior[0, 0] = -np.inf
    with pytest.raises(gobmd.InfeasibleError, match="prior fixes"):
        gobmd.llr(*given, prior=prior, **keywords)


@pytest.mark.parametrize("demapping", ["maxlog", "app"])
def test_a_batch_and_the_command(tmp_path, demapping):
    cases = [draw(seed) for seed in range(6)]
    arrays = {name: np.array([getattr(c, name) for c in cases]) for name in ("H", "r", "noise_var")}
    prior = np.array([prior_for(case, "weak", k) for k, case in enumerate(cases)])
    combine = soft_minimum if demapping == "app" else np.min
    expected = [enumerated_ratios(*pair, combine)[0] for pair in zip(cases, prior, strict=True)]
    options = {"method": "native", "demapping": demapping}
    found = gobmd.llr(**arrays, prior=prior, workers=2, **options)
    np.testing.assert_allclose(found, expected, atol=1e-4)
    without = gobmd.llr(**arrays, workers=2, **options)
    plain = [enumerated_ratios(case, 0.0, combine)[0] for case in cases]
    np.testing.assert_allclose(without, plain, atol=1e-4)
    np.testing.assert_array_equal(gobmd.llr(**arrays, prior=0, **options), without)
    np.savez(tmp_path / "coded.npz", **arrays, La=prior)
    flags = ("--llr", "--prior", "La", "--demapping", demapping, "--json")
    ran = command("detect", tmp_path / "coded.npz", *flags)
    np.testing.assert_allclose([one["llr"] for one in ran.records], expected, atol=1e-4)


def test_a_wrong_model_still_warns_and_a_wrong_prior_does_not():
    case = draw(0, 64, 2, 20, bits=3)
    (H, r), keywords = arguments(case)
    keywords |= {"prior": np.inf * prior_for(case, "contrary"), "method": "native"}
    gobmd.llr(H, r, **keywords)
    with pytest.warns(gobmd.FitWarning):
        gobmd.llr(H.conj(), r, **keywords)


@pytest.mark.parametrize(
    ("users", "options", "cause"),
    [
        (3, {"prior": np.zeros((2, 3))}, r"shape of the result, \(3, 2\)"),
        (3, {"clip": 0}, "clip"),
        (3, {"method": "hotml"}, "exact method"),
        (16, {"time_limit": 0}, "not proven"),
        (3, {"prior": np.zeros(6)}, "shape of the result"),
        (3, {"prior": np.zeros((4, 3, 2))}, "shape of the result"),
        (3, {"prior": 1.5}, "shape of the result"),
        (3, {"prior": np.full((3, 2), np.nan)}, r"prior\[0, 0\] is nan"),
        (3, {"prior": np.full((3, 2), 1j)}, "real"),
        (3, {"demapping": "exact"}, '"maxlog" or "app"'),
        (13, {"demapping": "app"}, r'2\^26 vectors.*"maxlog"'),
        (3, {"demapping": "app", "method": gobmd.Gobmd(constraints=print)}, "constraints"),
        (12, {"demapping": "app", "time_limit": 0.05}, "not proven"),
        (
            30,
            {"method": "native", "time_limit": 0.05, "prior": np.full((30, 2), 0.01)},
            "not proven",
        ),
    ],
)
def test_refusals(users, options, cause):
    case = draw(1, users=users, antennas=32, snr_db=0)
    with pytest.raises(gobmd.GobmdError, match=cause):
        gobmd.llr(case.H, case.r, noise_var=case.noise_var, **options)


@pytest.mark.parametrize("size", [4, 16, 64])
def test_signs_and_bit_order_against_komm(size):
    """komm lists the points by their labels, with the first bit highest, and has ln P(0)/P(1)."""
    komm = pytest.importorskip("komm")
    labeling, rng = komm.NaturalLabeling(size.bit_length() - 1), np.random.default_rng(0)
    points = komm.Constellation(gobmd.modulate(labeling.matrix, size)[:, None])
    y, prior = rng.normal(size=(5, 1, 2)) @ [2, 2j], rng.normal(size=(1, labeling.num_bits))
    weights = np.exp(labeling.matrix @ prior[0])
    expected = labeling.marginalize(points.posteriors(y, 3.0, priors=weights / weights.sum()))
    model = {"noise_var": 3.0, "modulation": size, "quantizer": gobmd.Quantizer.ideal()}
    found = gobmd.llr([[1 + 0j]], y, prior=prior, demapping="app", **model)
    np.testing.assert_allclose(found[:, 0], -expected, atol=1e-9)


def test_ctrl_c_ends_both_kinds_and_the_next_call_works():
    child = python("""
        import gobmd_cplex as gobmd
        small = {"H": [[1.0, 0.0], [0.0, 3.0]], "r": [1, -1], "noise_var": 1.0}
        cases = (512, 12, {"demapping": "app"}), (96, 24, {"method": "native"})
        for antennas, users, options in cases:
            before = gobmd.llr(**small, **options)
            H, r, noise_var, _ = gobmd.random_problem(antennas, users, 0, seed=1)
            gobmd.detect(H, r, noise_var=noise_var, method="native")  # compiles long searches
            try:
                print("ready", flush=True)
                gobmd.llr([H] * 500, r, noise_var=noise_var, **options)
            except KeyboardInterrupt:
                print((gobmd.llr(**small, **options) == before).all(), flush=True)
    """)
    assert [reply_to_ctrl_c(child) for _ in range(2)] == ["True\n"] * 2
    assert (child.communicate(timeout=30), child.returncode) == (("", ""), 0)
