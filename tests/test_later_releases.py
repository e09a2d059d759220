"""A later Numba or cplex may rename any of the private names that the package uses.

The name is replaced in all of that library's source as it is imported, so the library itself still
works and only our use of the name fails.
"""

import math
import os
import textwrap

import pytest
from reference import Case
from support import ASK_SMALL_KERNEL, only, output_of, python, reply_to_ctrl_c, with_small_kernels

import gobmd_cplex as gobmd

pytestmark = pytest.mark.slow

RENAMING = r"""
import re, sys
from importlib.machinery import SourceFileLoader
def get_code(loader, module, original=SourceFileLoader.get_code):
    if module.partition(".")[0] in {libraries}:
        source = loader.get_data(loader.path)
        renamed = re.sub(rb"\b({names})\b", rb"\1_2", source)
        if renamed != source:
            return compile(renamed, loader.path, "exec")
    return original(loader, module)
SourceFileLoader.get_code = get_code
"""


def renaming(names, *libraries):
    return RENAMING.format(names=names, libraries=libraries)


@pytest.mark.parametrize(
    ("names", "is_reused"),
    [
        ("_nrt|no_cfunc_wrapper|no_cpython_wrapper|_get_module_for_linking|AppDirs", True),
        ("_optimize_functions|_data_layout", True),
        ("_rebuild", False),
        ("_reduce", False),
        ("_linking_libraries", False),
        ("_cache|CPUTargetOptions", False),
        ("NullCache", False),
    ],
)
def test_numba(tmp_path, names, is_reused):
    count = "; print(sum(small.stats.cache_hits.values()))"
    code = renaming(names, "numba") + ASK_SMALL_KERNEL + count
    options = only(with_small_kernels(tmp_path))
    assert output_of(code, **options) == "7\n0\n"
    assert output_of(code, **options) == f"7\n{is_reused:d}\n"


def test_the_real_kernels_without_the_private_options_of_numba(tmp_path):
    names = "_nrt|no_cfunc_wrapper|no_cpython_wrapper|_get_module_for_linking"
    code = renaming(names, "numba") + textwrap.dedent("""
        import gobmd_cplex as gobmd
        print(gobmd.neg_log_likelihood([[1.0]], [1], [0.0], noise_var=1.0))
    """)
    for _ in range(2):  # the second run loads what the first has compiled
        printed = output_of(code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
        assert float(printed) == pytest.approx(math.log(2))


def test_numba_without_the_name_that_starts_a_compilation(tmp_path):
    """Numba's C code calls that name, so it is taken away only while our kernels are defined."""
    code = """
        from numba.core.dispatcher import _DispatcherBase
        kept = _DispatcherBase._compile_for_args
        del _DispatcherBase._compile_for_args
        from gobmd_cplex.small import small
        _DispatcherBase._compile_for_args = kept
        print(small(3))
    """
    assert output_of(code, **only(with_small_kernels(tmp_path))) == "7\n"


@pytest.mark.parametrize("names", ["SigIntHandler", "array_to_list", "_contextptr"])
def test_cplex(names):
    code = renaming(names, "cplex", "docplex") + textwrap.dedent("""
        import signal, gobmd_cplex as gobmd
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def solve(antennas, users, snr_db, method):
            H, r, noise_var, _ = gobmd.random_problem(antennas, users, snr_db, seed=1)
            return gobmd.detect(H, r, noise_var=noise_var, method=method, time_limit=100)
        found = [solve(6, 8, 5, "gobmd"), solve(6, 4, 50, "gobmd-paper")]
        try:
            print("ready", flush=True)
            solve(128, 64, 0, "gobmd-paper")
        except KeyboardInterrupt:
            print("interrupted", flush=True)
        assert all(one.status == "optimal" and one.nodes for one in found)
        print(*(one.log_objective for one in found))
    """)
    child = python(code)
    assert reply_to_ctrl_c(child) == "interrupted\n"
    least = [
        Case(*gobmd.random_problem(6, *rest, 1)[:3]).least_log_f() for rest in ((8, 5), (4, 50))
    ]
    assert list(map(float, child.stdout.readline().split())) == pytest.approx(least, abs=1e-6)
    assert child.communicate(timeout=60) == ("", "")


def test_numba_switched_off():
    code = """
        import gobmd_cplex as gobmd
        try:
            from gobmd_cplex import detect
        except gobmd.GobmdError as error:
            print(error)
    """
    assert "NUMBA_DISABLE_JIT is set" in output_of(
        code, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}
    )
