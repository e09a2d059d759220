"""`ml_error_rate` against closed forms, proven bounds and plain simulation."""

import csv
import math

import numpy as np
import pytest
import scipy.io
from scipy.integrate import quad
from scipy.stats import binom
from support import assert_refused, command, python, reply_to_ctrl_c

import gobmd_cplex as gobmd
from gobmd_cplex import InputError, Quantizer, ml_error_rate
from gobmd_cplex.detectors.protocol import UNPROVEN
from gobmd_cplex.parallel.cancellation import OutOfTimeError, until
from gobmd_cplex.problem.link import Link
from gobmd_cplex.study.draws.channels import Rayleigh
from gobmd_cplex.study.error_rate import point, trials
from gobmd_cplex.study.error_rate.rivals import Rivals


def qam_ber(antennas, snr_db):
    """Gray 16-QAM for one unquantized user, from Craig's formula for each of three distances."""

    def beyond(steps):
        snr = steps**2 * 10 ** (snr_db / 10) / 10
        return quad(lambda a: (1 + snr / math.sin(a) ** 2) ** -antennas, 0, math.pi / 2, epsabs=0)[
            0
        ]

    return (3 * beyond(1) + 2 * beyond(3) - beyond(5)) / (4 * math.pi)


@pytest.mark.slow
def test_the_intervals_hold_the_truth():
    """With a true coverage of 95%, 32 intervals miss more than 6 times with a chance of 1e-3."""
    links = [
        ((m, 1, db), {"modulation": 16, "adc_bits": math.inf}, qam_ber(m, db))
        for m, db in ((2, 50), (12, 17))
    ]
    for sizes in ((2, 1, 50), (24, 3, 60)):  # deep fades, and the error floor of one bit
        bounds = gobmd.error_bounds(*sizes)
        assert bounds.ber_upper < 1.01 * bounds.ber_lower
        links.append((sizes, {}, bounds.ber_lower[0]))
    missed = 0
    for sizes, link, truth in links:
        runs = [ml_error_rate(*sizes, **link, precision=0.2, seed=seed) for seed in range(8)]
        missed += sum(not one.ber_low[0] <= truth <= one.ber_high[0] for one in runs)
        assert all(one.ber_high - one.ber_low <= 0.4 * one.ber for one in runs)
        assert np.mean([one.ber for one in runs]) == pytest.approx(truth, rel=0.1)
    assert missed <= 6


@pytest.mark.parametrize(
    ("antennas", "users", "snr_db", "link"),
    [
        (4, 4, 13, {"adc_bits": math.inf}),
        (48, 1, 20, {"modulation": 16}),
        (
            8,
            2,
            15,
            {
                "modulation": ["8psk", gobmd.Constellation([0, 2])],
                "adc_bits": [1, 1, 3, math.inf] * 2,
            },
        ),
        (
            6,
            2,
            14,
            {
                "quantizer": Quantizer(
                    [-1, 1.5], outputs=[3, 1, 2], offset=np.linspace(-1, 1, 6) * (1 - 0.5j)
                )
            },
        ),
    ],
    ids=["as many users as antennas", "multiples of x", "mixed", "offsets"],
)
def test_tilted_trials_agree_with_plain_simulation(antennas, users, snr_db, link, monkeypatch):
    monkeypatch.setattr(point, "_COMMON_ERRORS", math.inf)
    monkeypatch.setattr(point, "_LARGEST_BOUND", math.inf)
    rates = ml_error_rate(antennas, users, snr_db, **link, precision=0.06)
    sizes = {"antennas": antennas, "users": users, "snr_db": snr_db, "trials": 200_000}
    study = gobmd.simulate(**sizes, **link, methods="native", target_errors=700)
    assert rates.trials < study.trials
    assert rates.ber == pytest.approx(study.ber["native"], rel=0.17)
    assert rates.vector_error_rate == pytest.approx(study.vector_error_rate["native"], rel=0.17)


def test_the_floor_from_multiples_of_a_whole_vector_is_found():
    """One bit hardly tells 16-QAM's inner corners from the outer, if all users send them."""
    rng, users, snr_db = np.random.default_rng(0), 6, 35
    sent = rng.choice([-1, 1], (300, users, 2)) @ [1, 1j] * np.repeat([1, 3], 150)[:, np.newaxis]
    H, noise_var = (
        rng.normal(size=(300, 192, users, 2)) @ [1, 1j] / 2**0.5,
        10 * users / 10 ** (snr_db / 10),
    )
    y = (H @ sent[..., np.newaxis])[..., 0] + rng.normal(size=(300, 192, 2)) @ [1, 1j] * (
        noise_var / 2
    ) ** 0.5
    found = gobmd.detect_batch(
        H, gobmd.quantize(y), noise_var=noise_var, modulation=16, method="native"
    )
    floor = 2 * 4.0**-users * 0.5 * (found.x != sent).all(axis=1).mean()
    assert floor > 1e-5
    assert ml_error_rate(192, users, snr_db, modulation=16, precision=0.3).ber == pytest.approx(
        floor, rel=0.45
    )


@pytest.mark.parametrize(
    "points", [[1, 3, 1j, -2 - 1j], [1, 3, 1j, 3j]], ids=["uneven", "mirrored"]
)
def test_pairs_are_drawn_with_the_density_that_weights_them(points):
    alphabets = Link.parse(["bpsk", gobmd.Constellation(points)]).alphabets
    rivals, rng = Rivals(alphabets, users=2, antennas=8), np.random.default_rng(0)
    vectors = alphabets.symbols(np.array(list(np.ndindex(2, 4))))
    one, other = np.triu_indices(8, 1)
    densities = np.exp(rivals.log_densities(vectors[one], vectors[other]))
    np.testing.assert_allclose(densities.sum(axis=0), 1)
    for component in range(0, len(rivals), 9):
        places = np.sort(rivals.draw(rng, np.full(4000, component)) @ [4, 1], axis=0)
        counts = np.bincount(8 * places[0] + places[1], minlength=64)[8 * one + other]
        assert counts.sum() == 4000
        least, most = binom.interval(1 - 1e-7, 4000, np.minimum(densities[:, component], 1))
        assert ((least <= counts) & (counts <= most)).all()


def test_common_errors_are_counted_in_the_trials_of_simulate():
    rates = ml_error_rate(8, 2, 0, seed=3, snr_per="bit")
    sizes = {"antennas": 8, "users": 2, "snr_db": 0, "trials": rates.trials[0]}
    study = gobmd.simulate(**sizes, methods="native", seed=3, snr_per="bit")
    for name in ("ber", "ber_low", "ber_high", "vector_error_rate"):
        assert getattr(rates, name) == pytest.approx(getattr(study, name)["native"])


def test_a_rate_below_the_range_of_a_float_is_zero():
    rates = ml_error_rate(128, 1, 80, adc_bits=math.inf)  # it is about 1e-990
    assert (rates.ber, 0 < rates.ber_high < 1e-300) == (0, True)


def test_a_seed_gives_the_same_on_any_workers_and_beside_any_points():
    alone = ml_error_rate(16, 2, [0, 25], precision=0.15, seed=5)
    shared = ml_error_rate(16, 2, [25, 40, 0], precision=0.15, seed=5, workers=2)
    for name in ("ber", "ber_low", "ber_high", "vector_error_rate", "trials"):
        np.testing.assert_array_equal(getattr(alone, name), getattr(shared, name)[[2, 0]])
    assert ml_error_rate(16, 2, 25, precision=0.15, seed=6).ber != alone.ber[1]


@pytest.mark.parametrize("workers", [1, 2])
def test_a_time_limit_leaves_a_wider_interval_that_holds(workers):
    rates = ml_error_rate(24, 3, [0, 60], precision=1e-4, time_limit=0.5, workers=workers)
    bounds = gobmd.error_bounds(24, 3, [0, 60])
    assert (rates.ber_low < 1.3 * bounds.ber_upper).all()
    assert (rates.ber_high > 0.7 * bounds.ber_lower).all()
    assert (rates.ber_high > 1.001 * rates.ber_low).all()
    none = ml_error_rate(128, 64, 0, time_limit=0.05, workers=workers)  # too hard for one solve
    assert (none.trials, none.ber_low, none.ber_high, np.isnan(none.ber)) == (0, 0, 1, True)


def test_it_goes_on_while_one_trial_dominates_and_warns_if_that_lasts(monkeypatch):
    def with_heavy_trials(self, proposal, count, key, tilted=trials.Trials.tilted):
        errors = tilted(self, proposal, count, key)
        errors.bounds[0] = heavy(key[1])
        return errors

    ordinary = ml_error_rate(4, 1, 40, precision=0.3).trials
    monkeypatch.setattr(trials.Trials, "tilted", with_heavy_trials)
    heavy = lambda block: 500.0 * (block == 0)  # noqa: E731
    assert ml_error_rate(4, 1, 40, precision=0.3).trials > 2 * ordinary
    monkeypatch.setattr(point, "_MOST_TILTED", 50)
    heavy = lambda block: 1e3 * 2.0**block  # noqa: E731
    with pytest.warns(UserWarning, match="at 40 dB.*dominate the sum.*may be too low"):
        ml_error_rate(4, 1, 40, precision=0.3)


@pytest.mark.parametrize("snr_db", [-5, 20])
def test_an_unproven_trial_is_not_counted_as_right(snr_db, monkeypatch):
    def without_proofs(*arguments, solve=trials.solve_and_check):
        answers = solve(*arguments)
        answers.outcomes["status"] = UNPROVEN
        return answers

    proven = ml_error_rate(4, 4, snr_db, adc_bits=math.inf)
    monkeypatch.setattr(trials, "solve_and_check", without_proofs)
    if snr_db > 0:  # go straight to the tilted trials
        for name, value in (("_FIRST_TRIALS", 0), ("_COMMON_ERRORS", 1)):
            monkeypatch.setattr(point, name, value)
    with pytest.warns(UserWarning, match="solves are unproven. They count as errors"):
        unproven = ml_error_rate(4, 4, snr_db, adc_bits=math.inf)
    assert unproven.vector_error_rate == 1 if snr_db < 0 else unproven.ber > proven.ber


def test_ctrl_c_ends_it_and_the_bar_shows():
    child = python("""
        import signal, gobmd_cplex as gobmd
        signal.signal(signal.SIGINT, signal.default_int_handler)
        gobmd.ml_error_rate(4, 1, 40, precision=0.9, time_limit=9)
        try:
            print("ready", flush=True)
            gobmd.ml_error_rate(64, 8, 20, precision=1e-4, workers=2, progress=True)
        except KeyboardInterrupt:
            print("interrupted", flush=True)
    """)
    assert reply_to_ctrl_c(child) == "interrupted\n"
    assert "0/100" in child.communicate(timeout=60)[1]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"correlation": 0.5}, "does not cover correlation.*Use simulate"),
        ({"pilots": 8}, "does not cover pilots.*Use simulate"),
        ({"channel": np.ones((4, 2))}, "a channel of your own.*Use simulate"),
        ({"snr_db": [0, 90]}, "not 90 dB. Use simulate"),
        ({"trials": 100}, "takes no keyword 'trials'"),
        ({"precision": 10}, "such as 0.1 for ±10%"),
        ({"precision": 0}, "precision must be"),
        ({"modulation": [-1, 0, 1]}, "needs bits"),
        ({"modulation": ["qpsk"] * 3}, "there are 2 users"),
        ({"adc_bits": [1, 2]}, "there are 4 antennas"),
        ({"quantizer": Quantizer([0], offset=[1j, 1])}, "there are 4 antennas"),
    ],
)
def test_what_it_does_not_cover_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        ml_error_rate(**{"antennas": 4, "users": 2, "snr_db": 0} | changes)


def test_its_curve_joins_a_studys_plot():
    study = gobmd.simulate(
        antennas=16, users=2, snr_db=[0, 5], methods=["native", "zf"], trials=200
    )
    rates = ml_error_rate(16, 2, [30, 0], precision=0.5)
    ax = rates.plot(study.plot())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "ML",
        "ZF",
        "ML by importance sampling",
        "< 10 errors",
    ]
    assert ax.lines[-1].get_xydata().tolist() == [[0, rates.ber[1]], [30, rates.ber[0]]]
    with pytest.raises(InputError, match="the same snr_per"):
        ml_error_rate(16, 2, 0, precision=0.5, snr_per="bit").plot(ax)


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = [
        "error-rate",
        "--antennas",
        8,
        "--users",
        1,
        "--snr",
        "-5:30:25",
        "--modulation",
        "8psk",
    ]
    words += ["--adc-bits", 2, "--precision", 0.3, "--seed", 2]
    rates = ml_error_rate(8, 1, [-5, 25], modulation="8psk", adc_bits=2, precision=0.3, seed=2)
    assert command(*words, "--out", "a.mat", "--plot", "a.png") == (0, f"{rates}\n", "")
    np.testing.assert_array_equal(scipy.io.loadmat("a.mat")["ber"], [rates.ber])
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert command(*words, "--out", "a.csv", "--time-limit", 0).status == 1
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [(row["snr_db"], row["ber_high"]) for row in rows] == [("-5.0", "1.0"), ("25.0", "1.0")]
    assert_refused(command(*words, "--out", "a.txt"), "must end in .csv or .mat")


@pytest.mark.parametrize("place", [0, 2])
def test_an_antenna_whose_threshold_is_far_off_does_not_speak_for_the_others(place):
    offset = np.zeros(3, complex)
    offset[place] = 1.5 + 1.5j
    rates = ml_error_rate(3, 1, 50, modulation="bpsk", quantizer=Quantizer([0], offset=offset))
    others = gobmd.error_bounds(2, 1, 50, modulation="bpsk").ber_lower  # exact for one bit sent
    # The far antenna cannot tell x from -x unless a part of its channel passes ±1.5.
    assert rates.ber == pytest.approx(others * math.erf(1.5) ** 2, rel=0.15)


def test_the_long_preparations_look_at_the_clock():
    large = Rayleigh(2**9, 2**9)
    with until(-math.inf):
        with pytest.raises(OutOfTimeError):
            Rivals(Link.parse().alphabets, 2, 4)
        with pytest.raises(OutOfTimeError):
            large.draw(np.random.default_rng(0))
    parts = np.random.default_rng(0).standard_normal((16, 2**9, 2**9, 2)) * math.sqrt(0.5)
    assert (large.draw(np.random.default_rng(0)) == parts.view(complex)[..., 0]).all()
