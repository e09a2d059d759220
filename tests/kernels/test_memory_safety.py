"""No kernel reads or writes outside its arrays, at sizes that are no multiple of a register."""

import os
import signal

import pytest
from support import ROOT, output_of, python

ODD_SIZES = """
    import math, sys
    sys.path.insert(0, {tests!r})
    from reference import draw
    from support import FORCED, forcing, solve
    import gobmd_cplex as gobmd
    for n, k in [(1, 1), (2, 3), (4, 5), (5, 8), (8, 9), (9, 4), (16, 17), (17, 7), (63, 33)]:
        for modulation, bits in (("qpsk", 1), ("16qam", 3), ("16qam", math.inf)):
            case = draw(n, n, k, 5, "real", modulation, bits)  # N = 2n - 1 and K = 2k - 1
            for method in {methods}:
                found = solve(case, method, node_limit=50)
                assert abs(found.log_objective - case.log_f(found.x)) < 1e-7
    from any_link import FOR_EACH_USER, MIXED, any_link
    for seed, name in enumerate(["8-PSK", "16-APSK", "five points", FOR_EACH_USER]):
        link = any_link(seed, name, 5, MIXED, antennas=9, vectors=2000)
        for method in {methods}:
            with forcing(method) as method:
                gobmd.detect(*link.given, method=method, node_limit=50, **link.keywords)
    print("done")
"""

SOFT_OUTPUT = """
    from support import arguments
    for options in ({"method": "native"}, {"demapping": "app"}):
        gobmd.llr(*link.given, prior=np.ones(link.every_bits.shape[1:]), **options, **link.keywords)
    for n, k, modulation, width in [(5, 3, "256qam", 4), (19, 9, "qpsk", 1), (35, 4, "64qam", 3)]:
        given, keywords = arguments(draw(n, n, k, 15, "real", modulation, 3))
        prior = np.random.default_rng(0).normal(size=(2 * k - 1, width))
        gobmd.llr(*given, prior=prior, clip=8, method="native", **keywords)
"""

# Every array that the package allocates touches a page that may not be read.
GUARDED = """
    import ctypes, math, mmap, sys, numba, numpy as np
    numba.njit(lambda: 0)()  # Numba must first have seen the real np.empty
    import gobmd_cplex.problem.arrays as arrays

    def guarded(shape, dtype=float):
        size = math.prod(np.atleast_1d(shape).tolist()) * np.dtype(dtype).itemsize
        inner = -(-size // mmap.PAGESIZE) * mmap.PAGESIZE
        pages = np.frombuffer(mmap.mmap(-1, inner + 2 * mmap.PAGESIZE), np.uint8)
        for guard in (0, inner + mmap.PAGESIZE):
            start = ctypes.c_void_p(pages.ctypes.data + guard)
            assert ctypes.CDLL(None).mprotect(start, mmap.PAGESIZE, 0) == 0
        first = mmap.PAGESIZE + (inner - size if {at_the_end} else 0)
        return pages[first : first + size].view(dtype).reshape(shape)

    def for_the_package(original):
        def allocate(shape, dtype=float, *rest, **keywords):
            is_ours = sys._getframe(1).f_globals.get("__name__", "").startswith("gobmd_cplex.")
            if is_ours and dtype is not object and np.prod(shape):
                return guarded(shape, dtype)
            return original(shape, dtype, *rest, **keywords)
        return allocate

    arrays.aligned_empty = guarded
    np.empty, np.zeros = for_the_package(np.empty), for_the_package(np.zeros)
"""

OVERRUN = """
    import numba, numpy as np
    from gobmd_cplex.kernels.jit.lanes import load, sum_of
    read = numba.njit(lambda vector, at: sum_of(load(vector, at)))
"""


def solving(methods):
    return ODD_SIZES.format(tests=str(ROOT / "tests"), methods=methods)


@pytest.mark.parametrize("at_the_end", [True, False], ids=["after", "before"])
@pytest.mark.slow
def test_beside_a_guard_page(at_the_end):
    methods = '("gobmd", "native", *FORCED, "exhaustive", "ep", "zf", "bmmse")'
    code = GUARDED.format(at_the_end=at_the_end) + solving(methods) + SOFT_OUTPUT + OVERRUN
    code += f"""
    from gobmd_cplex.kernels.quadratic.shifts import new_shifts
    sys.stdout.flush()
    read(new_shifts(5).scratch, {3 if at_the_end else -1})
    """
    child = python(code)
    assert (child.communicate(timeout=400)[0], child.returncode) == ("done\n", -signal.SIGSEGV)


@pytest.mark.slow
def test_with_bounds_checked():
    code = solving('(FORCED[0], "ep")') + OVERRUN
    code += """
    assert read(np.ones(9), 1) == 8
    try:
        read(np.ones(9), 2)
    except IndexError:
        print("caught")
    """
    checked = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0"}  # which compiles sooner
    assert output_of(code, env=checked) == "done\ncaught\n"
