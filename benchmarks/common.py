"""What the benchmarks share. Import it first: it holds NumPy's BLAS to one thread."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import gobmd_cplex as gobmd
from gobmd_cplex.files.tables import aligned


def options(description, add_arguments=lambda parser: None):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small run that only shows it works")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "output", help="folder")
    add_arguments(parser)
    parsed = parser.parse_args()
    parsed.out.mkdir(parents=True, exist_ok=True)
    return parsed


def problems(n, k, snr_db, count, **model):
    """Seeded complex problems of the real sizes N and K."""
    return [gobmd.random_problem(n // 2, k // 2, snr_db, seed, **model) for seed in range(count)]


def detect(problem, method, **keywords):
    return gobmd.detect(
        problem.H, problem.r, noise_var=problem.noise_var, method=method, **keywords
    )


def mean_seconds(function, instances, at_least=1.0):
    """The mean time of a call, and its results. A short pass is repeated to outlast timer noise."""
    function(instances[0])  # compiles
    passes, began = 0, time.perf_counter()
    while passes == 0 or time.perf_counter() - began < at_least:
        results = [function(instance) for instance in instances]
        passes += 1
    return (time.perf_counter() - began) / passes / len(instances), results


def race(methods, instances, at_least=1.0, **link):
    """Mean seconds and results of each method; the exact ones must be optimal and agree."""
    seconds, found = {}, {}
    for method in {"native", "gobmd"} & set(methods):  # compiles what long searches need
        detect(gobmd.random_problem(128, 32, 0, seed=0), method, time_limit=0.05)
    for method in methods:
        seconds[method], found[method] = mean_seconds(
            lambda problem, method=method: detect(problem, method, **link), instances, at_least
        )
    exact = [results for results in found.values() if results[0].status != "heuristic"]
    for answers in zip(*exact, strict=True):
        spread = np.ptp([answer.log_objective for answer in answers])
        if spread > 1e-6 or any(answer.status != "optimal" for answer in answers):
            raise SystemExit(f"the exact methods disagree: {answers}")
    return seconds, found


def snr_at(points, ber, target):
    """The SNR at which a curve first falls to a BER, by straight lines on the logarithmic plot."""
    for k in range(1, len(points)):
        if 0 < ber[k] <= target < ber[k - 1]:
            return np.interp(
                np.log(target), np.log([ber[k], ber[k - 1]]), [points[k], points[k - 1]]
            )
    return np.nan


def show(title, rows):
    print(f"\n{title}\n{aligned(rows)}", flush=True)


def new_axes(**settings):
    ax = Figure(figsize=(5.6, 4.2), layout="constrained").add_subplot(**settings)
    ax.grid(alpha=0.4)
    return ax


def save(ax, path, pixels=650):
    ax.figure.savefig(path, dpi=pixels / ax.figure.get_figwidth())
    print(f"saved {path}", flush=True)
