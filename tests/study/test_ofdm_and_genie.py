"""OFDM in a study, and the genie's lower bounds."""

import csv
import itertools
import math

import numpy as np
import pytest
from support import command

import gobmd_cplex as gobmd
from gobmd_cplex import Ofdm, Pilots

LINK = {"antennas": 8, "users": 2, "snr_db": 5, "trials": 20, "ofdm": Ofdm(16, 10, [4, 2, 1])}


def numbers_of(study):
    return study.user_ber, study.symbol_errors, study.vector_errors, study.channel_mse


@pytest.mark.parametrize("ofdm", [None, Ofdm(4, [2, 1], 2)])
def test_the_genie_decides_as_enumeration_does(ofdm):
    link = {"antennas": 3, "users": 2, "trials": 40, "modulation": ["qpsk", "16qam"], "ofdm": ofdm}
    model, seen = {"modulation": link["modulation"], "ofdm": ofdm}, []

    def spy(H, r, noise_var, quantizer):
        seen.append((H, r, noise_var))
        return gobmd.detect(H, r, noise_var=noise_var, **model, method="zf", quantizer=quantizer).x

    gobmd.simulate(**link, snr_db=150, adc_bits=math.inf, methods=[spy])
    ideal = model | {"quantizer": gobmd.Quantizer.ideal(), "method": "zf"}
    sent = [gobmd.detect(H, r, noise_var=v, **ideal) for H, r, v in seen]  # the draws are the same
    seen.clear()
    study = gobmd.simulate(**link, snr_db=8, methods=[spy, "genie"])
    bit_errors, wrong = np.zeros(2), np.zeros((40, *sent[0].x.shape), bool)
    for (k, (H, r, noise_var)), at in itertools.product(
        enumerate(seen), np.ndindex(wrong.shape[1:])
    ):
        labels = np.array(list(np.ndindex((2,) * (2 + 2 * at[0]))))
        moved = np.array([sent[k].x] * len(labels))
        moved[(slice(None), *at)] = points = gobmd.modulate(
            labels, modulation=link["modulation"][at[0]]
        )
        f = gobmd.neg_log_likelihood(H, r, moved, noise_var=noise_var, **model)
        wrong[(k, *at)] = points[f.argmin()] != sent[k].x[at]
        decided = np.exp(f.min() - f) @ (2 * labels - 1) > 0
        bit_errors[at[0]] += np.sum(decided != sent[k].bits[at][: len(decided)])
    np.testing.assert_allclose(study.user_ber["genie"], [bit_errors / [2, 4] / (wrong.size / 2)])
    assert study.ser["genie"] == wrong.mean() > 0
    assert study.vector_errors["genie"] == wrong.reshape(40, -1).any(axis=1).sum()


def test_guesses_leave_out_no_error_of_the_genie(monkeypatch):
    link = LINK | {"antennas": 32, "ofdm": Ofdm(64, 24, 4), "modulation": "16qam", "trials": 8}
    guessed = gobmd.simulate(**link | {"snr_db": [0, 4]}, methods=["genie"])
    monkeypatch.setattr("gobmd_cplex.detectors.ofdm.moves._SPARE", 2**60)
    exact = gobmd.simulate(**link | {"snr_db": [0, 4]}, methods=["genie"])
    np.testing.assert_equal(numbers_of(guessed), numbers_of(exact))
    assert exact.bit_errors["genie"].all()


def test_the_genie_is_called_a_lower_bound_and_ignores_pilots(tmp_path):
    link = LINK | {"ofdm": None, "trials": 2000, "methods": {"ML": "native", "mine": "genie"}}
    known, estimated = studies = gobmd.simulate(**link, pilots=[None, Pilots(4)])
    for name in ("ber", "ser", "vector_error_rate"):
        bound = getattr(known, name)["mine"]
        assert getattr(estimated, name)["mine"] == bound
        assert 0.5 * getattr(known, name)["ML"] < bound < getattr(known, name)["ML"]
    assert np.isnan(known.ml_rate["mine"])
    assert "mine (lower bound)" in repr(studies)
    assert known.plot().get_legend().get_texts()[1].get_text() == "Lower bound (mine)"
    known.to_csv(tmp_path / "s.csv")
    rows = csv.DictReader((tmp_path / "s.csv").read_text().splitlines())
    assert [row["is_lower_bound"] for row in rows] == ["0", "1"]


def test_one_tone_gives_the_flat_study():
    link = LINK | {"methods": ["native", "ep", "zf", "genie"], "pilots": Pilots(4), "adc_bits": 2}
    flat, one = (gobmd.simulate(**link | {"ofdm": ofdm}) for ofdm in (None, Ofdm(1)))
    np.testing.assert_equal(numbers_of(one)[:3], numbers_of(flat)[:3])
    np.testing.assert_allclose(one.channel_mse, flat.channel_mse, rtol=1e-9)


def test_the_snr_is_that_of_a_sample_and_the_taps_have_their_powers():
    seen = []

    def spy(H, r, noise_var):
        seen.append((H, r, noise_var))
        return np.full((len(H), 2, 10), 1 + 1j)

    link = LINK | {"trials": 256, "adc_bits": math.inf}
    gobmd.simulate(**link, methods=[gobmd.Batched(spy)])
    ((H, r, noise_var),) = seen
    assert np.mean(abs(r) ** 2) == pytest.approx(noise_var[0] * (1 + 10**0.5), rel=0.03)
    powers = np.mean(abs(np.fft.ifft(H)) ** 2, axis=(0, 1, 2))
    np.testing.assert_allclose(powers, np.r_[4, 2, 1, [0] * 13] / 7, rtol=0.06, atol=1e-20)
    link |= {"antennas": 1, "users": 1, "snr_per": "bit", "trials": 1000}
    study = gobmd.simulate(**link, methods=["native"])
    truth = (1 - math.sqrt(10**0.5 / (1 + 10**0.5))) / 2
    assert study.ber_low["native"] < truth < study.ber_high["native"] < 1.2 * truth


def faint(rng, count):
    return rng.normal(size=(count, 8, 2, 3, 2)) @ [0.1, 0.1j]


def own_estimator(R, pilots, noise_var, quantizer):
    model = {"quantizer": quantizer, "ofdm": Ofdm(16, 10, [4, 2, 1])}
    return gobmd.estimate_channel(R, pilots, noise_var=noise_var, **model)


@pytest.mark.parametrize(
    "more",
    [
        {"channel": faint, "adc_bits": 2, "pilots": Pilots(1), "snr_db": 20, "block_length": 3},
        {"correlation": 0.5, "power_control": True, "pilots": Pilots(4, own_estimator)},
    ],
)
def test_results_follow_the_seed_alone(more, tmp_path):
    link = LINK | {"methods": ["ep", "bmmse", "genie"]} | more
    alone = gobmd.simulate(**link)
    assert alone.ber["genie"] < alone.ber["ep"] < 0.25
    for run in ({"workers": 2}, *[{"store": tmp_path / "s.db"}] * 2):
        np.testing.assert_equal(numbers_of(gobmd.simulate(**link, **run)), numbers_of(alone))
    with pytest.raises(gobmd.InputError, match="used is 10 there and 12 here"):
        gobmd.simulate(**link | {"ofdm": Ofdm(16, 12, [4, 2, 1]), "pilots": Pilots(4)}, **run)


def test_our_estimator_is_that_of_estimate_channel():
    ours, own = gobmd.simulate(**LINK, methods="ep", pilots=[Pilots(3), Pilots(3, own_estimator)])
    np.testing.assert_equal(own.bit_errors, ours.bit_errors)
    np.testing.assert_allclose(own.channel_mse, ours.channel_mse, rtol=1e-9)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"pilots": 8}, r"OFDM\. Use Pilots"),
        ({"pilots": Pilots(np.eye(2))}, "by 10 used tones"),
        ({"pilots": Pilots(1), "users": 4}, "too few for 4 users with 3 taps"),
        ({"channel": np.ones((8, 2))}, "as a function"),
        ({"channel": lambda rng, count: faint(rng, count)[..., :2]}, "taps that Ofdm states"),
        ({"methods": [lambda H, r, v: np.ones((10, 2))]}, r"not \(2, 10\)"),
        ({"methods": ["native"], "users": 6}, "genie"),
    ],
)
def test_bad_studies_are_refused(changes, cause):
    with pytest.raises(gobmd.InputError, match=cause):
        gobmd.simulate(**LINK | {"methods": ["ep"]} | changes)


def test_the_flags(tmp_path):
    flags = ["--antennas", 8, "--users", 2, "--snr", 5, "--trials", 20, "--methods", "ep,genie"]
    flags += ["--tones", 16, "--used", 10, "--taps", "4,2,1"]
    assert command("simulate", *flags, "--out", tmp_path / "s.json").status == 0
    expected = gobmd.simulate(**LINK, methods=["ep", "genie"])
    np.testing.assert_equal(
        *map(numbers_of, (gobmd.Study.from_json(tmp_path / "s.json"), expected))
    )
    assert (
        "not cover OFDM"
        in command("simulate", *flags, "--theory", "--plot", tmp_path / "a.png").err
    )
    with pytest.raises(gobmd.InputError, match="not cover OFDM"):
        expected.plot(theory=True)
