"""Priors up to the largest double, and extrinsic ratios, against enumeration."""

import sys

import numpy as np
import pytest
from reference import KINDS, bits_of, draw, enumerated_ratios, real_form, soft_minimum
from scipy.special import log_ndtr
from support import (
    EXACT_METHODS,
    FORCED,
    arguments,
    command,
    expecting_misfit,
    forcing,
    real_problem,
)

import gobmd_cplex as gobmd
from gobmd_cplex.detectors.loop import Kept
from gobmd_cplex.detectors.milp.tuned.pruning import Pruner, new_memory
from gobmd_cplex.kernels.relaxation.incumbent import new_incumbent

SIZES = (0, 1, 30, 999, 1001, 1e6, 1e12, 1e16, 1e100, 1e200, 1e291, sys.float_info.max, np.inf)
LINKS = (("qpsk", 3, 1), ("16qam", 2, 1), ("16qam", 2, np.inf), ("64qam", 1, 3))


def enumerated_extrinsic(case, prior, combine=np.min, **options):
    """Each bit's ratio with its own prior set to 0, and the larger value behind it."""
    found = np.empty((2, *prior.shape))
    for at in np.ndindex(prior.shape):
        others = np.clip(prior, -1e300, 1e300)  # so that their sums stay finite
        others[at] = 0
        found[:, at[0], at[1]] = [
            part[at] for part in enumerated_ratios(case, others, combine, **options)
        ]
    return found


@pytest.mark.parametrize("method", [*EXACT_METHODS, *FORCED, "app"])
def test_priors_of_any_size(method):
    is_sum = method == "app"
    for seed in range(8 if method in ("gobmd-paper", "incremental") else 40):
        modulation, users, bits = LINKS[seed % 4]
        snr_db, kind = (-20, 0, 10, 25, 60)[seed % 5], KINDS[seed % len(KINDS)]
        case, rng = (
            draw(seed, 6, users, snr_db, kind, modulation, bits),
            np.random.default_rng(seed),
        )
        shape, clip = bits_of(case.sent, modulation).shape, (np.inf, np.inf, 8)[seed % 3]
        prior = rng.choice(SIZES, shape) * rng.choice([-1, 1], shape)
        expected, larger = enumerated_extrinsic(case, prior, soft_minimum if is_sum else np.min)
        expected = np.clip(expected, -clip, clip)
        given, keywords = arguments(case)
        keywords |= {"prior": prior, "clip": clip, "demapping": "app" if is_sum else "maxlog"}
        with forcing("native" if is_sum else method) as name, expecting_misfit(case):
            extrinsic = gobmd.llr(*given, method=name, extrinsic=True, **keywords)
            posterior = gobmd.llr(*given, method=name, **keywords)
        # A minimum is promised to a share of F, which includes the bit's own prior if weak.
        allowed = (1e-9 if is_sum else 2e-6) * (larger + np.where(abs(prior) <= 1e3, abs(prior), 0))
        assert (np.abs(extrinsic - expected) <= allowed + 1e-12).all()
        lowest, highest = (prior + (expected + side * (allowed + 1e-12)) for side in (-1, 1))
        assert ((lowest <= posterior) & (posterior <= highest)).all()


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_the_samples_that_1_2_0_got_wrong(method):
    H, r, noise_var, _ = gobmd.random_problem(8, 2, 10, seed=9, modulation="16qam")
    prior = np.zeros((2, 4))
    prior[0, 0], prior[1, 2] = -1e200, 1e200
    found = gobmd.llr(H, r, noise_var=noise_var, modulation="16qam", prior=prior, method=method)
    assert found[1, 0] == pytest.approx(25.023, abs=5e-4)
    right = log_ndtr(-3) - log_ndtr(3)
    for size in (1e16, -1e16, np.inf):
        keywords = {"noise_var": 1, "prior": [[size]], "method": method}
        assert gobmd.llr([[3.0]], [1], **keywords, extrinsic=True) == pytest.approx(right)
        assert gobmd.llr([[3.0]], [1], **keywords) == size + right


def test_the_tangent_bound_keeps_the_best_vector_however_large_the_costs():
    """`llr` limits the costs where it can, so here they go straight to the bound."""
    for seed in range(300):
        rng = np.random.default_rng(seed)
        case = draw(seed, 6, 2, 10, ("rayleigh", "zero_column")[seed % 2], "16qam")
        costs = 10 ** rng.uniform(0, 290, (4, 1)) * (rng.random((4, 4)) < 0.5)
        costs[np.arange(4), rng.integers(4, size=4)] = 0
        vectors = real_form(case.vectors())
        cost = costs[np.arange(4), (vectors.astype(int) + 3) // 2].sum(axis=1)
        log_total = np.log(np.exp(case.log_f(case.vectors())) + cost)
        problem = real_problem(case).with_costs(costs)
        box, best = np.array(problem.box[:2]), vectors[log_total.argmin()]
        incumbent = new_incumbent(12, 4, log_total.min() + 0.01)
        pruner = Pruner(problem, Kept(new_memory(problem)), incumbent, False)
        assert pruner.shrink_root(box, lambda: False) <= log_total.min() + 1e-9
        assert ((box[0] <= best) & (best <= box[1])).all()


def test_huge_priors_beside_constraints():
    case = draw(0, 5, 3, 5)
    given, keywords = arguments(case)
    keywords["method"] = gobmd.Gobmd(constraints=lambda m, x: m.add([x[0] == 1, x[1] == x[2]]))
    options = {"allowed": lambda x: (x[:, 0].real == 1) & (x[:, 1].real == x[:, 2].real)}
    prior = np.array([[0, 2], [1e200, -1], [0, np.inf]])
    expected, _ = enumerated_extrinsic(case, prior, **options)
    assert (expected[0, 0], expected[2, 0]) == (-np.inf, 1e200)
    for overruled in (0, 1e30, sys.float_info.max):  # the constraints force this bit to be 0
        prior[0, 0] = overruled
        found = gobmd.llr(*given, prior=prior, extrinsic=True, **keywords)
        np.testing.assert_allclose(found, expected, rtol=2e-6, atol=1e-4)
    prior[2, 0] = -1e200
    with pytest.raises(gobmd.InputError, match=r"against a prior as large as 1e\+200.*Limit"):
        gobmd.llr(*given, prior=prior, **keywords)


@pytest.mark.parametrize("time_limit", [None, 100])
def test_a_batch_and_the_command(tmp_path, time_limit):
    cases, rng = [draw(seed) for seed in range(6)], np.random.default_rng(0)
    arrays = {name: np.array([getattr(c, name) for c in cases]) for name in ("H", "r", "noise_var")}
    prior = rng.choice([-np.inf, -2, 0, 3, 1e50], (6, 3, 2))
    expected = [enumerated_extrinsic(*pair)[0] for pair in zip(cases, prior, strict=True)]
    found = gobmd.llr(**arrays, prior=prior, extrinsic=True, method="native", time_limit=time_limit)
    np.testing.assert_allclose(found, expected, atol=1e-4)
    np.savez(tmp_path / "coded.npz", **arrays, La=prior)
    ran = command(
        "detect", tmp_path / "coded.npz", "--llr", "--prior", "La", "--extrinsic", "--json"
    )
    np.testing.assert_allclose([one["llr"] for one in ran.records], expected, atol=1e-4)
