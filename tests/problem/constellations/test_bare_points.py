"""Points without a `Constellation` around them warn wherever they could mean something else."""

import itertools
import pickle
import warnings

import numpy as np
import pytest
import scipy.io
from commpy.modulation import QAMModem
from support import assert_refused, command

import gobmd_cplex as gobmd

LEVELS = np.array([-3, 1, 3, -1])
POINTS = (LEVELS[:, None] + 1j * LEVELS).ravel()
H, R, NOISE_VAR, SENT = gobmd.random_problem(16, 2, 20, 1, modulation=16)
STUDY = {"antennas": 4, "snr_db": 0, "methods": ["zf"], "trials": 4}


def warns_of_order():
    return pytest.warns(UserWarning, match=r"order of the points.*Constellation\(points\)")


def test_bits_that_are_given_or_counted_warn_of_an_ignored_order():
    with warns_of_order():
        assert gobmd.modulate([[0, 0, 0, 1]], POINTS) == 1 + 3j
    assert gobmd.modulate([[0, 0, 0, 1]], gobmd.Constellation(POINTS)) == -3 + 1j
    circle = [1, 1j, -1, -1j]
    for modulation in (circle, ["qpsk", circle]):
        with warns_of_order():
            gobmd.simulate(**STUDY, users=2, modulation=modulation)
    for function in (gobmd.ml_error_rate, gobmd.error_bounds):
        with warns_of_order():
            function(2, 1, -10, modulation=circle)
    with warns_of_order():
        gobmd.antennas_needed(1, 0, ber=0.1, modulation=circle)
    with warns_of_order():
        gobmd.simulate(**STUDY, users=2, modulation=[-3, -1, 1, 3], channel=np.ones((4, 9)))


def test_an_order_that_gives_the_same_error_rates_is_silent_in_a_study():
    for points in ([-1, 1], QAMModem(16).constellation):
        bare, labelled = (
            gobmd.simulate(**STUDY | {"trials": 99}, users=2, modulation=one)
            for one in (points, gobmd.Constellation(points))
        )
        assert bare.bit_errors == labelled.bit_errors


def test_a_result_warns_only_when_its_bits_are_read():
    one = gobmd.detect(H, R, noise_var=NOISE_VAR, modulation=POINTS)
    many = gobmd.detect_batch(H, [R, R], noise_var=NOISE_VAR, modulation=POINTS)
    gray = gobmd.detect(H, R, noise_var=NOISE_VAR, modulation=16)
    for found in (one, many, many[0], many[:1], next(iter(many)), pickle.loads(pickle.dumps(one))):
        assert (found.x == gray.x).all()
        assert repr(found)
        with warns_of_order():
            assert (found.bits == gray.bits).all()
    with warns_of_order():
        assert gobmd.detect([[1.0]], [1], noise_var=1, modulation=[-1 + 0j, 1]).bits == 0


@pytest.mark.parametrize(
    ("modulation", "users"),
    [([[1, -1], [1j, -1j]], 2), ([1, 2, 4, 6], 4), ([1, 2], 2), (np.array([16, 128]), 2)],
)
def test_points_that_could_be_a_list_for_each_user_warn(modulation, users):
    points = np.ravel(modulation)
    width = len(points).bit_length() - 1
    for count in (users, users + 1):
        given, model = (np.ones((4, count), complex), np.ones(4) * (1 + 1j)), {"noise_var": 1e9}
        model["modulation"], x = modulation, np.full(count, points[0])
        calls = [
            lambda: gobmd.detect(*given, **model),  # noqa: B023
            lambda: gobmd.detect_batch(*given, **model),  # noqa: B023
            lambda: gobmd.audit(*given, x, **model),  # noqa: B023
            lambda: gobmd.nearest_symbols(x, modulation),  # noqa: B023
            lambda: gobmd.modulate(np.zeros((count, width)), modulation),  # noqa: B023
            lambda: gobmd.random_problem(4, count, 0, modulation=modulation),  # noqa: B023
            lambda: gobmd.simulate(**STUDY, users=count, modulation=modulation),  # noqa: B023
            lambda: gobmd.ml_error_rate(1, count, -30, modulation=modulation),  # noqa: B023
        ]
        for call in calls:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                call()
            texts = [str(one.message) for one in caught if "order of" not in str(one.message)]
            assert ["each user" in text for text in texts] == [True] * (count == users)


def test_bits_for_each_user_that_repeat_are_refused_as_such():
    with pytest.raises(gobmd.InputError, match="a name for each user"):
        gobmd.random_problem(4, 4, 0, modulation=[1, 2, 2, 6])


@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
def test_real_points_from_complex_arithmetic_suit_a_real_channel(dtype):
    turns = np.exp(1j * np.pi * np.array([1, 2], dtype))
    for points in (turns, np.r_[turns, 2.5 * turns]):
        found = gobmd.detect(
            np.eye(len(points)),
            points.real,
            noise_var=0.1,
            modulation=gobmd.Constellation(points),
            quantizer=gobmd.Quantizer.ideal(),
        )
        assert found.x.tolist() == points.real.tolist()
        assert list(map(tuple, found.bits)) == list(
            itertools.product((0, 1), repeat=len(points) // 2)
        )
    with pytest.raises(gobmd.InputError, match="complex or rotated"):
        gobmd.detect([[1.0]], [1], noise_var=1, modulation=gobmd.Constellation([-1, 1 + 1e-3j]))


@pytest.fixture
def detect_in(tmp_path):
    """Run the command on a noiseless problem, with further variables and flags."""

    def run(variables, *flags):
        problem = {"H": np.eye(2) + 0j, "r": POINTS[[1, 6]], "noise_var": 0.01}
        scipy.io.savemat(tmp_path / "p.mat", problem | variables)
        return command("detect", tmp_path / "p.mat", "--adc-bits", "inf", *flags)

    return run


def test_the_command_warns_only_if_it_gives_bits(detect_in, tmp_path):
    for flags in ([], ["--json"], ["--out", tmp_path / "out.csv"], ["--llr"]):
        ran = detect_in({"P": POINTS}, "--modulation", "P", *flags)
        assert (ran.status, ran.err.count("order of the points")) == (0, bool(flags))


def test_the_labels_of_the_command_serve_each_users_points(detect_in):
    variables = {"a": POINTS, "b": POINTS[::-1]}
    ran = detect_in(variables, "--modulation", "a,b", "--labels", "index", "--json")
    assert (ran.records[0]["bits"], "order" in ran.err) == ([[0, 0, 0, 1], [1, 0, 0, 1]], False)
    ran = detect_in(variables, "--modulation", "16qam,b", "--labels", "index", "--json")
    assert ran.records[0]["bits"] == [[1, 0, 1, 0], [1, 0, 0, 1]]
    assert_refused(detect_in({}, "--modulation", "16,16qam", "--labels", "index"), "--labels goes")


def test_a_variable_with_the_name_of_a_modulation_or_of_labels_warns(detect_in):
    variables = {"qam16": POINTS, "gray": np.arange(16)}
    for flags, first_bits, warns in [
        (["qam16", "--labels", "index"], [0, 0, 0, 1], True),
        ([":qam16", "--labels", "gray"], [1, 0, 1, 0], True),
        ([":qam16", "--labels", ":gray"], [0, 0, 0, 1], False),
        ([":qam16", "--labels", "GRAY"], [1, 0, 1, 0], False),
        (["QAM16"], [1, 0, 1, 0], False),
    ]:
        ran = detect_in(variables, "--json", "--modulation", *flags)
        assert (ran.records[0]["bits"][0], "is both" in ran.err) == (first_bits, warns)
