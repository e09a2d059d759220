"""After `gobmd compile`, no call waits for the compiler."""

import re
from pathlib import Path

from support import command, only, output_of, python, with_small_kernels

# It lists the kernels that these calls need, and the command's first uses did not.
LEFT_OUT = """
    import gc, importlib, pkgutil, numba, numpy as np, gobmd_cplex as gobmd
    from gobmd_cplex.cli.compile import FIRST_USES
    from gobmd_cplex.detectors.declared import DECLARED
    for module in pkgutil.walk_packages(gobmd.__path__, "gobmd_cplex."):
        if "__main__" not in module.name:
            importlib.import_module(module.name)
    kernels = [
        one
        for one in gc.get_objects()
        if type(one) is numba.core.registry.CPUDispatcher and "gobmd_cplex" in one.__module__
    ]
    for use in FIRST_USES:
        use()
    before = {kernel: len(kernel.overloads) for kernel in kernels}
    H, r, noise_var, x = gobmd.random_problem(8, 3, 0, seed=0)
    prior = np.ones((3, 2))
    for method, detector in DECLARED.items():
        gobmd.detect_batch([H, H], r, noise_var=noise_var, method=method)
        if detector.is_exact:
            gobmd.llr(H, r, noise_var=noise_var, method=method, prior=prior, extrinsic=True)
    gobmd.llr(H, r, noise_var=noise_var, demapping="app", prior=prior)
    gobmd.audit(H, r, x, noise_var=noise_var, method=gobmd.Native(certificate=True))
    for bits in (1, 3, np.inf):
        link = {"antennas": 40, "users": 16, "snr_db": 0, "modulation": "16qam", "adc_bits": bits}
        methods = ["gobmd", "native", "ep", "bmmse", "zf"]
        gobmd.simulate(**link, methods=methods, trials=1, node_limit=200, pilots=16)
    is_for_python = lambda kernel: not kernel.targetoptions.get("no_cpython_wrapper")
    assert sum(map(is_for_python, kernels)) > 20
    print([k for k in kernels if max(len(k.overloads), is_for_python(k)) > before[k]])
"""


def test_it_says_where_the_code_is():
    ran = command("compile")
    assert (ran.status, ran.err) == (0, "")
    folder = Path(re.search("kept in (.*)", ran.out)[1])
    assert list(folder.glob("detectors.native.search-*.bin"))


def test_it_leaves_nothing_to_compile():
    assert output_of(LEFT_OUT) == "[]\n"


def refusal(site, folder, before=""):
    code = f"""
        import sys
        from gobmd_cplex.cli import compile, main
        from gobmd_cplex.small import small
        compile.FIRST_USES[:] = [lambda: small(3)]
        {before}
        sys.exit(main.main(["compile"]))
    """
    child = python(code, **only(site, NUMBA_CACHE_DIR=str(folder)))
    out, err = child.communicate(timeout=100)
    assert (child.returncode, out) == (2, "")
    return err


def test_a_folder_that_is_unwritable_or_full_is_named_with_the_cure(tmp_path):
    site = with_small_kernels(tmp_path / "site")
    assert re.search(
        "setup.py.* cannot be written. Set .*NUMBA_CACHE_DIR", refusal(site, site / "setup.py")
    )
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300))"
    assert re.search(
        "cache.* is full. Set .*NUMBA_CACHE_DIR", refusal(site, tmp_path / "cache", full)
    )
