"""The Community Edition, a licensed Studio, and no CPLEX at all."""

import io
import os
import re

import pytest
from reference import draw
from support import (
    CPLEX_METHODS,
    ROOT,
    assert_optimal,
    certified_least,
    is_community,
    output_of,
    solve,
)

import gobmd_cplex as gobmd
from gobmd_cplex.detectors.milp.cplex.licence import WHEELS


def assert_solved_if_licensed(case, method, cause):
    if is_community():
        with pytest.raises(gobmd.LicenseError, match=cause):
            solve(case, method)
    else:
        assert_optimal(case, solve(case, method))


def test_the_largest_model_of_the_community_edition_is_solved():
    case = draw(0, antennas=490, users=10, snr_db=-12)
    found = solve(case, gobmd.Gobmd(log=io.StringIO()))  # a log makes CPLEX run
    assert found.cuts > 0
    assert_optimal(case, found, certified_least(case))


@pytest.mark.parametrize("method", CPLEX_METHODS)
def test_a_larger_model_is_refused_even_if_it_is_easy(method):
    cause = r'1004 variables.*1000.*--upgrade.*"native"'
    assert_solved_if_licensed(draw(0, antennas=500, users=2, snr_db=20), method, cause)


def test_the_users_own_rows_can_pass_the_limit_too():
    method = gobmd.Gobmd(constraints=lambda m, x: m.add(x[0] <= 1 + k for k in range(1001)))
    assert_solved_if_licensed(draw(0), method, "1001 rows")


@pytest.mark.parametrize("failure", ["ModuleNotFoundError('cplex')", "OSError('bad ELF header')"])
def test_without_cplex_the_rest_works(tmp_path, failure):
    (tmp_path / "cplex.py").write_text(f"raise {failure}")
    code = """
        import sys, gobmd_cplex as gobmd
        H, r, noise_var, _ = gobmd.random_problem(16, 2, 20, seed=1)
        for method in ("native", "exhaustive", "zf"):
            print(gobmd.detect(H, r, noise_var=noise_var, method=method).status)
        assert "docplex" not in sys.modules
        try:
            gobmd.detect(H, r, noise_var=noise_var)
        except gobmd.GobmdError as error:
            print(error)
    """
    out = output_of(code, cwd=tmp_path)
    assert out.startswith("optimal\noptimal\nheuristic\n")
    assert "pip install cplex docplex" in out


@pytest.mark.parametrize(
    ("library", "advice"),
    [
        (
            "libcplex2212.so",
            r"cplex==22\.1\.2\..*docplex config --upgrade '.*My Studio'",
        ),
        ("cplex2211.dll", r"cplex==22\.1\.1\."),
        ("libcplex2010.so", "No cplex wheel"),
    ],
)
def test_a_studio_that_python_does_not_use_is_mentioned_once(tmp_path, library, advice):
    folder = tmp_path / "My Studio" / "cplex" / "bin" / "x86-64_linux"
    folder.mkdir(parents=True)
    (folder / library).touch()
    code = """
        import warnings, gobmd_cplex as gobmd
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_: print(message)
        for method in ("native", "gobmd", "gobmd", "incremental"):
            gobmd.detect([[1.0]], [1], noise_var=1, method=method)
        try:
            gobmd.detect([[1.0]] * 1000, [1] * 1000, noise_var=1)
        except gobmd.LicenseError as error:
            print(error)
    """
    studio = {"CPLEX_STUDIO_DIR221": str(tmp_path / "My Studio")}
    lines = output_of(code, env=os.environ | studio).splitlines()
    assert [bool(re.search(advice, line)) for line in lines] == [True, True] * is_community()


def test_the_docs_give_the_same_commands():
    page = (ROOT / "docs" / "cplex.md").read_text(encoding="utf-8")
    assert re.findall(r'pip install "cplex==([\d.]+)\.\*"', page) == list(WHEELS.values())
