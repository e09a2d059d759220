"""A channel function's power, its repeated fades and its own random streams; real channels."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import gobmd_cplex as gobmd


def cn(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / math.sqrt(2)


def scaled(gain, **keywords):
    """A study whose SNR at the antennas does not depend on the gain."""
    keywords["snr_db"] -= 20 * math.log10(gain)
    sizes = {"antennas": 16, "users": 4, "trials": 1000, "methods": ["native"]}
    return gobmd.simulate(**sizes, **keywords, channel=lambda rng, n: gain * cn(rng, n, 16, 4))


@pytest.mark.parametrize("gain", [0.5, 0.1, 1e-6, 3.21])
def test_the_step_and_the_estimate_follow_the_power(gain):
    link = {"snr_db": 10, "modulation": "16qam", "adc_bits": 3}
    assert scaled(gain, **link).ber["native"] == pytest.approx(
        scaled(1, **link).ber["native"], rel=0.05
    )
    for bits in (1, 2, math.inf):
        link = {"snr_db": 5, "pilots": 16, "adc_bits": bits}
        study, unit = scaled(gain, **link), scaled(1, **link)
        assert study.channel_mse / gain**2 == pytest.approx(unit.channel_mse, rel=0.01)
        assert study.ber["native"] == pytest.approx(unit.ber["native"], rel=0.1)
        assert study.settings["channel_power"] == pytest.approx(gain**2, rel=0.015)
        assert bits > 1 or unit.channel_mse == pytest.approx(0.229, abs=0.005)


def test_unit_power_is_recognised_under_heavy_tails_and_after_power_control():
    def shadowed(rng, count):  # log-normal, with 6 dB of deviation
        return cn(rng, count, 2, 1) * np.exp(0.69 * rng.normal(size=(count, 1, 1)) - 0.69**2)

    sizes = {"antennas": 2, "users": 1, "snr_db": 0, "trials": 1, "methods": ["zf"], "adc_bits": 2}
    assert "channel_power" not in gobmd.simulate(**sizes, channel=shadowed).settings
    strong = {"channel": lambda rng, count: 9 * cn(rng, count, 2, 1), "power_control": True}
    assert "channel_power" not in gobmd.simulate(**sizes, **strong).settings


@pytest.mark.parametrize("one", [1.0, 1 + 0j], ids=["real", "complex"])
def test_eb_n0_and_es_n0_give_the_textbook_curves(one):
    link = {"antennas": 1, "users": 1, "channel": [[one]], "adc_bits": math.inf, "trials": 40_000}
    q = norm.sf(math.sqrt(0.8 * 10**0.4) * np.array([1, 3, 5]))
    gray_4_pam = (3 * q[0] + 2 * q[1] - q[2]) / 4  # and 16-QAM, at an Eb/N0 of 4 dB
    bits = 4 if isinstance(one, complex) else 2
    for modulation, snr_per, snr_db, expected in (
        ("bpsk", "bit", 4, norm.sf(math.sqrt(2 * 10**0.4))),
        ("16qam", "bit", 4, gray_4_pam),
        ("16qam", "user", 4 + 10 * math.log10(bits), gray_4_pam),
    ):
        study = gobmd.simulate(
            **link, methods=["zf"], modulation=modulation, snr_per=snr_per, snr_db=snr_db
        )
        assert study.ber["zf"] == pytest.approx(expected, abs=4 * math.sqrt(expected / 40_000))


def held(rng, count):
    return np.repeat(cn(rng, 1, 2, 2), count, axis=0)


def held_with_new_phases(rng, count):
    return held(rng, count) * np.exp(2j * np.pi * rng.random((count, 1, 2)))


def held_for_four(rng, count):
    return np.repeat(cn(rng, count // 4, 2, 2), 4, axis=0)


@pytest.mark.parametrize(
    ("channel", "trials", "snr_db"),
    [(held, 3200, 10), (held, 800, 25), (held_with_new_phases, 333, 10), (held_for_four, 400, 10)],
)
def test_the_interval_covers_the_truth_when_fades_repeat(channel, trials, snr_db):
    """Behind zero forcing, each user of a square Rayleigh channel sees one Rayleigh antenna."""
    snr, seeds = 10 ** (snr_db / 10), range(60)
    truth = (1 - math.sqrt(snr / (1 + snr))) / 2
    link = {"antennas": 2, "users": 2, "snr_db": snr_db, "snr_per": "bit", "adc_bits": math.inf}
    studies = [
        gobmd.simulate(**link, channel=channel, methods=["zf"], trials=trials, seed=seed)
        for seed in seeds
    ]
    low, high = np.array([[s.ber_low["zf"][0], s.ber_high["zf"][0]] for s in studies]).T
    assert np.mean((low <= truth) & (truth <= high)) >= 0.9
    if trials == 3200:  # and it is not needlessly wide
        assert np.mean(high - low) < 1.5 * 3.92 * np.std([study.ber["zf"] for study in studies])


def test_groups_count_as_one_only_where_the_fades_or_the_errors_are_tied():
    def blocked_for_a_group(probability):
        return lambda rng, count: cn(rng, count, 16, 1) * (rng.random() > probability)

    sizes = {"antennas": 16, "users": 1, "snr_db": 20, "trials": 16_000, "methods": ["zf"]}
    never = gobmd.simulate(**sizes, channel=blocked_for_a_group(0))
    assert never.ber_high["zf"] == pytest.approx(3.69 / 16_000, rel=0.01)
    rarely = gobmd.simulate(**sizes, channel=blocked_for_a_group(0.003))
    assert 0 < rarely.ber_low["zf"] < 0.4 * rarely.ber["zf"] < 0.2 * rarely.ber_high["zf"]


def test_a_spawned_stream_is_not_the_pilots_noise():
    link = {"antennas": 16, "users": 4, "snr_db": 0, "pilots": 4, "adc_bits": math.inf}
    link |= {"methods": ["native"], "trials": 4000}
    spawning = gobmd.simulate(**link, channel=lambda rng, n: cn(rng.spawn(2)[1], n, 16, 4))
    assert spawning.ber["native"] == pytest.approx(gobmd.simulate(**link).ber["native"], rel=0.06)
    assert spawning.channel_mse == pytest.approx(0.5, rel=0.02)


@pytest.mark.parametrize("probability", [1, 0.004])
def test_a_spawned_stream_is_not_a_detectors(probability):
    """The channel holds a number from its third child, and the detector notes its own numbers."""
    in_channels, of_detector = set(), set()

    def channel(rng, count):
        return np.full((count, 1, 1), rng.spawn(3)[2].random() if rng.random() < probability else 1)

    def detector(H, r, noise_var, rng):
        in_channels.update(H.ravel())
        of_detector.add(rng.random())
        return r

    sizes = {"antennas": 1, "users": 1, "snr_db": 0, "trials": 8000}
    gobmd.simulate(**sizes, channel=channel, methods=[detector])
    assert len(in_channels) > 1
    assert not in_channels & of_detector
