"""The requirements, of which cplex depends on the platform. `setup.cfg` has everything else."""

import sysconfig

from setuptools import setup

# IBM publishes cplex only as wheels. Where there is none, the package installs without it.
HAS_CPLEX_WHEEL = (
    'platform_python_implementation == "CPython" and python_version < "3.15" and ('
    'sys_platform == "darwin" or (sys_platform == "win32" and platform_machine == "AMD64") or '
    '(sys_platform == "linux" and platform_machine in "x86_64 aarch64 ppc64le"))'
)
# No marker tells these builds of Python apart, so they are recognised when the package is built.
HOST = sysconfig.get_config_var("HOST_GNU_TYPE") or ""
IS_OTHER_BUILD = (
    "musl" in HOST
    or sysconfig.get_config_var("Py_GIL_DISABLED")
    or sysconfig.get_platform() == "win32"  # 32 bits, on any processor
)

# Each floor is the oldest release that the tests were run with.
setup(
    install_requires=[
        "cloudpickle>=3.0",
        *([] if IS_OTHER_BUILD else [f"cplex>=22.1; {HAS_CPLEX_WHEEL}"]),
        "docplex>=2.31",
        "filelock>=4.0",
        "h5py>=3.8",
        "loky>=3.4.1",
        "matplotlib>=3.8",
        "numba>=0.61",
        # Later releases have no wheels for Intel Macs, where pip would try to build LLVM.
        'numba<0.63; sys_platform == "darwin" and platform_machine == "x86_64"',
        "numpy>=1.26.4",
        "platformdirs>=4.0",
        "psutil>=6.0",
        "scipy>=1.11",
        "tqdm>=4.64",
    ]
)
