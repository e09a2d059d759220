"""However a study is run, stopped or resumed, its numbers are those of an unbroken run."""

import contextlib
import os
import signal
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import assert_refused, command, python, wait_until

import gobmd_cplex as gobmd

STUDY = {"antennas": 6, "users": 3, "snr_db": [0, 10], "trials": 300}
METHODS = {"native": "native", "zf": "zf"}


def slow_zf():
    def detector(H, r, noise_var):  # nested, so that it is sent to workers by value
        time.sleep(0.01)
        return gobmd.quantize(np.linalg.pinv(H) @ r)

    return detector


def assert_same(study, **changes):
    expected = gobmd.simulate(**STUDY | changes, methods=METHODS)
    np.testing.assert_array_equal(study.trials, expected.trials)
    for name in ("bit_errors", "vector_errors", "ber_low", "ber_high", "ml_rate", "nodes"):
        np.testing.assert_equal(getattr(study, name), getattr(expected, name))


def stored(path):
    with contextlib.closing(sqlite3.connect(path)) as database, contextlib.suppress(sqlite3.Error):
        return database.execute("SELECT count(*) FROM outcomes").fetchone()[0]
    return 0


@pytest.mark.parametrize("target_errors", [None, 40])
def test_workers_and_executors(target_errors):
    methods = METHODS | {"zf": lambda H, r, v: gobmd.quantize(np.linalg.pinv(H) @ r)}
    keywords = STUDY | {"methods": methods, "target_errors": target_errors}
    assert_same(gobmd.simulate(**keywords, workers=2), target_errors=target_errors)
    with ThreadPoolExecutor(3) as threads:
        assert_same(gobmd.simulate(**keywords, executor=threads), target_errors=target_errors)


def test_an_error_in_a_worker_reaches_the_caller_and_the_next_run_works():
    caller = os.getpid()

    def fails_elsewhere(H, r, noise_var):
        return np.full(3, 1 + 1j) * (1 // (os.getpid() == caller))

    with pytest.raises(ZeroDivisionError):
        gobmd.simulate(**STUDY, methods=[fails_elsewhere], workers=2)
    assert_same(gobmd.simulate(**STUDY, methods=METHODS, workers=2))


def test_more_trials_points_and_methods_reuse_the_store(tmp_path):
    calls = []

    def counted(H, r, noise_var):
        calls.append(1)
        return gobmd.quantize(np.linalg.pinv(H) @ r)

    store = tmp_path / "study.db"
    gobmd.simulate(**STUDY | {"trials": 37, "snr_db": 10}, methods={"zf": counted}, store=store)
    for missing, stored_points in ((600 - 37, 1), (0, 2)):
        calls.clear()
        assert_same(gobmd.simulate(**STUDY, methods=METHODS | {"zf": counted}, store=store))
        assert 0 < len(calls) - missing <= 32 * stored_points  # the replay
    fewer = gobmd.simulate(**STUDY | {"trials": 50}, methods=METHODS | {"zf": counted}, store=store)
    assert_same(fewer, trials=50)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"users": 2}, "users"),
        ({"correlation": 0.1}, "correlation"),
        ({"channel": np.ones((6, 3))}, "channel"),
        ({"adc_bits": 2}, "adc"),
        ({"snr_per": "user"}, "snr_per"),
        ({"pilots": 3}, "pilots"),
        ({"node_limit": 5}, "node_limit"),
        ({"methods": {"new": "zf", "native": "exhaustive"}}, "different method.*'native'"),
        ({"methods": {"native": slow_zf()}}, "different method"),
    ],
)
def test_a_store_from_other_settings_is_refused_untouched(tmp_path, changes, cause):
    keywords = STUDY | {"trials": 5, "methods": ["native"], "store": tmp_path / "study.db"}
    gobmd.simulate(**keywords)
    before = keywords["store"].read_bytes()
    with pytest.raises(gobmd.InputError, match=cause):
        gobmd.simulate(**keywords | changes)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize(
    ("sql", "cause"),
    [
        (None, "not a database"),
        ("PRAGMA application_id = 7", "not a simulation store"),
        ("PRAGMA user_version = 2", "format 2"),
    ],
)
def test_other_files_are_refused_untouched(tmp_path, sql, cause):
    keywords = STUDY | {"trials": 5, "methods": ["zf"], "store": tmp_path / "study.db"}
    gobmd.simulate(**keywords)
    if sql is None:
        keywords["store"].write_text("a year of results\n" * 100)
    else:
        with contextlib.closing(sqlite3.connect(keywords["store"])) as database:
            database.execute(sql)
    before = keywords["store"].read_bytes()
    with pytest.raises(gobmd.InputError, match=cause):
        gobmd.simulate(**keywords)
    assert keywords["store"].read_bytes() == before


@pytest.mark.parametrize(("how", "workers"), [(signal.SIGKILL, 2), (signal.SIGINT, 1)])
@pytest.mark.slow
def test_resuming_after_a_real_kill(tmp_path, how, workers):
    store = tmp_path / "study.db"
    code = f"""
        import os, signal, time, numpy as np, gobmd_cplex as gobmd
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def zf(H, r, noise_var):
            time.sleep(float(os.environ["PAUSE"]))
            return gobmd.quantize(np.linalg.pinv(H) @ r)
        os.environ["PAUSE"] = input()
        methods = {{"native": "native", "zf": zf}}
        study = gobmd.simulate(**{STUDY}, methods=methods, store="study.db", workers={workers})
        study.to_json("study.json")
    """
    child = python(code, cwd=tmp_path, stdin=-1)
    print(0.05, file=child.stdin, flush=True)
    wait_until(lambda: store.exists() and stored(store) > 40)
    child.send_signal(how)
    child.communicate(timeout=8)  # the pipes close only when the workers have gone too
    assert 40 < stored(store) < 1200
    assert python(code, cwd=tmp_path, stdin=-1).communicate("0") == ("", "")
    assert_same(gobmd.Study.from_json(tmp_path / "study.json"))


@pytest.mark.slow
def test_dask_with_a_worker_lost_midway(tmp_path):
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **local) as cluster,
        Client(cluster) as client,
        ThreadPoolExecutor(1) as background,
    ):
        victim, store = next(iter(client.run(os.getpid).values())), tmp_path / "study.db"
        methods, executor = METHODS | {"zf": slow_zf()}, client.get_executor()
        run = background.submit(
            gobmd.simulate, **STUDY, methods=methods, executor=executor, store=store
        )
        wait_until(lambda: run.done() or (store.exists() and stored(store) > 100))
        assert not run.done()
        os.kill(victim, signal.SIGKILL)
        assert_same(run.result(timeout=120))

        words = "simulate --antennas 6 --users 3 --snr 0,10 --trials 300 --methods native,zf"
        out = tmp_path / "study.json"
        ran = command(*words.split(), "--out", out, "--scheduler", cluster.scheduler_address)
        assert ran.status == 0, ran.err
        assert_same(gobmd.Study.from_json(out))
    assert_refused(command(*words.split(), "--scheduler", "nonsense://127.0.0.1"), "scheduler")


def test_a_cluster_that_ends_just_as_a_result_arrives_says_so(monkeypatch):
    """Dask then finds a future with a result, whose status is neither finished nor cancelled."""
    from distributed import Client, Future, LocalCluster

    async def lost_on_arrival(future, raiseit=True, fetch=Future._result):
        result = await fetch(future, raiseit)
        future._state.lose()
        return result

    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, silence_logs=60, **local) as cluster, Client(cluster) as client:
        monkeypatch.setattr(Future, "_result", lost_on_arrival)
        with pytest.raises(gobmd.GobmdError, match=r"was lost during the run \(TypeError\)"):
            gobmd.simulate(**STUDY, methods=["native"], executor=client.get_executor())


@pytest.mark.slow
def test_a_cluster_that_is_shut_down_says_so_and_the_store_resumes(tmp_path):
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    keywords = STUDY | {"methods": METHODS | {"zf": slow_zf()}, "store": tmp_path / "study.db"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, silence_logs=60, **local) as cluster,
        Client(cluster) as client,
        ThreadPoolExecutor(1) as background,
    ):
        executor = client.get_executor()
        run = background.submit(gobmd.simulate, **keywords, executor=executor)
        wait_until(lambda: run.done() or (keywords["store"].exists() and stored(keywords["store"])))
        client.shutdown()
        with pytest.raises(gobmd.GobmdError, match=r"cluster or executor was lost.*resumes"):
            run.result(timeout=120)
        with pytest.raises(gobmd.GobmdError, match="was lost"):  # and so says a later call
            gobmd.simulate(**keywords, executor=executor)
    assert 0 < stored(keywords["store"]) < 1200
    assert_same(gobmd.simulate(**keywords | {"trials": 40}), trials=40)
