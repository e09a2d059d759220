"""A batch gives each problem what it would get alone, and stays responsive and small."""

import tracemalloc

import numpy as np
import pytest
from reference import KINDS, Case, draw
from support import HEURISTICS, python, reply_to_ctrl_c

import gobmd_cplex as gobmd

MIXED = [
    draw(seed, antennas=9, users=4, snr_db=seed % 5 * 15 - 10, kind=kind)
    for seed, kind in enumerate(KINDS * 3)
    if kind not in ("real", "overloaded", "uneven_noise")
]


def stacked(cases):
    return {name: np.array([getattr(c, name) for c in cases]) for name in ("H", "r", "noise_var")}


@pytest.mark.filterwarnings("ignore::gobmd_cplex.FitWarning")  # for the understated noise
@pytest.mark.parametrize("method", ["gobmd", "native", "exhaustive", *HEURISTICS])
def test_neighbours_order_and_threads_change_nothing(method):
    alone = [gobmd.detect(c.H, c.r, noise_var=c.noise_var, method=method) for c in MIXED]
    for step, workers in ((1, 1), (-1, 1), (1, 2)):
        found = gobmd.detect_batch(**stacked(MIXED[::step]), method=method, workers=workers)
        for name in ("x", "log_objective", "lower_bound", "status", "nodes", "cuts"):
            assert np.array_equal(getattr(found, name)[::step], [getattr(a, name) for a in alone])


@pytest.mark.parametrize("method", ["gobmd", "native"])
@pytest.mark.parametrize("limit", [{"time_limit": 0.2}, {"node_limit": 40}])
def test_limits_and_seconds_are_each_problems_own(method, limit):
    endless = draw(0, antennas=128, users=64, snr_db=0)
    easy = Case(np.eye(128, 64) * (1 + 0j), endless.y, 0.1)
    found = gobmd.detect_batch(**stacked([easy, endless] * 2), method=method, **limit)
    assert found.status.tolist() == ["optimal", *limit] * 2
    assert (found.seconds > 0).all()
    if "time_limit" in limit:
        assert (found.seconds >= 0.2).tolist() == [False, True] * 2


def test_memory_beyond_input_and_results_is_flat():
    def beyond(count):
        H = np.ones((count, 64, 2), np.complex64)
        r = np.full((count, 64), 0.5 + 0.5j, np.complex64)
        tracemalloc.start()
        found = gobmd.detect_batch(H, r, noise_var=1, method="native")
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert found.shape == (count,)
        return peak - kept

    beyond(10)
    assert beyond(40_000) < 1.1 * beyond(10_000)


@pytest.mark.parametrize(
    ("sizes", "method"), [("128, 64", "native"), ("128, 64", "exhaustive"), ("32, 8", "hotml")]
)
def test_ctrl_c_ends_every_thread(sizes, method):
    child = python(f"""
        import signal, threading, numpy as np, gobmd_cplex as gobmd
        signal.signal(signal.SIGINT, signal.default_int_handler)
        H, r, noise_var, _ = gobmd.random_problem({sizes}, 0, seed=1)
        def solve(count, seconds):
            many = np.broadcast_to(r, (count, len(r)))
            gobmd.detect_batch(
                H, many, noise_var=noise_var, method={method!r}, workers=2, time_limit=seconds
            )
        solve(1, 0.5)
        try:
            print("ready", flush=True)
            solve(200_000, 100)
        except KeyboardInterrupt:
            print([one.name for one in threading.enumerate() if "gobmd" in one.name], flush=True)
    """)
    assert reply_to_ctrl_c(child) == "[]\n"
    assert child.communicate(timeout=60) == ("", "")
