"""Helpers that several test files share."""

import contextlib
import functools
import io
import json
import math
import os
import re
import shutil
import signal
import subprocess
import sys
import textwrap
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pytest

import gobmd_cplex as gobmd
from gobmd_cplex.cli.main import main
from gobmd_cplex.detectors.declared import DECLARED, ONLY_SIGNS, names_of
from gobmd_cplex.detectors.native.detector import NativeDetector
from gobmd_cplex.kernels.real_form import real_form
from gobmd_cplex.problem.link import Link
from gobmd_cplex.problem.parsing import parse_problem

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
EXACT_METHODS, HEURISTICS = tuple(names_of(is_exact=True)), tuple(names_of(is_exact=False))
CPLEX_METHODS = tuple(name for name in EXACT_METHODS if DECLARED[name].source.startswith("milp"))
FORCED = ("native, enumerating", "native, giving up")
FOR_SIGNS = tuple(name for name in HEURISTICS if DECLARED[name].takes == ONLY_SIGNS)
FOR_ANY_LINK = tuple(name for name in HEURISTICS if name not in FOR_SIGNS)
TOLERANCE = 1e-6

needs_octave = pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the shared data is not at ../shared")


@functools.cache
def is_community():
    """Whether bare cplex refuses a model of 1,001 variables."""
    import cplex

    with cplex.Cplex() as model:
        for channel in ("log", "results", "error"):
            getattr(model, f"set_{channel}_stream")(None)
        model.variables.add(obj=[1.0] * 1001)
        try:
            model.solve()
        except cplex.exceptions.CplexSolverError:
            return True
    return False


def arguments(case):
    """A reference case as (H, r) and keywords for the package."""
    if case.thresholds == (0.0,) and case.modulation == "qpsk":
        return (case.H, case.r), {"noise_var": case.noise_var}
    quantizer = gobmd.Quantizer(case.thresholds) if case.thresholds else gobmd.Quantizer.ideal()
    keywords = {"noise_var": case.noise_var, "modulation": case.modulation, "quantizer": quantizer}
    return (case.H, quantizer(case.y)), keywords


def real_problem(case):
    """The package's own form of a case, for tests of its parts."""
    (H, r), keywords = arguments(case)
    link = Link.parse(case.modulation, False, keywords.get("quantizer"))
    return real_form(parse_problem(H, r, case.noise_var, link))[0]


@contextlib.contextmanager
def forcing(method):
    """The method behind one of FORCED, set to take the quadratic bound from the root on."""
    if method not in FORCED:
        yield method
        return
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gobmd_cplex.detectors.native.detector.FIRST_SLICE", 0)
        patch.setattr(NativeDetector, "solve", NativeDetector._branch_and_bound)
        patch.setattr("gobmd_cplex.detectors.native.resumed.TANGENTS_ALONE", 0)
        for name in ("ONE_BIT_LOSS", "MULTI_BIT_LOSS"):
            patch.setattr(f"gobmd_cplex.detectors.native.long_search.{name}", math.inf)
        if method == "native, giving up":
            patch.setattr("gobmd_cplex.detectors.native.long_search.STEP_BUDGET", 0)
        yield "native"


@contextlib.contextmanager
def expecting_misfit(case):
    """For any other case a `FitWarning` is an error, so every solve tests for false alarms."""
    if not case.is_understated:
        yield
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gobmd.FitWarning)
        yield


def solve(case, method="gobmd", **options):
    given, keywords = arguments(case)
    with forcing(method) as method, expecting_misfit(case):
        return gobmd.detect(*given, method=method, **keywords, **options)


def certified_least(case):
    """log min f of a case too large to enumerate. The checker shares no code with the search."""
    found, (given, keywords) = solve(case, gobmd.Native(certificate=True)), arguments(case)
    assert gobmd.verify(*given, found.x, found.certificate, **keywords)
    return case.log_f(found.x)


def assert_valid_result(case, found, least):
    """The result's numbers are true, and it is right if it says so; `least` is log min f."""
    log_f = case.log_f(found.x)
    rounding = 1e-9 + 1e-12 * abs(log_f)
    assert found.log_objective == pytest.approx(log_f, abs=100 * rounding)
    if found.gap < 1 - 1e-6:
        assert found.log_objective + math.log1p(-found.gap) <= least + 1e-7 + 100 * rounding
    if found.status == "optimal":
        assert log_f <= least + TOLERANCE + rounding
        assert found.gap <= TOLERANCE


def assert_optimal(case, found, least=None):
    assert found.status == "optimal"
    assert_valid_result(case, found, case.least_log_f() if least is None else least)


def copy_project(folder):
    """What pip needs to install the package, without any cache."""
    shutil.copytree(ROOT / "gobmd_cplex", folder / "gobmd_cplex", ignore=lambda *_: ["__pycache__"])
    for name in ("setup.cfg", "setup.py", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    return folder


def with_small_kernels(site):
    """Copy the package, and add kernels that compile at once. `ASK_SMALL_KERNEL` prints 7."""
    package = copy_project(site) / "gobmd_cplex"
    (package / "small_callee.py").write_text(
        "from .kernels.jit.compiled import inlined, inner\n"
        "@inlined\ndef factor(): return 2\n"
        "@inner\ndef scaled(x): return factor() * x\n"
    )
    (package / "small.py").write_text(
        "from .kernels.jit.compiled import kernel\nfrom .small_callee import scaled\n"
        "@kernel\ndef small(x): return scaled(x) + 1\n"
    )
    return site


ASK_SMALL_KERNEL = "from gobmd_cplex.small import small; print(small(3))"


def only(site, **variables):
    """The options for a child that imports the package from this folder, with its own cache."""
    kept = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return {"cwd": site, "env": kept | {"PYTHONPATH": str(site)} | variables}


def python(code, **options):
    """Start a fresh interpreter on some code."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    return subprocess.Popen([sys.executable, "-c", textwrap.dedent(code)], **options)


def output_of(code, **options):
    """What a fresh interpreter prints; it must succeed and keep standard error clean."""
    child = python(code, **options)
    out, err = child.communicate(timeout=200)
    assert (child.returncode, err) == (0, "")
    return out


def wait_until(condition):
    """Wait for a state. The deadline only keeps a broken test from hanging."""
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def cpu_seconds(pid):
    """The processor time of a process, which other load on the machine does not change."""
    return sum(psutil.Process(pid).cpu_times()[:2])


def wait_for_work(pid, seconds):
    before = cpu_seconds(pid)
    wait_until(lambda: cpu_seconds(pid) > before + seconds)


def reply_to_ctrl_c(child, after=0.5):
    """The line that a child prints when it is interrupted, so much work after it said "ready"."""
    assert child.stdout.readline() == "ready\n"
    wait_for_work(child.pid, after)
    before = cpu_seconds(child.pid)
    child.send_signal(signal.SIGINT)
    reply = child.stdout.readline()
    assert cpu_seconds(child.pid) - before < 3  # the work that it has given up would take hours
    return reply


OCTAVE = ("octave", "--no-gui", "--norc", "--quiet", "--no-history")


def octave(code, **options):
    """What Octave prints; it must succeed."""
    words = [*OCTAVE, "--eval", textwrap.dedent(code)]
    done = subprocess.run(words, capture_output=True, text=True, timeout=200, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def x(self):
        """The answers that --json printed, batch first."""
        x = np.array([record["x"] for record in self.records])
        return x @ [1, 1j] if x.ndim == 3 else x


def command(*words):
    """Run `gobmd` in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
    return Ran(status, out.getvalue(), err.getvalue())


def assert_refused(ran, cause):
    assert (ran.status, ran.out) == (2, "")
    assert re.fullmatch(r"gobmd: error: .*\n", ran.err)
    assert re.search(cause, ran.err), ran.err
