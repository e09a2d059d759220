"""`Pilots` in a study: the sequences, the estimators, and a user's own."""

import csv
import math

import numpy as np
import pytest
import scipy.io
from support import command

import gobmd_cplex as gobmd
from gobmd_cplex import Pilots

LINK = {"antennas": 6, "users": 2, "snr_db": 10, "methods": ["native"], "trials": 40}


def least_squares(R, pilots, noise_var):
    return R @ np.linalg.pinv(pilots)


def numbers_of(study):
    return study.bit_errors, study.channel_mse


def seen(sequences, answer=least_squares, **keywords):
    """Return what the estimator got first, and the H and noise_var that a detector got first."""
    calls = []

    def estimator(R, pilots, noise_var):
        calls.append((R.copy(), pilots.copy(), noise_var))
        return answer(R, pilots, noise_var)

    def detector(H, r, noise_var):
        calls.append((H, noise_var))
        return gobmd.nearest_symbols(H[0], modulation=keywords.get("modulation", "qpsk"))

    own = {"methods": [detector], "trials": 1, "pilots": Pilots(sequences, estimator)}
    gobmd.simulate(**LINK | own | keywords)
    return calls[0], calls[-1]


@pytest.mark.parametrize(("users", "length"), [(1, 1), (3, 3), (8, 40), (5, 301)])
@pytest.mark.parametrize("channel", ["rayleigh", np.arange(1.0, 49).reshape(6, 8)])
def test_our_pilots_are_orthogonal_and_as_strong_as_the_data(users, length, channel):
    (_, pilots, _), _ = seen(length, users=users, channel=channel)
    energy = 2 if isinstance(channel, str) else 1
    np.testing.assert_allclose(
        pilots @ pilots.conj().T / length, energy * np.eye(users), atol=1e-12
    )
    np.testing.assert_equal(seen(length, users=users, channel=channel, seed=5)[0][1], pilots)


def test_our_pilots_stay_the_same_rows():
    """A stored study depends on them."""
    (_, pilots, _), _ = seen(40, users=8)
    rows = np.abs(np.fft.ifft(pilots / pilots[0])).argmax(axis=1)
    assert rows.tolist() == [0, 34, 13, 35, 2, 25, 39, 15]


def test_a_users_matrix_is_scaled_and_the_error_counts_as_noise():
    matrix, link = np.array([[1, 2, 0], [0, 1j, 3]]), {"modulation": ["qpsk", "16qam"]}
    errors = np.arange(12.0).reshape(6, 2)
    (_, pilots, noise_var), (_, variances) = seen(
        1e-9 * matrix, lambda *given: (least_squares(*given), errors), **link
    )
    np.testing.assert_allclose(pilots, matrix * math.sqrt(6 / 2.5))
    assert noise_var == pytest.approx(1.2)
    np.testing.assert_allclose(variances, 1.2 + errors @ [2, 10])
    assert seen(3, lambda *given: (least_squares(*given), 0.5), **link)[1][1] == pytest.approx(7.2)
    assert seen(3, **link)[1][1] == noise_var


@pytest.mark.parametrize(
    "link",
    [
        {"adc_bits": [1, 1, 2, 3, math.inf, 1], "block_length": 4},
        {"quantizer": gobmd.Quantizer([0], offset=np.arange(6) * (0.2 - 0.1j))},
        {"channel": lambda rng, count: rng.normal(size=(count, 6, 2)), "modulation": "bpsk"},
    ],
)
def test_our_estimators_are_those_of_estimate_channel(link):
    for name in ("ep", "linear"):

        def own(R, pilots, noise_var, quantizer, name=name):
            model = {"quantizer": quantizer, "estimator": name}
            return gobmd.estimate_channel(R, pilots, noise_var=noise_var, **model)

        ours, *others = gobmd.simulate(
            **LINK | link, pilots=[Pilots(8, one) for one in (name, own, gobmd.Batched(own, 7))]
        )
        for other in others:
            np.testing.assert_equal(other.bit_errors, ours.bit_errors)
            np.testing.assert_allclose(other.channel_mse, ours.channel_mse, rtol=1e-9)
        assert 0.02 < ours.channel_mse < 0.4


def test_without_an_adc_the_error_is_the_textbook_one():
    for channel in ("rayleigh", lambda rng, count: rng.normal(size=(count, 6, 2))):
        link = LINK | {"trials": 600, "snr_db": 0, "adc_bits": math.inf, "channel": channel}
        assert gobmd.simulate(**link, pilots=Pilots(6)).channel_mse == pytest.approx(0.25, rel=0.05)


def test_better_pilots_and_ep_lower_the_error_rate_and_the_legend_says_which(tmp_path):
    link = LINK | {"antennas": 16, "users": 4, "snr_db": [20, 25], "block_length": 20}
    pilots = [40, Pilots(40, "linear"), Pilots(40), None]
    studies = gobmd.simulate(**link | {"trials": 4000}, pilots=pilots, store=tmp_path / "s.db")
    old, linear, ep, known = (study.ber["native"].sum() for study in studies)
    assert old > 1.3 * linear > 1.3 * ep > 1.3 * known
    names = {path.stem for path in tmp_path.iterdir()}
    assert names == {f"s.pilots-{v}" for v in ("40", "40-spread-linear", "40-spread-ep", "none")}
    assert [text.get_text() for text in studies[1:3].plot().get_legend().get_texts()][:2] == [
        "ML for the estimate, linear estimate",
        "ML for the estimate, EP estimate",
    ]
    assert studies.plot().get_legend().get_texts()[3].get_text() == "ML, known channel"
    assert "DFT rows" in repr(studies)


def dithered(weight):
    def estimator(R, pilots, noise_var, rng):
        return weight * R @ np.linalg.pinv(pilots) + 0.1 * rng.normal(size=(*R.shape[:-1], 2))

    return estimator


@pytest.mark.parametrize("estimator", ["ep", dithered(1), gobmd.Batched(dithered(1), 5)])
def test_results_follow_the_seed_alone(estimator, tmp_path):
    link = LINK | {"pilots": Pilots(6, estimator), "block_length": 3, "trials": 200}
    alone = gobmd.simulate(**link)
    gobmd.simulate(**link | {"trials": 20}, store=tmp_path / "s.db")
    for run in ({"workers": 2}, {"store": tmp_path / "s.db"}, {"store": tmp_path / "s.db"}):
        np.testing.assert_equal(numbers_of(gobmd.simulate(**link, **run)), numbers_of(alone))


@pytest.mark.slow
def test_an_estimator_on_a_dask_cluster():
    from distributed import Client

    link = LINK | {"pilots": [Pilots(6), Pilots(6, dithered(1))], "block_length": 30, "trials": 300}
    with Client(host="tcp://127.0.0.1", n_workers=2, dashboard_address=None) as client:
        remote = gobmd.simulate(**link, executor=client.get_executor())
    np.testing.assert_equal(*(list(map(numbers_of, s)) for s in (remote, gobmd.simulate(**link))))


def test_a_batched_estimator_sees_each_block_once():
    counts = []

    def counting(R, pilots, noise_var):
        counts.append((R.shape, pilots.shape, noise_var.shape))
        return least_squares(R, pilots, noise_var), np.zeros(len(R))

    pilots = Pilots(3, gobmd.Batched(counting, 4))
    gobmd.simulate(**LINK | {"trials": 3000}, pilots=pilots, block_length=300)
    assert counts == [((4, 6, 3), (4, 2, 3), (4,))] * 3


def test_a_store_notices_another_estimator_or_other_pilots(tmp_path):
    link, file = LINK | {"store": tmp_path / "s.db"}, tmp_path / "weight.txt"
    gobmd.simulate(**link, pilots=Pilots(6, dithered(1)))
    for pilots, cause in [
        (Pilots(6, dithered(2)), "different estimator function: they differ in weight"),
        (Pilots(6, least_squares), "different estimator function"),
        (Pilots(6), "estimator is 'function estimator"),
        (Pilots(np.eye(2, 6), dithered(1)), "pilot_sequences is 'spread' there"),
        (6, "different settings"),
    ]:
        with pytest.raises(gobmd.InputError, match=cause):
            gobmd.simulate(**link, pilots=pilots)
    gobmd.simulate(**link, pilots=Pilots(6, dithered(1.0)), assume_same=["estimator"])

    def from_a_file(R, pilots, noise_var):
        return float(file.read_text()) * least_squares(R, pilots, noise_var)

    link |= {"store": tmp_path / "other.db", "pilots": Pilots(6, from_a_file)}
    file.write_text("1")
    gobmd.simulate(**link)
    file.write_text("2")
    with pytest.raises(gobmd.InputError, match=r"another result.*estimator"):
        gobmd.simulate(**link)


def unseeded(R, pilots, noise_var):
    return dithered(1)(R, pilots, noise_var, np.random.default_rng())


@pytest.mark.parametrize(
    ("arguments", "changes", "cause"),
    [
        ((1,), {}, "too few for 2 users"),
        (([16, 40],), {}, r"\[Pilots\(16\), Pilots\(40\)\]"),
        ((np.ones((5, 2)),), {}, "5 rows.*transpose"),
        ((np.zeros((2, 5)),), {}, "not all zero"),
        ((1j * np.eye(2),), {"channel": np.ones((6, 2))}, "channel is real"),
        ((4, "ls"), {}, '"ep" or "linear"'),
        ((4, lambda R, X, v: R), {}, r"shape \(6, 2\), not \(6, 4\)"),
        ((2, lambda R, X, v: R.real), {}, "channel is complex"),
        ((2, lambda R, X, v: R * np.nan), {}, "estimator's H"),
        ((2, lambda R, X, v: (R, -1)), {}, "must not be negative"),
        ((2, lambda R, X, v: (R, np.ones(2))), {"antennas": 2}, "axes of H"),
        ((4, unseeded), {"workers": 2}, "estimator gave two answers"),
    ],
)
def test_bad_pilots_and_estimators_are_refused(arguments, changes, cause):
    with pytest.raises(gobmd.InputError, match=cause):
        gobmd.simulate(**LINK | changes, pilots=Pilots(*arguments))


def test_the_flags(tmp_path):
    matrix, out = np.array([[1, 2, 0], [0, 1j, 3]]), tmp_path / "s.csv"
    scipy.io.savemat(tmp_path / "p.mat", {"X": matrix, "other": 1})
    words = ["simulate", "--antennas", 6, "--users", 2, "--snr", 10, "--methods", "native"]
    for flags, pilots in [
        (["--pilots", f"{tmp_path / 'p.mat'}:X"], [Pilots(matrix)]),
        (["--pilots", "4,none", "--estimator", "linear"], [Pilots(4, "linear"), None]),
    ]:
        assert command(*words, *flags, "--trials", 40, "--out", out).status == 0
        rows = csv.DictReader(out.read_text().splitlines())
        assert [(float(row["channel_mse"]), row["estimator"]) for row in rows] == [
            (pytest.approx(study.channel_mse[0]), study.settings.get("estimator", ""))
            for study in gobmd.simulate(**LINK, pilots=pilots)
        ]
    assert "goes with --pilots" in command(*words, "--estimator", "ep").err
