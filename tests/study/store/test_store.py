"""A store never takes one detector for another, and outlasts other programs."""

import contextlib
import ctypes
import functools
import importlib
import itertools
import os
import shutil
import sqlite3
import subprocess
import threading
import types
from concurrent.futures import ThreadPoolExecutor
from pathlib import PureWindowsPath

import numpy as np
import pytest
from support import output_of

import gobmd_cplex as gobmd
from gobmd_cplex.study.store.database import uri_of

STUDY = {"antennas": 6, "users": 2, "snr_db": 10, "trials": 40}
SETTINGS = {"gain": 1}


def matched(H, r, gain):
    return gobmd.quantize(gain * (H.conj().T @ r))


def closure(gain):
    return lambda H, r, noise_var: matched(H, r, gain)


def with_global(gain):
    SETTINGS["gain"] = gain
    return lambda H, r, noise_var: matched(H, r, SETTINGS["gain"])


class Network:
    """Weights, with a counter, a timer, a cache, a log and a buffer."""

    def __init__(self, gain):
        self.layers = [{"weights": np.full(2, float(gain))}]
        self.calls, self.seconds, self.cache, self.log, self.buffer = 0, 0.0, {}, [], np.zeros(6)

    def __call__(self, H, r, noise_var):
        self.calls, self.seconds, self.last = self.calls + 1, self.seconds + 0.1, H
        self.cache[H.tobytes()] = self.buffer[:] = H[:, 0].real
        self.log.append(noise_var)
        return matched(H, r, self.layers[0]["weights"])


KINDS = {
    "closure": closure,
    "global": with_global,
    "object": Network,
    "method": lambda gain: Network(gain).__call__,
    "partial": lambda gain: functools.partial(lambda H, r, v, g: matched(H, r, g), g=np.r_[gain]),
    "default": lambda gain: lambda H, r, v, *, g=(gain,): matched(H, r, g[0]),
    "long list": lambda gain: lambda H, r, v, g=[0] * 99 + [gain]: matched(H, r, g[-1]),
    "constraints": lambda gain: gobmd.Gobmd(constraints=lambda m, x: m.add(gain * x[0] >= 0)),
}


@pytest.fixture
def run(tmp_path):
    def simulate(detector, **keywords):
        keywords = STUDY | {"methods": {"mine": detector}, "store": tmp_path / "s.db"} | keywords
        return gobmd.simulate(**keywords)

    return simulate


@pytest.mark.parametrize("kind", KINDS)
def test_detectors_are_told_apart_by_what_they_hold(run, kind):
    detector = KINDS[kind](1)
    first = run(detector)
    for same in (detector, KINDS[kind](1)):
        assert run(same).seconds == first.seconds  # so every trial came from the store
    run(detector, trials=120)
    assert run(detector).seconds == first.seconds
    with pytest.raises(gobmd.InputError, match=r"different method.*'mine'.*assume_same"):
        run(KINDS[kind](-1))
    assert run(KINDS[kind](-1), assume_same=["mine"]).seconds == first.seconds
    with pytest.raises(gobmd.InputError, match="another result"):  # the replay is not fooled
        run(KINDS[kind](-1))
    with pytest.raises(gobmd.InputError, match="differ in"):
        run(KINDS[kind](2))
    for assumed in (["mine"], []):  # with the same answers, saying so once is enough
        assert run(KINDS[kind](2), assume_same=assumed).seconds == first.seconds


SCRIPT = """
import gobmd_cplex as gobmd

def helper(H, r):
    try:
        estimate = H.conj().T @ r
    except KeyError:
        return None
    return gobmd.quantize(estimate)

class Detector:
    def __init__(self):
        self.gain = 1

    def __call__(self, H, r, noise_var):
        return helper(H, r * self.gain) if noise_var < 100 else -helper(H, r)

def channel(rng, count):
    return rng.normal(size=(count, 6, 2, 2)) @ [1, 1j]

def allowed(model, x):
    model.add(x[0] >= -5)

METHODS = {"object": Detector(), "constrained": gobmd.Gobmd(constraints=allowed)}
METHODS, TRIALS = METHODS | {"lambda": lambda H, r, v: helper(H, r)}, 40
"""
HARMLESS_EDITS = [
    ("}, 40", "}, 50"),
    ("    try:", '    """A docstring."""\n    # And a comment.\n\n    try:'),
    ("class Detector:", 'class Detector:\n    """A docstring."""'),
    ("noise_var):", 'noise_var: float):\n        """A docstring."""'),
    ("count):", 'count):\n    """A docstring."""'),
    ("model.add(x[0] >= -5)", "model.add(\n        x[0] >= -5\n    )  # always"),
    ("estimate", "matched"),
]
# None of these changes a stored trial, so no replay could find it.
REAL_EDITS = [
    ("< 100", "< 200"),
    ("< 100", "<= 100"),
    ("else -helper", "else +helper"),
    ("KeyError", "IndexError"),
    ("return None", "return 0"),
    ("self.gain = 1", "self.gain = 1; print(end='')"),
    (">= -5", ">= -6"),
    ("v: helper(H, r)", "v: helper(H, 2 * r)"),
    ("@ [1, 1j]", "@ [1, 1j] if count else None"),
]


def test_a_store_resumes_after_harmless_edits_and_refuses_real_ones(run, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    names = (f"script_{k}" for k in itertools.count())

    def run_script(text):
        (tmp_path / f"{(name := next(names))}.py").write_text(text)
        importlib.invalidate_caches()
        script = importlib.import_module(name)
        return run(None, methods=script.METHODS, channel=script.channel)

    first, text = run_script(SCRIPT), SCRIPT
    for old, new in HARMLESS_EDITS:
        assert old in text
        text = text.replace(old, new)
        for label, seconds in run_script(text).seconds.items():
            assert seconds == pytest.approx(first.seconds[label], rel=1e-12)
    for old, new in REAL_EDITS:
        with pytest.raises(gobmd.InputError, match=r"differ in .*code"):
            run_script(SCRIPT.replace(old, new))


class LoadsItsWeights:
    def __init__(self, path):
        self.path, self.weights = path, None

    def __call__(self, H, r, noise_var):
        if self.weights is None:
            self.weights = np.load(self.path)
        return matched(H, r, self.weights)


class AdaptsItsGain:
    def __init__(self, gain):
        self.gain = gain

    def __call__(self, H, r, noise_var):
        self.gain *= 1.001
        return matched(H, r, self.gain)


def rewrites_its_weights(gain):
    weights = np.full(2, float(gain))
    return lambda H, r, noise_var: matched(H, r, np.multiply(weights, 1.01, out=weights))


@pytest.mark.parametrize(
    ("kind", "name"), [(AdaptsItsGain, "gain"), (rewrites_its_weights, "weights")]
)
def test_what_a_detector_changes_itself_is_checked_by_replay(run, kind, name):
    detector = kind(1)
    assert run(detector).seconds == run(detector).seconds == run(kind(1)).seconds
    with pytest.raises(gobmd.InputError, match=f"another result, and they differ in {name}"):
        run(kind(-1))


@pytest.mark.parametrize("way", ["here", "on an executor", "in batches"])
def test_a_file_that_has_changed_is_caught_and_the_store_is_untouched(run, tmp_path, way):
    def detector():
        single = LoadsItsWeights(tmp_path / "w.npy")
        many = gobmd.Batched(lambda *batch: list(map(single, *batch)), size=16)
        return many if way == "in batches" else single

    with ThreadPoolExecutor(1) as thread:
        where = {"executor": thread} if way == "on an executor" else {}
        np.save(tmp_path / "w.npy", [1, 1])
        first = run(detector(), **where)
        assert run(detector(), **where).seconds["mine"] == pytest.approx(first.seconds["mine"])
        np.save(tmp_path / "w.npy", [1, -1])
        before = (tmp_path / "s.db").read_bytes()
        with pytest.raises(gobmd.InputError, match=r"trial \d+ at 10 dB now has another result"):
            run(detector(), **where)
    assert (tmp_path / "s.db").read_bytes() == before
    assert run(detector(), assume_same="mine").ber == first.ber


def test_a_change_that_shows_only_in_rare_errors_at_one_point_is_caught(run, monkeypatch):
    def detector(H, r, noise_var):
        is_wrong = noise_var < 0.1 and H[0, 0].real > 2 and os.environ["BUG"] == "in"
        return matched(H, r, -1 if is_wrong else 1)

    sizes = {"antennas": 32, "users": 1, "snr_db": [10, 20], "trials": 2000}
    monkeypatch.setenv("BUG", "in")
    assert 0 < run(detector, **sizes).vector_errors["mine"][1] < 10
    monkeypatch.setenv("BUG", "mended")
    with pytest.raises(gobmd.InputError, match="at 20 dB now has another result"):
        run(detector, **sizes)


def test_solves_that_a_time_limit_cut_short_are_not_compared(run, tmp_path):
    sizes = {"antennas": 128, "users": 64, "snr_db": 0, "trials": 3, "time_limit": 0.01}
    assert run("native", **sizes).unproven["mine"] == 3
    with contextlib.closing(sqlite3.connect(tmp_path / "s.db")) as database, database:
        database.execute("UPDATE outcomes SET bit_errors = 99, log_objective = 0")
        database.execute("UPDATE outcomes SET status = 'optimal' WHERE trial = 0")  # a faster day
    assert run("native", **sizes).bit_errors["mine"] == 297


@pytest.mark.parametrize("way", ["here", "on an executor", "in batches"])
@pytest.mark.parametrize("precision", [np.complex128, np.complex64])
def test_ties_that_another_processor_rounds_the_other_way_are_not_compared(
    run, monkeypatch, precision, way
):
    def single(H, r, noise_var):
        statistic = H.astype(precision).conj().T @ r.astype(precision)
        rounding = int(os.environ["ROUNDING"]) * 8 * np.finfo(precision).eps * (1 + 1j)
        return gobmd.quantize(int(os.environ["GAIN"]) * statistic + rounding)

    many = gobmd.Batched(lambda *batch: list(map(single, *batch)), size=16)
    detector = many if way == "in batches" else single
    with ThreadPoolExecutor(1) as thread:
        link = {"pilots": 2, "executor": thread if way == "on an executor" else None}
        monkeypatch.setenv("GAIN", "1")
        monkeypatch.setenv("ROUNDING", "1")
        first = run(detector, **link)
        monkeypatch.setenv("ROUNDING", "-1")
        assert run(detector, **link, store=None).bit_errors != first.bit_errors
        assert run(detector, **link).bit_errors == first.bit_errors
        monkeypatch.setenv("GAIN", "-1")
        with pytest.raises(gobmd.InputError, match="another result"):
            run(detector, **link)


def test_a_tie_does_not_excuse_another_f_of_an_exact_method(run, tmp_path):
    twins = np.exp(1j * np.arange(6))[:, np.newaxis] * [1, 1]  # swapping the users keeps f
    run("native", channel=twins)
    with contextlib.closing(sqlite3.connect(tmp_path / "s.db")) as database, database:
        database.execute("UPDATE outcomes SET log_objective = 9 WHERE bit_errors > 0")
    with pytest.raises(gobmd.InputError, match="another result"):
        run("native", channel=twins)


def test_a_random_answer_is_not_taken_for_a_tie(run):
    def guess(H, r, noise_var):
        return gobmd.quantize(np.random.randn(2) + 1j * np.random.randn(2))  # noqa: NPY002

    np.random.seed(0)  # noqa: NPY002
    run(guess, trials=2)
    for _ in range(10):
        with pytest.raises(gobmd.InputError, match="another result"):
            run(guess, trials=2)


def test_the_packages_own_methods_are_replayed_too(run, tmp_path):
    run("native")
    with contextlib.closing(sqlite3.connect(tmp_path / "s.db")) as database, database:
        database.execute("UPDATE outcomes SET log_objective = log_objective + 1e-4")
    with pytest.raises(gobmd.InputError, match="another result"):
        run("native")


def test_a_channel_function_is_told_apart_by_what_it_holds(run):
    calls = []

    def blocking(probability):
        def channel(rng, count):
            calls.append(count)
            gains = np.where(rng.random((count, 1, 2)) < probability, 1e-2, 1)
            return gains * (rng.normal(size=(count, 6, 2, 2)) @ [1, 1j])

        return channel

    first = run("zf", channel=blocking(0))
    assert run("zf", channel=blocking(0)).seconds["mine"] == pytest.approx(first.seconds["mine"])
    with pytest.raises(gobmd.InputError, match=r"different channel function.*probability.*assume"):
        run("zf", channel=blocking(1e-6))
    for assumed in (["channel"], []):
        assert run("zf", channel=blocking(1e-6), assume_same=assumed).ber == first.ber


def centred(H, r, noise_var):
    """Its answers depend on all the other trials of the batch."""
    estimates = np.einsum("bij,bi->bj", H.conj(), r)
    return gobmd.quantize(estimates - 9 * estimates.mean(axis=0))


def test_batches_are_the_same_however_the_study_is_resumed(run):
    methods = {"large": gobmd.Batched(centred), "small": gobmd.Batched(centred, size=100)}
    for trials in (3, 258, 515, 770, 1024, 300, 1024):
        resumed = run(None, methods=methods, trials=trials)
        for label, method in methods.items():
            assert (
                resumed.bit_errors[label]
                == run(method, trials=trials, store=None).bit_errors["mine"]
            )
    again = run(None, methods=methods, trials=1024)
    assert again.seconds["large"] == pytest.approx(resumed.seconds["large"], rel=1e-12)


def test_a_detector_that_failed_at_once_leaves_its_label_free(run):
    with pytest.raises(ZeroDivisionError):
        run(lambda H, r, noise_var: 1 // 0)
    assert run(closure(1)).ber["mine"] < 0.2


def test_concurrent_runs_never_share_a_label(run):
    both_have_opened, gate = threading.Barrier(2), threading.local()

    def waiting(gain):
        def detector(H, r, noise_var):
            if not vars(gate):
                gate.passed = both_have_opened.wait(60)
            return matched(H, r, gain)

        return detector

    with ThreadPoolExecutor(2) as threads:
        runs = {gain: threads.submit(run, waiting(gain)) for gain in (1, -1)}
    (winner,) = (gain for gain in runs if runs[gain].exception() is None)
    assert "different method" in str(runs[-winner].exception())
    stored = run(closure(0), assume_same="mine")
    assert stored.ber == runs[winner].result().ber == run(closure(winner), store=None).ber


def test_a_study_outlasts_a_reader(run, tmp_path):
    notebook = types.SimpleNamespace(connection=None, cursor=None)

    def detector(H, r, noise_var):
        if notebook.cursor is None:
            notebook.connection = sqlite3.connect(tmp_path / "s.db")
            notebook.cursor = notebook.connection.execute("SELECT * FROM settings")
            notebook.cursor.fetchone()
        return matched(H, r, 1)

    study = run(detector, trials=500)
    assert run(detector, trials=500).seconds["mine"] == pytest.approx(study.seconds["mine"])
    run("zf", trials=500, methods=["zf"])
    notebook.cursor.close()
    assert notebook.connection.execute("SELECT count(*) FROM outcomes").fetchone() == (1000,)
    notebook.connection.close()


def test_a_reader_of_a_finished_store_is_named_before_any_trial_runs(run, tmp_path, monkeypatch):
    monkeypatch.setattr("gobmd_cplex.study.store.database.LONG_WAIT", 0.2)
    first = run("zf")
    with contextlib.closing(sqlite3.connect(tmp_path / "s.db")) as notebook:
        half_read = notebook.execute("SELECT * FROM outcomes")
        half_read.fetchone()
        assert run("zf").ber == first.ber
        with pytest.raises(gobmd.InputError, match="locked; close its cursor"):
            run("zf", trials=500)
        half_read.close()
        run("zf", trials=500)
        assert notebook.execute("SELECT count(*) FROM outcomes").fetchone() == (500,)


def obey_permissions():
    """Give up root's right to write anywhere: PR_CAPBSET_DROP of CAP_DAC_OVERRIDE."""
    if os.geteuid() == 0:
        assert ctypes.CDLL(None).prctl(24, 1, 0, 0, 0) == 0


@pytest.mark.parametrize("journal", ["as it is left", "WAL, as 1.1.0 left it"])
def test_a_finished_store_in_a_read_only_folder(run, tmp_path, journal):
    errors = run("zf").bit_errors["mine"][0]
    code = f"""
        import sqlite3, gobmd_cplex as gobmd
        keywords = {STUDY} | {{"methods": {{"mine": "zf"}}, "store": "s.db"}}
        print(gobmd.simulate(**keywords).bit_errors["mine"][0])
        try:
            gobmd.simulate(**keywords | {{"trials": 41}})
        except gobmd.InputError as error:
            print("it is read-only" in str(error))
    """
    if journal == "as it is left":
        code += """
        database = sqlite3.connect("file:s.db?mode=ro", uri=True)
        assert database.execute("SELECT count(*) FROM outcomes").fetchone() == (40,)
        """
    else:
        with contextlib.closing(sqlite3.connect(tmp_path / "s.db")) as database:
            database.execute("PRAGMA journal_mode = WAL")
    tmp_path.chmod(0o555)
    assert output_of(code, cwd=tmp_path, preexec_fn=obey_permissions) == f"{errors}\nTrue\n"


NO_SHARED_MAPS = """
    #define _GNU_SOURCE
    #include <errno.h>
    #include <sys/mman.h>
    #include <sys/syscall.h>
    #include <unistd.h>
    void *mmap64(void *at, size_t size, int access, int flags, int file, off64_t offset) {
        if (file >= 0 && size == 32768 && (flags & MAP_SHARED)) {
            errno = ENOSYS;
            return MAP_FAILED;
        }
        return (void *)syscall(SYS_mmap, at, size, access, flags, file, offset);
    }
    void *mmap(void *at, size_t size, int access, int flags, int file, off_t offset) {
        return mmap64(at, size, access, flags, file, offset);
    }
"""


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler for the mock")
def test_a_file_system_without_shared_memory_maps(run, tmp_path):
    """The mock refuses the maps of 32 KiB in which SQLite keeps the index of its log."""
    build = ["cc", "-shared", "-fPIC", "-x", "c", "-o", tmp_path / "mock.so", "-"]
    subprocess.run(build, input=NO_SHARED_MAPS, text=True, check=True)
    run("zf")
    with contextlib.closing(sqlite3.connect(tmp_path / "s.db")) as database:
        database.execute("PRAGMA journal_mode = WAL")
    code = f"""
        import sqlite3, gobmd_cplex as gobmd
        try:
            sqlite3.connect("s.db").execute("SELECT * FROM settings")
        except sqlite3.OperationalError as error:
            print(error)
        for store in ("s.db", "new.db"):
            gobmd.simulate(**{STUDY} | {{"trials": 99}}, methods={{"mine": "zf"}}, store=store)
            print(*sqlite3.connect(store).execute("SELECT count(*) FROM outcomes").fetchone())
    """
    environment = os.environ | {"LD_PRELOAD": str(tmp_path / "mock.so")}
    assert output_of(code, cwd=tmp_path, env=environment) == "disk I/O error\n99\n99\n"


def test_paths_become_uris_that_sqlite_takes(run, tmp_path):
    assert uri_of(PureWindowsPath(r"\\server\share\a b.db")) == "file:////server/share/a%20b.db"
    assert uri_of(PureWindowsPath(r"C:\runs\a.db")) == "file:///C:/runs/a.db"
    path = tmp_path / "é ?#%41.db"
    run("zf", store=path)
    # Linux reads //tmp/x as /tmp/x, so SQLite itself can try the form of a share.
    as_share = uri_of(PureWindowsPath(f"/{path}"))
    assert as_share.startswith("file:////")
    with contextlib.closing(sqlite3.connect(f"{as_share}?mode=ro", uri=True)) as database:
        assert database.execute("SELECT count(*) FROM outcomes").fetchone() == (40,)
