"""What `simulate` measures."""

import csv
import json
import math
from contextlib import nullcontext

import numpy as np
import pytest
import scipy.io
from reference import Case
from support import SHARED, needs_shared

import gobmd_cplex as gobmd
from gobmd_cplex.study.run.intervals import ber_interval

SMALL = {"antennas": 6, "users": 2, "snr_db": [0, 10], "trials": 100}


def enumeration(H, r, noise_var):
    case = Case(H, r, noise_var)
    return case.vectors()[case.log_f(case.vectors()).argmin()]


def seen_by_a_detector(**keywords):
    """The H, r and noise_var of every trial."""
    seen = []

    def spy(H, r, noise_var):
        seen.append((H.copy(), r.copy(), noise_var))
        H[:] = 0  # must not reach the other methods
        return np.full(H.shape[1], 1 + 1j if np.iscomplexobj(H) else 1)

    gobmd.simulate(**{**SMALL, "snr_db": 10, "methods": [spy], **keywords})
    return map(np.array, zip(*seen, strict=True))


def test_one_antenna_and_one_user_have_the_textbook_error_rate():
    # Real BPSK through a fixed unit gain: BER = Q(√SNR).
    study = gobmd.simulate(
        antennas=1, users=1, snr_db=[-3, 3], methods=["zf"], trials=4000, channel=[[7.0]]
    )
    expected = [0.5 * math.erfc(math.sqrt(10 ** (db / 10) / 2)) for db in (-3, 3)]
    assert (study.ber_low["zf"] < expected).all()
    assert (study.ber_high["zf"] > expected).all()
    assert (study.ber_high["zf"] - study.ber_low["zf"] < 0.03).all()


def test_every_method_sees_the_same_draws():
    def overwriting(H, r, noise_var):
        x = -enumeration(H, r, noise_var)
        H[:], r[:] = 0, 0
        return x

    methods = {"worst": overwriting, "mine": enumeration, "cplex": gobmd.Gobmd(), "zf": "zf"}
    study = gobmd.simulate(**SMALL, methods=methods)
    np.testing.assert_array_equal(study.bit_errors["mine"], study.bit_errors["cplex"])
    np.testing.assert_array_equal(study.bit_errors["worst"], 400 - study.bit_errors["cplex"])
    np.testing.assert_allclose(study.ber["zf"], study.bit_errors["zf"] / 400)
    np.testing.assert_allclose(study.vector_error_rate["zf"], study.vector_errors["zf"] / 100)
    assert [study.ml_rate[label].tolist() for label in ("worst", "mine")] == [[0, 0], [1, 1]]
    assert ((study.ml_rate["zf"] > 0) & (study.ml_rate["zf"] < 1)).all()
    alone = gobmd.simulate(**SMALL | {"snr_db": 10}, methods=["zf"])
    assert alone.bit_errors["zf"] == study.bit_errors["zf"][1]
    assert np.isnan(alone.ml_rate["zf"])
    other = gobmd.simulate(**SMALL, methods=["zf"], seed=1)
    assert (other.bit_errors["zf"] != study.bit_errors["zf"]).any()


def test_unproven_and_constrained_solves_are_not_ml():
    study = gobmd.simulate(
        antennas=64, users=16, snr_db=0, methods=["native"], trials=5, node_limit=0
    )
    assert (study.unproven["native"], np.isnan(study.ml_rate["native"])) == (5, True)
    assert "5 solves unproven" in study.plot().get_legend().get_texts()[0].get_text()
    pilot = gobmd.Gobmd(constraints=lambda model, x: model.add(x[0] == 1))
    assert np.isnan(gobmd.simulate(**SMALL | {"trials": 3}, methods=[pilot]).ml_rate["gobmd"]).all()


def test_a_point_stops_at_the_trial_that_reaches_the_target():
    keywords = SMALL | {"methods": ["native", "zf"], "snr_db": 8}
    study = gobmd.simulate(**keywords | {"trials": 10**9}, target_errors=25)
    assert min(study.vector_errors.values()) == 25
    shorter = gobmd.simulate(**keywords | {"trials": int(study.trials[0]) - 1})
    assert min(shorter.vector_errors.values()) == 24


@pytest.mark.parametrize(
    ("vector_rate", "share"), [(0.002, 0.5), (0.02, 0.5), (0.5, 0.04), (1, 0.1)]
)
def test_the_interval_covers_the_truth_when_errors_cluster(vector_rate, share):
    rng = np.random.default_rng(0)
    errors = rng.binomial(32, share, (2000, 500)) * (rng.random((2000, 500)) < vector_rate)
    low, high = ber_interval(errors.sum(axis=1), (errors**2).sum(axis=1), np.array(500), 32)
    assert np.mean((low <= vector_rate * share) & (vector_rate * share <= high)) > 0.935
    if vector_rate > 0.1:  # and it is not needlessly wide
        assert np.mean(high - low) < 1.15 * 2 * 1.96 * errors.mean(axis=1).std() / 32


def test_correlated_channels_and_power_control():
    H, _, noise_var = seen_by_a_detector(correlation=0.7, trials=3000)
    covariance = np.einsum("tik,tjk->ij", H, H.conj()) / 6000
    np.testing.assert_allclose(
        covariance, 0.7 ** abs(np.arange(6) - np.arange(6)[:, None]), atol=0.05
    )
    np.testing.assert_allclose(noise_var, 0.4)
    H, _, _ = seen_by_a_detector(power_control=True)
    np.testing.assert_allclose(np.mean(abs(H) ** 2, axis=1), 1)


def test_given_channels_keep_their_relative_path_loss(tmp_path):
    pages = 1e-6 * np.exp(1j * np.arange(6 * 2 * 9)).reshape(6, 2, 9) * [[1], [10]]
    scipy.io.savemat(tmp_path / "pages.mat", {"h": pages, "other": 1})
    for channel in (pages, np.moveaxis(pages, -1, 0), tmp_path / "pages.mat", pages[..., 0]):
        H, _, _ = seen_by_a_detector(channel=channel, trials=20)
        np.testing.assert_allclose(np.sort(abs(H[:, 0]) ** 2), [[2 / 101, 200 / 101]] * 20)


@pytest.mark.parametrize(
    ("shape", "suffix", "axes", "antenna_axis", "warns"),
    [
        ((6, 2, 9), None, None, 0, False),  # only one reading fits
        ((9, 6, 2), None, None, 1, False),  # the usual order fits exactly
        ((6, 40), None, None, 0, False),
        ((12, 6, 9), ".mat", None, 0, True),  # the other reading fits the antennas alone
        ((12, 6, 9), None, None, 1, True),
        ((9, 6, 2), ".mat", None, 1, True),  # the other reading fits exactly
        ((9, 2, 6), None, None, 2, True),  # reversed, as MATLAB's h5write stores its pages
        ((2, 6, 9), ".mat", None, 1, True),  # users by antennas fits exactly
        ((9, 3, 6), None, None, 0, True),  # neither usual order has the antennas exactly
        ((6, 3, 9), ".mat", None, 0, False),
        ((40, 6), None, None, 0, True),
        ((40, 6), None, "positions, antennas", 1, False),
        ((12, 6, 9), ".mat", "draws,antennas,users", 1, False),
        ((3, 2, 6, 4), None, ("users", "draws", "antennas", "draws"), 2, False),
    ],
)
def test_the_axes_of_given_channels(tmp_path, shape, suffix, axes, antenna_axis, warns):
    channel = np.exp(0.1j * np.indices(shape)[antenna_axis])  # the phase tells the antenna
    if suffix:
        scipy.io.savemat(tmp_path / "pool.mat", {"H": channel})
        channel = tmp_path / "pool.mat"
    with pytest.warns(UserWarning, match="both ways.*channel_axes") if warns else nullcontext():
        H, _, _ = seen_by_a_detector(channel=channel, channel_axes=axes, trials=5)
    np.testing.assert_allclose(np.angle(H), np.indices(H.shape)[1] / 10, atol=1e-12)


@pytest.mark.parametrize("shape", [(100, 6, 1), (100, 4, 1), (6, 6, 1)])
def test_a_pool_that_is_too_small_is_not_transposed_in_silence(shape):
    with pytest.warns(UserWarning, match="cannot supply.*taken as antennas,users,draws"):
        seen_by_a_detector(channel=np.ones(shape, complex), trials=5)


def test_real_and_imaginary_parts_along_an_axis():
    def channels(**keywords):
        return next(seen_by_a_detector(**keywords, trials=5))

    parts = np.random.default_rng(0).normal(size=(50, 6, 2))
    with pytest.warns(UserWarning, match='taken as real.*"users,antennas,parts"'):
        assert channels(channel=parts).dtype == float
    assert channels(channel=parts, channel_axes="draws,antennas,users").dtype == float
    expected = channels(channel=(parts @ [1, 1j]).T)
    for given, axes in ((parts, "positions,antennas,parts"), (parts.T, "parts,antennas,users")):
        np.testing.assert_equal(channels(channel=given, channel_axes=axes), expected)
    for given, axes in ((parts, "users,parts,antennas"), (parts + 0j, "users,antennas,parts")):
        with pytest.raises(gobmd.InputError, match="a real and an imaginary part"):
            seen_by_a_detector(channel=given, channel_axes=axes)


def test_users_without_a_path_are_counted():
    with pytest.warns(UserWarning, match="5 of the channel's 10 user positions"):
        seen_by_a_detector(channel=np.ones((6, 10)) * (np.arange(10) % 2))


@needs_shared
@pytest.mark.filterwarnings("ignore:.*fits both ways")  # one file is 16 by 16 by 100
def test_the_shared_channels():
    for path in sorted((SHARED / "channels").glob("*.mat")):
        antennas = len(scipy.io.loadmat(path)["H"])
        sizes = {"antennas": antennas, "users": 3, "snr_db": [-10, 20], "trials": 40}
        methods = ["gobmd", "exhaustive"]
        study = gobmd.simulate(**sizes, methods=methods, channel=path, power_control=True)
        assert study.ml_rate["gobmd"].tolist() == [1, 1]
        assert study.ber["gobmd"][0] > 2 * study.ber["gobmd"][1]


def test_more_adc_bits_make_fewer_errors_with_a_step_that_suits_the_power():
    keywords = {"antennas": 16, "users": 2, "snr_db": 15, "trials": 300, "modulation": "16qam"}
    errors = [
        gobmd.simulate(**keywords, methods=["native"], adc_bits=bits).bit_errors["native"]
        for bits in (1, 2, 3)
    ]
    assert errors[0] > errors[1] > errors[2]
    _, r, _ = seen_by_a_detector(adc_bits=4, trials=1000)
    assert np.mean(abs(r) ** 2) == pytest.approx(4.4, rel=0.06)


def test_exports_keep_labels_as_text(tmp_path):
    labels = ['=HYPERLINK("x")', "_$a, b$\n", "naïve"]
    study = gobmd.simulate(**SMALL | {"snr_db": [40, -5]}, methods=dict.fromkeys(labels, "zf"))
    study.to_csv(tmp_path / "s.csv")
    with (tmp_path / "s.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["method"] for row in rows[::2]] == ["'" + labels[0], *labels[1:]]
    assert (rows[1]["snr_db"], float(rows[1]["ber"])) == ("-5.0", study.ber[labels[0]][1])
    study.to_json(tmp_path / "s.json")
    np.testing.assert_equal(vars(gobmd.Study.from_json(tmp_path / "s.json")), vars(study))
    study.plot(tmp_path / "s.pdf")
    assert (tmp_path / "s.pdf").read_bytes().startswith(b"%PDF")


def test_a_study_that_another_program_rewrote_keeps_its_types(tmp_path):
    path, study = tmp_path / "s.json", gobmd.simulate(**SMALL, methods=["zf"])
    study.to_json(path)
    text = path.read_text()
    for rewritten in (
        json.loads(text, parse_int=float),
        json.loads(text, parse_float=lambda v: int(v[:-2]) if v.endswith(".0") else float(v)),
    ):
        path.write_text(json.dumps(rewritten))
        read = gobmd.Study.from_json(path)
        assert repr(read) == repr(study)
        assert read.trials.dtype == read.bit_errors["zf"].dtype == np.int64
        assert read.nodes["zf"].dtype == np.float64
    path.write_text("[" * 100_000)
    with pytest.raises(gobmd.InputError, match="as a study"):
        gobmd.Study.from_json(path)
    for trials, cause in (([], "each SNR"), ([0.5] * len(study.snr_db), "whole numbers")):
        path.write_text(json.dumps(json.loads(text) | {"trials": trials}))
        with pytest.raises(gobmd.InputError, match=cause):
            gobmd.Study.from_json(path)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"trials": 0}, "trials"),
        ({"snr_db": []}, "empty"),
        ({"snr_db": [np.nan]}, "NaN"),
        ({"seed": -1}, "seed"),
        ({"executor": "tcp://127.0.0.1:8786"}, "get_executor"),
        ({"methods": []}, "empty"),
        ({"methods": ["zf", "zf"]}, "two methods"),
        ({"methods": ["mmse"]}, "Did you mean 'bmmse'"),
        ({"methods": {"mine": lambda H, r, v: H.conj().T @ r}}, "'mine'.*off the qpsk"),
        ({"methods": {"mine": lambda H, r, v: None}}, "'mine'"),
        ({"modulation": "16qam", "methods": ["hotml"]}, "only for QPSK"),
        ({"adc_bits": 2, "quantizer": gobmd.Quantizer([0])}, "not both"),
        ({"correlation": 1}, "correlation"),
        ({"channel": np.ones((5, 9))}, "cannot supply"),
        ({"channel": np.ones((6, 9)), "channel_axes": "antennas,users,draws"}, "names 3 axes"),
        ({"channel": np.ones((6, 9)), "channel_axes": "rows,users"}, "once each"),
        ({"channel_axes": "antennas,users"}, "given channels"),
        ({"channel": "rician"}, r"Rician.*f\(rng, count\).*\.mat"),
        ({"channel": lambda rng, count: np.ones((6, 2))}, r"shape \(16, 6, 2\)"),
        (
            {"channel": lambda rng, count: np.random.default_rng().normal(size=(count, 6, 2))},
            "rng alone",
        ),
        ({"snr_per": "symbol"}, "snr_per"),
        ({"pilots": 1}, "in all.*at least 2"),
        ({"pilots": 4, "channel": np.ones((6, 2))}, "complex channel"),
        ({"methods": {"mine": gobmd.Batched(lambda H, r, v: H[0, 0])}}, r"'mine'.*not \(100, 2\)"),
    ],
)
def test_bad_input(changes, cause):
    with pytest.raises(gobmd.InputError, match=cause):
        gobmd.simulate(**{**SMALL, "methods": ["zf"], **changes})
