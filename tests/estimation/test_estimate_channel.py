"""`estimate_channel`, against sums over the prior, closed forms and measured errors."""

import math

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import gobmd_cplex as gobmd
from gobmd_cplex import Quantizer, estimate_channel


def cn(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / math.sqrt(2)


def received(rng, antennas, pilots, noise_var, quantizer=gobmd.quantize, power=1.0):
    H, V = cn(rng, antennas, len(pilots)), cn(rng, antennas, pilots.shape[1])
    if pilots.dtype.kind != "c":
        H, V = math.sqrt(2) * H.real, math.sqrt(2) * V.real
    H = H * np.sqrt(power)
    return H, quantizer((H @ pilots + math.sqrt(noise_var) * V).T).T


def phases(users, length):
    return np.exp(2j * np.pi * np.random.default_rng(9).random((users, length)))


@pytest.mark.parametrize(
    ("users", "length", "noise_var", "thresholds", "offset"),
    [
        (1, 1, 0.1, [0], 0),
        (1, 12, 0.1, [0], 0),
        (1, 6, 0.3, [0], 0.4 - 0.2j),
        (2, 8, 0.2, [0], 0),
        (2, 5, 0.5, [-1, 0, 0.8], 0),
    ],
)
def test_the_posterior_mean_is_that_of_a_sum_over_the_prior(
    users, length, noise_var, thresholds, offset
):
    pilots, edges = phases(users, length), np.array([-np.inf, *thresholds, np.inf])
    adc = Quantizer(thresholds, outputs=range(len(edges) - 1), offset=offset + 0j)
    _, R = received(np.random.default_rng(0), 4, pilots, noise_var, adc)
    found = estimate_channel(R, pilots, noise_var=noise_var, quantizer=adc)
    h = ndtri(qmc.Sobol(2 * users, seed=0).random(2**16)).view(complex) / math.sqrt(2)
    z, deviation = (h @ pilots - offset).view(float), math.sqrt(noise_var / 2)
    for cells, mean, variance in zip(R, found.H, found.error_var, strict=True):
        cells = cells.copy().view(float).astype(int)
        weights = ndtr((edges[cells + 1] - z) / deviation) - ndtr((edges[cells] - z) / deviation)
        weights = weights.prod(axis=1)
        expected = np.average(h, 0, weights)
        spread = np.average(abs(h - expected) ** 2, 0, weights)
        assert (abs(mean - expected) < 0.08 * np.sqrt(spread)).all()
        np.testing.assert_allclose(variance, spread, rtol=0.25)


@pytest.mark.parametrize("estimator", ["ep", "linear"])
@pytest.mark.parametrize("is_complex", [True, False])
def test_without_an_adc_it_is_the_closed_form(estimator, is_complex):
    rng, power = np.random.default_rng(1), np.array([4, 1, 0.01])
    pilots, noise = cn(rng, 3, 5) if is_complex else rng.normal(size=(3, 5)), [1e-6, 0.1, 2, 30]
    _, R = received(rng, 4, pilots, 1e-6, Quantizer.ideal(), power)
    model = {"quantizer": Quantizer.ideal(), "estimator": estimator, "channel_var": power}
    found = estimate_channel(R, pilots, noise_var=noise, **model)
    assert found.H.dtype == pilots.dtype
    for k, variance in enumerate(noise):
        covariance = np.linalg.inv(pilots @ pilots.conj().T / variance + np.diag(1 / power))
        np.testing.assert_allclose(found.H[k], R[k] @ pilots.conj().T @ covariance / variance, 1e-6)
        np.testing.assert_allclose(found.error_var[k], covariance.diagonal().real, rtol=1e-6)
    added = found.error_var @ np.mean(abs(pilots) ** 2, axis=1)
    np.testing.assert_allclose(found.noise_var, noise + added)


def test_the_linear_estimate_is_the_best_linear_one():
    """Least squares on many draws finds it, for pilots of unequal size and an offset."""
    rng, adc = np.random.default_rng(2), Quantizer([-1, 0.2, 0.9], offset=0.3 - 0.5j)
    pilots = cn(rng, 2, 4)[:, [0, 1, 2, 3, 3]]
    H, R = received(rng, 100_000, pilots, 0.05, adc)
    found = estimate_channel(R, pilots, noise_var=0.05, quantizer=adc, estimator="linear")
    features = np.column_stack([R.real, R.imag, np.ones(len(R))])
    best = features @ np.linalg.lstsq(features, H, rcond=None)[0]
    assert np.mean(abs(found.H - best) ** 2) < 1e-4
    np.testing.assert_allclose(found.error_var[0], np.mean(abs(best - H) ** 2, axis=0), rtol=0.02)


@pytest.mark.parametrize(("users", "length"), [(1, 16), (4, 40), (8, 8), (8, 80)])
@pytest.mark.parametrize("bits", [1, 3])
def test_error_var_is_the_measured_error_from_minus_20_to_60_db(users, length, bits):
    rng, pilots = np.random.default_rng(3), phases(users, length)
    for snr_db in (-20, 0, 20, 60):
        noise_var = users / 10 ** (snr_db / 10)
        adc = Quantizer.uniform(bits, 0.586 * math.sqrt((users + noise_var) / 2))
        H, R = received(rng, 2400 // users, pilots, noise_var, adc)
        model = {"noise_var": noise_var, "quantizer": adc}
        ep, linear = (estimate_channel(R, pilots, **model, estimator=e) for e in ("ep", "linear"))
        errors = [np.mean(abs(one.H - H) ** 2) for one in (ep, linear)]
        assert [ep.error_var.mean(), linear.error_var.mean()] == pytest.approx(errors, rel=0.25)
        assert errors[0] < 1.01 * errors[1] < 1.1


@pytest.mark.parametrize("estimator", ["ep", "linear"])
def test_a_batch_with_mixed_adcs_is_each_antenna_alone(estimator):
    rng = np.random.default_rng(4)
    kinds = [Quantizer([0]), Quantizer([0], offset=0.5j), Quantizer.ideal(), Quantizer([0])]
    kinds.append(Quantizer([-1, 0, 1], outputs=[7, 5, 3, 1]))
    mixed, pilots, noise = Quantizer.mixed(kinds), cn(rng, 3, 2, 6), rng.uniform(0.2, 1, (2, 3, 5))
    R = np.array([[received(rng, 5, own, 0.2, mixed)[1] for own in pilots] for _ in range(2)])
    found = estimate_channel(R, pilots, noise_var=noise, quantizer=mixed, estimator=estimator)
    for at in np.ndindex(2, 3, 5):
        model = {"noise_var": noise[at], "quantizer": kinds[at[2]], "estimator": estimator}
        alone = estimate_channel([R[at]], pilots[at[1]], **model)
        for name, values in vars(alone).items():
            np.testing.assert_allclose(getattr(found, name)[at], values[0], rtol=1e-9)


@pytest.mark.parametrize("noise_var", [1e-30, 1e-6, 1e12])
def test_twin_pilots_silent_users_and_any_scale_stay_finite(noise_var):
    pilots = phases(2, 60)[[0, 0, 1, 1]] * [[1], [1], [1], [0]]
    for adc in (Quantizer([0]), Quantizer.ideal()):
        H, R = received(np.random.default_rng(5), 8, pilots, noise_var, adc)
        found = estimate_channel(R, pilots, noise_var=noise_var, quantizer=adc)
        np.testing.assert_allclose(found.H[:, 0], found.H[:, 1], atol=1e-3)
        np.testing.assert_allclose([found.H[:, 3], found.error_var[:, 3] - 1], 0, atol=1e-9)
        assert np.mean(abs(found.H - H) ** 2) < 1.5
        tiny = estimate_channel(
            1e-8 * R, pilots, noise_var=1e-16 * noise_var, quantizer=adc, channel_var=1e-16
        )
        np.testing.assert_allclose(1e8 * tiny.H, found.H, atol=1e-3)


def test_the_doubt_about_the_length_is_in_error_var_and_not_in_the_noise():
    pilots = phases(4, 40)
    H, R = received(np.random.default_rng(6), 500, pilots, 0.01)
    found = estimate_channel(R, pilots, noise_var=0.01)
    along = np.sum(H * found.H.conj(), axis=1).real / np.linalg.norm(found.H, axis=1) ** 2
    across = np.sum(abs(H - along[:, None] * found.H) ** 2, axis=1).mean()
    assert across < found.noise_var.mean() - 0.01 < 0.8 * found.error_var.sum(axis=1).mean()


def test_many_users_are_estimated_too():
    pilots = phases(64, 400)
    H, R = received(np.random.default_rng(6), 2, pilots, 1.0)
    found = estimate_channel(R, pilots, noise_var=1.0)
    assert np.mean(abs(found.H - H) ** 2) == pytest.approx(found.error_var.mean(), rel=0.3)
    assert found.error_var.mean() < 0.1


PILOTS = phases(3, 20)
R = received(np.random.default_rng(7), 20, PILOTS, 0.1)[1]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"R": R[:8].T}, r"shape \(20, 8\).*transpose R without"),
        ({"R": R[:8], "pilots": PILOTS.T}, "transpose pilots without"),
        ({"R": R[:3].T, "pilots": PILOTS.T}, "too few for 20 users.*transposed"),
        ({"R": R[:, :2], "pilots": PILOTS[:, :2]}, "2 pilots are too few for 3 users"),
        ({"pilots": PILOTS[0]}, "even for one antenna or user"),
        ({"R": [R] * 2, "pilots": [PILOTS] * 3}, "batch axes"),
        ({"R": R.real}, "R is real"),
        ({"R": R * np.arange(1, 21)}, "not signs.*r stands for R"),
        ({"pilots": PILOTS * np.nan}, "pilots"),
        ({"noise_var": 0}, "positive"),
        ({"noise_var": [1, 2]}, "20 antennas"),
        ({"channel_var": [1, 2]}, "one for each user"),
        ({"estimator": "linar"}, "Did you mean 'linear'"),
        ({"quantizer": Quantizer([0], offset=[1j, 2j])}, "20 antennas"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, cause):
    with pytest.raises(gobmd.InputError, match=cause):
        estimate_channel(**{"R": R, "pilots": PILOTS, "noise_var": 0.1} | changes)


def test_mistakes_that_the_shapes_cannot_show_bring_a_warning():
    with pytest.warns(UserWarning, match="R seems to be transposed"):
        estimate_channel(R.T, PILOTS, noise_var=0.1, estimator="linear")
    with pytest.warns(gobmd.FitWarning, match="in 1 of 2 estimates.*conjugated"):
        estimate_channel(R[:16], [PILOTS, PILOTS.conj()], noise_var=0.1)


def test_two_lines_in_a_users_own_loop_with_block_fading():
    rng, pilots, noise_var = np.random.default_rng(8), math.sqrt(2) * phases(4, 20), 0.08
    errors, losses = np.zeros(2), np.zeros(2)
    for _ in range(30):
        H, R = received(rng, 16, pilots, noise_var)
        bits = rng.integers(2, size=(50, 4, 2))
        r = gobmd.quantize(gobmd.modulate(bits) @ H.T + math.sqrt(noise_var) * cn(rng, 50, 16))
        estimate = gobmd.estimate_channel(R, pilots, noise_var=noise_var)
        found = gobmd.detect_batch(estimate.H, r, noise_var=estimate.noise_var, method="native")
        ratios = gobmd.llr(estimate.H, r, noise_var=estimate.noise_var, method="native")
        assert (gobmd.detect(estimate.H, r[0], noise_var=estimate.noise_var).x == found.x[0]).all()
        plain = gobmd.quantize(r @ np.linalg.pinv(R @ np.linalg.pinv(pilots)).T)
        errors += [np.sum(x != gobmd.modulate(bits)) for x in (found.x, plain)]
        losses += np.sum((ratios > 0) != bits), np.sum(1 / (1 + np.exp(abs(ratios))))
    assert errors[0] < 0.6 * errors[1]
    assert losses[0] == pytest.approx(losses[1], rel=0.35)  # the ratios know of the error
