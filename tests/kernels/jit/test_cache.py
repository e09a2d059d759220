"""Machine code follows the source, and a bad cache never costs the answer."""

import os
import pty
import signal
import subprocess
import sys

import pytest
from support import ASK_SMALL_KERNEL, only, output_of, python, reply_to_ctrl_c, with_small_kernels

from gobmd_cplex.kernels.jit import cache

# It prints the name of each function that it compiles. With WAIT, it stops before the callee.
REPORTING = """
import os, signal, sys
from numba.core import event
signal.signal(signal.SIGINT, signal.default_int_handler)
class Report(event.Listener):
    def on_start(self, started):
        name = started.data["dispatcher"].py_func.__name__
        print(name, flush=True)
        if name == "scaled" and "WAIT" in os.environ:
            sys.stdin.readline()
    def on_end(self, ended): pass
event.register("numba:compile", Report())
from gobmd_cplex.kernels.jit import cache, notice
"""
TELLS_WHEN_WAITING = REPORTING + "notice.show = lambda _: print('ready', flush=True)\n"


@pytest.fixture
def site(tmp_path):
    return with_small_kernels(tmp_path / "site")


def answer(site, before="", **variables):
    return int(output_of(f"{before}\n{ASK_SMALL_KERNEL}", **only(site, **variables)))


def cached(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.bin")}


@pytest.mark.slow
def test_an_upgrade_changes_the_answer_and_leaves_no_old_code(tmp_path):
    source, environment = with_small_kernels(tmp_path / "source"), tmp_path / "environment"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", environment], check=True)
    (site,) = environment.glob("lib/*/site-packages")
    pip = [sys.executable, "-m", "pip", "--python", environment / "bin" / "python"]
    install = [*pip, "install", "--quiet", "--upgrade", "--no-deps", source]
    subprocess.run(install, check=True, capture_output=True)
    assert answer(site) == 7
    first = cached(site)
    assert answer(site) == 7
    assert cached(site) == first != {}  # the second process compiled nothing
    left_by_numba = site / "gobmd_cplex" / "__pycache__" / "objective.evaluate-79.py311.nbi"
    left_by_1_3_0 = left_by_numba.with_name("kernels.cpython-311") / "small.bin"
    left_by_1_3_0.parent.mkdir(parents=True)
    left_by_numba.touch()
    left_by_1_3_0.touch()

    callee = source / "gobmd_cplex" / "small_callee.py"
    callee.write_text(callee.read_text().replace("return 2", "return 10"))
    setup = source / "setup.cfg"
    setup.write_text(setup.read_text().replace("attr: gobmd_cplex.__version__", "99"))
    subprocess.run(install, check=True, capture_output=True)
    assert answer(site) == 31
    assert len(cached(site)) == len(first)
    assert not left_by_numba.exists()

    # What an uninstall leaves must not hide an editable install.
    subprocess.run([*pip, "uninstall", "--yes", "gobmd_cplex"], check=True, capture_output=True)
    subprocess.run([*install[:-1], "--editable", source], check=True, capture_output=True)
    code = "import gobmd_cplex; print(gobmd_cplex.__file__)"
    where = subprocess.check_output([environment / "bin" / "python", "-c", code], cwd=tmp_path)
    assert where.decode().startswith(str(source))


@pytest.mark.parametrize(
    "statement",
    [
        "from ..errors import warn",
        "from gobmd_cplex.errors import warn",
        "from gobmd_cplex import errors",
        "import gobmd_cplex.errors as other",
    ],
)
def test_every_form_of_import_is_followed(tmp_path, monkeypatch, statement):
    monkeypatch.setattr(cache, "PACKAGE", tmp_path)
    caller, callee = tmp_path / "kernels" / "caller.py", tmp_path / "errors.py"
    caller.parent.mkdir()
    caller.write_text(f"import math\n{statement}\n")
    callee.touch()
    assert cache._reachable_sources(caller) == [caller, callee]


def test_an_edit_of_a_callee_changes_the_answer(site):
    assert answer(site) == 7
    callee = site / "gobmd_cplex" / "small_callee.py"
    callee.write_text(callee.read_text().replace("return 2", "return 10"))
    assert answer(site) == 31


def test_damaged_files_are_compiled_again(site):
    assert answer(site) == 7
    for number, path in enumerate(sorted(cached(site))):
        whole = path.read_bytes()
        flipped = whole[:500] + bytes(255 - byte for byte in whole[500:600]) + whole[600:]
        path.write_bytes([b"", whole[: len(whole) // 2], flipped][number])
    damaged = cached(site)
    assert len(damaged) == 3
    assert answer(site) == 7
    assert not cached(site).items() & damaged.items()


def test_a_full_or_unwritable_cache_costs_no_answer(site, tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300))"
    folder = tmp_path / "cache"
    assert answer(site, full, NUMBA_CACHE_DIR=str(folder)) == 7
    assert not [path for path in folder.rglob("*") if path.is_file()]
    (folder / "file").touch()
    assert answer(site, NUMBA_CACHE_DIR=str(folder / "file")) == 7


def test_compiling_is_announced_on_a_terminal_once(site):
    ours, theirs = pty.openpty()
    for _ in range(2):
        python(ASK_SMALL_KERNEL, stderr=theirs, **only(site)).communicate()
    os.write(theirs, b"end")
    shown = b""
    while not shown.endswith(b"end"):
        shown += os.read(ours, 999)
    assert shown.count(b"gobmd: compiling") == shown.count(b'"gobmd compile"') == 1


@pytest.fixture
def compiling(site):
    """A process that has begun to compile, and goes on when it gets a line."""
    child = python(REPORTING + ASK_SMALL_KERNEL, stdin=subprocess.PIPE, **only(site, WAIT="1"))
    assert [child.stdout.readline() for _ in range(2)] == ["small\n", "scaled\n"]
    yield child
    child.kill()
    child.wait()


def test_of_processes_that_start_together_only_one_compiles(site, compiling):
    second = python(TELLS_WHEN_WAITING + ASK_SMALL_KERNEL, **only(site))
    assert second.stdout.readline() == "ready\n"
    assert compiling.communicate("\n", timeout=60) == ("factor\n7\n", "")
    assert second.communicate(timeout=60) == ("7\n", "")
    assert not list(site.rglob("*.lock"))


def test_a_killed_process_holds_up_no_other(site, compiling):
    second = python(TELLS_WHEN_WAITING + ASK_SMALL_KERNEL, **only(site))
    assert second.stdout.readline() == "ready\n"
    compiling.send_signal(signal.SIGKILL)
    assert second.communicate(timeout=60) == ("small\nscaled\nfactor\n7\n", "")


def test_the_wait_for_a_suspended_process_ends_by_ctrl_c_or_in_time(site, compiling):
    interrupted = f"try: {ASK_SMALL_KERNEL}\nexcept KeyboardInterrupt: print('no', flush=True)\n"
    # The compiling process holds two locks, and the one deadline has passed before the second.
    again = f"""
import filelock
cache._LONGEST_WAIT = cache.KernelCache.waited + 0.2
locked, acquire = set(), filelock.FileLock.acquire
filelock.FileLock.acquire = lambda lock, **k: locked.add(lock.lock_file) or acquire(lock, **k)
{ASK_SMALL_KERNEL}; print(len(locked))"""
    second = python(TELLS_WHEN_WAITING + interrupted + again, **only(site))
    assert reply_to_ctrl_c(second, after=0) == "no\n"
    assert second.stdout.read().endswith("factor\n7\n1\n")
