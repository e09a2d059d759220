"""Trials that share a channel and its estimate."""

import csv
import math
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import command

import gobmd_cplex as gobmd
from gobmd_cplex.study.draws.knowledge import DftPilots
from gobmd_cplex.study.run.intervals import block_interval

LINK = {"antennas": 4, "users": 2, "snr_db": [0, 10], "methods": ["native", "zf"]}


def weak(rng, count):
    return rng.normal(size=(count, 4, 2, 2)) @ [0.5, 0.5j]


def numbers_of(study):
    return {name: values for name, values in vars(study).items() if name != "seconds"}


def seen_by_a_detector(**keywords):
    seen = []

    def spy(H, r, noise_var):
        seen.append((H, r))
        return np.ones(2) * (1 + 1j)

    gobmd.simulate(**LINK | {"snr_db": 10, "methods": [spy]} | keywords)
    return map(np.array, zip(*seen, strict=True))


@pytest.mark.parametrize(
    "link",
    [
        {"correlation": 0.5, "pilots": 4},
        {"channel": np.exp(1j * np.arange(400).reshape(4, 100) ** 2), "power_control": True},
        {"channel": weak, "pilots": 3, "adc_bits": [1, 2, 3, math.inf]},
    ],
)
def test_a_block_keeps_one_of_the_seeds_channels_and_has_new_data(link):
    link = {"adc_bits": math.inf} | link
    H, r = seen_by_a_detector(**link, block_length=7, trials=134)
    each, _ = seen_by_a_detector(**link, trials=20)
    np.testing.assert_equal(H, each.repeat(7, axis=0))
    assert len(np.unique(r[:, -1])) == 140


def test_wrong_blocks_are_counted_and_end_a_point():
    calls = []

    def wrong_now_and_then(H, r, noise_var):
        calls.append(None)
        return gobmd.quantize(np.linalg.solve(H, r)) * (-1 if len(calls) in (3, 4, 22, 36) else 1)

    link = {"antennas": 2, "users": 2, "snr_db": 120, "adc_bits": math.inf, "block_length": 5}
    link["methods"] = {"mine": wrong_now_and_then}
    study = gobmd.simulate(**link, trials=48)
    assert (study.trials, study.vector_errors["mine"]) == (50, 4)
    assert study.block_error_rate["mine"] == 0.3
    assert "BLER" in repr(study)
    calls.clear()
    study = gobmd.simulate(**link, trials=10**9, target_errors=2)
    assert (study.trials, study.block_error_rate["mine"], study.ber["mine"]) == (25, 0.4, 3 / 25)


@pytest.mark.parametrize(("length", "channel"), [(3, weak), (50, "rayleigh")])
def test_results_follow_the_seed_alone(length, channel, tmp_path):
    def matched(H, r, noise_var):
        return gobmd.quantize(np.einsum("bau,ba->bu", H.conj(), r) + 1e-6 + 1e-6j)

    link = LINK | {"block_length": length, "channel": channel, "pilots": 4, "target_errors": 30}
    link |= {"methods": ["native", gobmd.Batched(matched, 8)], "trials": 1000}
    alone = gobmd.simulate(**link)
    gobmd.simulate(**link | {"trials": 70, "methods": ["native"]}, store=tmp_path / "s.db")
    with ThreadPoolExecutor(3) as executor:
        for run in ({"workers": 2}, {"executor": executor}, *[{"store": tmp_path / "s.db"}] * 2):
            np.testing.assert_equal(numbers_of(gobmd.simulate(**link, **run)), numbers_of(alone))
    with pytest.raises(gobmd.InputError, match=f"block_length is {length} there and None here"):
        gobmd.simulate(**link | {"block_length": 1}, store=tmp_path / "s.db")


@pytest.mark.parametrize(("length", "workers"), [(6, 1), (700, 2)])
def test_each_block_is_estimated_once(length, workers, monkeypatch):
    estimated, acquire = [], DftPilots.acquire

    def counting(self, H, *others):
        estimated.append(len(H))
        return acquire(self, H, *others)

    monkeypatch.setattr(DftPilots, "acquire", counting)
    study = gobmd.simulate(**LINK, pilots=4, block_length=length, trials=4200, workers=workers)
    assert sum(estimated) == 2 * 4200 // length
    single = gobmd.simulate(**LINK, pilots=4, trials=4200 // length)
    np.testing.assert_allclose(study.channel_mse, single.channel_mse, rtol=1e-12)


def test_memory_does_not_grow_with_the_block():
    def peak(length):
        tracemalloc.start()
        gobmd.simulate(antennas=64, users=4, snr_db=0, methods="zf", trials=1, block_length=length)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1)
    # The channels of 20,000 trials would take 82 MB. A chunk has at most 4 MB in real form.
    assert peak(20_000) < 25e6


@pytest.mark.parametrize("length", [2, 20, 500])
@pytest.mark.parametrize(("snr_db", "blocks"), [(0, 5), (10, 20), (10, 400), (20, 100)])
def test_the_interval_covers_the_closed_form(length, snr_db, blocks):
    """One Rayleigh antenna receives QPSK. Its errors in a block are drawn from their law."""
    rng, snr = np.random.default_rng(0), 10 ** (snr_db / 10)
    truth = (1 - math.sqrt(snr / (1 + snr))) / 2
    rates = np.vectorize(math.erfc)(np.sqrt(snr * rng.exponential(size=(1000, blocks)))) / 2
    errors = rng.binomial(2 * length, rates)
    sums = errors.sum(axis=1), (errors**2).sum(axis=1)
    low, high = block_interval(*sums, np.array(blocks), 2 * length)
    assert np.mean((low <= truth) & (truth <= high)) > 0.935
    if blocks == 400:  # and it is not needlessly wide
        assert np.mean(high - low) < 1.3 * 3.92 * errors.mean(axis=1).std() / (2 * length)


def test_a_study_has_that_interval_and_one_block_says_nothing():
    link = {"antennas": 1, "users": 1, "snr_db": 5, "snr_per": "bit", "adc_bits": math.inf}
    link |= {"methods": ["zf"], "block_length": 100}
    truth = (1 - math.sqrt(10**0.5 / (1 + 10**0.5))) / 2
    studies = [gobmd.simulate(**link, trials=4000, seed=seed) for seed in range(40)]
    assert sum(one.ber_low["zf"] <= truth <= one.ber_high["zf"] for one in studies) >= 36
    assert np.mean([one.ber["zf"] for one in studies]) == pytest.approx(truth, rel=0.1)
    single = gobmd.simulate(**link, trials=100)
    assert (single.ber_low["zf"], single.ber_high["zf"]) == (0, 1)


def test_the_flag_and_bad_lengths(tmp_path):
    words = ["--antennas", 4, "--users", 2, "--snr", 0, "--methods", "zf", "--trials", 25]
    command("simulate", *words, "--block-length", 10, "--out", tmp_path / "s.csv")
    (row,) = csv.DictReader((tmp_path / "s.csv").read_text().splitlines())
    assert (row["trials"], row["block_length"], row["block_error_rate"]) == ("30", "10", "1.0")
    for length in (0, 2.5, [2, 4], None):
        with pytest.raises(gobmd.InputError, match="block_length must be"):
            gobmd.simulate(**LINK, trials=10, block_length=length)
