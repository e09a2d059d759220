"""Studies of any constellation and of mixed ADCs, in Python and on the command line."""

import csv
import math

import numpy as np
import pytest
import scipy.io
from any_link import APSK16, any_link
from scipy.integrate import quad
from support import assert_refused, command

import gobmd_cplex as gobmd
from gobmd_cplex import Constellation, InputError, Quantizer

EACH = ["qpsk", "8psk", Constellation(APSK16 / 2, np.arange(16)[::-1])]
BITS = [1] * 8 + [3, 3, math.inf, math.inf]
STUDY = {"antennas": 12, "users": 3, "snr_db": [5, 15], "modulation": EACH, "adc_bits": BITS}


def psk_ber(snr, antennas):
    """Gray 8-PSK behind maximum-ratio combining, by Craig's formula for the phase error."""

    def beyond(angle):
        def density(theta):
            return (1 + snr * math.sin(angle) ** 2 / math.sin(theta) ** 2) ** -antennas

        return quad(density, 0, math.pi - angle)[0] / (2 * math.pi)

    tails = [beyond((2 * k - 1) * math.pi / 8) for k in (1, 2, 3, 4)]
    by_distance = -2 * np.diff([*tails, 0])  # of the decided point, in steps around the circle
    return by_distance @ [1, 2, 2, 2] / 3


def test_unquantized_8psk_has_the_closed_form():
    link = {"antennas": 2, "users": 1, "modulation": "8psk", "adc_bits": math.inf}
    study = gobmd.simulate(**link, snr_db=[-5, 5, 15], methods=["native", "zf"], trials=60_000)
    expected = [psk_ber(10 ** (snr_db / 10), 2) for snr_db in study.snr_db]
    half_width = (study.ber_high["native"] - study.ber_low["native"]) / 2
    assert (np.abs(study.ber["native"] - expected) < 1.8 * half_width).all()
    assert (half_width < 0.12 * np.array(expected)).all()
    np.testing.assert_array_equal(study.bit_errors["zf"], study.bit_errors["native"])


def test_errors_are_counted_in_each_users_own_bits():
    def always_zeros(H, r, noise_var, quantizer):
        assert [len(adc.thresholds) for adc in quantizer.quantizers] == [1] * 8 + [7, 7, 0, 0]
        assert noise_var == pytest.approx((2 + 1 + np.mean(abs(APSK16 / 2) ** 2)) / 9 / 10)
        return gobmd.modulate(np.zeros((3, 4)), EACH)

    study = gobmd.simulate(
        **STUDY | {"snr_db": 10}, snr_per="bit", methods=[always_zeros], trials=400
    )
    assert study.ber["always_zeros"] == study.bit_errors["always_zeros"] / (400 * 9)
    assert study.ber["always_zeros"] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    "link",
    [
        {"modulation": "8psk"},
        {"modulation": "32qam", "adc_bits": 3},
        {"modulation": Constellation([0, 1, 2 + 1j, 1j]), "adc_bits": 2},
        {"modulation": Constellation([0, 1])},
        {"modulation": ["bpsk", "16qam", "8psk"], "adc_bits": BITS * 2},
    ],
    ids=["8psk", "32qam", "off centre", "on and off", "mixed"],
)
def test_baselines_come_near_ml(link):
    methods = ["native", "ep", "bmmse", "zf"]
    ber = gobmd.simulate(antennas=24, users=3, snr_db=4, methods=methods, trials=1500, **link).ber
    assert 0.001 < ber["native"] < 0.15
    assert 0.85 < ber["ep"] / ber["native"] < 1.25
    assert max(ber["bmmse"], ber["zf"]) < 1.3 * ber["native"] + 0.02


def test_pilots_behind_mixed_adcs():
    def errors_and_variances(adc_bits):
        seen = []

        def spy(H, r, noise_var):
            seen.append(np.broadcast_to(noise_var, 12))
            return gobmd.modulate(np.zeros((3, 4)), EACH)

        link = STUDY | {"snr_db": 10, "adc_bits": adc_bits, "pilots": 6}
        return gobmd.simulate(**link, methods=[spy, "native"], trials=200).channel_mse[0], seen[0]

    error, variances = errors_and_variances(BITS)
    alone = {bits: errors_and_variances(bits) for bits in set(BITS)}
    np.testing.assert_allclose(variances, [alone[bits][1][0] for bits in BITS])
    assert error == pytest.approx(np.mean([alone[bits][0] for bits in BITS]), rel=0.05)


@pytest.mark.parametrize(
    "changes",
    [
        {"modulation": [*EACH[:2], Constellation(APSK16 / 2)]},
        {"modulation": [*EACH[:2], Constellation(APSK16 / 3, np.arange(16)[::-1])]},
        {"modulation": EACH[::-1]},
        {"adc_bits": BITS[::-1]},
        {"adc_bits": None, "quantizer": Quantizer.mixed([Quantizer([0])] * 11 + [Quantizer([1])])},
    ],
)
def test_a_store_resumes_the_same_link_and_refuses_another(changes, tmp_path):
    study = STUDY | {"methods": ["native"], "store": tmp_path / "study.db"}
    gobmd.simulate(**study, trials=20)
    resumed, fresh = (
        gobmd.simulate(**study | own, trials=40, workers=2) for own in ({}, {"store": None})
    )
    np.testing.assert_equal(resumed.bit_errors, fresh.bit_errors)
    with pytest.raises(InputError, match="different settings"):
        gobmd.simulate(**study | changes, trials=20)


def test_exports_and_plots_state_the_link(tmp_path):
    study = gobmd.simulate(**STUDY, methods=["native"], trials=30)
    study.to_json(tmp_path / "a.json")
    study.to_csv(tmp_path / "a.csv")
    study.to_mat(tmp_path / "a.mat")
    assert gobmd.Study.from_json(tmp_path / "a.json").settings == study.settings
    row = next(csv.DictReader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines()))
    assert row["modulation"] == "qpsk,8psk,16 points"
    assert row["adc_per_antenna"] == "1,1,1,1,1,1,1,1,3,3,inf,inf"
    settings = scipy.io.loadmat(tmp_path / "a.mat", simplify_cells=True)["settings"]
    np.testing.assert_array_equal(settings["labels"], np.arange(16)[::-1])
    other = gobmd.simulate(
        **STUDY | {"modulation": "8psk", "adc_bits": 1}, methods=["native"], trials=30
    )
    names = [text.get_text() for text in other.plot(ax=study.plot()).get_legend().get_texts()]
    assert names[:2] == ["ML, QPSK and 8-PSK and 16 points, mixed ADCs", "ML, 8-PSK, 1 bit"]
    with pytest.raises(InputError, match="the bounds do not cover mixed ADCs"):
        study.plot(theory=True)


@pytest.mark.parametrize(
    ("link", "cause"),
    [
        ({"modulation": "8psk"}, "the modulation 8psk"),
        ({"modulation": [0, 1]}, "these 2 points"),
        ({"modulation": ["bpsk", "qpsk"]}, "a modulation for each user"),
        ({"modulation": Constellation([1, 1j, -1, -1j])}, "neighbours differ in two bits"),
        ({"adc_bits": [1, 2]}, "mixed ADCs"),
        ({"quantizer": Quantizer.mixed([Quantizer([0]), Quantizer.ideal()])}, "mixed ADCs"),
    ],
)
def test_the_bounds_say_what_they_cannot_take(link, cause):
    with pytest.raises(InputError, match=f"do not cover .*{cause}"):
        gobmd.error_bounds(2, 2, 0, **link)
    study = gobmd.simulate(antennas=2, users=2, snr_db=0, methods=["native"], trials=2, **link)
    with pytest.raises(InputError, match=f"do not cover .*{cause}"):
        study.plot(theory=True)


def test_the_command_simulates_the_same_link(tmp_path):
    sizes = ("simulate", "--antennas", 3, "--users", 2, "--snr", 5, "--methods", "native")
    flags = ("--modulation", "qpsk,8psk", "--adc-bits", 1, 3, "inf", "--out", tmp_path / "a.json")
    assert command(*sizes, *flags).status == 0
    link = {"modulation": ["qpsk", "8psk"], "adc_bits": [1, 3, math.inf]}
    study = gobmd.simulate(antennas=3, users=2, snr_db=5, methods="native", trials=1000, **link)
    np.testing.assert_equal(gobmd.Study.from_json(tmp_path / "a.json").ber, study.ber)
    assert_refused(command(*sizes, "--adc-bits", "1,2"), "2 entries, but there are 3 antennas")
    assert_refused(command(*sizes, "--labels", "gray"), "--labels goes with one list of points")


def test_the_commands_take_points_labels_and_adcs_from_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    link = any_link(1, "16-APSK", 12, "mixed")
    bits = [math.log2(len(own) + 1) if own else math.inf for own in link.thresholds]
    steps = [own[1] - own[0] if len(own) > 1 else 0 for own in link.thresholds]
    tables = {"apsk": APSK16, "mapping": link.labels[0], "resolution": bits, "steps": steps}
    np.savez("a.npz", H=link.H, r=link.given[1], noise_var=link.noise_var, **tables)
    flags = (
        "--modulation",
        "apsk",
        "--labels",
        "mapping",
        "--adc-bits",
        "resolution",
        "--adc-step",
        "steps",
    )
    ran = command("detect", "a.npz", *flags, "--llr", "--json", "--certificate", "proof.npz")
    assert ran.status == 0, ran.err
    best = link.every_log_f.argmin()
    np.testing.assert_array_equal(ran.x, link.vectors()[[best]])
    np.testing.assert_array_equal(ran.records[0]["bits"], link.every_bits[best])
    np.testing.assert_allclose(ran.records[0]["llr"], link.ratios()[0], atol=1e-4)
    verified = command("verify", "a.npz", "proof.npz", *flags, "--json")
    assert (verified.status, verified.x.tolist()) == (0, ran.x.tolist())
    assert (
        command("detect", "a.npz", "--modulation", "apsk,apsk", *flags[4:], "--json").x.tolist()
        == ran.x.tolist()
    )
