"""The ratios of EP, BMMSE and ZF."""

import math

import numpy as np
import pytest
from support import command

import gobmd_cplex as gobmd
from gobmd_cplex import Quantizer

METHODS = ("ep", "bmmse", "zf")
UNEVEN = gobmd.Constellation([0.3, 1 + 1j, -2j, 2.5], [2, 0, 1, 3])


def cn(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / math.sqrt(2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("demapping", ["maxlog", "app"])
@pytest.mark.parametrize("modulation", ["16qam", "8psk", UNEVEN, ["bpsk", "32qam", "qpsk"]])
def test_users_that_do_not_interfere_have_the_exact_ratios(method, demapping, modulation):
    rng = np.random.default_rng(0)
    H, r = np.linalg.qr(cn(rng, 4, 5, 3))[0] * [1, 2, 0.5], 2 * cn(rng, 4, 5)
    model = {"noise_var": 3.0, "modulation": modulation, "quantizer": Quantizer.ideal()}
    model["demapping"] = demapping
    prior = 3 * rng.normal(size=gobmd.llr(H, r, **model, method="native").shape)
    prior[0, :, 0], prior[1, :, 0] = math.inf, -1e30
    for more in ({}, {"prior": prior}, {"prior": prior, "extrinsic": True, "clip": 2}):
        exact = gobmd.llr(H, r, **model, **more, method="native")
        np.testing.assert_allclose(
            gobmd.llr(H, r, **model, **more, method=method), exact, atol=1e-4
        )


def sent_and_ratios(method, link, count, prior_mean=0.0):
    antennas, users, modulation, n_bits, adc_bits, snr_db = link
    rng, noise_var = np.random.default_rng(1), users / 10 ** (snr_db / 10)
    model = {"modulation": modulation, "unit_energy": True}
    bits, H = rng.integers(2, size=(count, users, n_bits)), cn(rng, count, antennas, users)
    adc = Quantizer.uniform(adc_bits, math.sqrt((users + noise_var) / 2))
    y = (H @ gobmd.modulate(bits, **model)[..., None])[..., 0]
    r = adc(y + math.sqrt(noise_var) * cn(rng, count, antennas))
    prior = (2 * bits - 1) * prior_mean + math.sqrt(2 * prior_mean) * rng.normal(size=bits.shape)
    model |= {"quantizer": adc, "prior": prior, "extrinsic": True, "demapping": "app"}
    return bits, gobmd.llr(H, r, noise_var=noise_var, method=method, **model)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("link", "prior_mean"),
    [
        ((32, 8, "qpsk", 2, 1, 0), 0),
        ((32, 8, "16qam", 4, 2, 10), 0),
        ((24, 6, "8psk", 3, 1, 2), 2),
    ],
)
def test_ratios_are_calibrated(method, link, prior_mean):
    bits, ratios = sent_and_ratios(method, link, 1500, prior_mean)
    for low, high in ((0, 1), (1, 2), (2, 4), (4, math.inf)):
        near = (low <= abs(ratios)) & (abs(ratios) < high)
        expected = np.exp(-np.logaddexp(0, abs(ratios[near]))).sum()
        wrong = np.count_nonzero((ratios[near] > 0) != bits[near])
        assert abs(wrong - expected) < 0.2 * expected + 3 * math.sqrt(expected)


def test_ep_gains_from_the_priors_of_other_users():
    def loss(method, prior_mean):
        bits, ratios = sent_and_ratios(method, (12, 5, "qpsk", 2, 1, 5), 600, prior_mean)
        return np.logaddexp(0, (1 - 2 * bits) * ratios).mean()

    assert loss("ep", 6) < 1.03 * loss("native", 6) < 0.9 * loss("native", 0)


def test_ep_is_not_sure_of_a_size_that_signs_do_not_show():
    bits, ratios = sent_and_ratios("ep", (32, 4, "16qam", 4, 1, 30), 1000)
    assert np.count_nonzero(((ratios > 0) != bits) & (abs(ratios) > 10)) <= 4


@pytest.mark.parametrize("method", METHODS)
def test_any_snr_and_a_silent_or_twin_user_give_finite_ratios(method):
    for snr_db in (-20, 60):
        H, r, noise_var, _ = gobmd.random_problem(12, 3, snr_db, seed=2, modulation="16qam")
        for channel in (H, H * [1, 1, 0], H[:, [0, 1, 1]], H.real):
            samples = r if np.iscomplexobj(channel) else r.real
            ratios = gobmd.llr(
                channel, samples, noise_var=noise_var, modulation="16qam", method=method
            )
            assert np.isfinite(ratios).all()
            assert channel.all() or abs(ratios[2]).max() < 1e-3


def test_the_flag_and_methods_without_ratios(tmp_path):
    H, r, noise_var, _ = gobmd.random_problem(8, 2, 0, seed=3)
    np.savez(tmp_path / "p.npz", H=H, r=r, noise_var=noise_var)
    command("detect", tmp_path / "p.npz", "--method", "ep", "--llr", "--out", tmp_path / "o.npz")
    with np.load(tmp_path / "o.npz") as saved:
        np.testing.assert_equal(saved["llr"], gobmd.llr(H, r, noise_var=noise_var, method="ep"))
    with pytest.raises(gobmd.InputError, match=r"llr needs an exact method, or .*not 'hotml'"):
        gobmd.llr(H, r, noise_var=noise_var, method="hotml")
    with pytest.raises(gobmd.InputError, match="more users than antennas"):
        gobmd.llr(H[:1], r[:1], noise_var=noise_var, method="zf")
