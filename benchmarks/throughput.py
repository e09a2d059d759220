"""Workers, stores, large files, memory, and compilation."""

import gc
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from common import detect, gobmd, np, options, problems, show

quick = options(__doc__).quick
SCALE, ROUNDS = (0.01, 1) if quick else (1, 3)


def timed(function, *arguments, **keywords):
    began = time.perf_counter()
    result = function(*arguments, **keywords)
    return time.perf_counter() - began, result


def study(snr_db, trials, antennas=64, users=16, method="native", **keywords):
    keywords |= {"antennas": antennas, "users": users, "methods": [method]}
    return gobmd.simulate(snr_db=snr_db, trials=int(trials * SCALE), **keywords)


def child(code, **environment):
    """The output of a fresh interpreter."""
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, text=True, env=os.environ | environment)


def spread(ratios):
    return f"{np.median(ratios):.2f}x ({min(ratios):.2f} to {max(ratios):.2f})"


def batch(n, k, snr_db, count, method):
    H, r, noise_var, _ = map(
        np.array, zip(*problems(n, k, snr_db, int(count * SCALE)), strict=True)
    )
    return lambda workers: gobmd.detect_batch(
        H, r, noise_var=noise_var[0], method=method, workers=workers
    )


def slow_detector(H, r, noise_var):
    """This stands for a detector that computes for 20 ms."""
    finish = time.process_time() + 0.02
    while time.process_time() < finish:
        pass
    return gobmd.quantize(H.conj().T @ r)


def workers():
    jobs = {
        "detect_batch, native, 18 x 4": batch(36, 8, 10, 35_000, "native"),
        "detect_batch, native, 64 x 16": batch(128, 32, 20, 2200, "native"),
        "simulate, native, 18 x 4": lambda n: study(10, 25_000, 18, 4, workers=n),
        "simulate, native, 64 x 16": lambda n: study(20, 2000, workers=n),
        "detect_batch, gobmd, 64 x 16": batch(128, 32, 0, 400, "gobmd"),
        "simulate, your detector of 20 ms": lambda n: study(
            0, 400, 18, 4, slow_detector, workers=n
        ),
    }
    rows = []
    for name, job in jobs.items():
        job(2)
        alone, shared = np.transpose([[timed(job, n)[0] for n in (1, 2)] for _ in range(ROUNDS)])
        rows.append(
            {"job": name, "one, s": f"{np.median(alone):.2f}", "two": spread(alone / shared)}
        )
    show("Speed-up from a second worker that has started: median and range", rows)


def store_overhead(folder):
    rows = []
    for sizes in ((10, 25_000, 18, 4), (20, 2000, 64, 16)):
        ratios = [
            timed(study, *sizes, store=folder / f"{sizes[0]}_{k}.db")[0] / timed(study, *sizes)[0]
            for k in range(ROUNDS)
        ]
        rows.append({"dB, trials, antennas, users": sizes, "with a store": spread(ratios)})
    show("The time of simulate with a store over that without, native", rows)


def large_files(folder):
    rows, source, out = [], folder / "in.npz", folder / "out.npz"
    for count in (int(10_000 * SCALE), int(100_000 * SCALE)):
        H, r, noise_var, _ = map(np.array, zip(*problems(36, 8, 10, count), strict=True))
        np.savez(source, H=H, r=r, noise_var=noise_var)
        words = ["detect", str(source), "--method", "native", "--out", str(out)]
        code = f"import gobmd_cplex.cli.main as m; m.main({words}); "
        code += "print(open('/proc/self/status').read())"  # Linux's record of the peak
        seconds, printed = timed(child, code)
        peak = int(re.search(r"VmHWM:\s+(\d+)", printed)[1]) / 1024
        size = f"{source.stat().st_size / 2**20:.0f}"
        rows.append(
            {"problems": count, "file MiB": size, "s": f"{seconds:.1f}", "peak MiB": f"{peak:.0f}"}
        )
    show("gobmd detect --method native on a file, N=36, K=8, start-up included", rows)


def memory():
    def resident():
        gc.collect()
        return f"{psutil.Process().memory_info().rss / 2**20:.1f}"

    def solves(count):
        for k in range(int(count * SCALE)):
            detect(instances[k % len(instances)], "gobmd")

    instances = [p for p in problems(64, 24, 0, 20) if detect(p, "gobmd").cuts]  # all use CPLEX
    rows = []
    for name, job, count in (
        ("2,000 CPLEX solves", solves, 2000),
        ("100,000 trials", lambda trials: study(10, trials), 100_000),
    ):
        job(count / 10)
        before = resident()
        job(count)
        rows.append({"after a warm-up": name, "MiB before": before, "MiB after": resident()})
    show("Resident memory", rows)


def compilation(folder):
    """CPU seconds of the first uses, one after another in one process, from an empty cache."""
    code = """
import time, numpy as np, gobmd_cplex as gobmd
def use(function, size, *methods, **options):
    H, r, noise_var, _ = gobmd.random_problem(*size, 0, seed=0)
    began = time.process_time()
    for method in methods:
        function(H, r, noise_var=noise_var, method=method, **options)
    print(f"{time.process_time() - began:.1f}")
use(gobmd.detect, (1, 1), "gobmd")
use(gobmd.detect, (1, 1), "native")
use(gobmd.detect, (128, 48), "gobmd", "native", time_limit=0.2)
use(gobmd.llr, (8, 2), "gobmd", "native")
use(gobmd.llr, (32, 8), "gobmd", "native", prior=np.full((8, 2), 0.1))
use(gobmd.detect, (8, 2), "exhaustive", "zf", "bmmse", "ep", "nml", "two-stage-nml", "hotml")
"""
    uses = ("default", "native", "long searches", "llr", "priors", "the other methods")
    cache = {"NUMBA_CACHE_DIR": str(folder / "first uses")}
    first, later = (child(code, **cache).split() for _ in range(2))
    rows = [
        {"use": u, "first s": a, "cached s": b} for u, a, b in zip(uses, first, later, strict=True)
    ]
    show("First uses in one process", rows)


with tempfile.TemporaryDirectory() as scratch:
    workers()
    store_overhead(Path(scratch))
    large_files(Path(scratch))
    memory()
    if not quick:
        compilation(Path(scratch))
