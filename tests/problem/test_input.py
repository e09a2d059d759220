"""What `detect` takes, refuses and returns."""

import dataclasses
import pickle

import numpy as np
import pytest
from reference import Case, draw
from support import EXACT_METHODS, HEURISTICS, output_of

import gobmd_cplex as gobmd

CASE = draw(0, antennas=6, users=3)
H, R, NOISE = CASE.H, CASE.r, CASE.noise_var
BEST = CASE.vectors()[CASE.log_f(CASE.vectors()).argmin()]


def spoiled(array, value):
    changed = array.copy()
    changed.flat[4] = value
    return changed


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"H": H[:5]}, r"shapes disagree.*\(5, 3\).*\(6,\)"),
        ({"H": H.T}, "transpose"),
        ({"H": H[0]}, "antennas by users"),
        ({"H": H[np.newaxis]}, "detect_batch"),
        ({"H": np.zeros((6, 0))}, "H is empty"),
        ({"r": []}, "r is empty"),
        ({"H": [[1, 2], [3]]}, "rectangular"),
        ({"H": "H"}, "must hold numbers"),
        ({"H": np.ma.masked_less(H.real, 0)}, "masked"),
        ({"H": spoiled(H, np.nan)}, r"NaN: H\[1, 1\]"),
        ({"H": spoiled(H, np.inf)}, "infinity"),
        ({"r": spoiled(R, np.nan)}, r"NaN: r\[4\]"),
        ({"r": R.real * np.inf, "H": H.real}, "infinity"),
        ({"r": CASE.y}, "amplitudes, not signs"),
        ({"r": spoiled(R, 2 + 2j)}, r"amplitudes.*r\[4\]"),
        ({"r": spoiled(R, 1)}, "zero part"),
        ({"r": CASE.y / abs(CASE.y)}, "signs of the two parts"),
        ({"H": H.real, "r": (R.real + 1) / 2}, "0 and 1"),
        ({"r": R.real}, "H is complex but r is real"),
        ({"H": H.real}, "H is real but r is complex"),
        ({"noise_var": 0}, "positive"),
        ({"noise_var": -1.0}, "positive"),
        ({"noise_var": 1j}, "real and positive"),
        ({"noise_var": np.nan}, "NaN"),
        ({"noise_var": None}, "noise_var must hold numbers"),
        ({"noise_var": [1, 2]}, "each of the 6 antennas"),
        ({"noise_var": np.eye(6) + 0.5}, "Correlated noise is not modelled.*diagonal"),
        ({"noise_var": 1e-300}, "too small for double precision"),
        ({"method": "gobdm"}, "unknown method.*Did you mean 'gobmd'"),
        ({"method": gobmd.Gobmd}, "unknown method"),
        ({"modulation": "7psk"}, "unknown modulation"),
        ({"quantizer": [0.0]}, "must be a Quantizer"),
        ({"quantizer": gobmd.Quantizer.uniform(2, 1)}, "not an output of the quantizer"),
        ({"time_limit": -1}, "time_limit"),
        ({"time_limit": float("nan")}, "time_limit"),
        ({"node_limit": 1.5}, "node_limit"),
        ({"H": np.ones((6, 600), complex)}, "K <= 1024"),
    ],
)
def test_bad_input_names_its_cause(changes, cause):
    with pytest.raises(gobmd.InputError, match=cause) as raised:
        gobmd.detect(**{"H": H, "r": R, "noise_var": NOISE, **changes})
    assert isinstance(raised.value, ValueError)
    assert isinstance(raised.value, gobmd.GobmdError)


@pytest.mark.parametrize(
    "changes",
    [
        {"H": H.tolist(), "r": R.tolist()},
        {"H": H.astype(np.complex64), "r": R.astype(np.complex64), "noise_var": np.float32(NOISE)},
        {"H": H.astype(np.clongdouble)},
        {"H": H.astype(">c16"), "r": R.astype(">c16")},
        {"H": H.astype(object)},
        {"r": R[:, np.newaxis], "noise_var": [[NOISE]]},
        {"r": R[np.newaxis], "noise_var": np.full((6, 1), NOISE)},
        {"H": np.asfortranarray(H), "r": np.repeat(R, 2)[::2]},
        {"H": np.repeat(H, 2, axis=1)[:, ::2]},
        {"r": R / np.sqrt(2)},
        {"H": H * 1e-150, "noise_var": NOISE * 1e-300},
    ],
)
def test_any_reasonable_form_works_and_is_left_unchanged(changes):
    given = {"H": H, "r": R, "noise_var": NOISE, **changes}
    before = pickle.dumps(given)
    np.testing.assert_array_equal(gobmd.detect(**given).x, BEST)
    assert pickle.dumps(given) == before


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.float16, bool])
def test_real_problems_in_small_dtypes(dtype):
    channel = np.array([[1, 0], [0, 1], [1, 1]], dtype)
    r = np.array([True, False, True]) if dtype in (bool, np.uint8) else np.array([1, -1, 1], dtype)
    assert gobmd.detect(channel, r, noise_var=1).x.tolist() == [1, -1]


@pytest.mark.parametrize("method", EXACT_METHODS + HEURISTICS)
def test_the_result_of_every_method(method):
    found = gobmd.detect(H * np.sqrt(2), R, noise_var=NOISE, method=method, unit_energy=True)
    plain = gobmd.detect(H, R, noise_var=NOISE, method=method)
    np.testing.assert_allclose(found.x, plain.x / np.sqrt(2))
    np.testing.assert_array_equal(found.bits, np.c_[found.x.real < 0, found.x.imag < 0])
    assert found.objective == pytest.approx(np.exp(CASE.log_f(plain.x)))
    assert found.gap == pytest.approx(1 - found.lower_bound / found.objective, abs=1e-12)
    assert (found.method, found.certificate) == (method, None)
    assert found.status == ("heuristic" if method in HEURISTICS else "optimal")
    assert len(repr(found).splitlines()) <= 2
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.status = "optimal"


def test_an_objective_that_underflows_still_prints():
    found = gobmd.detect([[1.0]], [1], noise_var=1e-4)
    assert (found.objective, found.gap < 1e-6) == (0, True)
    assert "objective=1.34418e-2174" in repr(found)  # Q(100)


def test_random_problem_has_the_stated_snr_and_follows_its_seed():
    H, r, noise_var, x = gobmd.random_problem(antennas=20_000, users=2, snr_db=3, seed=5)
    assert noise_var == pytest.approx(4 / 10**0.3)
    assert np.mean(abs(H) ** 2) == pytest.approx(1, abs=0.03)
    flipped = np.mean(r.real != np.sign((H @ x).real))
    assert flipped == pytest.approx(np.arctan(10**-0.15) / np.pi, abs=0.01)
    np.testing.assert_array_equal(r, gobmd.random_problem(20_000, 2, 3, seed=5).r)
    assert (r != gobmd.random_problem(20_000, 2, 3, seed=6).r).any()


def test_the_library_is_silent_and_leaves_no_trace(tmp_path):
    code = """
        import signal, numpy as np, gobmd_cplex as gobmd
        np.set_printoptions(precision=3, formatter={"bool": str})
        before = np.get_printoptions(), signal.getsignal(signal.SIGINT)
        H, r, noise_var, _ = gobmd.random_problem(12, 5, 0, seed=1)
        threaded = gobmd.Gobmd(parameters={"threads": 2})
        for method in ("gobmd", "gobmd-paper", "incremental", threaded):
            gobmd.detect(H, r, noise_var=noise_var, method=method)
        assert (np.get_printoptions(), signal.getsignal(signal.SIGINT)) == before
    """
    assert output_of(code, cwd=tmp_path) == ""
    assert list(tmp_path.iterdir()) == []


def test_every_public_name_loads():
    assert all(getattr(gobmd, name).__doc__ for name in gobmd.__all__)
    with pytest.raises(AttributeError):
        gobmd.detcet  # noqa: B018


STUDY = {"antennas": 2, "users": 1, "snr_db": 0, "methods": ["zf"], "trials": 1}
FLAGS = {
    "unit_energy": lambda value: gobmd.detect(H, R, noise_var=1, unit_energy=value),
    "progress": lambda value: gobmd.detect_batch(H, [R], noise_var=1, progress=value),
    "power_control": lambda value: gobmd.simulate(**STUDY, power_control=value),
    "certificate": lambda value: gobmd.Native(certificate=value),
    "tuned": lambda value: gobmd.Gobmd(tuned=value),
    "log": lambda value: gobmd.detect(H, R, noise_var=1, method=gobmd.Gobmd(log=value)),
}


@pytest.mark.parametrize("name", FLAGS)
def test_a_flag_takes_only_true_or_false(name):
    for value in (True, False, 0, 1, np.True_, 1.0):
        FLAGS[name](value)
    for value in ([1, 0.1, 0.01], np.ones(3), "false", 2, 0.5):
        with pytest.raises(gobmd.InputError, match=f"{name} must be True"):
            FLAGS[name](value)


class Tensor:
    """Refuses conversion where torch does. The test below also runs on torch, if installed."""

    def __init__(self, array, *obstacles):
        self.array, self.obstacles, self.shape = np.asarray(array), set(obstacles), np.shape(array)

    def __array__(self, dtype=None, copy=None):
        if self.obstacles:
            raise TypeError("bfloat16") if "double" in self.obstacles else RuntimeError("grad")
        return self.array

    def is_complex(self):
        return self.array.dtype.kind == "c"

    def is_floating_point(self):
        return self.array.dtype.kind == "f"

    def __getattr__(self, name):
        if name not in ("detach", "cpu", "resolve_conj", "resolve_neg", "double", "cdouble"):
            raise AttributeError(name)
        return lambda: Tensor(self.array, *self.obstacles - {name})


@pytest.mark.parametrize("library", ["stand-in", "torch"])
def test_tensors_are_converted(library):
    if library == "torch":
        torch = pytest.importorskip("torch")
        channel = torch.tensor(H.conj().T, requires_grad=True).mH
        noise = torch.tensor(2.0, dtype=torch.bfloat16)
    else:
        channel, noise = Tensor(H, "detach", "resolve_conj"), Tensor(2.0, "double")
    expected = Case(H, R, 2.0).least_log_f()
    found = gobmd.detect(channel, R, noise_var=noise, time_limit=noise)
    assert found.log_objective == pytest.approx(expected)
    found = gobmd.detect_batch([channel, channel], R, noise_var=noise)
    np.testing.assert_allclose(found.log_objective, [expected] * 2)


def test_numbers_as_arithmetic_leaves_them():
    assert gobmd.random_problem(2, np.array(1), np.array(10.0), seed=0).noise_var == 0.2
    assert gobmd.Quantizer.uniform(np.array(2), np.array(0.5)).thresholds == (-0.5, 0, 0.5)
    np.testing.assert_array_equal(gobmd.detect(H, R, noise_var=NOISE + 1e-19j).x, BEST)


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_numpys_error_state_changes_nothing(method):
    case = draw(1, antennas=3, users=2, snr_db=60)
    given, vectors = {"H": case.H, "r": case.r, "noise_var": case.noise_var}, case.vectors()
    is_ml = case.log_f(vectors) <= case.least_log_f() + 1e-6
    with np.errstate(all="raise"):
        assert (gobmd.audit(**given, x=vectors, method=method).is_ml == is_ml).all()
        assert gobmd.neg_log_likelihood(**given, x=vectors[is_ml][0]) < 1e-300
        assert gobmd.llr(**given, method=method, clip=5).shape == (2, 2)
        study = gobmd.simulate(**STUDY | {"snr_db": 60, "methods": [method, *HEURISTICS]})
        assert study.ml_rate[method] == 1
        assert set(np.geterr().values()) == {"raise"}
