"""Workers give the numbers of one worker, or the run is refused with the cause."""

import importlib
import os
import sys
import textwrap
import threading
import time
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import psutil
import pytest
from support import output_of

import gobmd_cplex as gobmd
from gobmd_cplex.parallel.fingerprint import Fingerprint

STUDY = {"antennas": 8, "users": 2, "snr_db": 10, "trials": 200}
MINE = """
    import threading, numpy as np, gobmd_cplex as gobmd
    GAIN, LOCK = {gain}, threading.Lock()

    def plain(H, r, noise_var):
        return gobmd.quantize(GAIN * H.conj().T @ r)

    def locked(H, r, noise_var):
        with LOCK:
            return plain(H, r, noise_var)

    def importing(H, r, noise_var):
        import mine
        return gobmd.quantize(mine.GAIN * H.conj().T @ r)

    class Weighted:
        def __init__(self, weights):
            self.weights, self.calls = np.array(weights), 0

        def __call__(self, H, r, noise_var):
            self.calls += 1
            return self.weights * plain(H, r, noise_var)
"""

needs_two_cores = pytest.mark.skipif(os.cpu_count() < 2, reason="there is one core")


def errors(detector, **keywords):
    return gobmd.simulate(**STUDY, methods={"mine": detector}, **keywords).bit_errors["mine"][0]


@pytest.fixture
def write_mine(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(gain):
        (tmp_path / "mine.py").write_text(textwrap.dedent(MINE.format(gain=gain)))
        importlib.invalidate_caches()
        return importlib.reload(importlib.import_module("mine"))

    yield write
    sys.modules.pop("mine", None)


def test_workers_follow_a_reload_and_a_changed_global(write_mine):
    with ProcessPoolExecutor(1, get_context("spawn")) as lasting:
        right = errors(write_mine(1).plain, executor=lasting)
        mine = write_mine(-1)
        assert errors(mine.plain, workers=2) == errors(mine.plain, executor=lasting) == 800 - right
        mine.GAIN = 1
        assert errors(mine.plain, executor=lasting) == errors(mine.plain) == right < 100
        assert errors(mine.Weighted([-1, -1]), workers=2) == 800 - right


@needs_two_cores
@pytest.mark.parametrize("name", ["locked", "importing"])
def test_a_change_that_cannot_be_sent_is_refused(write_mine, name):
    mine = write_mine(1)
    assert errors(getattr(mine, name), workers=2) == errors(mine.plain)
    mine.GAIN = -1
    with pytest.raises(gobmd.InputError, match=r"copy of 'mine' differs from yours in .*GAIN"):
        errors(getattr(mine, name), workers=2)


@needs_two_cores
def test_a_detector_that_cannot_be_pickled_still_runs_on_threads(write_mine):
    detector = write_mine(1).Weighted([1, 1])
    detector.lock = sys.modules["mine"].LOCK
    with pytest.raises(gobmd.InputError, match=r"cannot be sent.*lock"):
        errors(detector, workers=2)
    with ThreadPoolExecutor(2) as threads:
        assert errors(detector, executor=threads) == errors(detector)


@pytest.mark.parametrize("workers", [10_000, -1])
def test_workers_never_outnumber_the_cores(workers):
    most = [0]

    def watching(H, r, noise_var):
        children = psutil.Process().children()
        most[0] = max(most[0], sum("LokyProcess" in " ".join(c.cmdline()) for c in children))
        return gobmd.quantize(H.conj().T @ r)

    expected, before = errors(watching), most[0]
    assert errors(watching, workers=workers) == expected
    assert min(os.cpu_count() - 1, 1) <= most[0] <= before + os.cpu_count() - 1


@needs_two_cores
@pytest.mark.slow
def test_a_killed_workers_trials_are_run_again(tmp_path):
    caller = os.getpid()

    def dying(times):
        def detector(H, r, noise_var):
            if os.getpid() != caller and len(list(tmp_path.iterdir())) < times:
                (tmp_path / str(os.getpid())).touch()
                os.kill(os.getpid(), 9)
            return gobmd.quantize(H.conj().T @ r)

        return detector

    assert errors(dying(1), workers=2) == errors(dying(0))
    assert len(list(tmp_path.iterdir())) == 1
    with pytest.raises(gobmd.GobmdError, match="died 4 times"):
        errors(dying(99), workers=2)


class DivergedError(Exception):
    def __init__(self, step, loss):
        super().__init__(f"loss {loss} at step {step}")
        self.step, self.lock = step, threading.Lock()


class WithADefaultError(Exception):
    def __init__(self, step, loss=0):
        super().__init__(f"loss {loss} at step {step}")
        self.step = step


@needs_two_cores
@pytest.mark.parametrize("kind", [DivergedError, WithADefaultError])
def test_any_exception_in_a_worker_keeps_its_type_text_and_traceback(kind):
    caller = os.getpid()

    def diverging(H, r, noise_var):
        if os.getpid() != caller:
            raise kind(3, 9.5)
        return gobmd.quantize(H.conj().T @ r)

    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        for where in ({"workers": 2}, {"executor": executor}):
            with pytest.raises(kind, match=r"^loss 9\.5 at step 3$") as raised:
                errors(diverging, **where)
            assert raised.value.step == 3
            assert "in diverging" in "".join(traceback.format_exception(raised.value))


def test_inside_a_daemon_process():
    code = f"""
        import multiprocessing, numpy as np, gobmd_cplex as gobmd
        def errors(workers):
            return gobmd.simulate(**{STUDY}, methods=["gobmd"], workers=workers).bit_errors["gobmd"]
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(*np.ravel(pool.map(errors, [2, -1])))
    """
    assert output_of(code).split() == [str(errors("exhaustive"))] * 2


def test_a_failing_run_does_not_disturb_another():
    with ThreadPoolExecutor(2) as threads:
        good = threads.submit(errors, "gobmd-paper", workers=2)
        bad = threads.submit(errors, lambda H, r, noise_var: 1 // 0, workers=2)
    assert isinstance(bad.exception(), ZeroDivisionError)
    np.testing.assert_equal(good.result(), errors("exhaustive"))


def test_answers_that_depend_on_earlier_calls_are_refused():
    calls, rng = [], np.random.default_rng(0)

    def alternating(H, r, noise_var):
        calls.append(1)
        return gobmd.quantize(H.conj().T @ r) * (-1) ** len(calls)

    def dithered(H, r, noise_var):
        return gobmd.quantize(H.conj().T @ r + 1e-9 * rng.normal())

    with ThreadPoolExecutor(1) as thread:
        for detector, cause in ((alternating, "two answers"), (dithered, r"generator \(rng\)")):
            with pytest.raises(gobmd.InputError, match=cause):
                errors(detector, executor=thread)


def test_a_library_outside_site_packages_is_not_taken_for_the_users_code(write_mine, tmp_path):
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info" / "RECORD").write_text("mine.py,,\n")
    mine = write_mine(1)
    assert "mine" not in Fingerprint(lambda H, r, noise_var: mine.plain(H, r, noise_var)).modules


@pytest.mark.parametrize("size", [1, 4])
def test_a_slow_detector_is_asked_twice_only_once_in_32_calls(size):
    calls = []

    def slow(H, r, noise_var):
        calls.append(1)
        time.sleep(0.002 * size)
        return gobmd.quantize(np.einsum("...ij,...i->...j", H.conj(), r))

    keywords = STUDY | {"snr_db": range(8), "trials": 12 * size}
    with ThreadPoolExecutor(2) as threads:
        detector = slow if size == 1 else gobmd.Batched(slow, size)
        gobmd.simulate(**keywords, methods={"slow": detector}, executor=threads)
    assert len(calls) == 96 + 3
