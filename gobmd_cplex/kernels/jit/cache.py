"""Machine code on disk, keyed on all the source that a kernel can reach.

Numba's own cache looks only at the file that defines a kernel, so after an upgrade it would run
old copies of the functions that the kernel calls. It also trusts whatever it finds on disk.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import secrets
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from ...parallel.cancellation import raise_if_cancelled
from .linking import callees_of, publish, resolve
from .notice import announce_compiling

PACKAGE = Path(__file__).parents[2]
# It finds the dots of a relative import, the module, and the names that are taken from it.
_IMPORT = re.compile(
    rb"^ *(?:from (\.+)|(?:from|import) gobmd_cplex\b\.?)([\w.]*)(?: import (\([^)]*\)|.*))?",
    re.MULTILINE,
)
_CHECKSUM_BYTES = 32
_LONGEST_WAIT = 120.0  # seconds in all for other processes' kernels, since those may be suspended
_API_CHANGES = (AttributeError, TypeError)  # what a renamed member or argument raises


class KernelCache(NullCache):  # type: ignore[misc]
    """The cache has one file for each compiled signature. An unusable file counts as absent.

    It needs private names of Numba's. If one has gone, kernels are compiled in every process.
    """

    unsaved = 0  # the kernels that this process compiled, and found no room for
    waited = 0.0  # the seconds that this process has waited for others

    def __init__(self, function: Callable[..., Any], is_copied: bool) -> None:
        self._function, self._is_copied = function, is_copied
        module = function.__module__.partition(".")[2]
        self._prefix = f"{module}-{_version_of(module)}"
        self.locks = contextlib.ExitStack()  # to be closed when a compilation ends, however it does

    def load_overload(self, signature: Any, context: Any) -> Any:
        raise_if_cancelled()  # between two functions, the compiler can safely stop
        with contextlib.suppress(*_API_CHANGES):
            if (compiled := self._load(signature, context)) is not None:
                return compiled
        announce_compiling()
        with contextlib.suppress(*_API_CHANGES):
            self._wait_for_other_processes(self._file_name(signature, context.codegen()))
            return self._load(signature, context)
        return None

    def _wait_for_other_processes(self, file_name: str) -> None:
        """Lock a kernel, so that of the processes that need it at once only one compiles it.

        A caller is locked before its callees, and no kernel is recursive, so there is no deadlock.
        """
        import filelock

        if (folder := writable_folder()) is None:
            return
        path = folder / f"{file_name}.lock"
        # The system frees its own kind of lock when a process is killed. No other kind is used.
        lock = filelock.FileLock(path, thread_local=False, fallback_to_soft=False)
        while KernelCache.waited < _LONGEST_WAIT:
            began = time.monotonic()
            try:
                lock.acquire(timeout=0.1, poll_interval=0.02)
            except filelock.Timeout:
                KernelCache.waited += time.monotonic() - began
                raise_if_cancelled()
                continue
            except (OSError, NotImplementedError):  # a file system without locks
                return
            self.locks.callback(lock.release)
            self.locks.callback(_remove, path)
            return

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(*_API_CHANGES):
            self._save(signature, compiled)

    def _load(self, signature: Any, context: Any) -> Any:
        # Numba's own cache refreshes the whole context, which takes a quarter of a short run. Code
        # that is already compiled needs only the runtime's symbols.
        rtsys.initialize(context)
        for folder in folders():
            try:
                content = (folder / self._file_name(signature, context.codegen())).read_bytes()
            except OSError:
                continue
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() == checksum:
                callees, parts = pickle.loads(payload)
                resolve(callees)
                compiled = CompileResult._rebuild(context, *parts)
                publish(compiled, self._function, callees, self._is_copied)
                return compiled
        return None

    def _save(self, signature: Any, compiled: Any) -> None:
        callees = callees_of(compiled)
        payload = serialize.dumps((callees, compiled._reduce()))
        publish(compiled, self._function, callees, self._is_copied)
        for folder in folders():
            draft = folder / f"{self._prefix}-{secrets.token_hex(8)}.draft"
            try:
                _clear_stale(folder)
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                draft.replace(folder / self._file_name(signature, compiled.codegen))
                return
            except OSError:  # read-only or full
                _remove(draft)
        KernelCache.unsaved += 1

    def _file_name(self, signature: Any, codegen: Any) -> str:
        target = codegen.magic_tuple(), numba.config.BOUNDSCHECK, int(numba.config.OPT)
        key = repr((self._function.__qualname__, str(signature), target))
        return f"{self._prefix}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.bin"


def _reachable_sources(path: Path) -> list[Path]:
    """Return a source file and those that it imports from the package, directly or not."""
    found = [path]
    for source in found:
        found += _read(source)[1].difference(found)
    return found


@functools.cache
def _read(path: Path) -> tuple[bytes, set[Path]]:
    """Return a file's text and its imports, as they were when this process first saw them."""
    text = path.read_bytes()
    imported = set()
    for dots, module, names in _IMPORT.findall(text):
        base = path.parents[len(dots) - 1] if dots else PACKAGE
        target = base.joinpath(*module.decode().split("."))
        if target.with_suffix(".py").is_file():
            imported.add(target.with_suffix(".py"))
        else:
            submodules = (target / f"{name}.py" for name in re.findall(r"\w+", names.decode()))
            imported.update(filter(Path.is_file, submodules))
    return text, imported


@functools.cache
def _version_of(module: str) -> str:
    """Return a digest that changes whenever the machine code of this module's kernels may."""
    path = PACKAGE.joinpath(*module.split(".")).with_suffix(".py")
    try:
        texts = [_read(source)[0] for source in sorted(_reachable_sources(path))]
    except OSError:  # without source there is nothing to compare, so nothing is reused
        return secrets.token_hex(8)
    tools = repr((numba.__version__, llvmlite.__version__, np.__version__)).encode()
    return hashlib.sha256(b"\0".join([tools, *texts])).hexdigest()[:16]


def folders() -> Iterator[Path]:
    """List the folders for machine code, best first. Each installed copy has its own."""
    name = f"kernels.{sys.implementation.cache_tag}"
    copy = f"gobmd_cplex-{hashlib.sha256(os.fsencode(PACKAGE)).hexdigest()[:16]}"
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, copy, name)
    else:
        # pip leaves our files when it uninstalls. In the package's own folder they would look like
        # an empty package, which hides a later editable install.
        is_installed = PACKAGE.parent.name in ("site-packages", "dist-packages")
        beside = PACKAGE.parent / "__pycache__" / f"gobmd_cplex.{name}"
        yield beside if is_installed else PACKAGE / "__pycache__" / name
        yield Path(platformdirs.user_cache_dir("numba", appauthor=False), copy, name)


def writable_folder() -> Path | None:
    """Return the first of those folders in which a file can be made."""
    for folder in folders():
        with contextlib.suppress(OSError):
            _clear_stale(folder)
            # On Windows, `tempfile` would try names almost without end where it has no access.
            probe = folder / f".{secrets.token_hex(8)}"
            probe.touch(exist_ok=False)
            _remove(probe)
            return folder
    return None


@functools.cache
def _clear_stale(folder: Path) -> None:
    """Make the folder, and delete the code of other sources, with what earlier releases left."""
    folder.mkdir(parents=True, exist_ok=True)
    stale = list(PACKAGE.glob("**/__pycache__/*.nb[ic]"))
    if folder.parent == PACKAGE.parent / "__pycache__":
        for old in PACKAGE.glob("__pycache__/kernels.*"):
            shutil.rmtree(old, ignore_errors=True)
    for path in folder.iterdir():
        module, _, rest = path.name.partition("-")
        if not module.startswith(".") and not rest.startswith(_version_of(module)):
            stale.append(path)
    for path in stale:
        _remove(path)


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
